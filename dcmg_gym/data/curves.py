"""One day's curve from a few (hour, kW) points."""

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.scenario.series import Series


def day_curve_kw(series: Series, period_min: int) -> NDArray[np.float64]:
    """The mean of the curve over each period of a day. It is flat outside its first and last points."""
    hours, power_kw = np.array(series.points).T
    minute_middles_h = (np.arange(1440) + 0.5) / 60
    join = _cubic if series.smooth and len(hours) > 2 else np.interp
    minutes_kw = np.maximum(join(minute_middles_h, hours, power_kw), 0.0)
    return minutes_kw.reshape(-1, period_min).mean(axis=1)


def _cubic(at: NDArray[np.float64], x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
    """Hermite pieces with central-difference slopes. SciPy has them, but takes too long to import."""
    piece = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    width = np.diff(x)[piece]
    t = np.clip((at - x[piece]) / width, 0.0, 1.0)
    slope = np.gradient(y, x)
    chord = y[piece + 1] - y[piece]
    bulge = (1 - t) * (slope[piece] * width - chord) - t * (slope[piece + 1] * width - chord)
    return y[piece] + t * chord + t * (1 - t) * bulge
