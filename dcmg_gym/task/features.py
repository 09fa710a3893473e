"""The summary of `observation="features"`. It reads the observation and the day so far, and nothing else.

The margin is the load less renewables and the least generation, and a surplus is a margin below zero.
docs/learning.md defines each feature. All lie in [-1, 1].
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import by_reference, compiled, entry_point
from dcmg_gym.data.terms import fixed_terms
from dcmg_gym.plant.arrays import record
from dcmg_gym.scenario.schema import Scenario, signals
from dcmg_gym.task.arrays import Task
from dcmg_gym.task.episode import REST


def _numbers(names: str) -> np.dtype[Any]:
    return record(**dict.fromkeys(names.split(), "f8"))


COMMON = _numbers(
    "time time_sin time_cos time_left ending load margin margin_soon margin_later margin_last renewables "
    "renewables_last surplus_ahead deficit_ahead surplus_today room overflow stored shortfall "
    "min_voltage max_voltage lines"
)
OWN = _numbers("mode charge stranded room wanted hours_left urgency available")  # Of a unit.
SERIES = _numbers("now to_mean to_least to_most rank")  # Of a price or a limit.
_RESERVE_H = 6.0  # Stored energy is measured against this long at the peak load.
SUMS = 2  # After the features, an observation's row keeps the day's surplus so far and the present one.


@by_reference
class Summary(NamedTuple):
    """Its first four arrays are views of one piece of scratch space."""

    numbers: NDArray[Any]
    common: NDArray[Any]
    own: NDArray[Any]
    series: NDArray[Any]
    shown: NDArray[Any]  # The places in `numbers` of the scenario's features.
    power_kw: float  # The scales.
    energy_kwh: float
    floor_kw: float


def feature_places(scenario: Scenario) -> dict[str, int]:
    """The name of each feature that the scenario has, and its place in `Summary.numbers`."""
    faults, switch = scenario.contingencies.enabled, fixed_terms(scenario).switch
    groups = [("", COMMON, {"lines": faults})]
    for unit, priced in zip(scenario.units, switch > 0, strict=True):
        has = dict.fromkeys(("wanted", "hours_left", "urgency"), unit.takes_sessions)
        has |= {"mode": unit.unplugs or priced, "stranded": unit.stores and priced}
        has |= dict.fromkeys(("charge", "room"), unit.stores)
        groups.append((f"{unit.name}_", OWN, has | {"available": faults}))
    groups += [(f"{scenario.units[one.unit].name}_{one.key}_", SERIES, {}) for one in signals(scenario)]
    every = [
        (prefix + name, has.get(name, True)) for prefix, kind, has in groups for name in kind.names or ()
    ]
    return {name: place for place, (name, shown) in enumerate(every) if shown}


@compiled
def _squash(x: float) -> float:
    return x / math.sqrt(1 + x * x)


@compiled
def _summarise_power(
    task: Task, summary: Summary, row: NDArray[Any], room_kwh: float, stored_kwh: float
) -> None:
    at, common, leads, step_h = task.places, summary.common[0], task.rules.leads, task.rules.step_h
    soon = later = last = surplus = deficit = peak_kw = renewables_last = deepest = 0.0
    third = max(leads // 3, 1)
    for source in task.weather.renewables:
        peak_kw += source.peak_kw
    for lead in range(-1, leads):
        renewable_kw = 0.0
        for source in task.weather.renewables:
            renewable_kw += row[source.now_at if lead < 0 else source.at + lead * source.stride]
        margin_kw = (
            row[at.load_kw if lead < 0 else at.load_forecast_kw + lead] - renewable_kw - summary.floor_kw
        )
        surplus += max(-margin_kw, 0.0)
        deficit += max(margin_kw, 0.0)
        deepest = max(deepest, deficit - surplus)
        if lead < 0:
            common.margin = _squash(3 * margin_kw / summary.power_kw)
            common.renewables = 2 * renewable_kw / (peak_kw + 1e-9) - 1
            row[-2], row[-1] = (row[-2] + row[-1] if row[at.time_h] > 0 else 0.0), surplus * step_h
        elif lead < third:
            soon += margin_kw
        elif lead < 2 * third:
            later += margin_kw
        if lead >= max(leads - third, 0):
            last += margin_kw
            renewables_last += renewable_kw
    scale = 3 / (third * summary.power_kw)
    common.margin_soon, common.margin_later = _squash(soon * scale), _squash(later * scale)
    common.margin_last = _squash(last * scale)
    common.renewables_last = 2 * renewables_last / (third * peak_kw + 1e-9) - 1
    common.load = 2 * row[at.load_kw] / summary.power_kw - 1
    common.surplus_ahead = _squash(3 * surplus * step_h / summary.energy_kwh)
    common.deficit_ahead = _squash(deficit * step_h / summary.energy_kwh)
    common.surplus_today = _squash(3 * row[-2] / summary.energy_kwh)
    common.room = 2 * room_kwh / summary.energy_kwh - 1
    common.overflow = _squash(3 * (surplus * step_h - room_kwh) / summary.energy_kwh)
    common.stored = 2 * _squash(stored_kwh / (_RESERVE_H * summary.power_kw)) - 1
    common.shortfall = _squash((deepest * step_h - stored_kwh) / (_RESERVE_H * summary.power_kw))


@compiled
def _summarise_units(task: Task, summary: Summary, row: NDArray[Any]) -> tuple[float, float]:
    """Returns the energy that the stores could still take, and give."""
    at, stores, chargers, room_kwh, stored_kwh = task.places, 0, 0, 0.0, 0.0
    for u in range(len(summary.own)):
        unit, own = task.grid.units[u], summary.own[u]
        available = not task.faults.enabled or row[at.unit_available + u] > 0
        own.mode, own.available = 2 * row[at.modes + u] - 1, 2.0 * available - 1
        if unit.stores:
            soc, nominal = row[at.soc + stores], task.accounts[u].soc_nominal
            own.charge = (soc - nominal) / max(unit.soc_max - nominal, nominal - unit.soc_min)
            own.stranded = _squash(3 * max(-own.mode * own.charge, 0.0))
            own_kwh = available * max(unit.soc_max - soc, 0.0) / unit.stored_per_kwh
            own.room = 2 * own_kwh / summary.energy_kwh - 1
            room_kwh += own_kwh
            stored_kwh += available * max(soc - unit.soc_min, 0.0) / unit.drawn_per_kwh
            stores += 1
        if unit.takes_sessions:
            wanted_kwh, hours = row[at.wanted_kwh + chargers], row[at.hours_left + chargers]
            own.wanted, own.hours_left = wanted_kwh / task.scaling[at.wanted_kwh + chargers].high, hours / 12
            own.urgency = wanted_kwh / (-unit.min_kw * hours) if hours > 0 else 0.0
            chargers += 1
    return room_kwh, stored_kwh


@compiled
def _summarise_series(task: Task, summary: Summary, row: NDArray[Any]) -> None:
    horizon = task.rules.leads + 1
    for k in range(len(summary.series)):
        signal, series = task.timetable.signals[k], summary.series[k]
        now = least = most = float(row[signal.at])
        total = rank = 0.0
        for lead in range(horizon):
            value = row[signal.at + lead * signal.stride]
            least, most, total = min(least, value), max(most, value), total + value
            rank += (value < now) - (value > now)
        scale = 10 / task.scaling[signal.at].high
        series.now, series.rank = _squash(now * scale / 3), rank / horizon
        series.to_mean = _squash((total / horizon - now) * scale)
        series.to_least, series.to_most = _squash((least - now) * scale), _squash((most - now) * scale)


@entry_point
def summarise(
    task: Task, summary: Summary, commands: NDArray[Any], rows: NDArray[Any], first: int, stop: int
) -> None:
    """Write the features after each fresh observation in `rows`, which is in physical units."""
    at, rules, grid, common = task.places, task.rules, task.grid, summary.common[0]
    for e in range(first, stop):
        if commands[e] == REST:
            continue
        row = rows[e]
        turn = 2 * math.pi * row[at.time_h] / 24
        common.time, common.time_sin, common.time_cos = turn / math.pi - 1, math.sin(turn), math.cos(turn)
        left = math.inf if rules.continuing else float(row[at.steps_left])
        common.time_left, common.ending = 2 * left / rules.steps - 1, 1 - left * rules.step_h / 3
        half_band_v = (grid.max_v - grid.min_v) / 2
        common.min_voltage = (row[at.voltage_v] - grid.nominal_v) / half_band_v
        common.max_voltage = (row[at.voltage_v + 1] - grid.nominal_v) / half_band_v
        common.lines = 1.0
        for i in range(len(grid.lines) * task.faults.enabled):
            common.lines = min(common.lines, 2.0 * row[at.line_closed + i] - 1)
        room_kwh, stored_kwh = _summarise_units(task, summary, row)
        _summarise_power(task, summary, row, room_kwh, stored_kwh)
        _summarise_series(task, summary, row)
        for k in range(len(summary.shown)):
            row[len(task.scaling) + k] = min(max(summary.numbers[summary.shown[k]], -1.0), 1.0)
