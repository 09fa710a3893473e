"""From a scenario, its data and the options to the task's arrays."""

import math
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.data.profiles import Profiles
from dcmg_gym.errors import InputError
from dcmg_gym.plant.arrays import PV, Grid
from dcmg_gym.plant.build import build_grid, new_plant, new_work
from dcmg_gym.scenario.prices import prices, unit_costs
from dcmg_gym.scenario.schema import Battery, Event, FaultKind, Scenario
from dcmg_gym.task import arrays
from dcmg_gym.task.arrays import Faults, Outputs, Rules, Scratch, Start, State, Tariff, Task, Weather
from dcmg_gym.task.entries import Layout
from dcmg_gym.task.options import Options

_FORECASTS = {"noisy": arrays.NOISY, "persistence": arrays.PERSISTENCE, "perfect": arrays.PERFECT}


def build_task(scenario: Scenario, profiles: Profiles, options: Options, layout: Layout) -> Task:
    grid, timing = build_grid(scenario), scenario.timing
    tariff = scenario.penalties.model_dump() | prices(scenario)._asdict()
    costs = [
        (*cost, unit.soc_nominal if isinstance(unit, Battery) else 0.0, unit.initial_mode)
        for unit, cost in zip(scenario.units, unit_costs(scenario), strict=True)
    ]
    return Task(
        grid=grid,
        weather=_weather(scenario, profiles, grid),
        faults=_faults(scenario),
        tariff=Tariff(*(float(tariff[name]) for name in Tariff._fields)),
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
        ),
        costs=np.array(costs, arrays.UNIT_COST),
        scaling=layout.scaling,
        start_days=_start_days(profiles, options),
    )


def new_state(task: Task, count: int) -> State:
    return State(np.zeros(count, arrays.EPISODE), new_plant(task.grid, count))


def new_start(task: Task, count: int) -> Start:
    shape = count, len(task.costs)
    return Start(np.full(count, -1, np.int64), np.full(shape, -1.0), np.full(shape, -1, np.int8))


def new_outputs(task: Task, count: int) -> Outputs:
    return Outputs(
        observation=np.zeros((count, len(task.scaling)), np.float32),
        info=np.zeros(count, arrays.INFO),
        reward=np.zeros(count),
        ended=np.zeros(count, np.bool_),
        final_observation=np.zeros((count, len(task.scaling)), np.float32),
        final_info=np.zeros(count, arrays.INFO),
    )


def new_scratch(task: Task) -> Scratch:
    units, loads = len(task.costs), len(task.weather.loads)
    return Scratch(
        plant=new_work(task.grid),
        tallies=np.zeros(units, arrays.TALLY),
        zones=np.zeros(len(task.grid.place), arrays.ZONE),
        columns=np.zeros(task.weather.values.shape[1]),
        surges=np.ones(loads),
        load_parts_kw=np.zeros((loads, 3)),
        seen=np.zeros(len(task.scaling)),
        flips=np.zeros((3, units), np.int64),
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


def _weather(scenario: Scenario, profiles: Profiles, grid: Grid) -> Weather:
    values, period_min, tick_min = profiles.values, profiles.period_min, scenario.timing.tick_min
    if period_min < tick_min:  # A tick sees the mean of the rows within it.
        common = math.gcd(period_min, tick_min)
        fine = np.repeat(values, period_min // common, axis=0)
        values, period_min = fine.reshape(-1, tick_min // common, values.shape[1]).mean(axis=1), tick_min
    values = values.view()
    values.flags.writeable = False  # To Numba, an array that can be written is of another type.

    weights = profiles.load_scale / [grid.nominal_v**2, grid.nominal_v, 1.0]
    loads = [
        (grid.place[load.bus - 1], *profiles.load_column[i], *weights[i])
        for i, load in enumerate(scenario.loads)
    ]
    pvs = zip(
        np.flatnonzero(grid.units["kind"] == PV),
        profiles.pv_column,
        profiles.pv_forecast_column,
        profiles.pv_scale,
        (pv.peak_kw for pv in scenario.pvs),
        strict=True,
    )
    own = profiles.load_forecast_column >= 0
    mix = np.zeros((values.shape[1], 2))
    np.add.at(mix[:, 0], profiles.load_column[~own], profiles.load_scale[~own])
    np.add.at(mix[:, 1], profiles.load_forecast_column[own], profiles.load_forecast_scale[own])
    uncertainty = scenario.uncertainty
    return Weather(
        values=values,
        forecast_kw=np.einsum("rc,ck->rk", values, mix, order="C"),
        loads=np.array(loads, arrays.LOAD),
        arrays=np.array(list(pvs), arrays.ARRAY),
        rows_per_tick=tick_min / period_min,
        load_noise=float(uncertainty.load_noise),
        pv_noise=float(uncertainty.pv_noise),
        load_error=float(uncertainty.load_forecast_error),
        pv_error=float(uncertainty.pv_forecast_error),
        error_memory=math.exp(-scenario.timing.step_h / uncertainty.forecast_memory_h),
    )


def _faults(scenario: Scenario) -> Faults:
    faults, timing = scenario.contingencies, scenario.timing
    targets = len(scenario.units), len(scenario.lines), len(scenario.loads), len(scenario.pvs)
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
