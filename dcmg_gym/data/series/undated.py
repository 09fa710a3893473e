"""Times for files that give too few: no year, no day, no dates, or no times at all."""

from datetime import datetime

import numpy as np

from dcmg_gym.data.series.cells import Column, is_text, shape_groups
from dcmg_gym.data.series.numbers import is_value
from dcmg_gym.data.series.request import DAY_S, PER_DAY, Floats, Ints, Mask, Reading, duration

TYPICAL_YEAR = 2023
TYPICAL_LEAP_YEAR = 2024
GIVE_TIMES = 'if the rows follow at one period, give their times, as in start = "2024-01-01", period_min = 60'

_MONTH_DAYS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def assumed_years(reading: Reading, month: Ints, day: Ints) -> Ints:
    turns = np.diff(month, prepend=month[0])
    later = np.cumsum(turns == -11) - np.cumsum(turns == 11)
    later -= later.min()
    year = reading.settings.year
    if year is None:
        leap_day = (month == 2) & (day == 29)
        year = TYPICAL_LEAP_YEAR - int(later[leap_day][0]) if leap_day.any() else TYPICAL_YEAR
        year -= int(not leap_day.any() and later.max() > 0)
        reading.notes.append(f"The file has no year, so it begins in {year}; the setting year moves it.")
    return year + later


def mixes_years(year: Ints, month: Ints, day: Ints) -> bool:
    """Whether the calendar runs on while the year jumps at the start of months, as in a typical year."""
    turns = np.diff(month)
    jumps = np.flatnonzero(np.diff(year) != (turns == -11).astype(int) - (turns == 11))
    days_on = np.abs(np.diff(np.cumsum(_MONTH_DAYS)[np.clip(month, 1, 12) - 1] + day))[jumps]
    at_first = (np.minimum(day[jumps], day[jumps + 1]) == 1) & (days_on <= (turns[jumps] != 0))
    months_long = np.diff([-1, *jumps, len(year) - 1]).min() >= 28  # A mistyped year is no month.
    return bool(months_long and at_first.all()) and 0 < len(jumps) == len(set(month[jumps]))


def counted_days(reading: Reading, month: Ints, time_s: Ints, lines: Ints) -> Ints:
    """The day of the month, from how often the hours have begun anew."""
    new_month = np.diff(month, prepend=-1) != 0
    days = np.cumsum(new_month | (np.diff(time_s, prepend=-1) < 0))
    firsts = np.flatnonzero(new_month)
    days -= days[firsts][np.cumsum(new_month) - 1] - 1
    lacking = _MONTH_DAYS[np.clip(month[firsts[:-1]], 1, 12)] - days[firsts[1:] - 1]
    if (lacking[1:] > 0).any():
        raise reading.error(
            f"the table has months and hours but no days, and this month is not whole; {GIVE_TIMES}",
            lines[firsts[1:][(lacking[1:] > 0).argmax()]],
        )
    if len(lacking):  # The first month ends where the second begins.
        days[: firsts[1]] += max(lacking[0], 0)
    reading.notes.append(f"The file has no days, so they were counted from day {days[0]}; start moves them.")
    return days


def value_rows(reading: Reading, values: Column, beside: Column, lines: Ints) -> Mask:
    """The rows that stand for an interval in a file without times, where a lost row would shift the rest."""
    rows = np.ones(len(lines), bool)
    if is_text(values):
        for shape, places, _ in shape_groups(np.asarray(values)):
            rows[places] = is_value(shape)
        empty = (values == "") & (beside == "" if is_text(beside) else False)
        empty[0] |= values[0] == "-"  # It may be a row of units.
        inner = np.flatnonzero(rows & ~empty)
        if len(inner) and (holes := empty[: inner[-1]]).any():
            raise reading.error(
                'an empty row, in a file without times; write "NaN" if a value is missing, or remove the row',
                lines[holes.argmax()],
            )
        rows &= np.cumsum((rows & (values != ""))[::-1])[::-1] > 0  # Below the last value lie only footers.
    return rows


def elapsed_seconds(reading: Reading, counts: Floats, line: int | None) -> Ints:
    """Seconds from numbers that count time in no stated unit, such as the numbers of the rows."""
    steps = np.diff(np.unique(counts))
    step = float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 1.0
    if step in (300, 600, 900, 1800, 3600):  # As minutes, none of these would divide a day.
        reading.notes.append("Read the times as seconds from the start.")
        return np.rint(counts).astype(np.int64)
    period_s = reading.settings.period_s
    for days in (365, 366):  # Rows that fill a year need no setting.
        if period_s is None and len(counts) / days in PER_DAY and (steps == step).all():
            period_s = DAY_S * days // len(counts)
    if period_s is None:
        raise reading.error(
            f"no column of dates was recognised beside the {len(counts):,} values; {GIVE_TIMES}", line
        )
    span = duration(len(counts) * period_s)
    reading.notes.append(f"Took the rows as {duration(period_s)} apart, {span} in all; period_min sets that.")
    return np.rint((counts - counts.min()) / step * period_s).astype(np.int64)


def from_start(reading: Reading, elapsed_s: Ints) -> Ints:
    """Seconds since 1970, counted from the setting `start` or from New Year."""
    start, year = reading.settings.start, reading.settings.year
    if start is None:
        leap = 365 * DAY_S <= elapsed_s.max() < 366 * DAY_S
        start = datetime(year or (TYPICAL_LEAP_YEAR if leap else TYPICAL_YEAR), 1, 1)
        reading.notes.append(f"The file has no dates, so it begins on {start:%Y-%m-%d}; start moves it.")
    else:
        elapsed_s = elapsed_s - elapsed_s.min()
    return int((start.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()) + elapsed_s
