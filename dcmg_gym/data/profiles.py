"""A scenario's loads and PV as the arrays that the plant reads, and the hash that identifies them."""

import hashlib
import json
import math
import os
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dcmg_gym.data.splits import LEAST_DAYS, split_by_date, split_days
from dcmg_gym.data.table import series_table
from dcmg_gym.scenario.schema import (
    FORMAT_1_DEFAULTS,
    SERIES_FIELDS,
    Load,
    Scenario,
    Splits,
    series_in_use,
    signals,
)
from dcmg_gym.scenario.series import Series
from dcmg_gym.units import Renewable

NO_FORECAST = -1


@dataclass(frozen=True, eq=False)
class Profiles:
    """Read-only arrays. Power in kW is a scale times a column of `values`.

    Row `r` of `values` is the mean over the minutes `[r, r + 1) * period_min`, and the rows make whole
    days. The last column is all ones, for constant loads. Loads are given at nominal voltage.
    """

    values: NDArray[np.float64]  # [rows, columns]
    period_min: int
    load_column: NDArray[np.int64]  # [loads, 3]: the Z, I and P parts
    load_scale: NDArray[np.float64]  # [loads, 3]
    pv_column: NDArray[np.int64]  # [renewables]: available power, before the cap at `peak_kw`
    pv_scale: NDArray[np.float64]  # [renewables], for the forecast too
    load_forecast_column: NDArray[np.int64]  # [loads], or NO_FORECAST
    load_forecast_scale: NDArray[np.float64]  # [loads]
    pv_forecast_column: NDArray[np.int64]  # [renewables], or NO_FORECAST
    dates: tuple[str, ...]  # ISO, one for each day
    splits: dict[str, NDArray[np.int64]]  # The days of train, val and test
    notes: tuple[str, ...]  # What was understood, changed or left out
    column_of: dict[str, int] = field(default_factory=dict)  # For each series. A price is in money a kWh.

    def total_load_kw(self) -> NDArray[np.float64]:
        """The sum of all loads at nominal voltage, for each row."""
        weights = np.bincount(self.load_column.ravel(), self.load_scale.ravel(), self.values.shape[1])
        return self.values @ weights


def in_periods(values: NDArray[np.float64], period_min: int, wanted_min: int) -> NDArray[np.float64]:
    """Rows of one period as [periods of another, their equal parts, columns]."""
    common = math.gcd(period_min, wanted_min)
    fine = np.repeat(values, period_min // common, axis=0)
    return fine.reshape(len(fine) * common // wanted_min, wanted_min // common, values.shape[1])


def load_profiles(scenario: Scenario) -> Profiles:
    """The scenario's data. It is read once, and again only after one of its files has changed."""
    series = tuple(series_in_use(scenario).items())
    stamps = tuple(_stamp(source.file) for _, source in series if source.file)
    prices = frozenset(signal.series for signal in signals(scenario) if signal.is_price)
    return _profiles(series, prices, scenario.loads, scenario.renewables, scenario.splits, stamps)


def scenario_hash(scenario: Scenario) -> str:
    """Sixteen hex digits that change with anything that can change an episode.

    Names, drawing positions, paths and the way that the data was stored do not count. Neither do values
    at the defaults of format 1, so a key added to the format leaves every earlier hash as it is.
    """
    profiles = load_profiles(scenario)
    content = scenario.model_dump(
        mode="json",
        exclude_defaults=True,
        exclude={"name": True, "series": True, "splits": True, "network": {"positions"}},
    )
    content["format_version"] = 1
    for (name, key), old in FORMAT_1_DEFAULTS.items():
        table = content.pop(name, {}) | {key: getattr(getattr(scenario, name), key)}
        if table[key] == old:
            del table[key]
        if table:
            content[name] = table
    # A millionth of a kW is coarse enough to hide the rounding of different processors.
    millionths = (np.rint(column * 1e6).astype("<i8") for column in profiles.values.T)
    digest_of = {index: _digest(column.tobytes()) for index, column in enumerate(millionths)}
    content["data"] = {
        name: [digest_of.get(column) for column in getattr(profiles, name).ravel().tolist()]
        for name in ("load_column", "pv_column", "load_forecast_column", "pv_forecast_column")
    }
    for signal in signals(scenario):
        content["units"][signal.unit][signal.key] = digest_of[profiles.column_of[signal.series]]
    content["period_min"] = profiles.period_min
    content["splits"] = {split: days.tolist() for split, days in profiles.splits.items()}
    _forget_names(content, scenario)
    return _digest(json.dumps(content, sort_keys=True).encode())


def _forget_names(content: dict[str, Any], scenario: Scenario) -> None:
    for unit, entry in zip(scenario.units, content["units"], strict=True):
        entry["kind"] = unit.kind
    place_of = {}
    for group in ("units", "loads"):
        for index, entry in enumerate(content.get(group, ())):
            place_of[entry.pop("name")] = f"{group}[{index}]"
            for key in SERIES_FIELDS:
                entry.pop(key, None)
    if scenario.contingencies.tripping_units:
        content["contingencies"]["tripping_units"] = scenario.tripping
    for event in content.get("contingencies", {}).get("events", ()):
        if isinstance(event.get("target"), str):
            event["target"] = place_of[event["target"]]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _stamp(file: str) -> tuple[int, int] | None:
    try:
        status = os.stat(file)
    except OSError:
        return None  # Reading it will say what is wrong.
    return status.st_mtime_ns, status.st_size


@lru_cache(maxsize=8)
def _profiles(
    series: tuple[tuple[str, Series], ...],
    prices: frozenset[str],
    loads: tuple[Load, ...],
    pvs: tuple[Renewable, ...],
    splits: Splits | None,
    _stamps: object,
) -> Profiles:
    table = series_table(dict(series), prices)
    days = len(table.dates)
    ones = np.ones(days * 1440 // table.period_min)
    column_of: dict[str | None, int] = {name: column for column, name in enumerate(table.columns)}
    forecast_of = column_of | {None: NO_FORECAST}
    column_of[None] = len(table.columns)
    parts = [_parts(load) for load in loads]
    held_out = split_days(days) if splits is None else split_by_date(splits, table.dates)
    notes = table.notes
    if 1 < days < LEAST_DAYS and splits is None:
        notes += (f"{days} days are too few to hold any out: train, val and test have the same days",)
    return Profiles(
        values=_frozen(np.column_stack([*table.columns.values(), ones]), np.float64),
        period_min=table.period_min,
        load_column=_frozen([[column_of[name] for name, _ in row] for row in parts], np.int64).reshape(-1, 3),
        load_scale=_frozen([[scale for _, scale in row] for row in parts], np.float64).reshape(-1, 3),
        pv_column=_frozen([column_of[pv.series] for pv in pvs], np.int64),
        pv_scale=_frozen([pv.scale for pv in pvs], np.float64),
        load_forecast_column=_frozen([forecast_of[load.forecast] for load in loads], np.int64),
        load_forecast_scale=_frozen([load.scale for load in loads], np.float64),
        pv_forecast_column=_frozen([forecast_of[pv.forecast] for pv in pvs], np.int64),
        dates=table.dates,
        splits={split: _frozen(chosen, np.int64) for split, chosen in held_out.items()},
        notes=notes,
        column_of={name: column for column, name in enumerate(table.columns)},
    )


def _parts(load: Load) -> list[tuple[str | None, float]]:
    """The series and the scale of the Z, I and P parts."""
    if any(load.part_series):
        return [(name, load.scale if name else 0.0) for name in load.part_series]
    return [(load.series, load.scale * share / sum(load.zip)) for share in load.zip]


def _frozen(values: ArrayLike, dtype: type) -> NDArray[Any]:
    array: NDArray[Any] = np.ascontiguousarray(values, dtype=dtype)
    array.flags.writeable = False
    return array
