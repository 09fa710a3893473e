"""An episode's ticks, found by taking its actions again: stepping itself records next to nothing."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.envs.core import Core
from dcmg_gym.envs.stepwise import Ticks
from dcmg_gym.plant.arrays import HOLDS_VOLTAGE, Plant
from dcmg_gym.plant.build import new_plant
from dcmg_gym.plant.instant import OperatingPoints, operating_points
from dcmg_gym.task.episode import STEP


class Log(NamedTuple):
    start: tuple[Any, ...]  # The state after `reset`.
    steps: list[tuple[NDArray[Any], float, list[float]]]  # Each action, reward and info.


class Replay:
    """A second environment that follows a log."""

    def __init__(self, source: Core, log: Log) -> None:
        self.log = log
        # Transients leave the operating points as they are, and the log has their figures.
        self.core = Core(source.scenario, source.profiles, replace(source.options, primary="steady"), 1, 1)
        self.core.load(log.start)
        self.observations = [self.core.out.observation[0].copy()]
        loads, units = len(source.scenario.loads), len(source.scenario.units)
        self._steps = [
            Ticks(new_plant(self.core.task.grid, 0), np.zeros((0, loads, 3)), np.zeros((0, units)))
        ]

    def catch_up(self) -> None:
        core = self.core
        for action, _, _ in self.log.steps[len(self.observations) - 1 :]:
            core.actions[0], core.commands[0] = action, STEP
            core.balance(0)
            self._steps.append(core.stepwise.step(core.state, core.actions[0], core.out, 0))
            self.observations.append(core.out.observation[0].copy())

    def ticks(self) -> Ticks:
        plants, parts_kw, requests_kw = zip(*self._steps, strict=True)
        plant = Plant(*(np.concatenate(rows) for rows in zip(*plants, strict=True)))
        return Ticks(plant, np.concatenate(parts_kw), np.concatenate(requests_kw))

    def last_point(self) -> OperatingPoints:
        """The last step's operating points; before the first step, the network at rest."""
        grid = self.core.task.grid
        if self.log.steps:
            return operating_points(grid, self._steps[-1].plant)
        rest = new_plant(grid, 1)
        rest.buses["voltage_v"], rest.lines["live_ks"] = grid.nominal_v, grid.lines["conductance_ks"]
        rest.units["role"] = HOLDS_VOLTAGE
        return operating_points(grid, rest)
