"""Putting rows at irregular or changing periods on a grid, with their energy kept."""

import math

import numpy as np
import pandas as pd

from dcmg_gym.data.series.clock import standard_offset_s
from dcmg_gym.data.series.counter import counter_steps, refuse_undeclared_counter
from dcmg_gym.data.series.grid import JITTER, Grid, Timeline, refuse_long_span, without_duplicates
from dcmg_gym.data.series.request import Ints, Mask, Reading, duration


def uneven_grid(reading: Reading, line: Timeline, period_s: int) -> tuple[Grid, Mask]:
    """A grid whose period divides `period_s`, and the intervals over which a long span's energy is spread.

    A row lasts until the next, or since the one before if it marks an end.
    """
    if advice := line.rows.several_series(()):
        raise reading.error(advice)
    unit, counter = line.rows.unit, reading.settings.cumulative
    seconds, values, lines = without_duplicates(reading, line, line.seconds)
    if counter:
        kept, values = counter_steps(reading, values, seconds / period_s, lines)
        starts, lines = seconds[kept[:-1]], lines[kept[:-1]]
        lengths = np.diff(seconds[kept])
        long = ~_is_regular(lengths) & (lengths > reading.settings.max_gap_min * 60)
    else:
        refuse_undeclared_counter(reading, unit, values, lines[0])
        order = slice(None, None, -1 if line.ends else 1)
        steps = np.diff(seconds)[order]
        lengths, long = _lengths(reading, steps, period_s, energy=unit.energy)
        lengths, long = lengths[order], long[order]
        starts = seconds - lengths * line.ends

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
    how += " since the row before" if line.ends else " until the next"
    how += "" if counter else " (see the setting label)"
    reading.notes.append(
        f"Put rows of {duration(lengths.min())} to {duration(lengths.max())} on one period: {how}."
    )
    return Grid(first_s, fine_s, line.zone, cells, lines[rows], unit.price), (long & (values > 0))[rows]


def _lengths(reading: Reading, steps: Ints, period_s: int, *, energy: bool) -> tuple[Ints, Mask]:
    """How long each row lasts, given the steps to the next, and which energies span a long gap."""
    regular = _is_regular(steps)
    usual = pd.Series(np.where(regular, steps, np.nan)).ffill().bfill().fillna(period_s).to_numpy(np.int64)
    long = ~regular & (steps > reading.settings.max_gap_min * 60)
    if not energy:
        gap = long
    elif regular.mean() >= 0.8:  # Where nearly all rows are regular, a longer step lacks rows.
        gap = ~regular & (steps > 1.5 * usual)
    else:
        gap = np.zeros(len(steps), bool)
    last = usual[-1] if regular.mean() >= 0.8 else min(steps[-1], period_s)
    return np.append(np.where(gap, np.minimum(usual, steps), steps), last), np.append(long & ~gap, False)


def _is_regular(steps: Ints) -> Mask:
    """The steps that are one of three or more in a row of about one length."""
    stretch = np.cumsum(np.abs(np.diff(steps, prepend=steps[0])) > JITTER * steps)
    return np.bincount(stretch)[stretch] >= 3
