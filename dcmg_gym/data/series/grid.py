"""Putting rows on a regular time axis: order, period, start or end labels, jitter and duplicates."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from dcmg_gym.data.series.clock import (
    as_index,
    local_clock,
    regular_index,
    sorted_steps_s,
    standard_offset_s,
    stated_clock,
)
from dcmg_gym.data.series.request import (
    DAY_S,
    HOUR_S,
    MAX_ROWS,
    MONTH_S,
    Floats,
    Ints,
    Reading,
    counted,
    duration,
    moment,
)
from dcmg_gym.data.series.rows import Rows
from dcmg_gym.data.series.times import Times
from dcmg_gym.errors import InputError

_USUAL_PERIODS_S = np.array(
    [1, 2, 5, 10, 15, 20, 30, *(60 * minutes for minutes in (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 1440))]
)
JITTER = 0.2  # The share of a period by which a stamp may be off.
STEPS_OF_A_PERIOD = 3  # So many equal steps in a row are a period, and no gaps.


@dataclass
class Grid:
    """Values at a regular period, NaN where the file has none."""

    start_s: int  # On the even clock of `clock.Clock`.
    period_s: int
    zone: tzinfo | None
    values: Floats
    lines: Ints  # Of each value's row, or of the last row before it.
    price: bool

    def index(self) -> pd.DatetimeIndex:
        return regular_index(
            as_index(np.array([self.start_s]), self.zone)[0], len(self.values), self.period_s
        )

    def when(self, slot: int | np.integer) -> str:
        """The local time at which an interval starts."""
        return f"{as_index(np.array([self.start_s + slot * self.period_s]), self.zone)[0]:%Y-%m-%d %H:%M}"

    def cut(self, first: int, end: int) -> None:
        self.start_s += first * self.period_s
        self.values, self.lines = self.values[first:end], self.lines[first:end]


class Timeline(NamedTuple):
    """The rows in order of time."""

    rows: Rows
    seconds: Ints  # On the even clock of `clock.Clock`.
    wall_s: Ints
    values: Floats
    lines: Ints
    zone: tzinfo | None
    ends: bool | None  # Whether the times are the ends of intervals; None if nothing has told.


class UnevenError(InputError):
    """The rows have no one period."""


def make_timeline(reading: Reading, rows: Rows) -> Timeline:
    times, steps_s = rows.times, np.diff(rows.times.wall_s)
    order = slice(None, None, -1 if (steps_s < 0).sum() > (steps_s > 0).sum() else 1)
    wall_s, values, lines = times.wall_s[order], rows.values[order], rows.lines[order]
    if wall_s.min() == wall_s.max():
        raise reading.error(
            f"the only time is {moment(wall_s[0])}, so the period is unknown; give two or more rows, "
            "or name the column of times with time_column",
            lines[0],
        )
    period_s = usual_period_s(wall_s)
    end_label = _marks_ends(reading, wall_s, period_s, times)
    if end_label and (spare_s := _short_of_the_end_s(wall_s, period_s)):
        wall_s = wall_s + spare_s

    if times.offset_s is not None:
        clock = stated_clock(reading, wall_s, times.offset_s[order], times.zone)
    else:
        shifts_s = (0, period_s) if end_label or reading.settings.cumulative else (0,)
        clock = local_clock(reading, wall_s, np.isnan(values), lines, shifts_s, times)
    kept = np.flatnonzero(clock.exists)
    if len(kept) < 2 or np.ptp(clock.seconds[kept]) == 0:
        raise reading.error("all rows are of one moment, so the period is unknown; give more rows", lines[0])
    kept = kept[np.argsort(clock.seconds[kept], kind="stable")]
    return Timeline(rows, clock.seconds[kept], wall_s[kept], values[kept], lines[kept], clock.zone, end_label)


def regular_grid(reading: Reading, line: Timeline) -> Grid:
    """Interval values at the starts of their intervals; a counter's readings at their own times."""
    period_s = usual_period_s(line.seconds)
    slots, lag_s = _slots(reading, line, period_s)
    slots, values, lines = without_duplicates(reading, line, slots)
    _refuse_new_period(reading, slots, lines, period_s)
    if reading.settings.period_s and not line.rows.unit.energy and (np.diff(slots) > 1).mean() > 0.2:
        raise UnevenError("a log of changes, whose values hold")

    spread = np.full(slots[-1] + 1, np.nan)
    spread[slots] = values
    start_s = int(line.seconds[0]) - lag_s - period_s * bool(line.ends)
    lines = np.repeat(lines, np.diff(slots, append=slots[-1] + 1))
    return Grid(start_s, period_s, line.zone, spread, lines, line.rows.unit.price)


def usual_period_s(seconds: Ints) -> int:
    steps_s = sorted_steps_s(seconds)
    steps_s = steps_s[steps_s > 0]
    median_s = int(steps_s[(len(steps_s) - 1) // 2])
    usual_s = int(_USUAL_PERIODS_S[np.abs(_USUAL_PERIODS_S - median_s).argmin()])
    jitters = (steps_s == median_s).mean() < 0.9 and abs(usual_s - median_s) <= JITTER * usual_s
    return usual_s if jitters and (steps_s % median_s).any() else median_s


def _short_of_the_end_s(wall_s: Ints, period_s: int) -> int:
    """What stamps like 00:14:59 or 00:59 lack to the end of their interval; else 0."""
    for spare_s in (1, 60):
        if period_s >= 15 * spare_s and not ((wall_s + spare_s) % period_s).any():
            return spare_s
    return 0


def _marks_ends(reading: Reading, wall_s: Ints, period_s: int, times: Times) -> bool | None:
    if reading.settings.cumulative:
        return False
    if reading.settings.label is not None:
        return reading.settings.label == "end"
    evidence, whole_days = times.end_evidence, wall_s.min() % DAY_S == period_s and wall_s.max() % DAY_S == 0
    if period_s < DAY_S and whole_days and not times.start_evidence:
        evidence = evidence or "they run from one period after midnight to midnight"
    if _short_of_the_end_s(wall_s, period_s):
        evidence = evidence or "each is just short of a round time"
    if evidence:
        reading.notes.append(
            f'Took the times as the ends of intervals, since {evidence}; label = "start" overrides that.'
        )
        return True
    return False if times.start_evidence else None


def _slots(reading: Reading, line: Timeline, period_s: int) -> tuple[Ints, int]:
    """Each row's interval, and how far the first row's stamp is behind its own."""
    local_s = line.seconds + standard_offset_s(line.zone, line.seconds[0])

    def off_grid_s(origin_s: int) -> Ints:
        return (local_s - origin_s + period_s // 2) % period_s - period_s // 2

    lags_s = off_grid_s(int(local_s[0]))
    slack_s = JITTER * period_s if period_s < MONTH_S else 0  # Months differ in length by more than jitter.
    if lags_s.any():  # Prefer round times, then the phase of most rows.
        phases = (off_grid_s(0), off_grid_s(int(local_s[0] + np.median(lags_s))))
        lags_s = min(phases, key=lambda lags_s: int((np.abs(lags_s) > slack_s).sum()))
    astray = np.abs(lags_s) > slack_s
    if reading.settings.duplicates == "refuse":  # Two readings a moment apart are no duplicates.
        crowded = (np.diff(local_s) > 0) & (np.diff(local_s - lags_s) == 0)
        astray[1:] |= crowded & (np.abs(np.diff(line.values)) > 0)
    if astray.any():
        row = astray.argmax()
        cause = f"{moment(line.wall_s[row])} does not fit the period of {duration(period_s)} of most rows"
        raise _uneven(reading, cause, int(np.gcd.reduce(np.diff(local_s))), line.lines[row])
    if lags_s.any():
        reading.notes.append(
            f"Moved {counted(np.count_nonzero(lags_s), 'time')} by up to {duration(np.abs(lags_s).max())} "
            f"onto the period of {duration(period_s)}."
        )
    slots = (local_s - lags_s - (local_s[0] - lags_s[0])) // period_s
    refuse_long_span(reading, line, slots[-1] + 1)
    return slots, int(lags_s[0])


def _uneven(reading: Reading, cause: str, finest_s: int, line: int) -> UnevenError:
    period_min = finest_s // 60 if finest_s % 60 == 0 else 15
    mend = f"if the rows are irregular or their period changes, set period_min = {period_min}"
    return UnevenError(*reading.error(f"{cause}; {mend}, which keeps the energy", line).args)


def refuse_long_span(reading: Reading, line: Timeline, intervals: int) -> None:
    if intervals > MAX_ROWS:
        row = np.diff(line.seconds).argmax()
        raise reading.error(
            f"the times jump from {moment(line.wall_s[row])} to {moment(line.wall_s[row + 1])}, and span "
            f"over {MAX_ROWS:,} intervals, the limit; correct the date, or export a shorter time",
            line.lines[row + 1],
        )


def without_duplicates(reading: Reading, line: Timeline, slots: Ints) -> tuple[Ints, Floats, Ints]:
    """One row for each of the rising `slots`, with its value and line."""
    wall_s, values, lines = line.wall_s, line.values, line.lines
    fresh = np.diff(slots, prepend=slots[0] - 1) > 0
    if fresh.all():
        return slots, values, lines
    rule = reading.settings.duplicates
    in_file_order = np.argsort(lines, kind="stable")
    groups = pd.Series(values[in_file_order]).groupby(slots[in_file_order])
    if (differ := (groups.max() > groups.min()).to_numpy()).any():
        rows = np.flatnonzero((slots == slots[fresh][differ.argmax()]) & ~np.isnan(values))
        row = rows[(values[rows] != values[rows[0]]).argmax()]
        several = line.rows.several_series((lines[rows[0]], lines[row]))
        if rule == "refuse":
            advice = several or (
                'if a later row corrects an earlier one, set duplicates = "last" (or "first" or "mean"); '
                '"sum" suits only parts of one load, never import beside export'
            )
            at_night = ((wall_s[fresh][differ] + 2 * HOUR_S) % DAY_S <= 6 * HOUR_S).all()  # 22:00 to 04:00.
            if not (wall_s % DAY_S).any():
                advice = f"if the time of day is in another column, name both in time_column; else {advice}"
            elif line.rows.times.typical_year and np.ptp(wall_s) <= DAY_S:
                advice = (
                    f'if these are days in a row, give the first, as in start = "2024-01-01"; else {advice}'
                )
            elif at_night and line.zone is None:
                advice = f'if the clocks go back here, set timezone, as in "Europe/Berlin"; else {advice}'
            cause = f"{moment(wall_s[row])} is also on {reading.at(lines[rows[0]])}, with another value"
            raise reading.error(f"{cause}; {advice}", lines[row])
        if several:
            reading.notes.append(
                f'duplicates = "{rule}" mixes rows that may be of different series: {several}.'
            )
    merged = groups.sum(min_count=1) if rule == "sum" else groups.agg("first" if rule == "refuse" else rule)
    how = "which repeat their values" if rule == "refuse" else f"taking the {rule}"
    reading.notes.append(
        f"Merged {counted((~fresh).sum(), 'row')} with others of the same time, {how}, "
        f"first on {reading.at(lines[fresh.argmin()])}."
    )
    return slots[fresh], merged.to_numpy(), lines[fresh]


def _refuse_new_period(reading: Reading, slots: Ints, lines: Ints, period_s: int) -> None:
    """Hourly rows among quarter-hourly ones would pass for short gaps, and their energy count fourfold."""
    steps = np.diff(slots)
    starts = np.flatnonzero(np.diff(steps, prepend=0))
    least = STEPS_OF_A_PERIOD * (1 if reading.settings.period_s else 2)  # Unless expected, it takes more.
    regular = (steps[starts] > 1) & (np.diff(starts, append=len(steps)) >= least)
    if regular.any() and not reading.settings.cumulative:
        row = starts[regular.argmax()]
        new_s = steps[row] * period_s
        cause = f"the period is {duration(new_s)} from here on, and {duration(period_s)} elsewhere"
        raise _uneven(reading, cause, period_s, lines[row])
