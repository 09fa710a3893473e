"""Putting rows at irregular or changing periods on a grid, with their energy kept."""

import math

import numpy as np
import pandas as pd

from dcmg_gym.data.series.clock import standard_offset_s
from dcmg_gym.data.series.counter import counter_steps, refuse_undeclared_counter
from dcmg_gym.data.series.grid import (
    JITTER,
    STEPS_OF_A_PERIOD,
    Grid,
    Timeline,
    refuse_long_span,
    without_duplicates,
)
from dcmg_gym.data.series.request import DAY_S, MONTH_S, Floats, Ints, Mask, Reading, duration

_MEAN_MONTH_S = 365.25 * DAY_S / 12


def uneven_grid(reading: Reading, line: Timeline, period_s: int) -> tuple[Grid, Mask]:
    """A grid whose period divides `period_s`, and the intervals over which a long span's energy is spread.

    A row lasts until the next, or since the one before if it marks an end.
    """
    if advice := line.rows.several_series(()):
        raise reading.error(advice)
    unit, counter = line.rows.unit, reading.settings.cumulative
    seconds, values, lines = without_duplicates(reading, line, line.seconds)
    ends = _marks_ends(reading, line, seconds, values, lines, period_s)
    if counter:
        kept, values = counter_steps(reading, values, seconds / period_s, lines)
        starts, lines = seconds[kept[:-1]], lines[kept[:-1]]
        lengths = np.diff(seconds[kept])
        long = ~_is_regular(lengths) & (lengths > reading.settings.max_gap_min * 60)
    else:
        refuse_undeclared_counter(reading, unit, values, lines[0])
        lengths, long = _lengths(reading, line, seconds, period_s, ends=ends)
        starts = seconds - lengths * ends

    offset_s = standard_offset_s(line.zone, seconds[0])
    edges = np.column_stack([starts, starts + lengths]).ravel()
    fine_s = max(math.gcd(period_s, int(np.gcd.reduce(edges + offset_s))), math.gcd(period_s, 60))
    first_s = int(edges[0] - (edges[0] + offset_s) % fine_s)
    count = -(-int(edges[-1] - first_s) // fine_s)
    refuse_long_span(reading, line, count)
    cuts = first_s + np.arange(count + 1) * fine_s

    def shared_out(amounts: np.ndarray) -> np.ndarray:
        totals = np.repeat(np.cumsum(np.append(0.0, amounts)), 2)[1:-1]
        return np.diff(np.interp(cuts, edges, totals))

    known = ~np.isnan(values)
    covered_s = shared_out(lengths * known)
    if not unit.price:  # Before the first row and after the last there is no energy.
        covered_s[[0, -1]] += np.array([edges[0] - cuts[0], cuts[-1] - edges[-1]]) * known[[0, -1]]
    amounts = shared_out(np.nan_to_num(values) * (fine_s if unit.energy else lengths))
    cells = np.divide(amounts, covered_s, out=np.full(count, np.nan), where=covered_s > 0.5)
    rows = np.maximum(np.searchsorted(starts, cuts[:-1], "right") - 1, 0)
    how = "a row's energy is spread" if unit.energy else "a row's value holds"
    how += " since the row before" if ends else " until the next"
    how += "" if counter else " (see the setting label)"
    reading.notes.append(
        f"Put rows of {duration(lengths.min())} to {duration(lengths.max())} on one period: {how}."
    )
    return Grid(first_s, fine_s, line.zone, cells, lines[rows], unit.price), (long & (values > 0))[rows]


def _marks_ends(
    reading: Reading, line: Timeline, seconds: Ints, values: Floats, lines: Ints, period_s: int
) -> bool:
    """At one period, taking ends for starts only delays a series. Here it gives rows the wrong length."""
    if line.ends is not None:
        return line.ends
    (first_s, last_s), steps = line.wall_s[[0, -1]] % DAY_S, np.diff(seconds)
    if last_s == 0 and first_s == steps[0]:  # The rows fill whole days only as ends,
        return True
    if first_s == 0 and last_s == DAY_S - steps[-1] > 0:  # or only as starts.
        return False
    after, before = (_lengths(reading, line, seconds, period_s, ends=ends)[0] for ends in (False, True))
    if (differ := (np.abs(after - before) > JITTER * after) & (np.abs(values) > 0)).any():
        row = differ.argmax()
        raise reading.error(
            f"the row lasts {duration(after[row])} if times are the starts of intervals, and "
            f'{duration(before[row])} if they are the ends; set label = "start" if a value is for the time '
            'until the next row, as in a log of changes, or label = "end" if for the time since the last',
            lines[row],
        ) from None
    return False


def _lengths(
    reading: Reading, line: Timeline, seconds: Ints, period_s: int, *, ends: bool
) -> tuple[Ints, Mask]:
    """How long each row lasts, and which energies span a long gap."""
    order = slice(None, None, -1 if ends else 1)
    steps = np.diff(seconds)[order]
    regular = _is_regular(steps)
    usual = pd.Series(np.where(regular, steps, np.nan)).ffill().bfill().fillna(period_s).to_numpy(np.int64)
    long = ~regular & (steps > reading.settings.max_gap_min * 60)
    if not line.rows.unit.energy:
        gap = long
    elif regular.mean() >= 0.8:  # Where nearly all rows are regular, a longer step lacks rows.
        gap = ~regular & (steps > 1.5 * usual)
    else:
        gap = np.zeros(len(steps), bool)
    last = usual[-1] if regular.mean() >= 0.8 else min(steps[-1], period_s)
    if usual[-1] >= MONTH_S:
        edge = pd.Timestamp(line.wall_s[order][-1], unit="s")
        months = pd.DateOffset(months=round(usual[-1] / _MEAN_MONTH_S) * order.step)
        last = abs(edge + months - edge) // pd.Timedelta(seconds=1)
    lengths = np.append(np.where(gap, np.minimum(usual, steps), steps), last)
    return lengths[order], np.append(long & ~gap, False)[order]


def _is_regular(steps: Ints) -> Mask:
    """The steps that are one of several in a row of about one length."""
    stretch = np.cumsum(np.abs(np.diff(steps, prepend=steps[0])) > JITTER * steps)
    return np.bincount(stretch)[stretch] >= min(STEPS_OF_A_PERIOD, len(steps))
