"""A copy of an environment's episode, in which steps can be tried and taken back."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from dcmg_gym.arguments import checked_array
from dcmg_gym.envs.core import Core
from dcmg_gym.task.books import PLACE_OF
from dcmg_gym.task.episode import STEP


class Outcome(NamedTuple):
    """What a step came to. Each array has an entry for each unit, and powers are means over the step."""

    cost: float  # `ems_cost + penalty`
    penalty: float
    power_kw: NDArray[Any]
    dump_kw: NDArray[Any]
    unserved_kw: float


class Rehearsal:
    """The plant with the episode's true future, in physical units. An agent that holds one is privileged.

    It always has the fast secondary layer and steady converters, and no safety layer.
    """

    def __init__(self, played: Core) -> None:
        plain = {"action": "dict", "secondary": "fast", "primary": "steady", "safety_layer": False}
        self._played = played
        self._core = Core(played.scenario, played.profiles, replace(played.options, **plain), 1, 1)  # type: ignore[arg-type]
        self.catch_up()

    def catch_up(self) -> None:
        """Go to where the environment is now."""
        self._core.load(self._played.save())

    def save(self) -> Any:
        return self._core.save()

    def load(self, saved: Any) -> None:
        self._core.load(saved)

    @property
    def steps_done(self) -> int:
        return int(self._core.state.episodes["step"][0])

    @property
    def observation(self) -> Any:
        return self._core.interface.present(self._core.out.observation[0])

    def state(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """For each unit: its mode, its state of charge, and the kWh that its vehicle wants."""
        units = self._core.state.plants.units[0]
        return units["mode"].astype(np.int64), units["soc"].copy(), units["wanted_kwh"].copy()

    def step(self, modes: ArrayLike, power_kw: ArrayLike) -> Outcome:
        core, shape = self._core, (len(self._core.scenario.units),)
        if core.out.ended[0]:
            raise ResetNeeded("The rehearsal's episode has ended: call load() or catch_up() first.")
        core.actions[0, ::2] = 2 * checked_array("modes", modes, shape) - 1
        core.actions[0, 1::2] = checked_array("power_kw", power_kw, shape)
        core.commands[0] = STEP
        core.run()
        info, tallies, rules = core.infos[0].tolist(), core.scratches[0].tallies, core.task.rules
        return Outcome(
            cost=info[PLACE_OF["ems_cost"]] + info[PLACE_OF["penalty"]],
            penalty=info[PLACE_OF["penalty"]],
            power_kw=(tallies["delivered_kw"] - tallies["taken_kw"]) / rules.ticks_per_step,
            dump_kw=tallies["dump_kw"] / rules.ticks_per_step,
            unserved_kw=info[PLACE_OF["unserved_kwh"]] / rules.step_h,
        )
