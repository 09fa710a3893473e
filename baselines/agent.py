"""What the baselines share: Stable-Baselines3's `predict`, and a view of the network's islands."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.errors import InputError
from dcmg_gym.scenario.graph import Topology, topology
from dcmg_gym.scenario.schema import Scenario

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Interface, Observed

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


class Agent:
    """The base of an agent that decides in physical units. A subclass writes `decide`.

    It gets Stable-Baselines3's `predict`, for either form of observation and action, single or batched.
    One that remembers anything also writes `reset` and `forget`.

    Attributes:
        privileged: whether it reads what no observation tells. Only then does the benchmark hand it
            the environment that it plays.
        env_options: the options that its environment must have.
        interface: reads observations and writes actions.
        scenario: the static description of the microgrid.
    """

    privileged: ClassVar[bool] = False
    env_options: ClassVar[dict[str, Any]] = {}

    def __init__(self, env: Any) -> None:
        self.interface = interface_of(env)
        self.scenario = self.interface.scenario
        self._topologies: dict[bytes, Topology] = {}

    def reset(self, seed: int | None = None) -> None:
        """Forget every episode. The benchmark calls it before each, with a seed for the agent's own use."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """The action for an observation, or the stacked actions for a batch of them."""
        starts = None if episode_start is None else np.ravel(episode_start)
        batch = unstack(observation)
        actions = []
        for slot, single in enumerate([observation] if batch is None else batch):
            observed = self.interface.read(single)
            if starts is not None and starts[slot]:
                self.forget(slot)
            actions.append(self.interface.action(*self.decide(observed, slot), observed))
        if batch is None:
            return actions[0], state
        if isinstance(actions[0], Mapping):
            return {key: np.stack([action[key] for action in actions]) for key in actions[0]}, state
        return np.stack(actions), state

    def decide(self, observed: "Observed", slot: int) -> tuple[Ints, Floats]:
        """Each unit's mode and delivered power. `slot` is the environment's place in a batch."""
        raise NotImplementedError

    def forget(self, slot: int) -> None:
        """Drop what is remembered of an episode, as another begins in its slot."""

    def topology(self, unit_available: Any, line_closed: Any) -> Topology:
        """The islands, and the choices of modes that would cut one, under these faults."""
        key = np.concatenate([unit_available, line_closed]).astype(bool).tobytes()
        if key not in self._topologies:
            if len(self._topologies) == 256:
                self._topologies.clear()
            self._topologies[key] = topology(self.scenario, unit_available, line_closed)
        return self._topologies[key]


def interface_of(env: Any) -> "Interface":
    interface = getattr(getattr(env, "unwrapped", env), "interface", None)
    if interface is None:
        raise InputError(f"env = {env!r:.80}: not a dcmg environment; make one with gym.make('dcmg/...')")
    return interface


def having(scenario: Scenario, trait: str) -> Mask:
    """A flag for each unit: whether it has the trait."""
    return np.array([getattr(unit, trait) for unit in scenario.units], dtype=bool)


def outlook(observed: "Observed") -> tuple[Floats, Floats]:
    """Load [steps] and available [steps, renewables]: now, then the forecasts up to the episode's end."""
    load_kw = np.append(observed.load_kw, observed.load_forecast_kw)
    renewable_kw = np.vstack([observed.renewable_kw, observed.renewable_forecast_kw])
    steps = len(load_kw) if observed.steps_left is None else max(observed.steps_left, 1)
    return np.maximum(load_kw[:steps], 0.0), np.maximum(renewable_kw[:steps], 0.0)


def island_shares(topology: Topology, loads_kw: Floats | None) -> Floats:
    """Each island's share of the total load."""
    if loads_kw is None or not loads_kw.any():
        weights = np.array([len(island.loads) for island in topology.islands], dtype=float)
    else:
        weights = np.array([loads_kw[list(island.loads)].sum() for island in topology.islands], dtype=float)
    return weights / (weights.sum() or 1.0)


def unstack(observation: Any) -> list[Any] | None:
    """The observations of a batch, or None for a single one."""
    if not isinstance(observation, Mapping):
        return list(observation) if np.ndim(observation) == 2 else None
    if np.ndim(observation.get("modes", ())) != 2:
        return None
    return [{key: value[i] for key, value in observation.items()} for i in range(len(observation["modes"]))]
