"""Agents with wrappers: the wrappers belong to the agent, and the score is taken beneath them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import gymnasium as gym
from gymnasium.wrappers import NormalizeObservation

from dcmg_gym.errors import InputError
from dcmg_gym.evaluation.agents import Entrant, listed, policy_of
from dcmg_gym.evaluation.sb3 import SavedModel, is_model, wrap_model
from dcmg_gym.evaluation.specs import load_spec, registered_agents

if TYPE_CHECKING:
    from dcmg_gym.evaluation.episode import EpisodeLog

Wrap = Callable[[gym.Env], gym.Env]

# What a wrapper may ask of the scored environment. None of it tells more than the observation does.
OPEN_ATTRIBUTES = ("scenario", "options", "interface", "observation_names", "action_masks")


def wrapped(agent: Any, *wrappers: Wrap, privileged: bool = False, **env_options: Any) -> "Wrapped":
    """An agent for `benchmark` that sees and acts through Gymnasium wrappers, and is scored on the true cost.

    Args:
        agent: Anything that `benchmark` takes as one agent.
        wrappers: Wrapper classes, or functions from an environment to a wrapped one. The first is innermost.
        privileged: Let the wrappers use all of `env.unwrapped`, the future included. Tables mark the agent.
        env_options: Those that it was trained with, such as `safety_layer=True`.
    """
    for wrap in wrappers:
        if not callable(wrap):
            raise InputError(
                f"wrapped() was given a {type(wrap).__name__}: give each wrapper as its class, or as a "
                "function such as `lambda env: MyWrapper(env, size=4)`"
            )
    if isinstance(agent, Mapping) or len(agents := listed(agent)) != 1:
        raise InputError("wrapped() takes one agent: call it for each")
    if isinstance(given := agents[0], str):
        inner = Entrant(given, given, load_spec(given), given if given in registered_agents() else None)
    else:
        name = getattr(given, "__name__", type(given).__name__)
        inner = Entrant(name, name, given)
    if is_model(inner.loaded):
        inner = Entrant(inner.label, inner.run, wrap_model(inner.loaded))
    if isinstance(inner.loaded, Wrapped):
        raise InputError("the agent is wrapped already: give all of its wrappers in one call")
    return Wrapped(inner, wrappers, privileged, env_options)


class Wrapped:
    """The factory of a `WrappedAgent`."""

    def __init__(self, inner: Entrant, wrappers: Sequence[Wrap], privileged: bool, options: dict[str, Any]):
        self.inner, self.wrappers, self.given_options = inner, wrappers, options
        self.__name__ = f"{inner.label} (wrapped)"
        self.privileged = privileged or bool(getattr(inner.loaded, "privileged", False))
        # A model's spaces are those of its wrappers, and say nothing of the environment's options.
        self.env_options = ({} if isinstance(inner.target, SavedModel) else _options(inner.loaded)) | options

    @property
    def fingerprint(self) -> tuple[Any, ...]:
        return self.inner.loaded, self.wrappers

    def __call__(self, env: gym.Env) -> "WrappedAgent":
        agent = self.inner.build(self.wrap(env))
        if not (hasattr(agent, "predict") or callable(agent)):
            raise InputError(f"a {type(agent).__name__} has no `predict` method, and is no function")
        return WrappedAgent(self, agent)

    def wrap(self, env: gym.Env) -> gym.Env:
        outer = env
        for wrap in self.wrappers:
            outer = wrap(outer)
            if not isinstance(outer, gym.Env) or outer.unwrapped is not env.unwrapped:
                raise InputError(
                    f"{getattr(wrap, '__name__', 'a wrapper')} gave a {type(outer).__name__}: it must "
                    "return a gym.Wrapper around the very environment that it is given"
                )
        if any(
            isinstance(each, NormalizeObservation) and each.update_running_mean for each in _layers(outer)
        ):
            raise InputError(
                "NormalizeObservation would start each episode without the statistics of training: "
                "give it the trained `obs_rms`, and set its `update_running_mean` to False"
            )
        return outer


@dataclass
class WrappedAgent:
    """It steps the episode itself, since a wrapper may take any number of steps for one action."""

    factory: Wrapped
    inner: Any

    @property
    def env_options(self) -> dict[str, Any]:
        return _options(self.inner) | self.factory.given_options

    @property
    def privileged(self) -> bool:
        return self.factory.privileged or bool(getattr(self.inner, "privileged", False))

    @property
    def fingerprint(self) -> Any:
        return self.inner

    def __getattr__(self, name: str) -> Any:
        if name in ("reset", "statistics"):
            return getattr(self.inner, name)
        raise AttributeError(name)

    def __call__(self, observation: Any) -> Any:
        raise InputError("a wrapped agent acts through its wrappers: run it with dcmg_gym.benchmark")

    def play(
        self,
        log: "EpisodeLog",
        seed: int,
        timers: Sequence[AbstractContextManager[Any]],
        on_step: Callable[[], None],
    ) -> None:
        """All between two steps of the scored environment is a decision, and runs inside the `timers`."""
        running = ExitStack()

        def start_timers() -> None:
            for timer in timers:
                running.enter_context(timer)

        def step_scored(action: Any) -> None:
            running.close()
            try:
                log.step(action)
                on_step()
            finally:
                start_timers()

        with running:
            start_timers()
            env = self.factory.wrap(_Relay(log, step_scored, self.privileged))
            policy, (observation, _) = policy_of(self.inner), env.reset(seed=seed)
            while not log.ended:  # Also where a wrapper says that it has ended.
                taken = len(log.rewards)
                observation = env.step(policy(observation))[0]
                if len(log.rewards) == taken:
                    raise InputError("a wrapper's step() did not step the environment")


class _Relay(gym.Env[Any, Any]):
    """What the wrappers wrap: it repeats to them what the log has already booked."""

    def __init__(self, log: "EpisodeLog", step_scored: Callable[[Any], None], privileged: bool) -> None:
        self._log, self._step_scored, self._privileged = log, step_scored, privileged
        self.observation_space, self.action_space = log.env.observation_space, log.env.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """The seed is for the wrappers' own draws. Neither it nor the options change the episode."""
        if self._log.rewards:
            raise InputError("a wrapper reset the environment within an episode, which is scored to its end")
        super().reset(seed=seed)
        return self._log.observation, dict(self._log.first_info)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._step_scored(action)
        log = self._log
        truncated = log.ended and bool(self.options.continuing)
        return log.observation, log.rewards[-1], log.ended and not truncated, truncated, dict(log.infos[-1])

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and (name in OPEN_ATTRIBUTES or self._privileged):
            return getattr(self._log.env.unwrapped, name)
        raise AttributeError(
            f"a wrapper asked for {name!r}, and while it is scored the environment shows only "
            f"{', '.join(OPEN_ATTRIBUTES)}: leave out a wrapper that only training needs, "
            "or give privileged=True"
        )


def _options(holder: Any) -> dict[str, Any]:
    asked = getattr(holder, "env_options", None)
    return dict(asked) if isinstance(asked, Mapping) else {}


def _layers(env: gym.Env) -> Iterator[gym.Env]:
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env
