"""Entrants: whatever a user gives as an agent, made into something that can be built and asked to act."""

import copy
import inspect
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium as gym
import numpy as np

from dcmg_gym.data.profiles import load_profiles
from dcmg_gym.errors import InputError, MissingExtraError
from dcmg_gym.evaluation.limit import SETUP_S, Deadline, Overdue
from dcmg_gym.evaluation.protocol import Protocol, options_of
from dcmg_gym.evaluation.sb3 import SavedModel, is_model, wrap_model
from dcmg_gym.evaluation.specs import Imported, describe, load_spec, registered_agents, split_label

# What an agent may choose for itself. Every other option is part of the task, and the same for all.
AGENT_OPTIONS = ("action", "observation", "continuing", "safety_layer", "forecast")
MAX_LABEL = 200


@dataclass(frozen=True)
class Entrant:
    """One agent of a benchmark. Entrants with one label are training seeds of one method."""

    label: str
    run: str  # Tells it from the others of its label.
    target: Any
    registered: str | None = None  # Its name in the entry-point group.
    privileged: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)  # All options of its environment.
    given_options: Mapping[str, Any] = field(default_factory=dict)  # Those that the user set for it alone.
    limit_s: float | None = None  # On each decision.

    @property
    def loaded(self) -> Any:
        return self.target.load() if isinstance(self.target, Imported) else self.target

    def build(self, env: gym.Env) -> Any:
        """A new agent, which remembers no earlier episode."""
        target = self.loaded
        if self.registered:
            return target(env)
        parameters = [p for p in parameters_of(target) if p.kind is not p.VAR_KEYWORD]
        named_env = bool(parameters) and parameters[0].name in ("env", "environment")
        if isinstance(target, type):
            required = bool(parameters) and parameters[0].default is parameters[0].empty
            return target(env) if named_env or required else target()
        if named_env and not hasattr(target, "predict"):
            return target(env)
        try:
            return copy.deepcopy(target)
        except Exception:  # It holds a connection or the like, and must see to its own `reset`.
            return target


def stand_in_env(protocol: Protocol, options: Mapping[str, Any], seed: int = 0) -> gym.Env:
    """What an unprivileged factory gets: an environment like the scored one, on a day of the train split."""
    try:
        env, start = protocol.make_env(options, split="train"), None
    except InputError:  # The episode is longer than any stretch of train days, and can only begin on one.
        env = protocol.make_env(options, split="all")
        start = {"day": int(load_profiles(protocol.scenario).splits["train"][0])}
    env.reset(seed=seed, options=start)
    env.action_space.seed(seed)
    return env


def policy_of(agent: Any, masks: Callable[[], Any] | None = None) -> Callable[[Any], Any]:
    """The agent as a function of the observation, for one episode. `masks` are those of discrete actions."""
    if not hasattr(agent, "predict"):
        return agent
    arguments = {"state": None, "episode_start": np.ones(1, bool), "deterministic": True}
    parameters = parameters_of(agent.predict)
    accepted = [
        name for name in arguments if any(p.name == name or p.kind is p.VAR_KEYWORD for p in parameters[1:])
    ]

    takes_masks = any(p.name == "action_masks" for p in parameters)

    def policy(observation: Any) -> Any:
        masked = {"action_masks": masks()} if masks and takes_masks else {}
        action = agent.predict(observation, **{name: arguments[name] for name in accepted}, **masked)
        arguments["episode_start"] = np.zeros(1, bool)
        if isinstance(action, tuple) and len(action) == 2:
            action, arguments["state"] = action
        return action

    return policy


def enter_agents(agents: Any, protocol: Protocol) -> list[Entrant]:
    """Entrants from one agent, a list of them, or a mapping from label to an agent or its seeds."""
    return enter_labelled(labelled(agents), protocol)


def enter_labelled(
    agents: Iterable[tuple[str | None, Any]],
    protocol: Protocol,
    limit_s: float | None = None,
    agent_options: Mapping[str, Mapping[str, Any]] | None = None,
) -> list[Entrant]:
    """Entrants from pairs of a label, or None, and an agent. `agent_options` go by label or spec."""
    agents, agent_options = list(agents), agent_options or {}
    names = [label or _name_of(given) for label, given in agents]
    for name in agent_options:
        if name not in names:
            raise InputError(f"options are given for {name!r}: the agents are {', '.join(names)}")
    entrants: list[Entrant] = []
    runs: Counter[tuple[str, str]] = Counter()
    seen = set()
    for name, (label, given) in zip(names, agents, strict=True):
        if (key := (label, given if isinstance(given, str) else id(given))) in seen:
            continue  # The same agent twice is not two training seeds.
        seen.add(key)
        if limit_s is not None:
            stand_in_env(protocol, {})  # Compiling the plant is not the agent's time.
        try:
            with Deadline(limit_s and SETUP_S + limit_s, "loading it"):
                entrant = enter_agent(given, protocol, label, agent_options.get(name))
        except Overdue as error:
            raise InputError(f"agent {name!r} could not be built: {error}") from None
        entrant = replace(entrant, limit_s=limit_s)
        runs[entrant.label, entrant.run] += 1
        if (count := runs[entrant.label, entrant.run]) > 1:
            run = f"{entrant.run} #{count}"
            # Two objects that merely share a name, such as two lambdas, are not one method.
            unlabelled = label is None and entrant.label == entrant.run
            entrant = replace(entrant, run=run, label=run if unlabelled else entrant.label)
        entrants.append(entrant)
    if not entrants:
        raise InputError("no agent was given: name at least one, such as 'rule'")
    return entrants


def enter_agent(
    given: Any, protocol: Protocol, label: str | None = None, options: Mapping[str, Any] | None = None
) -> Entrant:
    """Load an agent and build it once, so that a mistake shows before any day is run."""
    if isinstance(given, str):
        entrant = Entrant(given, given, load_spec(given), given if given in registered_agents() else None)
    else:
        entrant = Entrant(_name_of(given), _name_of(given), given)
    if is_model(target := entrant.loaded):
        entrant = replace(entrant, target=(target := wrap_model(target)))
    options = _checked_options(options or {}, entrant.run)
    asked = _asked_options(target, entrant.run)
    if isinstance(target, SavedModel):
        asked = target.options_on(protocol)
    env = stand_in_env(protocol, asked | options)
    try:
        agent = entrant.build(env)
    except MissingExtraError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"agent {entrant.run!r} could not be built: {describe(error)}") from error
    if not (hasattr(agent, "predict") or callable(agent)):
        raise InputError(
            f"agent {entrant.run!r} is a {type(agent).__name__}: it needs a `predict` method, "
            "or must be a function of the observation"
        )
    asked |= _asked_options(agent, entrant.run) | options
    foresees = asked.get("forecast") == "perfect" != protocol.options.get("forecast")
    if label is None:
        methods = (getattr(holder, "method", None) for holder in (agent, target))
        label = next((method for method in methods if isinstance(method, str)), entrant.label)
    if not (label.strip() and label.isprintable() and len(label) <= MAX_LABEL):
        raise InputError(
            f"agent name {label[:MAX_LABEL]!r}: give 1 to {MAX_LABEL} printable characters, as in NAME=SPEC"
        )
    return replace(
        entrant,
        label=label,
        privileged=foresees or any(getattr(holder, "privileged", False) for holder in (agent, target)),
        options=options_of(protocol.make_env(asked)),
        given_options=options,
    )


def labelled(agents: Any) -> Iterator[tuple[str | None, Any]]:
    """Each agent with the label that it was given, or None."""
    if isinstance(agents, Mapping):
        for label, seeds in agents.items():
            yield from ((str(label), agent) for agent in listed(seeds))
    else:
        for agent in listed(agents):
            yield split_label(agent) if isinstance(agent, str) else (None, agent)


def _name_of(given: Any) -> str:
    return given if isinstance(given, str) else getattr(given, "__name__", type(given).__name__)


def listed(agents: Any) -> list[Any]:
    listed = agents if isinstance(agents, list | tuple | Iterator) else [agents]
    return [os.fspath(agent) if isinstance(agent, os.PathLike) else agent for agent in listed]


def _asked_options(holder: Any, run: str) -> dict[str, Any]:
    asked = getattr(holder, "env_options", None)
    return _checked_options(asked, run) if isinstance(asked, Mapping) else {}  # A class may have a property.


def _checked_options(asked: Mapping[str, Any], run: str) -> dict[str, Any]:
    if not isinstance(asked, Mapping):
        raise InputError(f'agent {run!r}: its options are {asked!r}: give them as {{"safety_layer": True}}')
    for name in asked:
        if name not in AGENT_OPTIONS:
            raise InputError(
                f"agent {run!r}: env_options has {name!r}, but an agent may choose only "
                f"{', '.join(AGENT_OPTIONS)}. Set other options on the benchmark, for all agents"
            )
    return dict(asked)


def parameters_of(function: Any) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []
