"""The start of a step: what happens to the plant, and what the agent sees. `entries.py` names the entries."""

from typing import Any

from numpy.typing import NDArray

from dcmg_gym.compiler import compiled, entry_point
from dcmg_gym.plant.arrays import BATTERY, DISPATCHABLE, PV, Plant
from dcmg_gym.plant.topology import find_zones
from dcmg_gym.task.arrays import NOISY, PERFECT, Scratch, Task
from dcmg_gym.task.faults import set_faults
from dcmg_gym.task.weather import forecast, set_weather


@entry_point
def visit(task: Task, episode: Any, tick: int, plant: Plant, scratch: Scratch) -> tuple[float, float]:
    """Give the plant the faults and weather of any tick. Returns the load, and the PV forecast's factor."""
    pv_factor = set_faults(task.faults, episode, tick // task.rules.ticks_per_step, plant, scratch)
    return set_weather(task.weather, task.grid.nominal_v, episode, tick, plant, scratch), pv_factor


@compiled
def _hold(task: Task, plant: Plant, load_kw: float, pv_factor: float, lead: int, out: NDArray[Any]) -> None:
    """Write the plant's present load and PV as the forecast at a lead."""
    arrays = task.weather.arrays
    out[lead] = load_kw
    for i in range(len(arrays)):
        out[task.rules.leads + lead * len(arrays) + i] = pv_factor * plant.units[arrays[i].unit].available_kw


@compiled
def observe(task: Task, episode: Any, plant: Plant, scratch: Scratch, observation: NDArray[Any]) -> None:
    """Bring the plant to the start of the episode's step, and write the observation."""
    rules, units, arrays, seen = task.rules, task.grid.units, task.weather.arrays, scratch.seen
    at = 0
    for u in range(len(units)):
        if units[u].kind == BATTERY:
            seen[at] = plant.units[u].soc
            at += 1
    forecasts = seen[at + len(units) + 1 + len(arrays) :]

    # True forecasts visit each coming step, and the present one last.
    load_kw = pv_factor = 0.0
    for lead in range(rules.leads if rules.forecast == PERFECT else 0, -1, -1):
        load_kw, pv_factor = visit(
            task, episode, (episode.step + lead) * rules.ticks_per_step, plant, scratch
        )
        if lead > 0:
            _hold(task, plant, load_kw, 1.0, lead - 1, forecasts)
    if rules.forecast == NOISY:
        forecast(task.weather, rules, episode, pv_factor, forecasts)
    elif rules.forecast != PERFECT:
        for lead in range(rules.leads):
            _hold(task, plant, load_kw, pv_factor, lead, forecasts)
    if task.faults.enabled:
        find_zones(task.grid, plant, scratch.plant)

    for u in range(len(units)):
        state = plant.units[u]
        if not state.available and units[u].kind == DISPATCHABLE:
            state.mode = 0
        elif not state.available and units[u].kind == PV:
            state.mode = 1
        seen[at + u] = state.mode
    at += len(units)
    seen[at] = load_kw
    for i in range(len(arrays)):
        seen[at + 1 + i] = plant.units[arrays[i].unit].available_kw
    at += (1 + rules.leads) * (1 + len(arrays))
    seen[at] = episode.step % rules.steps_per_day * rules.step_h
    if not rules.continuing:
        at += 1
        seen[at] = rules.steps - episode.step
    seen[at + 1], seen[at + 2] = episode.lowest_v, episode.highest_v
    if task.faults.enabled:
        _observe_faults(plant, scratch, seen[at + 3 :])

    for i in range(len(seen)):
        entry = task.scaling[i]
        observation[i] = (min(max(seen[i], entry.low), entry.high) - entry.offset) * entry.factor


@compiled
def _observe_faults(plant: Plant, scratch: Scratch, out: NDArray[Any]) -> None:
    units, lines = len(plant.units), len(plant.lines)
    for u in range(units):
        out[u] = plant.units[u].available
    for i in range(lines):
        out[units + i] = plant.lines[i].closed
    for i in range(len(scratch.load_parts_kw)):
        parts = scratch.load_parts_kw[i]
        out[units + lines + i] = parts[0] + parts[1] + parts[2]
