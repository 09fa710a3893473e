"""The start of a step: what happens to the plant, and what the agent sees. `entries.py` gives the places."""

from typing import Any

from numpy.typing import NDArray

from dcmg_gym.compiler import compiled, entry_point
from dcmg_gym.plant.arrays import Plant
from dcmg_gym.plant.topology import find_zones
from dcmg_gym.task.arrays import GIVEN_LOAD, MODELLED_LOAD, NOISY, PERFECT, Scratch, Task
from dcmg_gym.task.faults import set_faults
from dcmg_gym.task.forecast import foresee
from dcmg_gym.task.timetable import admit_vehicles, data_step, signal_at
from dcmg_gym.task.weather import set_weather


@entry_point
def visit(task: Task, episode: Any, tick: int, plant: Plant, scratch: Scratch) -> tuple[float, float]:
    """Give the plant the faults and weather of any tick. Returns the load, and the factor on forecasts."""
    factor = set_faults(task.faults, episode, tick // task.rules.ticks_per_step, plant, scratch)
    return set_weather(task.weather, task.grid.nominal_v, episode, tick, plant, scratch), factor


@compiled
def _hold(task: Task, plant: Plant, load_kw: float, factor: float, lead: int, seen: NDArray[Any]) -> None:
    """Write the plant's present load and available power as the forecast at a lead."""
    seen[task.places.load_forecast_kw + lead] = load_kw
    for source in task.weather.renewables:
        seen[source.at + lead * source.stride] = factor * plant.units[source.unit].available_kw


@compiled
def _observe_weather(task: Task, episode: Any, plant: Plant, scratch: Scratch) -> None:
    rules, seen, foreseen = task.rules, scratch.seen, scratch.foreseen
    # True forecasts visit each coming step, and the present one last.
    load_kw = factor = 0.0
    for lead in range(rules.leads if rules.forecast == PERFECT else 0, -1, -1):
        load_kw, factor = visit(task, episode, (episode.step + lead) * rules.ticks_per_step, plant, scratch)
        if lead > 0:
            _hold(task, plant, load_kw, 1.0, lead - 1, seen)
    if rules.forecast == NOISY:
        foresee(task, episode, foreseen)
        for lead in range(rules.leads):
            seen[task.places.load_forecast_kw + lead] = (
                foreseen[MODELLED_LOAD, lead] + foreseen[GIVEN_LOAD, lead]
            )
            for source in task.weather.renewables:
                seen[source.at + lead * source.stride] = (
                    factor * source.scale * foreseen[source.channel, lead]
                )
    elif rules.forecast != PERFECT:
        for lead in range(rules.leads):
            _hold(task, plant, load_kw, factor, lead, seen)
    seen[task.places.load_kw] = load_kw
    for source in task.weather.renewables:
        seen[source.now_at] = plant.units[source.unit].available_kw


@compiled
def _observe_units(task: Task, step: int, plant: Plant, seen: NDArray[Any]) -> None:
    at, stores, chargers = task.places, 0, 0
    for u in range(len(plant.units)):
        unit, state = task.grid.units[u], plant.units[u]
        if not state.available and (unit.unplugs or unit.follows):
            state.mode = unit.follows  # A trip leaves it off, or in MPPT.
        seen[at.modes + u] = state.mode
        if unit.stores:
            seen[at.soc + stores] = state.soc
            stores += 1
        if unit.takes_sessions:
            seen[at.wanted_kwh + chargers] = state.wanted_kwh
            seen[at.hours_left + chargers] = max(state.leaves - step, 0) * task.rules.step_h
            chargers += 1


@compiled
def _observe_faults(at: Any, plant: Plant, scratch: Scratch) -> None:
    for u in range(len(plant.units)):
        scratch.seen[at.unit_available + u] = plant.units[u].available
    for i in range(len(plant.lines)):
        scratch.seen[at.line_closed + i] = plant.lines[i].closed
    for i in range(len(scratch.load_parts_kw)):
        parts = scratch.load_parts_kw[i]
        scratch.seen[at.loads_kw + i] = parts[0] + parts[1] + parts[2]


@compiled
def observe(task: Task, episode: Any, plant: Plant, scratch: Scratch, observation: NDArray[Any]) -> None:
    """Bring the plant to the start of the episode's step, and write the observation."""
    rules, at, seen, signals = task.rules, task.places, scratch.seen, task.timetable.signals
    _observe_weather(task, episode, plant, scratch)
    admit_vehicles(task, episode, episode.step, plant)
    _observe_units(task, episode.step, plant, seen)
    for k in range(len(signals)):
        now = data_step(task, episode)
        for lead in range(rules.leads + 1):
            seen[signals[k].at + lead * signals[k].stride] = signal_at(task, now + lead, k)
    seen[at.time_h] = episode.step % rules.steps_per_day * rules.step_h
    if not rules.continuing:
        seen[at.steps_left] = rules.steps - episode.step
    seen[at.voltage_v], seen[at.voltage_v + 1] = episode.lowest_v, episode.highest_v
    if task.faults.enabled:
        find_zones(task.grid, plant, scratch.plant)
        _observe_faults(at, plant, scratch)

    for i in range(len(seen)):
        entry = task.scaling[i]
        observation[i] = (min(max(seen[i], entry.low), entry.high) - entry.offset) * entry.factor
