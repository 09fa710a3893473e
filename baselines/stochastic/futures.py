"""What may come: a regression on the train split, and the errors that it made on the most similar days."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats, Ints
from dcmg_gym.data.profiles import Profiles, load_profiles
from dcmg_gym.data.terms import fill_terms, fixed_terms, signal_values
from dcmg_gym.envs.vector import MicrogridVectorEnv
from dcmg_gym.scenario.schema import Scenario, signals
from dcmg_gym.task.interface import Interface, Observed
from dcmg_gym.units import Terms

_SAMPLE_DAYS = 500  # Fewer train days are played again, with other noise and other forecast errors.
_MOST_DAYS = 1100
_MOST_FITS = 400  # That are kept.
_BINS = 8  # A forecast enters the regression as this many means.
_RIDGE = 0.01  # For each sample, on standardised features.


class _Fit(NamedTuple):
    """The regression for one step of the day: what the forecast misses by, on standardised features."""

    centre: Floats  # [bins, series]
    scale: Floats  # [bins, series]
    x: Floats  # [days, features]
    leverage: Floats  # [days]
    mean: Floats  # [steps + 1, series]
    slopes: Floats  # [features, steps + 1, series]
    floor: Floats  # [steps + 1, series]
    ceiling: Floats  # [steps + 1, series]
    net: Floats  # [days, at most a day of steps]: each day's prediction of the net load.


class Record:
    """The train days laid end to end, as an agent sees them.

    `seen` is [steps, leads, series]: the present value, then the forecasts. Days are alike if their
    predictions of `series @ weights` are.
    """

    def __init__(self, seen: Any, steps_per_day: int, weights: Floats) -> None:
        self.seen, self._per_day, self._weights = seen, steps_per_day, weights
        self._truth = seen[:, 0].astype(np.float64)
        # A feature that hardly varies, such as the sun at dawn, must not be scaled up to matter.
        self._least_scale = 0.02 * self._truth.std(axis=0) + 1e-6
        starts = np.append(0, np.linspace(1, seen.shape[1], _BINS, endpoint=False).astype(int))
        self._starts = np.unique(starts[starts < seen.shape[1]])
        self._fit = lru_cache(maxsize=_MOST_FITS)(self._new_fit)

    def expected(self, seen: Floats, step: int, steps: int) -> Floats:
        """[steps + 1, series]: the likeliest continuation of `seen` [leads, series], at a step of the day."""
        fit = self._fit(step, steps)
        x = (np.add.reduceat(seen, self._starts) - fit.centre) / fit.scale
        expected = fit.mean + np.tensordot(x.ravel(), fit.slopes, 1)
        expected[: len(seen)] += seen[: steps + 1]
        return expected

    def paths(self, seen: Floats, step: int, steps: int, count: int) -> Floats:
        """[count, steps + 1, series]: `expected`, plus its error on each of the days most like this one."""
        fit, expected = self._fit(step, steps), self.expected(seen, step, steps)
        apart = fit.net - expected[: self._per_day] @ self._weights
        near = np.argsort(np.einsum("dt,dt->d", apart, apart), kind="stable")[:count]
        errors = self._misses(step + near * self._per_day, steps)[0] - fit.mean
        errors -= np.tensordot(fit.x[near], fit.slopes, 1)
        # Dividing by one less the leverage gives the error of a fit that had not seen that day.
        paths = expected + errors / (1 - fit.leverage[near, None, None])
        ceiling = fit.ceiling.copy()
        ceiling[: len(seen)] = np.maximum(ceiling[: len(seen)], seen[: steps + 1])
        paths = np.clip(paths, fit.floor, ceiling)
        paths[:, 0] = seen[0]
        return paths

    def _misses(self, origins: Ints, steps: int) -> tuple[Floats, Floats]:
        """The truth less any forecast of it, and the truth: [origins, steps + 1, series]."""
        truth = self._truth.take(origins[:, None] + np.arange(steps + 1), axis=0, mode="wrap")
        misses = truth.copy()
        misses[:, : self.seen.shape[1]] -= self.seen[origins, : steps + 1]
        return misses, truth

    def _new_fit(self, step: int, steps: int) -> _Fit:
        origins = np.arange(step, len(self.seen), self._per_day)
        misses, truth = self._misses(origins, steps)
        x = np.add.reduceat(self.seen[origins].astype(np.float64), self._starts, axis=1)
        centre, scale, mean = x.mean(axis=0), x.std(axis=0) + self._least_scale, misses.mean(axis=0)
        x = ((x - centre) / scale).reshape(len(x), -1)
        inverse = np.linalg.solve(x.T @ x + _RIDGE * len(x) * np.eye(x.shape[1]), x.T)
        slopes = np.tensordot(inverse, misses - mean, 1)
        net = (truth - misses + mean) @ self._weights + x @ (slopes @ self._weights)
        floor, ceiling = np.minimum(truth.min(axis=0), 0), 1.1 * truth.max(axis=0)
        leverage = np.einsum("df,fd->d", x, inverse)
        return _Fit(centre, scale, x, leverage, mean, slopes, floor, ceiling, net[:, : self._per_day].copy())


class Futures:
    """Samples of the load and the renewables, and the expected prices and limits."""

    def __init__(self, interface: Interface) -> None:
        self._interface, scenario = interface, interface.scenario
        self._fixed, self._signals = fixed_terms(scenario), signals(scenario)
        self._key = _Key(scenario, load_profiles(scenario), interface.options.forecast)
        self._groups, self._follows = _groups(scenario), scenario.units_with("follows")

    @property
    def train_kw(self) -> Floats:
        """[steps, 1 + renewables]: the load and what is available, over the train days."""
        record, shares = _weather(self._key)
        return record.seen[:, 0] @ shares

    def paths(self, observed: Observed, steps: int, count: int) -> Floats:
        """[count, steps + 1, 1 + renewables]: the same at the start of this step and each later one."""
        seen, (record, shares) = _seen(observed), _weather(self._key)
        # A tripped unit shows nothing now, but its forecast still tells the weather.
        tripped = np.append(False, ~observed.unit_available[self._follows])
        seen[0, tripped] = seen[min(1, len(seen) - 1), tripped]
        return record.paths(seen @ self._groups, self._step(observed), steps, count) @ shares

    def terms(self, observed: Observed, steps: int) -> Terms:
        """Arrays [steps, units]: as observed over the horizon, and as expected beyond it."""
        values = np.zeros((steps, len(self._signals)))
        if self._signals:
            terms = self._interface.terms(observed)
            seen = np.transpose([getattr(terms, s.term)[:, s.unit] / s.factor for s in self._signals])
            values = _signals(self._key).expected(seen, self._step(observed), steps - 1)
            values = np.where([s.is_price for s in self._signals], values, np.maximum(values, 0.0))
            values[: len(seen)] = seen[:steps]
        return fill_terms(self._fixed, self._signals, values)

    def _step(self, observed: Observed) -> int:
        timing = self._key.scenario.timing
        return round(observed.time_h / timing.step_h) % timing.steps_per_day


class _Key:
    """Equal for agents that can share their records."""

    def __init__(self, scenario: Scenario, profiles: Profiles, forecast: str) -> None:
        self.scenario, self.profiles, self.forecast = scenario, profiles, forecast
        self._identity = scenario.model_dump_json(), profiles, forecast

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self._identity == other._identity


def _seen(observed: Observed) -> Floats:
    """[..., leads, 1 + renewables]"""
    now = np.concatenate([np.asarray(observed.load_kw)[..., None], observed.renewable_kw], axis=-1)
    later = np.concatenate([observed.load_forecast_kw[..., None], observed.renewable_forecast_kw], axis=-1)
    return np.concatenate([now[..., None, :], later], axis=-2)


def _groups(scenario: Scenario) -> Floats:
    """[1 + renewables, groups]: the load by itself, and together the renewables that follow one series."""
    names = [unit.series for unit in scenario.renewables]
    group_of = np.append(0, 1 + np.unique(names, return_inverse=True)[1])
    return np.eye(group_of.max() + 1)[group_of]


@lru_cache(maxsize=4)
def _weather(key: _Key) -> tuple[Record, Floats]:
    """The record of the groups, and each member's usual share of its group: [groups, 1 + renewables].

    It plays the train days, without the faults that would hide a renewable's power.
    """
    scenario, train = key.scenario, key.profiles.splits["train"]
    calm = scenario.contingencies.model_copy(
        update={"unit_trips_per_day": 0.0, "line_openings_per_day": 0.0, "events": ()}
    )
    days = np.tile(np.arange(len(train))[-_MOST_DAYS:], -(-_SAMPLE_DAYS // len(train)))
    scenario, per_day = scenario.model_copy(update={"contingencies": calm}), scenario.timing.steps_per_day
    envs = MicrogridVectorEnv(len(days), scenario, 1, days=1, forecast=key.forecast, safety_layer=True)
    observation, rows = envs.reset(seed=0, options={"day": days})[0], []
    for _ in range(per_day):
        rows.append(_seen(envs.interface.read(observation)).astype(np.float32))
        observation = envs.step(np.zeros((len(days), 2 * len(scenario.units))))[0]
    seen = np.stack(rows, axis=1).reshape(-1, *rows[0].shape[1:])

    # A forecast that reaches into a held-out day gives way to the day that follows in the record.
    ahead = np.arange(len(seen))[:, None] + np.arange(seen.shape[1])
    then = np.repeat(train[days], per_day)[:, None] + ahead // per_day - ahead[:, :1] // per_day
    held_out = then % len(key.profiles.dates) != train[days].take(ahead // per_day, mode="wrap")
    seen[held_out] = seen[:, 0].take(ahead[held_out], axis=0, mode="wrap")
    groups = _groups(scenario)
    sizes = groups.T * (np.abs(seen[:, 0]).mean(axis=0) + 1e-9)
    net = np.append(1.0, -np.ones(len(sizes) - 1))
    return Record(seen @ groups.astype(np.float32), per_day, net), sizes / sizes.sum(axis=1, keepdims=True)


@lru_cache(maxsize=4)
def _signals(key: _Key) -> Record:
    timing, profiles = key.scenario.timing, key.profiles
    by_day = signal_values(key.scenario, profiles).reshape(len(profiles.dates), timing.steps_per_day, -1)
    values = np.concatenate(by_day[profiles.splits["train"][-_MOST_DAYS:]])
    ahead = np.arange(len(values))[:, None] + np.arange(timing.horizon_steps)
    return Record(values.take(ahead, axis=0, mode="wrap"), timing.steps_per_day, np.ones(values.shape[1]))
