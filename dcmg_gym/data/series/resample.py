"""Changing a series' period and clock without changing its energy."""

import numpy as np
import pandas as pd

from dcmg_gym.data.series.clock import regular_index, standard_offset_s
from dcmg_gym.data.series.request import DAY_S, MAX_ROWS
from dcmg_gym.errors import InputError


def to_standard_time(series: pd.Series) -> pd.Series:
    """The same values on their zone's standard time, without the zone, so that every day has 24 hours."""
    index = _time_index(series)
    if index.tz is None:
        return series
    offset = pd.Timedelta(seconds=standard_offset_s(index.tz, int(index[0].timestamp())))
    return series.set_axis(index.tz_convert(None) + offset)


def resample_series(series: pd.Series, period_min: float, *, hold_ends: bool = False) -> pd.Series:
    """The mean power over intervals of `period_min`, counted from midnight in standard time.

    `series` is regular, with the mean power of each interval at its start. The periods need not divide
    one another. Where it covers only part of the first or last new interval, the rest counts as zero,
    which keeps the energy; with `hold_ends`, that interval has the mean of the covered part. A price from
    `read_series` always holds its ends.
    """
    price = bool(series.attrs.get("price"))
    index = _time_index(series)
    seconds = _time_index(to_standard_time(series)).to_numpy().astype("datetime64[s]").astype(np.int64)
    power = series.to_numpy(dtype=np.float64)
    steps_s = np.diff(seconds)
    if not len(steps_s) or steps_s[0] <= 0 or (steps_s != steps_s[0]).any() or not np.isfinite(power).all():
        raise InputError("series: needs two or more values at a regular period, as read_series gives them")
    if not 1 <= period_min * 60 <= 366 * DAY_S or abs(period_min * 60 - round(period_min * 60)) > 1e-6:
        raise InputError(f"period_min = {period_min}: must be whole seconds, from one second to a year")
    period_s = round(period_min * 60)

    lead_s = int(seconds[0] % DAY_S % period_s)
    span_s = len(power) * int(steps_s[0])
    count = -(-(lead_s + span_s) // period_s)
    if count > MAX_ROWS:
        raise InputError(
            f"period_min = {period_min}: gives {count:,} intervals, over the limit of {MAX_ROWS:,}"
        )
    old_edges_s = np.arange(len(power)) * steps_s[0]
    new_edges_s = np.clip(np.arange(count + 1) * period_s - lead_s, 0, span_s)
    # Cut time at the edges of both grids: each piece lies in one old and one new interval.
    edges_s = np.sort(np.concatenate([old_edges_s, new_edges_s]), kind="stable")
    old, new = edges_s[:-1] // steps_s[0], (edges_s[:-1] + lead_s) // period_s
    covered_s = np.diff(new_edges_s)[new] if hold_ends or price else period_s
    mean = np.bincount(new, power[old] * (np.diff(edges_s) / covered_s), count)

    start = index[0] - pd.Timedelta(seconds=lead_s)
    resampled = pd.Series(mean, regular_index(start, count, period_s), name=series.name)
    resampled.attrs["price"] = price
    return resampled


def _time_index(series: pd.Series) -> pd.DatetimeIndex:
    if not isinstance(series.index, pd.DatetimeIndex) or series.empty:
        raise InputError("series: needs values with an index of times, as read_series gives them")
    return series.index
