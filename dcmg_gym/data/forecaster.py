"""The statistics behind causal forecasts, fitted on the train split. `task/forecast.py` applies them.

A forecast made at step t for step T is

    usual(T) (1 + w . predictors)

where `usual` is the mean of train days of the same season, and the predictors come from the present
measurement and from a weather report: the noisy mean of each three hours. Nothing else of the future enters.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.data.profiles import Profiles, in_periods
from dcmg_gym.scenario.schema import Timing

Floats = NDArray[np.float64]

REPORT_MIN = 180
REPORTS_PER_DAY = 1440 // REPORT_MIN
PREDICTORS = 4
_SEASON_DAYS = 20.0  # The standard deviation of the weights of other days.
_FAINT = 0.15  # Below this share of the mean, as at dawn, a ratio to the usual value says little.
_MOST_SAMPLES = 20_000

# `anomaly` is the measurement's relative excess over `usual`, faded by `trust` where that is faint.
NOW = np.dtype([("usual", "f8"), ("anomaly", "f8"), ("trust", "f8")], align=True)
# A report is `excess + spread * noise`, relative to the usual mean of its three hours.
REPORT = np.dtype([("excess", "f8"), ("spread", "f8")], align=True)


class Forecaster(NamedTuple):
    """For one series."""

    now: NDArray[Any]  # [steps of the data]
    reports: NDArray[Any]  # [three hours of the data]
    weights: Floats  # [leads, PREDICTORS]


def predictors(anomaly: Any, trust: Any, report_now: Any, report_then: Any) -> tuple[Any, Any, Any, Any]:
    """For numbers or arrays. The reports are read at the present step, and at the one foreseen."""
    return anomaly, report_then, trust * report_now, trust * report_then


def report_position(step: Any, step_h: float) -> Any:
    """Where a step starts among the middles of the reports, between which they are joined by lines."""
    return step * step_h * 60 / REPORT_MIN - 0.5


def fit_forecaster(
    series: Floats, period_min: int, error: float, profiles: Profiles, timing: Timing, weekly: bool
) -> Forecaster:
    """`series` has a row each `period_min`. `error` is the report's, and `weekly` tells weekends apart."""
    days, train = len(profiles.dates), profiles.splits["train"]
    alike = _likeness(profiles, weekly)

    def usual_means(minutes: int) -> tuple[Floats, Floats]:
        means = in_periods(series[:, None], period_min, minutes).mean(axis=1).reshape(days, -1)
        return means.ravel(), (alike @ means[train]).ravel()

    def at_steps(values: Floats, minutes: int) -> Floats:
        starts = np.arange(days * timing.steps_per_day) * timing.step_min + timing.tick_min / 2
        return np.interp(starts, (np.arange(len(values)) + 0.5) * minutes, values, period=days * 1440)

    coarse_min = max(period_min, timing.step_min)
    usual, measured = at_steps(usual_means(coarse_min)[1], coarse_min), at_steps(series, period_min)
    faint = _FAINT * usual.mean() or 1.0
    now = np.zeros(len(usual), NOW)
    now["usual"], now["trust"] = usual, usual**2 / (usual**2 + faint**2)
    now["anomaly"] = (measured - usual) * usual / (usual**2 + faint**2)

    means, usual_mean = usual_means(REPORT_MIN)
    reports = np.zeros(len(means), REPORT)
    reports["excess"], reports["spread"] = (means - usual_mean, error * means) / (usual_mean + faint)
    return Forecaster(now, reports, _fit_weights(now, reports, measured, np.isin(range(days), train), timing))


def _likeness(profiles: Profiles, weekly: bool) -> Floats:
    """[days, train days]: weights that sum to 1.

    A train day's own week counts only for want of any other, so that it is foreseen like a held-out one.
    """
    train = profiles.splits["train"]
    apart = np.abs(np.arange(len(profiles.dates))[:, None] - train)
    in_season = np.abs((apart + 182.625) % 365.25 - 182.625)
    weights = np.exp(-0.5 * (in_season / _SEASON_DAYS) ** 2) + 1e-4
    weights *= np.select([apart == 0, apart <= 3], [1e-18, 1e-9], 1.0)
    if weekly:
        working = np.is_busday(np.array(profiles.dates, "datetime64[D]"))
        weights *= np.where(working[:, None] == working[train], 1.0, 0.02)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _fit_weights(
    now: NDArray[Any], reports: NDArray[Any], measured: Floats, in_train: NDArray[np.bool_], timing: Timing
) -> Floats:
    """Least squares for each lead, over steps that no held-out day touches."""
    per_day, total = timing.steps_per_day, len(now)
    steps, reach = np.arange(total), -(-REPORT_MIN // timing.step_min)
    clean = np.all([in_train[(steps + shift) % total // per_day] for shift in (-reach, 0, reach)], axis=0)
    origins = steps[clean][:: 1 + 2 * (clean.sum() // (2 * _MOST_SAMPLES))]
    # A chirp is white noise that is the same in every version of NumPy.
    blocks = np.arange(len(reports))
    noise = np.sqrt(2) * np.cos(2 * np.pi * (blocks**2 * (np.sqrt(5) - 1) / 2 % 1))
    position = report_position(steps, timing.step_h)
    excess, error = (
        np.interp(position, blocks, values, period=len(blocks))
        for values in (reports["excess"], reports["spread"] * noise)
    )
    weights = np.zeros((timing.horizon_steps - 1, PREDICTORS))
    for lead in range(1, timing.horizon_steps):
        t = origins[clean[(origins + lead) % total]]
        then, days_ahead = (t + lead) % total, (t % per_day + lead) // per_day
        report_then = excess[then] + np.sqrt(1 + days_ahead) * error[then]
        terms = predictors(now["anomaly"][t], now["trust"][t], excess[t] + error[t], report_then)
        usual = now["usual"][then]
        x = np.array(terms) * usual
        ridge = (1e-6 * usual @ usual or 1.0) * np.eye(PREDICTORS)
        weights[lead - 1] = np.linalg.solve(x @ x.T + ridge, x @ (measured[then] - usual))
    return weights
