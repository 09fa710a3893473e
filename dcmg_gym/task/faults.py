"""Contingencies. Which are in force at a step follows from the episode's stream alone."""

import math
from typing import Any

from dcmg_gym.compiler import compiled
from dcmg_gym.plant.arrays import Plant
from dcmg_gym.task.arrays import FORECAST_ERROR, LINE_OPEN, LOAD_SURGE, UNIT_TRIP, Faults, Scratch
from dcmg_gym.task.draws import FAULT, draw, uniform


@compiled
def _strike(kind: int, target: int, factor: float, plant: Plant, scratch: Scratch) -> None:
    if kind == UNIT_TRIP:
        plant.units[target].available = False
    elif kind == LINE_OPEN:
        plant.lines[target].closed = False
    elif kind == LOAD_SURGE:
        scratch.surges[target] = factor


@compiled
def set_faults(faults: Faults, episode: Any, step: int, plant: Plant, scratch: Scratch) -> float:
    """Trip units, open lines and scale loads as at a step. Returns the factor on renewables' forecasts.

    Where two factors meet, the later event's holds, and a scripted one before a seeded one.
    """
    for i in range(len(scratch.surges)):
        scratch.surges[i] = 1.0
    pv_factor = 1.0
    if not faults.enabled:
        return pv_factor
    for state in plant.units:
        state.available = True
    for line in plant.lines:
        line.closed = True

    for kind in range(len(faults.hazards)):
        hazard, key = faults.hazards[kind], draw(draw(episode.stream, FAULT), kind)
        for start in range(max(step - math.ceil(faults.longest_steps), 0), step + 1):
            if uniform(key, start) >= hazard.chance:
                continue
            details = draw(key, start)
            length = faults.shortest_steps + (faults.longest_steps - faults.shortest_steps) * uniform(
                details, 0
            )
            if step - start < length:
                drawn = int(uniform(details, 1) * hazard.targets)
                target = faults.tripping[drawn] if kind == UNIT_TRIP else drawn
                _strike(kind, target, hazard.factor, plant, scratch)
                if kind == FORECAST_ERROR:
                    pv_factor = hazard.factor if uniform(details, 1) < 0.5 else 1 / hazard.factor

    for event in faults.events:
        if event.start <= step < event.end:
            _strike(int(event.kind), int(event.target), event.factor, plant, scratch)
            if event.kind == FORECAST_ERROR:
                pv_factor = event.factor
    return pv_factor
