"""From a scenario, its data and the options to the task's arrays."""

import math
from datetime import date
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import WIDTH, widened
from dcmg_gym.data.profiles import Profiles
from dcmg_gym.data.terms import check_terms, signal_values
from dcmg_gym.errors import InputError
from dcmg_gym.plant.arrays import NONE
from dcmg_gym.plant.build import build_grid, new_plant, new_work
from dcmg_gym.scenario.prices import prices, unit_costs
from dcmg_gym.scenario.schema import Event, FaultKind, Scenario, signals
from dcmg_gym.task import arrays
from dcmg_gym.task.arrays import (
    Faults,
    Lanes,
    Outputs,
    Places,
    Queue,
    Rules,
    Scratch,
    Start,
    State,
    Task,
    Timetable,
)
from dcmg_gym.task.books import INFO, PLACE_OF
from dcmg_gym.task.build_weather import build_weather
from dcmg_gym.task.entries import Layout, field_of
from dcmg_gym.task.options import Options
from dcmg_gym.units import Terms, Unit
from dcmg_gym.units.charger import WEEKDAYS

_MOST_SEATS = 256  # A longer queue finds closer matches, but outgrows the cache.
_FORECASTS = {"noisy": arrays.NOISY, "persistence": arrays.PERSISTENCE, "perfect": arrays.PERFECT}


def build_task(scenario: Scenario, profiles: Profiles, options: Options, layout: Layout) -> Task:
    check_terms(scenario)
    grid, timing = build_grid(scenario), scenario.timing
    weather, forecasts = build_weather(scenario, profiles, grid, layout)
    return Task(
        grid=grid,
        weather=weather,
        forecasts=forecasts,
        timetable=_timetable(scenario, profiles, layout),
        faults=_faults(scenario),
        prices=prices(scenario),
        rules=Rules(
            step_h=timing.step_h,
            ticks_per_step=timing.step_min // timing.tick_min,
            ticks_per_sample=timing.secondary_min // timing.tick_min,
            steps_per_day=timing.steps_per_day,
            steps=int(options.days) * timing.steps_per_day,
            leads=timing.horizon_steps - 1,
            forecast=_FORECASTS[options.forecast],
            levels=options.action == "box",
            continuing=bool(options.continuing),
            safety_layer=bool(options.safety_layer),
            random_start=bool(options.random_start),
            lost_load_once=scenario.costs.lost_load_once,
            room_on_credit=options.action == "balanced" and not options.continuing,
        ),
        accounts=np.array([_account(unit) for unit in scenario.units], arrays.ACCOUNT),
        places=Places(*map(layout.start, Places._fields)),
        scaling=layout.scaling,
        start_days=_start_days(profiles, options),
    )


def new_state(task: Task, count: int) -> State:
    return State(np.zeros(count, arrays.EPISODE), new_plant(task.grid, count))


def new_start(task: Task, count: int) -> Start:
    shape = count, len(task.accounts)
    return Start(np.full(count, -1, np.int64), np.full(shape, -1.0), np.full(shape, -1, np.int8))


def new_outputs(task: Task, count: int, width: int) -> Outputs:
    """A row of `width` begins with the observation."""
    return Outputs(
        observation=np.zeros((count, width), np.float32),
        info=np.zeros(count, INFO),
        reward=np.zeros(count),
        ended=np.zeros(count, np.bool_),
        final_observation=np.zeros((count, width), np.float32),
        final_info=np.zeros(count, INFO),
    )


def new_scratch(task: Task) -> Scratch:
    units, loads = len(task.accounts), len(task.weather.loads)
    return Scratch(
        plant=new_work(task.grid),
        tallies=np.zeros(units, arrays.TALLY),
        terms=task.timetable.terms.copy(),
        zones=np.zeros(len(task.grid.place), arrays.ZONE),
        columns=np.zeros(task.weather.values.shape[1]),
        surges=np.ones(loads),
        load_parts_kw=np.zeros((loads, 3)),
        seen=np.zeros(len(task.scaling)),
        foreseen=np.zeros((len(task.forecasts.channels), task.rules.leads)),
        flips=np.zeros((3, units), np.int64),
    )


def new_queue(task: Task, count: int) -> Queue:
    scratch, seats = new_scratch(task), min(count, _MOST_SEATS)
    tallies, surges, zones = (
        np.tile(row, (seats, 1)) for row in (scratch.tallies, scratch.surges, scratch.zones)
    )
    return Queue(tallies, surges, zones, np.zeros(seats), np.zeros(seats + WIDTH, np.int64))


def new_lanes(task: Task) -> Lanes:
    episode, out = np.zeros(1, arrays.EPISODE), new_outputs(task, 1, len(task.scaling))
    return widened(
        Lanes(episode, out.info, out.reward, out.observation[0], new_plant(task.grid), new_scratch(task))
    )


def _start_days(profiles: Profiles, options: Options) -> NDArray[Any]:
    """The days from which a whole episode stays inside the split."""
    total = len(profiles.dates)
    days = np.arange(total) if options.split == "all" else profiles.splits[options.split]
    outside = np.setdiff1d(np.arange(total), days)
    if not len(outside):
        return np.arange(total, dtype=np.int64)
    run = np.append(outside, outside[0] + total)[np.searchsorted(outside, days)] - days
    if run.max() < options.days:
        raise InputError(
            f"days={options.days}: the {options.split} split has at most {run.max()} days in a row; "
            'use fewer, or split="all"'
        )
    return np.array(days[run >= options.days], np.int64)


def _account(unit: Unit) -> tuple[float, ...]:
    energies = (
        PLACE_OF[unit.energy_items[of]] if of in unit.energy_items else NONE for of in arrays.ENERGIES
    )
    return getattr(unit, "soc_nominal", 0.0), unit.initial_mode, PLACE_OF[unit.cost_item], *energies


def _timetable(scenario: Scenario, profiles: Profiles, layout: Layout) -> Timetable:
    found = signals(scenario)
    places = [signal.unit * len(Terms._fields) + Terms._fields.index(signal.term) for signal in found]
    shown = layout.recurring(map(field_of, found))
    sessions = [
        (
            u,
            sum(1 << k for k, day in enumerate(WEEKDAYS) if day in session.weekdays),
            session.chance,
            *(end for key in ("arrival_h", "departure_h", "energy_kwh") for end in session.span(key)),
        )
        for u, unit in zip(
            scenario.units_with("takes_sessions"), scenario.having("takes_sessions"), strict=True
        )
        for session in unit.sessions
    ]
    return Timetable(
        terms=np.array(list(map(tuple, unit_costs(scenario))), arrays.TERMS),
        signals=np.array(
            [(place, *at, one.factor) for one, place, at in zip(found, places, shown, strict=True)],
            arrays.SIGNAL,
        ),
        values=np.ascontiguousarray(signal_values(scenario, profiles)),
        sessions=np.array(sessions, arrays.SESSION),
        first_weekday=date.fromisoformat(profiles.dates[0]).weekday(),
    )


def _faults(scenario: Scenario) -> Faults:
    faults, timing = scenario.contingencies, scenario.timing
    targets = len(scenario.tripping), len(scenario.lines), len(scenario.loads), len(scenario.renewables)
    factors = 1.0, 1.0, faults.surge_factor, faults.forecast_factor
    hazards = [
        (rate / timing.steps_per_day if count else 0.0, count, factor)
        for rate, count, factor in zip(faults.rates_per_day, targets, factors, strict=True)
    ]
    events = []
    for event in sorted(faults.events, key=lambda event: event.start_h):
        kind = get_args(FaultKind).index(event.kind)
        # An event covers every step that it touches.
        start = math.floor(event.start_h / timing.step_h + 1e-9)
        end = math.ceil((event.start_h + event.duration_h) / timing.step_h - 1e-9)
        factor = factors[kind] if event.factor is None else event.factor
        events += [(kind, target, start, end, factor) for target in _targets(scenario, event)]
    return Faults(
        enabled=faults.enabled,
        events=np.array(events, arrays.EVENT),
        hazards=np.array(hazards, arrays.HAZARD),
        tripping=np.array(scenario.tripping, np.int64),
        shortest_steps=faults.duration_h[0] / timing.step_h,
        longest_steps=faults.duration_h[1] / timing.step_h,
    )


def _targets(scenario: Scenario, event: Event) -> list[int]:
    if event.kind == "unit_trip":
        return [u for u, unit in enumerate(scenario.units) if unit.name == event.target]
    if event.kind == "line_open":
        ends = set(event.target or ())
        return [i for i, line in enumerate(scenario.lines) if {line.from_bus, line.to_bus} == ends]
    if event.kind == "load_surge":
        return [i for i, load in enumerate(scenario.loads) if event.target in (None, load.name)]
    return [0]
