"""Filling the intervals that a file has no value for, or refusing to."""

import numpy as np
import pandas as pd

from dcmg_gym.data.series.grid import Grid
from dcmg_gym.data.series.request import DAY_S, HOUR_S, Floats, Ints, Mask, Reading, counted, duration, runs

_DUSK = 0.1  # Of the peak: the most that a solar series shows next to its night.
_SOLAR = 0.5  # The least length of the mean of power as vectors on a 24-hour dial; a half sine has 0.79.
_NOON_S = 3 * HOUR_S  # No night comes this close to the middle of the day's production.
_LONGEST_ADVISED_S = 62 * DAY_S
_FILLED_WITH = {
    "zero": "with zeros",
    "interpolate": "by interpolation",
    "adjacent_days": "from the same time on adjacent days",
}


def fill_gaps(reading: Reading, grid: Grid, spread: Mask | None = None) -> int:
    """Leave no NaN in the grid, and give the number of intervals filled.

    `spread` marks intervals whose total is known, as from a counter; they keep their values.
    """
    settings = reading.settings
    between = "with the price before" if grid.price else _FILLED_WITH["interpolate"]
    missing = np.isnan(grid.values)
    if missing.all():
        raise reading.error("no interval has a value", grid.lines[0])
    filled = 0
    if spread is not None:
        firsts, ends = runs(spread)
        long = _is_long(reading, grid, firsts, ends) & ~_is_night(grid, firsts, ends)
        _refuse_long(reading, grid, firsts, ends, long)
        filled += _note(reading, grid, firsts, ends, "gap", "evenly with the energy that the file shows")

    firsts, ends = runs(missing)
    long = _is_long(reading, grid, firsts, ends)
    night = long & _is_night(grid, firsts, ends)
    outer = long & ~night & ((firsts == 0) | (ends == len(missing))) & (settings.long_gaps == "refuse")
    inner = long & ~night & ~outer
    _refuse_long(reading, grid, firsts, ends, inner)

    known = np.flatnonzero(~missing)
    values = grid.values.copy()
    if grid.price:
        values = pd.Series(values).ffill().bfill().to_numpy(copy=True)
    else:
        values[missing] = np.interp(np.flatnonzero(missing), known, values[known])
    kind = np.repeat(night + 2 * inner, ends - firsts)
    at_night, in_long_gap = (np.flatnonzero(missing)[kind == k] for k in (1, 2))
    values[at_night] = 0.0
    if settings.long_gaps == "zero":
        values[in_long_gap] = 0.0
    elif settings.long_gaps == "adjacent_days" and inner.any():
        values[in_long_gap] = _from_adjacent_days(reading, grid, values, in_long_gap)
    grid.values = values

    unless = " (max_gap_min = 0 makes them zeros too)" if settings.long_gaps == "zero" else ""
    filled += _note(reading, grid, firsts[~long], ends[~long], "short gap", between + unless)
    filled += _note(reading, grid, firsts[night], ends[night], "night", _FILLED_WITH["zero"])
    how = between if settings.long_gaps in ("refuse", "interpolate") else _FILLED_WITH[settings.long_gaps]
    filled += _note(reading, grid, firsts[inner], ends[inner], "long gap", how)
    for first, end in zip(firsts[outer][::-1], ends[outer][::-1], strict=True):
        reading.notes.append(
            f"Left out {duration((end - first) * grid.period_s)} without values at the "
            f"{'end' if first else 'start'}, from {reading.at(grid.lines[first])}."
        )
        grid.cut(*((0, int(first)) if first else (int(end), len(grid.values))))
    return filled


def _is_long(reading: Reading, grid: Grid, firsts: Ints, ends: Ints) -> Mask:
    return (ends - firsts) * grid.period_s > reading.settings.max_gap_min * 60


def _refuse_long(reading: Reading, grid: Grid, firsts: Ints, ends: Ints, long: Mask) -> None:
    if long.any() and reading.settings.long_gaps == "refuse":
        longest = (ends - firsts)[long].argmax()
        worst = longest if (ends - firsts)[long][longest] * grid.period_s > _LONGEST_ADVISED_S else 0
        first, end = firsts[long][worst], ends[long][worst]
        length_s = (end - first) * grid.period_s
        others = f" (one of {long.sum():,} long gaps)" if long.sum() > 1 else ""
        mend = (
            f"max_gap_min = {reading.settings.max_gap_min:g} fills shorter ones only: if values were lost, "
            'raise it, or set long_gaps = "adjacent_days" or "interpolate"; if no value means zero, set '
            'long_gaps = "zero", max_gap_min = 0'
        )
        if length_s > _LONGEST_ADVISED_S:
            mend = (
                "to fill it with long_gaps would make up the data: correct the date, keep one side of the "
                "gap, or, if the months come from different years, order them from January to December"
            )
        elif reading.settings.where:
            mend = f"if these rows have another value, add it to the list in where; else {mend}"
        raise reading.error(
            f"a gap of {duration(length_s)} from {grid.when(first)} to {grid.when(end)}{others}; {mend}",
            grid.lines[first],
        )


def _is_night(grid: Grid, firsts: Ints, ends: Ints) -> Mask:
    """The gaps in which an inverter sleeps: in a series shaped like the sun, from dusk to dawn."""
    if grid.price or not len(firsts) or grid.period_s > _NOON_S:
        return np.zeros(len(firsts), bool)
    size = np.abs(np.nan_to_num(grid.values))
    phase = 2 * np.pi * (np.arange(len(size)) * grid.period_s % DAY_S) / DAY_S
    centre = complex(size @ np.cos(phase), size @ np.sin(phase))
    if abs(centre) <= _SOLAR * size.sum():
        return np.zeros(len(firsts), bool)
    after_noon_s = (firsts * grid.period_s - np.angle(centre) / (2 * np.pi) * DAY_S) % DAY_S
    last_s = after_noon_s + (ends - firsts - 1) * grid.period_s
    padded = np.pad(size, 1)
    dusk = _DUSK * (3 if grid.period_s >= HOUR_S else 1)  # The sun climbs far within an hour.
    dim = np.maximum(padded[firsts], padded[ends + 1]) <= dusk * size.max()
    return dim & (after_noon_s >= _NOON_S) & (last_s <= DAY_S - _NOON_S)


def _from_adjacent_days(reading: Reading, grid: Grid, values: Floats, slots: Ints) -> Floats:
    """Each time of day, interpolated between the nearest days that have it; a price is held."""
    per_day, rest = divmod(DAY_S, grid.period_s)
    if not rest:
        days = np.pad(values, (0, -len(values) % per_day), constant_values=np.nan)
        days[slots] = np.nan
        table = pd.DataFrame(days.reshape(-1, per_day))
        found = (table.ffill() if grid.price else table.interpolate()).bfill().to_numpy().ravel()
        if not np.isnan(found[slots]).any():
            return found[slots]
    raise reading.error(
        'no other day has values for the times of this gap; set long_gaps = "interpolate" or "zero"',
        grid.lines[slots[0]],
    )


def _note(reading: Reading, grid: Grid, firsts: Ints, ends: Ints, noun: str, how: str) -> int:
    lengths = ends - firsts
    if len(lengths):
        first = firsts[lengths.argmax()]
        reading.notes.append(
            f"Filled {counted(len(lengths), noun)} ({counted(lengths.sum(), 'interval')}) {how}; "
            f"the longest, {duration(lengths.max() * grid.period_s)}, begins at {grid.when(first)}, "
            f"near {reading.at(grid.lines[first])}."
        )
    return int(lengths.sum())
