"""From the readings of an energy counter to the energy of each interval."""

import numpy as np

from dcmg_gym.data.series.grid import Grid
from dcmg_gym.data.series.request import Floats, Ints, Mask, Reading, counted, runs
from dcmg_gym.data.series.units import Unit, is_per_interval

_ROUNDING = 1e-6  # Of the reading: about what single precision loses.
_LEAP = 1000  # Times a large step: no load does that, but a new meter does.


def refuse_undeclared_counter(reading: Reading, unit: Unit, values: Floats, line: int) -> None:
    """Stop at energies that all but never fall. Summed as intervals, they would be far too large."""
    if not unit.energy or is_per_interval(reading.settings.unit):
        return
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    high_above_zero = rises > 1 and not falls and values[0] > 20 * steps.max()
    if high_above_zero or rises >= max(12, 5 * falls):
        raise reading.error(
            f"the values keep rising, from {values[0]:g} to {values.max():g}, like a meter's counter; set "
            'cumulative = true, or, if each is the energy of one interval, a unit like "kWh per interval"',
            line,
        )


def counter_energy(reading: Reading, grid: Grid) -> Mask:
    """Turn the grid's readings into the energy from each to the next.

    Energy is spread evenly between two readings. The result marks the intervals where that is a guess.
    """
    slots, energy = counter_steps(reading, grid.values, np.arange(len(grid.values), dtype=float), grid.lines)
    spans = np.diff(slots)
    moved = energy[energy > 0]
    if len(moved) > 24 and (moved == moved.min()).mean() > 0.5 and (energy == 0).mean() > 0.5:
        reading.notes.append(
            f"The counter moves in steps of {moved.min():g}, coarse for this period: the energy is right, "
            "but the power comes in pulses."
        )
    if outside := slots[0] + len(grid.values) - 1 - slots[-1]:
        reading.notes.append(
            f"Left out {counted(outside, 'interval')} before the counter's first reading or after its last."
        )
    grid.cut(int(slots[0]), int(slots[-1]))
    grid.values = np.repeat(energy / spans, spans)
    return np.repeat((spans > 1) & (energy > 0), spans)


def counter_steps(reading: Reading, readings: Floats, times: Floats, lines: Ints) -> tuple[Ints, Floats]:
    """The places of the sound readings, and the energy from each to the next."""
    kept = np.flatnonzero(~np.isnan(readings))
    kept = kept[~_dropouts(reading, readings[kept], lines[kept])]
    if len(kept) < 2:
        raise reading.error("a counter needs two or more readings", lines[0])
    return kept, _steps(reading, readings[kept], np.diff(times[kept]), lines[kept])


def _dropouts(reading: Reading, readings: Floats, lines: Ints) -> Mask:
    """Zeros that a logger writes when it cannot reach the meter, after which the count goes on."""
    dropped = np.zeros(len(readings), bool)
    steps = np.diff(readings)[(readings[:-1] != 0) & (readings[1:] != 0)]
    if (steps > 0).any():
        for first, end in zip(*runs(readings == 0), strict=True):
            before = readings[first - 1] if first else 0
            dropped[first:end] = end < len(readings) and readings[end] >= max(before, 10 * steps.max())
    if dropped.any():
        reading.notes.append(
            f"Took {counted(dropped.sum(), 'zero')} amid higher counter readings as missing, "
            f"first on {reading.at(lines[dropped.argmax()])}."
        )
    return dropped


def _steps(reading: Reading, readings: Floats, spans: Floats, lines: Ints) -> Floats:
    """The energy between readings, through rounding, rollovers and resets; NaN where it is unknown."""
    steps = np.diff(readings)
    rates = (steps / spans)[steps > 0]
    large = float(np.quantile(rates, 0.99, method="lower")) if len(rates) else 0.0
    leaps = (steps / spans > _LEAP * large) & (len(rates) > 3)
    reach = 2 * spans * rates[rates <= _LEAP * large].max(initial=0)
    old, new = readings[:-1], readings[1:]

    slack = np.maximum(_ROUNDING * np.abs(old), np.minimum(_last_digit(readings), 0.01 * np.abs(old)))
    falls = steps < -1.001 * slack
    level = np.concatenate([[0.0], np.cumsum(np.where(falls | leaps, 0.0, steps))])
    highest = np.maximum.accumulate(level)
    sinks = ((highest - level)[1:] > 2.001 * slack) & (steps < 0)  # Digit by digit, as a net meter does.
    restarts = falls & (new >= 0) & (new <= reach) & (new < old / 2)
    full_scale = 10 ** np.ceil(np.log10(np.maximum(old, 1)))
    rollovers = restarts & (full_scale - old + new <= reach) & (full_scale >= 100 * reach)
    unexplained = (falls & ~restarts) | leaps | sinks
    if unexplained.any() and reading.settings.long_gaps == "refuse":
        row = unexplained.argmax()
        raise reading.error(
            f"the counter goes from {old[row]:.12g} to {new[row]:.12g}, which is no step and no reset; "
            'if the meter was changed, set long_gaps = "interpolate"; if this is no counter, '
            "or one that also runs backwards, remove cumulative and give a column of power",
            lines[row + 1],
        )

    # Between breaks, a reading that rounding put below an earlier one counts as that one.
    breaks = falls | leaps
    energy = np.diff(highest)
    energy[restarts] = new[restarts]
    energy[rollovers] += (full_scale - old)[rollovers]
    # A running counter that reads zero was reset at that moment, and took the last interval with it.
    running = np.concatenate([[False], energy[:-1] > 0])
    energy[unexplained | (restarts & ~rollovers & (new == 0) & running)] = np.nan
    if breaks.any():
        reading.notes.append(
            f"The counter starts anew {counted(breaks.sum(), 'time')}, "
            f"first on {reading.at(lines[breaks.argmax() + 1])}."
        )
    return energy


def _last_digit(readings: Floats) -> float:
    """The worth of the last digit that the readings are given to."""
    for decimals in range(7):
        if np.allclose(readings, np.round(readings, decimals), rtol=0, atol=1e-7):
            return 10.0**-decimals
    return 0.0
