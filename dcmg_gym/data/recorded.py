"""Read a scenario's series files, and put them on one clock: the site's standard time."""

import math
from collections.abc import Mapping, Set
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from dcmg_gym.data.series import SeriesReport, read_series_report, resample_series, to_standard_time
from dcmg_gym.data.series.read import read_extent
from dcmg_gym.data.track import Track, day_number
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.series import Series

STANDBY_SHARE = 0.02  # Negative power up to this share of the peak is an inverter's own use at night.


def read_tracks(series: Mapping[str, Series], prices: Set[str]) -> tuple[dict[str, Track], list[str]]:
    """Each file's series with its energy kept, and notes on what was understood and changed."""
    reports = {name: _read(name, source, name in prices) for name, source in series.items()}
    zone = _site_zone(list(reports.values()))
    tracks, notes = {}, []
    for name, report in reports.items():
        own_notes = report.describe().splitlines()
        power_kw = _signed(name, series[name], report, own_notes)
        if power_kw.index.tz is not None:
            power_kw = to_standard_time(power_kw.tz_convert(zone))
        elif zone is not None:
            own_notes.append(f"has no time zone, so its clock is taken as the standard time of {zone}")
        period_min = _period_min(int(report.period.total_seconds()))
        power_kw = resample_series(power_kw, period_min, hold_ends=True)
        first = power_kw.index[0]
        days = len(power_kw) * period_min / 1440
        tracks[name] = Track(
            power_kw=power_kw.to_numpy(np.float64),
            start_min=day_number(first.date()) * 1440 + first.hour * 60 + first.minute,
            period_min=period_min,
            any_year=series[name].any_year or (report.typical_year and (days == 1 or days >= 365)),
        )
        notes += [f"series.{name}: {note.strip()}" for note in own_notes]
    if zone is not None:
        notes.append(f"days start at midnight, standard time of {zone}")
    return tracks, notes


def glance(series: Mapping[str, Series]) -> tuple[int, int]:
    """About how many whole days the dated files share, and the minutes that divide their periods.

    It looks once at each table, and at little of it. Without an answer the days are 0.
    """
    tables = {source.model_copy(update={"column": None, "unit": None}): source for source in series.values()}
    try:
        extents = [
            (read_extent(str(source.file), str(source.column), **_settings(source)), source.any_year)
            for source in tables.values()
        ]
    except InputError:  # Reading it whole will say what is wrong, or settle it.
        return 0, 1
    dated = [extent for extent, any_year in extents if not (any_year or extent.typical_year)]
    shared_s = (
        min(extent.last_s for extent in dated) - max(extent.first_s for extent in dated) if dated else 0
    )
    # Clocks and partial days may take a day from the span.
    return max(shared_s // 86_400 - 1, 0), math.gcd(*(_period_min(extent.period_s) for extent, _ in extents))


def _period_min(period_s: int) -> int:
    return math.gcd(max(1, period_s // 60), 1440)


def _settings(source: Series) -> dict[str, Any]:
    return source.model_dump(
        exclude_defaults=True, exclude={"file", "column", "negative", "any_year", "fee_per_kwh"}
    )


def _read(name: str, source: Series, price: bool) -> SeriesReport:
    assert source.file is not None
    assert source.column is not None
    try:
        report = read_series_report(source.file, source.column, **_settings(source))
    except InputError as error:
        raise InputError(f"series.{name}: {error}") from None
    if report.price != price:
        use, wanted = ("a price", "prices, like EUR/MWh") if price else ("power", "power or energy")
        raise InputError(
            f'series.{name}: {source.file}: "{report.column}" is in {report.unit}, and the series is used as '
            f"{use}: name a column of {wanted}"
        )
    return report


def _site_zone(reports: list[SeriesReport]) -> tzinfo | None:
    """The first zone that is not UTC: loggers everywhere stamp in UTC, so it says least about the site."""
    starts = [report.series.index[0] for report in reports if report.series.index.tz is not None]
    local = [start for start in starts if start.tzname() != "UTC"]
    return (local or starts)[0].tzinfo if starts else None


def _signed(name: str, source: Series, report: SeriesReport, notes: list[str]) -> pd.Series:
    """The series as the key `negative` has it. Without the key, only a price stays below zero."""
    power_kw = -report.series if source.negative == "flip" else report.series
    lowest_kw = power_kw.min()
    if lowest_kw >= 0 or (report.price and source.negative != "zero"):
        return power_kw
    if source.negative != "zero" and -lowest_kw > STANDBY_SHARE * power_kw.max():
        flipped = " after the flip" if source.negative == "flip" else ""
        raise InputError(
            f"series.{name}: {source.file}: {source.column!r} is {lowest_kw:.4g} kW{flipped} at "
            f"{power_kw.idxmin():%Y-%m-%d %H:%M}, and loads and PV cannot be negative: set "
            'negative = "flip" if the file counts the other way, or negative = "zero" to drop such values'
        )
    unit = "per kWh" if report.price else "kW"
    notes.append(
        f"{(power_kw < 0).sum():,} negative values, down to {lowest_kw:.4g} {unit}, were set to zero"
    )
    return power_kw.clip(lower=0.0)
