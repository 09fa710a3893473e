"""The safety layer: the nearest action that meets the EMS's constraints for this step.

It changes as few modes as it can, and among those choices moves the setpoints least, in the Euclidean
norm in kW. Where no action is feasible it takes the one that breaks the balance least. It reads only
what the agent observes: charge, modes, nominal load, available power, the vehicles' wants, and faults.
"""

import math
from typing import Any

from numpy.typing import NDArray

from dcmg_gym.compiler import compiled
from dcmg_gym.plant.arrays import Plant
from dcmg_gym.plant.projection import line_search, projected
from dcmg_gym.plant.topology import count_splits
from dcmg_gym.task.action import allowed_kw
from dcmg_gym.task.arrays import Scratch, Task

EXHAUSTIVE_UNITS = 12  # With more, the search is greedy, and goes deeper only where it is stuck.


@compiled
def _violation(task: Task, plant: Plant, scratch: Scratch) -> float:
    """The least priced imbalance that the present modes allow, in kW; and far more for a split."""
    grid, zones = task.grid, scratch.zones
    for zone in zones:
        zone.low_kw = zone.high_kw = 0.0
    for u in range(len(grid.units)):
        if plant.units[u].available:
            low, high = allowed_kw(grid.units[u], plant.units[u], task.rules.step_h)
            zone = zones[plant.buses[grid.units[u].bus].zone]
            zone.low_kw += low
            zone.high_kw += high
    total = grid.protection_kw * count_splits(grid, plant, scratch.plant)
    for zone in zones:
        if zone.has_unit:
            miss = max(zone.low_kw - zone.load_kw, zone.load_kw - zone.high_kw)
            total += max(miss - task.prices.tolerance_kw, 0.0)
    return total


@compiled
def _balance(task: Task, plant: Plant, scratch: Scratch) -> float:
    """Set each `safe_kw` for the present modes, and give their distance from the requests.

    In each zone, the nearest balanced setpoints are the requests shifted by one amount and clipped.
    """
    grid, tallies = task.grid, scratch.tallies
    variables = scratch.plant.projection.variables[: len(tallies)]
    for u in range(len(tallies)):
        x = variables[u]
        x.low, x.high = allowed_kw(grid.units[u], plant.units[u], task.rules.step_h)
        x.unclipped = tallies[u].request_kw
    for label in range(len(scratch.zones)):
        if not scratch.zones[label].has_unit:
            continue
        surplus, reach = -scratch.zones[label].load_kw, 0.0
        for u in range(len(tallies)):
            x = variables[u]
            x.direction = plant.buses[grid.units[u].bus].zone == label
            surplus += x.direction * projected(x)
            reach = max(reach, x.high - x.unclipped, x.unclipped - x.low)
        for x in variables:
            x.direction = math.copysign(x.direction, surplus)
        shift = line_search(variables, abs(surplus), reach) if surplus != 0 else 0.0
        for x in variables:
            x.unclipped -= shift * x.direction
    squares = 0.0
    for u in range(len(tallies)):
        tallies[u].safe_kw = projected(variables[u])
        squares += (tallies[u].safe_kw - tallies[u].request_kw) ** 2
    return math.sqrt(squares)


@compiled
def _flip(plant: Plant, candidates: NDArray[Any], picks: NDArray[Any]) -> None:
    for pick in picks:
        state = plant.units[candidates[pick]]
        state.mode = 1 - state.mode


@compiled
def _next_picks(picks: NDArray[Any], count: int) -> bool:
    """Advance to the next combination of `count` things. False after the last."""
    for i in range(len(picks) - 1, -1, -1):
        if picks[i] < count - len(picks) + i:
            picks[i] += 1
            for later in range(i + 1, len(picks)):
                picks[later] = picks[later - 1] + 1
            return True
    return False


@compiled
def _improve_modes(task: Task, plant: Plant, scratch: Scratch, count: int, violation: float) -> float:
    """Flip the best set of modes that the budget finds, and give the violation that is left."""
    candidates, best = scratch.flips[0], scratch.flips[1]
    best_size, nearest, budget = 0, math.inf, 2**EXHAUSTIVE_UNITS
    for size in range(1, count + 1):
        picks = scratch.flips[2][:size]
        for i in range(size):
            picks[i] = i
        more = True
        while more and budget > 0:
            _flip(plant, candidates, picks)
            left = _violation(task, plant, scratch)
            distance = _balance(task, plant, scratch) if left == 0 else math.inf
            if distance < nearest or left < violation * (1 - 1e-9):
                violation, nearest, best_size = left, distance, size
                for i in range(size):
                    best[i] = picks[i]
            _flip(plant, candidates, picks)
            more = _next_picks(picks, count)
            budget -= 1
        if violation == 0 or budget == 0 or (best_size > 0 and count > EXHAUSTIVE_UNITS):
            break
    _flip(plant, candidates, best[:best_size])
    return violation


@compiled
def make_safe(task: Task, plant: Plant, scratch: Scratch, info: Any) -> None:
    """Replace the modes and requests with safe ones."""
    tallies, count = scratch.tallies, 0
    for u in range(len(tallies)):
        tallies[u].mode_asked = plant.units[u].mode
        if not tallies[u].locked:
            scratch.flips[0][count] = u
            count += 1
    violation, before = _violation(task, plant, scratch), math.inf
    while 0 < violation < before:
        before = violation
        violation = _improve_modes(task, plant, scratch, count, violation)
    info.safety_moved_kw = _balance(task, plant, scratch)
    for u in range(len(tallies)):
        tallies[u].request_kw = tallies[u].safe_kw
        info.safety_mode_changes += plant.units[u].mode != tallies[u].mode_asked
