"""A step taken tick by tick from Python: for Ipopt, for converter dynamics, and to record the ticks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import pin
from dcmg_gym.envs.bound import Bound
from dcmg_gym.plant.arrays import Plant
from dcmg_gym.plant.build import new_plant
from dcmg_gym.plant.instant import operating_points
from dcmg_gym.plant.ipopt import require_cyipopt, settle_with_ipopt
from dcmg_gym.plant.tick import settle
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.task.arrays import Outputs, State, Task
from dcmg_gym.task.build import new_scratch
from dcmg_gym.task.episode import begin_step, end_step, end_tick
from dcmg_gym.task.observation import visit
from dcmg_gym.task.options import Options

_begin_step, _visit, _settle, _end_tick, _end_step = map(
    Bound, (begin_step, visit, settle, end_tick, end_step)
)


class Ticks(NamedTuple):
    """A row for each tick."""

    plant: Plant  # At its end.
    load_parts_kw: NDArray[Any]  # [ticks, loads, 3]: Z, I and P at nominal voltage.
    request_kw: NDArray[Any]  # [ticks, units]: the step's setpoints, before they were clipped.


class Stepwise:
    """The same compiled pieces as `advance`, in the same order."""

    def __init__(self, scenario: Scenario, options: Options, task: Task) -> None:
        self.task, self.scratch = task, new_scratch(task)
        self.last_tick: dict[int, Plant] = {}  # Of each environment: its next transient starts there.
        self._pinned = pin(task, self.scratch)
        self._settle: Callable[..., None] = _settle
        self._circuit = pin(task.grid, self.scratch.plant)
        if options.secondary == "ipopt":
            require_cyipopt()
            self._settle, self._circuit = settle_with_ipopt, (task.grid, self.scratch.plant)
        self._primary = None
        if options.primary == "dynamic":
            from dcmg_gym.primary import Primary

            self._primary = Primary(scenario)

    def forget(self, e: int) -> None:
        self.last_tick.pop(e, None)

    def step(self, state: State, action: NDArray[Any], out: Outputs, e: int) -> Ticks:
        """Step one environment."""
        (task, work), (grid, solver) = self._pinned, self._circuit
        scratch, rules = self.scratch, self.task.rules
        episode, info = state.episodes[e], out.info[e]
        plant = Plant(*(array[e] for array in state.plants))
        ticks = new_plant(self.task.grid, 1 + rules.ticks_per_step)  # Row 0 is the tick before.
        parts_kw = np.zeros((rules.ticks_per_step, *scratch.load_parts_kw.shape))
        first_tick = int(episode["step"]) * rules.ticks_per_step
        # Numpy copies bytes far faster than records.
        copies = [
            (rows.view(np.uint8), array.view(np.uint8)) for rows, array in zip(ticks, plant, strict=True)
        ]
        _begin_step(task, state, action, work, out, e)
        for tick in range(rules.ticks_per_step):
            _visit(task, episode, first_tick + tick, plant, work)
            self._settle(grid, plant, solver, tick % rules.ticks_per_sample == 0)
            _end_tick(task, plant, work, info)
            parts_kw[tick] = scratch.load_parts_kw
            for rows, now in copies:
                rows[1 + tick] = now
        self._add_transients(ticks, info, e)
        _end_step(task, state, work, out, e)
        requests_kw = np.tile(scratch.tallies["request_kw"], (rules.ticks_per_step, 1))
        return Ticks(Plant(*(rows[1:] for rows in ticks)), parts_kw, requests_kw)

    def _add_transients(self, ticks: Plant, info: Any, e: int) -> None:
        if self._primary is None:
            return
        grid = self.task.grid
        # An episode starts at the steady state of its first action.
        for rows, before in zip(ticks, self.last_tick.get(e, [rows[1] for rows in ticks]), strict=True):
            rows[0] = before
        self.last_tick[e] = Plant(*(rows[-1].copy() for rows in ticks))
        worst = self._primary.transients(operating_points(grid, ticks))
        info["excursion_v"], info["settling_s"] = worst.excursion_v, worst.settling_s
        info["diverged"] = worst.diverged
        beyond_v = max(0.0, grid.min_v - worst.lowest_v, worst.highest_v - grid.max_v)
        info["voltage_violation_v"] = max(beyond_v, grid.max_v - grid.min_v if worst.diverged else 0.0)
