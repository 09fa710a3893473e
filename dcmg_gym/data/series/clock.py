"""From the file's clock to one that runs evenly: offsets, time zones and daylight saving."""

from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from dcmg_gym.data.series.request import DAY_S, HOUR_S, Ints, Mask, Reading, moment, runs
from dcmg_gym.data.series.times import Times

# One zone for each widespread rule of when the clocks change.
_RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
)
_NOT_A_TIME = np.iinfo(np.int64).min


class Clock(NamedTuple):
    """Times that run evenly: in UTC if the zone is known, else on local standard time."""

    seconds: Ints
    zone: tzinfo | None
    exists: Mask  # False for empty rows in the hour that the clocks skip.


def as_index(seconds: Ints, zone: tzinfo | None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    return index if zone is None else index.tz_localize(UTC).tz_convert(zone)


def regular_index(start: pd.Timestamp, count: int, period_s: int) -> pd.DatetimeIndex:
    # In seconds from a day on, which pandas would else take for days of the calendar.
    step = pd.Timedelta(seconds=period_s) if period_s < DAY_S else pd.offsets.Second(period_s)
    return pd.date_range(start, periods=count, freq=step, unit="us", name="start")


def sorted_steps_s(seconds: Ints) -> Ints:
    """The steps between neighbouring times, shortest first."""
    # The stable sort takes linear time on what is nearly in order.
    return np.sort(np.diff(np.sort(seconds, kind="stable")), kind="stable").astype(np.int64, copy=False)


def standard_offset_s(zone: tzinfo | None, at_s: int) -> int:
    """A zone's offset from UTC in the winter of that year, on either half of the globe."""
    if zone is None:
        return 0
    year = pd.Timestamp(int(at_s), unit="s").year
    seasons = (pd.Timestamp(year, month, 15, tz=UTC).tz_convert(zone).utcoffset() for month in (1, 7))
    return int(min(offset.total_seconds() for offset in seasons if offset is not None))


def stated_clock(reading: Reading, wall_s: Ints, offset_s: Ints, zone: tzinfo | None) -> Clock:
    """The clock of a file that gives its offset from UTC."""
    zone = reading.zone or zone or timezone(timedelta(seconds=int(offset_s.min())))
    if reading.zone is None and not offset_s.any():
        reading.notes.append("The times are in UTC; set timezone to have days begin at local midnight.")
    return Clock(wall_s - offset_s, zone, np.ones(len(wall_s), bool))


def local_clock(
    reading: Reading, wall_s: Ints, empty: Mask, lines: Ints, shifts_s: tuple[int, ...], times: Times
) -> Clock:
    """The clock of a file with local times, oldest first.

    An interval that ends as the clocks change is stamped on the new clock by some meters, and on the
    old one by others. For the latter, its start is what to look up: `shifts_s` are the ways to try.
    """
    zone = reading.zone or times.zone
    if times.even:  # Only the start, if given, is a local time.
        start = reading.settings.start
        offset = start.replace(tzinfo=times.zone or zone).utcoffset() if start else None
        offset_s = standard_offset_s(zone, wall_s[0]) if offset is None else int(offset.total_seconds())
        return Clock(wall_s - offset_s, zone, np.ones(len(wall_s), bool))
    steps_s = sorted_steps_s(wall_s)
    shortest_s = steps_s[steps_s > 0].min()
    coarse = shortest_s > HOUR_S and not (steps_s % shortest_s).any()
    if coarse or (times.typical_year and reading.settings.year is None):
        # Neither a typical year nor a regular row of long intervals shows daylight saving.
        return _standard_clock(reading, wall_s, zone)
    if zone is None:
        return _without_daylight_saving(reading, wall_s, empty, lines, shifts_s, shortest_s)

    seconds = min((_to_utc(wall_s, zone, shift_s) for shift_s in shifts_s), key=_unevenness)
    exists = seconds != _NOT_A_TIME
    if (impossible := ~exists & ~empty).any():
        if reading.zone is None:  # The header names the place, but this clock does not change.
            return _standard_clock(reading, wall_s, zone)
        row = impossible.argmax()
        fixed = timezone(timedelta(seconds=standard_offset_s(zone, wall_s[row])))
        raise reading.error(
            f"{moment(wall_s[row])} does not exist in {zone}, where the clocks skip that hour; if this "
            f'clock keeps standard time all year, set timezone = "{fixed}"; if it is UTC, set "UTC"',
            lines[row],
        )
    if not exists.all():
        row = exists.argmin()
        reading.notes.append(
            f"Left out the empty rows in hours that {zone} skips, from {reading.at(lines[row])}."
        )
    return Clock(seconds, zone, exists)


def _standard_clock(reading: Reading, wall_s: Ints, zone: tzinfo | None) -> Clock:
    if zone is not None:
        reading.notes.append(f"Took the times as standard time in {zone}, without daylight saving.")
    return Clock(wall_s - standard_offset_s(zone, wall_s[0]), zone, np.ones(len(wall_s), bool))


def _to_utc(wall_s: Ints, zone: tzinfo, shift_s: int) -> Ints:
    """`_NOT_A_TIME` in a skipped hour. The order of the rows tells the two passes of a repeated hour."""
    index = as_index(wall_s - shift_s, None)
    passes = (
        index.tz_localize(zone, ambiguous=np.full(len(index), dst), nonexistent="NaT")
        for dst in (True, False)
    )
    one, other = (
        times.tz_convert(None).to_numpy().astype("datetime64[s]").view(np.int64) for times in passes
    )
    seconds, late = np.minimum(one, other), np.maximum(one, other)
    twice = np.flatnonzero(seconds != late)
    for rows in np.split(twice, np.flatnonzero(np.abs(np.diff(wall_s[twice])) > DAY_S) + 1):
        steps_s = np.diff(wall_s[rows], prepend=wall_s[rows[:1]] - 1)
        # The stamps step back, unless the rows are hourly or were sorted: then they repeat.
        second_pass = np.cumsum(steps_s < 0) % 2 == 1 if (steps_s < 0).any() else steps_s == 0
        seconds[rows[second_pass]] = late[rows[second_pass]]
    return np.where(seconds == _NOT_A_TIME, seconds, seconds + shift_s)


def _unevenness(seconds: Ints) -> int:
    """How many rows do not exist, repeat, or are off the usual step."""
    steps_s = sorted_steps_s(seconds[seconds != _NOT_A_TIME])
    if not len(steps_s):
        return len(seconds)
    usual_s = steps_s[(len(steps_s) - 1) // 2]
    return int((np.abs(steps_s - usual_s) > usual_s / 2).sum() + 2 * (len(seconds) - len(steps_s) - 1))


def _without_daylight_saving(
    reading: Reading, wall_s: Ints, empty: Mask, lines: Ints, shifts_s: tuple[int, ...], step_s: int
) -> Clock:
    """Standard time, if hours are skipped and repeated just where a known rule has them.

    Exports that keep one row for each time leave the skipped hour empty, and drop one pass of the repeated.
    """
    told = np.ones(len(wall_s), bool)
    firsts, ends = runs(empty[1:-1])
    for first, end in np.column_stack([firsts, ends])[wall_s[ends + 1] - wall_s[firsts] == HOUR_S + step_s]:
        told[first + 1 : end + 1] = False
    best, least = Clock(wall_s, None, np.ones(len(wall_s), bool)), _unevenness(wall_s[told])
    for name in _RULES:
        for shift_s in shifts_s if least else ():
            zone = ZoneInfo(name)
            seconds = _to_utc(wall_s, zone, shift_s)
            if (exists := seconds != _NOT_A_TIME)[told].all():
                dropped = (np.diff((seconds - wall_s)[told]) > 0) & (np.diff(wall_s[told]) == step_s)
                if (unevenness := _unevenness(seconds[told]) - int(dropped.sum())) < least:
                    standard_s = np.where(exists, seconds, wall_s) + standard_offset_s(zone, wall_s[0])
                    best, least = Clock(standard_s, None, exists), unevenness
    if len(changes := np.flatnonzero(np.diff((best.seconds - wall_s)[best.exists]))):
        row = np.flatnonzero(best.exists)[changes[0] + 1]
        reading.notes.append(
            f"The clock follows daylight saving (it first changes on {reading.at(lines[row])}, "
            f"{moment(wall_s[row])}), so all times were put on standard time; "
            "set timezone to keep local time."
        )
    return best
