"""One day's curve from a few (hour, value) points."""

import math

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.scenario.series import Series


def day_curve_kw(series: Series, period_min: int, *, price: bool = False) -> NDArray[np.float64]:
    """The mean of the curve over each period of a day. Only a price, in money per kWh, can go below zero.

    Lines are flat outside the first and last points. The last of `steps` holds through midnight.
    """
    hours, values = np.array(series.points).T
    minute_middles_h = (np.arange(1440) + 0.5) / 60
    if series.steps:
        minutes = values[np.searchsorted(hours, minute_middles_h) - 1]
    else:
        join = _cubic if series.smooth and len(hours) > 2 else np.interp
        minutes = join(minute_middles_h, hours, values)
    return (minutes if price else np.maximum(minutes, 0.0)).reshape(-1, period_min).mean(axis=1)


def curve_period_min(series: Series) -> int:
    """A quarter of an hour, or the part of it that puts every one of `steps` between two periods."""
    changes_min = [round(60 * hour) for hour, _ in series.points or ()] if series.steps else []
    return math.gcd(15, *changes_min)


def _cubic(at: NDArray[np.float64], x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
    """Hermite pieces with central-difference slopes. SciPy has them, but takes too long to import."""
    piece = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    width = np.diff(x)[piece]
    t = np.clip((at - x[piece]) / width, 0.0, 1.0)
    slope = np.gradient(y, x)
    chord = y[piece + 1] - y[piece]
    bulge = (1 - t) * (slope[piece] * width - chord) - t * (slope[piece + 1] * width - chord)
    return y[piece] + t * chord + t * (1 - t) * bulge
