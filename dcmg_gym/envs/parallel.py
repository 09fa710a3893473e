"""The PettingZoo environment: an agent for each unit, and one reward for the team."""

from collections.abc import Mapping
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from dcmg_gym.arguments import checked_array
from dcmg_gym.envs.single import MicrogridEnv
from dcmg_gym.errors import InputError, MissingExtraError
from dcmg_gym.scenario.schema import Scenario, signals
from dcmg_gym.task.entries import field_of, observation_layout
from dcmg_gym.task.observed import RENEWABLE_KINDS

try:
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise MissingExtraError(
        'parallel_env needs PettingZoo: in the checkout, run `pip install ".[pettingzoo]"`.'
    ) from error

# The fields of an observation that every agent sees.
PUBLIC_FIELDS = ("load_kw", "load_forecast_kw", "time_h", "steps_left", "voltage_v", "prices")


class MicrogridParallelEnv(ParallelEnv[str, Any, Any]):
    """`MicrogridEnv` with its action and observation dealt out to the units, whose names the agents have.

    Action
        The unit's `[mode, level]`.

    Observation
        `"local"`: the unit's own entries, and the load, time, voltages and prices. `"shared"`: all of them,
        as in `state()`. `observation_names[agent]` names them.

    Reward
        The single environment's, and its `info`, for every agent. A unit that has tripped stays an agent.
    """

    def __init__(self, env_id: str, observation: str = "local", **options: Any) -> None:
        if observation not in ("local", "shared"):
            raise InputError(f"observation={observation!r}: must be 'local' or 'shared' for several agents")
        if options.get("action", "box") != "box":
            raise InputError(
                f"action={options['action']!r}: each agent gives its unit's [mode, level], so leave it out; "
                "safety_layer=True balances them"
            )
        self.single_env = gym.make(env_id, disable_env_checker=True, **options)
        env = self.single_env.unwrapped
        if not isinstance(env, MicrogridEnv):
            raise InputError(f"env_id={env_id!r}: must be one of dcmg_gym.ENV_IDS")
        self.scenario, self.options, self.render_mode = env.scenario, env.options, env.render_mode
        self.metadata = env.metadata | {"name": env_id, "is_parallelizable": True}
        self.possible_agents = [unit.name for unit in env.scenario.units]
        self.agents: list[str] = []

        seen = _local_entries(env) | (observation == "shared")
        self._entries = dict(zip(self.possible_agents, map(np.flatnonzero, seen), strict=True))
        self.state_space = cast(gym.spaces.Box, env.observation_space)
        low, high = self.state_space.low, self.state_space.high
        self.observation_spaces = {
            agent: gym.spaces.Box(low[at], high[at]) for agent, at in self._entries.items()
        }
        self.observation_names = {
            agent: tuple(env.observation_names[k] for k in at) for agent, at in self._entries.items()
        }
        self.action_spaces = {agent: gym.spaces.Box(-1.0, 1.0, (2,), np.float32) for agent in self._entries}
        self._state: NDArray[Any] | None = None

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        if isinstance(options, Mapping):  # PettingZoo's own test of the API passes {"options": 1}.
            options = {name: value for name, value in options.items() if name != "options"}
        self._state, info = self.single_env.reset(seed=seed, options=options)
        self.agents = self.possible_agents.copy()
        return self.split(self.state()), {agent: info.copy() for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        if not (agents := self.agents):
            raise ResetNeeded("No episode is under way: call reset() first.")
        self._state, reward, terminated, truncated, info = self.single_env.step(self.join(actions))
        if terminated or truncated:
            self.agents = []
        return (
            self.split(self.state()),
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: info.copy() for agent in agents},
        )

    def state(self) -> NDArray[Any]:
        """The single environment's observation."""
        if self._state is None:
            raise ResetNeeded("There is no episode yet: call reset() first.")
        return self._state.copy()

    def split(self, observation: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Each agent's part of the single environment's observation."""
        if np.shape(observation) != self.state_space.shape:
            raise InputError(
                f"the observation has shape {np.shape(observation)}: it must be {self.state_space.shape}, "
                "from an environment with the same scenario and options"
            )
        return {agent: observation[at] for agent, at in self._entries.items()}

    def join(self, actions: Mapping[str, Any]) -> NDArray[Any]:
        """The single environment's action, from each agent's."""
        if not isinstance(actions, Mapping) or actions.keys() != self._entries.keys():
            given = f"for {list(actions)}" if isinstance(actions, Mapping) else f"a {type(actions).__name__}"
            raise InputError(
                f"the actions are {given}: give a dictionary with the keys {self.possible_agents}"
            )
        return np.concatenate(
            [checked_array(f"actions[{agent!r}]", actions[agent], (2,)) for agent in self._entries]
        )

    def render(self) -> Any:
        return self.single_env.render()

    def close(self) -> None:
        self.single_env.close()


def _local_entries(env: MicrogridEnv) -> NDArray[np.bool_]:
    """[units, entries of the observation]: which of them a unit's agent sees."""
    layout, owners = observation_layout(env.scenario, env.profiles, env.options), _owners(env.scenario)
    seen = np.zeros((len(env.scenario.units), len(layout.names)), np.bool_)
    for field, at in layout.slices.items():
        if field in PUBLIC_FIELDS:
            seen[:, at] = True
        elif field in owners:  # A field over the horizon repeats its units for each step.
            seen[np.resize(owners[field], at.stop - at.start), np.arange(at.start, at.stop)] = True
    return seen


def _owners(scenario: Scenario) -> dict[str, list[int]]:
    """For each field of `Observed` that is about units, the unit of each of its columns."""
    everyone, chargers = list(range(len(scenario.units))), scenario.units_with("takes_sessions")
    owners = {
        "soc": scenario.units_with("stores"),
        "modes": everyone,
        "unit_available": everyone,
        "limits_kw": [signal.unit for signal in signals(scenario) if field_of(signal) == "limits_kw"],
        "wanted_kwh": chargers,
        "hours_left": chargers,
    }
    for kind in RENEWABLE_KINDS:
        owners[f"{kind}_kw"] = owners[f"{kind}_forecast_kw"] = [
            u for u, unit in enumerate(scenario.units) if unit.kind == kind
        ]
    return owners
