"""A scenario's series side by side, on one grid of whole days."""

import math
from collections.abc import Mapping, Set
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.data.curves import curve_period_min, day_curve_kw
from dcmg_gym.data.track import Track, day_date, day_number
from dcmg_gym.data.year import PRICES, shipped_year
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.series import Series

UNDATED = date(2001, 6, 21)  # Stands for the day of a scenario whose series have no dates.
MAX_VALUES = 100_000_000  # Ten years of 19 series by the minute.
# A first or last day may lack this much, as in summer time or in a counter's last interval.
MOST_LACKING_MIN = 75
_READ_UNSEEN = 2  # More series than this get a glance at their size before any is read.


class SeriesTable(NamedTuple):
    """Each column holds mean kW, or money per kWh, for every period of every day in `dates`."""

    columns: dict[str, NDArray[np.float64]]
    period_min: int
    dates: tuple[str, ...]
    notes: tuple[str, ...]


def series_table(series: Mapping[str, Series], prices: Set[str] = frozenset()) -> SeriesTable:
    """Read the series, and keep the days that all dated ones cover, at a period that divides all of theirs.

    A day's curve repeats on each of those days, and a series of any year is matched by month and day.
    The names in `prices` are prices, which may be negative; the others are power.
    """
    tracks, notes = _tracks(series, prices)
    curves = {name: source for name, source in series.items() if source.points is not None}
    periods_min = [track.period_min for track in tracks.values()]
    period_min = math.gcd(*periods_min, *map(curve_period_min, curves.values())) if tracks else 1
    dated = _dated(tracks)
    days = _common_days(dated)
    _limit_values(len(series), len(days), period_min)
    columns = {
        name: np.tile(day_curve_kw(source, period_min, price=name in prices), len(days))
        for name, source in curves.items()
    }
    for name, track in tracks.items():
        fit = _on_days if name in dated else _by_month_and_day
        columns[name] = np.repeat(fit(name, track, days, notes), track.period_min // period_min)
    columns |= {name: columns[name] + series[name].fee_per_kwh for name in columns.keys() & prices}
    dates = tuple(day_date(day).isoformat() for day in days)
    return SeriesTable(columns, period_min, dates, tuple(notes))


def _limit_values(series: int, days: int, period_min: int, about: str = "") -> None:
    if (count := days * 1440 // period_min * series) > MAX_VALUES:
        raise InputError(
            f"{series} series of {about}{days:,} days, every {period_min} min, are {about}{count:,} values "
            f"and the limit is {MAX_VALUES:,}: let loads share a series, or use fewer days or a longer period"
        )


def _tracks(series: Mapping[str, Series], prices: Set[str]) -> tuple[dict[str, Track], list[str]]:
    shipped = {name: shipped_year(source.shipped) for name, source in series.items() if source.shipped}
    for name in shipped:
        if (is_price := series[name].shipped in PRICES) != (name in prices):
            kind, use = ("a price", "power") if is_price else ("power", "a price")
            raise InputError(
                f'series.{name}: shipped = "{series[name].shipped}" is {kind}, and is used as {use}: '
                "name another shipped series, or give `points` or a `file`"
            )
    if not (in_files := {name: source for name, source in series.items() if source.file}):
        return shipped, []
    from dcmg_gym.data.recorded import glance, read_tracks  # Shipped data does without its pandas.

    if len(in_files) > _READ_UNSEEN:
        days, period_min = glance(in_files)
        others_min = [curve_period_min(source) for source in series.values() if source.points is not None]
        others_min += [track.period_min for track in shipped.values()]
        _limit_values(len(series), days, math.gcd(period_min, *others_min), "about ")
    recorded, notes = read_tracks(in_files, prices)
    return recorded | shipped, notes


def _dated(tracks: dict[str, Track]) -> dict[str, Track]:
    """The tracks that set the calendar. If all are of any year, the shortest of several days."""
    dated = {name: track for name, track in tracks.items() if not track.any_year}
    if dated or not tracks:
        return dated
    shortest = min(map(_whole_days, tracks.values()), key=lambda days: (len(days) == 1, len(days)))
    return {name: track for name, track in tracks.items() if _whole_days(track) == shortest}


def _whole_days(track: Track) -> range:
    first = math.ceil((track.start_min - MOST_LACKING_MIN) / 1440)
    return range(first, (track.end_min + MOST_LACKING_MIN) // 1440)


def _span(track: Track) -> str:
    ends = (divmod(minute, 1440) for minute in (track.start_min, track.end_min))
    return " to ".join(f"{day_date(day)} {minute // 60:02}:{minute % 60:02}" for day, minute in ends)


def _common_days(dated: dict[str, Track]) -> range:
    if not dated:
        return range(day_number(UNDATED), day_number(UNDATED) + 1)
    for name, track in dated.items():
        if not _whole_days(track):
            raise InputError(
                f"series.{name} covers {_span(track)}: an episode needs a day from midnight to midnight"
            )
    covered = [_whole_days(track) for track in dated.values()]
    if common := range(max(days.start for days in covered), min(days.stop for days in covered)):
        return common
    spans = "; ".join(f"series.{name} covers {_span(track)}" for name, track in dated.items())
    raise InputError(
        f"the series share no whole day ({spans}): export the same dates, or set any_year = true on one "
        "to match it by month and day"
    )


def _on_days(name: str, track: Track, days: range, notes: list[str]) -> NDArray[np.float64]:
    """The track cut to `days`, with what it lacks at either end made up."""
    size, length = len(days) * 1440 // track.period_min, len(track.power_kw)
    first = (days.start * 1440 - track.start_min) // track.period_min
    rows = np.arange(first, first + size)
    lacking = np.flatnonzero((rows < 0) | (rows >= length))
    # What was cut from the other end fits, if it is there: summer-time data then keeps all its energy.
    opposite = rows[lacking] - np.sign(rows[lacking]) * size
    usable = (opposite >= 0) & (opposite < length)
    rows[lacking] = np.where(usable, opposite, np.clip(rows[lacking], 0, length - 1))
    if len(lacking):
        origin = "the same time of day at the other end of the data" if usable.all() else "the nearest value"
        minutes = len(lacking) * track.period_min
        notes.append(f"series.{name}: {minutes} min that the first or last day lacks are taken from {origin}")
    if left_out := length - (size - np.count_nonzero(~usable)):
        hours = left_out * track.period_min / 60
        notes.append(
            f"series.{name}: {hours:,.1f} h lie outside the whole days that all series cover: left out"
        )
    return track.power_kw[rows]


def _by_month_and_day(name: str, track: Track, days: range, notes: list[str]) -> NDArray[np.float64]:
    own_days = _common_days({name: track})
    by_day = _on_days(name, track, own_days, notes).reshape(len(own_days), -1)
    if len(own_days) == 1:
        notes.append(f"series.{name}: its one day is repeated on every day")
        return np.tile(by_day[0], len(days))
    # Reversed, so that the first of several years wins.
    row_of = {f"{day_date(day):%m-%d}": day - own_days.start for day in reversed(own_days)}
    if "02-28" in row_of:
        row_of.setdefault("02-29", row_of["02-28"])
    wanted = [f"{day_date(day):%m-%d}" for day in days]
    if absent := [day for day, key in zip(days, wanted, strict=True) if key not in row_of]:
        raise InputError(
            f"series.{name} covers {_span(track)}, so it has nothing for {day_date(absent[0]):%d %B}: "
            "a series of any year needs every month and day of the others"
        )
    notes.append(f"series.{name}: matched to the other series by month and day, whatever the weekday")
    return by_day[[row_of[key] for key in wanted]].ravel()
