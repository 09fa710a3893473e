"""What a step brings besides the weather: prices, limits, and vehicles that come and go."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import compiled, entry_point
from dcmg_gym.plant.arrays import Plant
from dcmg_gym.task.arrays import Task
from dcmg_gym.task.draws import VISIT, draw, uniform
from dcmg_gym.task.weather import wrapped


@compiled
def data_step(task: Task, episode: Any) -> int:
    """The episode's step, counted from the start of the data."""
    return episode.first_tick // task.rules.ticks_per_step + episode.step


@compiled
def signal_at(task: Task, step: int, k: int) -> float:
    """A signal's value at a step of the data, which wraps around."""
    return task.timetable.values[wrapped(step, len(task.timetable.values)), k]


@compiled
def set_signals(task: Task, episode: Any, terms: NDArray[Any]) -> None:
    """Bring `terms` to the episode's step."""
    signals, numbers = task.timetable.signals, terms.view(np.float64)
    for k in range(len(signals)):
        numbers[signals[k].place] = signals[k].factor * signal_at(task, data_step(task, episode), k)


@compiled
def set_terms(task: Task, episode: Any, plant: Plant, terms: NDArray[Any]) -> None:
    """The same, and the units' limits in the plant."""
    set_signals(task, episode, terms)
    for u in range(len(terms)):
        state = plant.units[u]
        state.min_kw, state.max_kw = terms[u].min_kw, terms[u].max_kw
        if task.grid.units[u].takes_sessions:
            state.min_kw = max(state.min_kw, -state.wanted_kwh / task.rules.step_h)


@compiled
def _drawn(key: np.uint64, counter: int, low: float, high: float) -> float:
    return low + (high - low) * uniform(key, counter)


@entry_point
def admit_vehicles(task: Task, episode: Any, step: int, plant: Plant) -> None:
    """As a step begins, let vehicles leave and arrive.

    A stay that the episode's start or end cuts short wants the share of its energy that lies inside.
    """
    rules, sessions = task.rules, task.timetable.sessions
    for session in sessions:
        if plant.units[session.unit].leaves <= step:
            plant.units[session.unit].wanted_kwh = 0.0
    today = step // rules.steps_per_day
    first_day = episode.first_tick // (rules.ticks_per_step * rules.steps_per_day)
    for i in range(len(sessions)):
        session = sessions[i]
        for day in range(today - 1, today + 1):
            key = draw(draw(draw(episode.stream, VISIT), i), day)
            weekday = (task.timetable.first_weekday + first_day + day) % 7
            if not (session.weekdays >> weekday) & 1 or uniform(key, 0) >= session.chance:
                continue
            arrival_h = 24 * day + _drawn(key, 1, session.low_arrival_h, session.high_arrival_h)
            departure_h = 24 * day + _drawn(key, 2, session.low_departure_h, session.high_departure_h)
            comes, goes = (
                math.ceil(arrival_h / rules.step_h - 1e-9),
                math.floor(departure_h / rules.step_h + 1e-9),
            )
            leaves = goes if rules.continuing else min(goes, rules.steps)
            if max(comes, 0) == step < leaves:
                energy_kwh = _drawn(key, 3, session.low_energy_kwh, session.high_energy_kwh)
                state = plant.units[session.unit]
                state.wanted_kwh, state.leaves = energy_kwh * (leaves - step) / (goes - comes), leaves
