"""What may come: a regression on the train split, and the errors that it made on the most similar days."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats
from dcmg_gym.data.profiles import Profiles, load_profiles
from dcmg_gym.data.terms import fill_terms, fixed_terms, signal_values
from dcmg_gym.envs.vector import MicrogridVectorEnv
from dcmg_gym.scenario.schema import Scenario, signals
from dcmg_gym.task.interface import Interface, Observed
from dcmg_gym.units import Terms

_SAMPLE_DAYS = 500  # Fewer train days are played again, with other noise and other forecast errors.
_MOST_DAYS = 1100
_BINS = 8  # A forecast enters the regression as this many means.
_RIDGE = 0.01  # For each sample, on standardised features.


class Record(NamedTuple):
    """The train days laid end to end, as an agent sees them."""

    seen: Any  # [steps, leads, series]: the present value, then the forecasts.
    steps_per_day: int

    def paths(self, seen: Floats, step: int, steps: int, count: int, weights: Floats) -> Floats:
        """[count, steps + 1, series]: continuations of `seen` [leads, series], at a step of the day.

        They carry the errors of the days whose prediction of `series @ weights` is nearest to today's.
        """
        origins = np.arange(step, len(self.seen), self.steps_per_day)
        before = self.seen[origins].astype(np.float64)
        truth = self.seen[:, 0].take(origins[:, None] + np.arange(steps + 1), axis=0, mode="wrap")
        miss, known = truth.astype(np.float64), min(len(seen), steps + 1)
        miss[:, :known] -= before[:, :known]

        starts = np.unique(np.append(0, np.linspace(1, len(seen), _BINS, endpoint=False).astype(int)))
        x = np.add.reduceat(np.concatenate([before, seen[None]]), starts[starts < len(seen)], axis=1)
        x = x - x[:-1].mean(axis=0)
        # A feature that hardly varies, such as the sun at dawn, must not be scaled up to matter.
        x = (x / (x[:-1].std(axis=0) + 0.02 * self.seen[:, 0].std(axis=0) + 1e-6)).reshape(len(x), -1)
        x, today = x[:-1], x[-1]
        inverse = np.linalg.solve(x.T @ x + _RIDGE * len(x) * np.eye(len(today)), x.T)
        mean = miss.mean(axis=0)
        slopes = (inverse @ (miss - mean).reshape(len(x), -1)).reshape(-1, *mean.shape)
        expected = mean + np.tensordot(today, slopes, 1)
        expected[:known] += seen[:known]

        apart = (x - today) @ (slopes @ weights)
        apart[:, :known] += (before[:, :known] - seen[:known]) @ weights
        near = np.argsort((apart[:, : self.steps_per_day] ** 2).sum(axis=1), kind="stable")[:count]
        # Dividing by one less the leverage gives the error of a fit that had not seen that day.
        errors = miss[near] - mean - np.tensordot(x[near], slopes, 1)
        errors /= 1 - np.einsum("if,fi->i", x[near], inverse[:, near])[:, None, None]
        paths = np.clip(expected + errors, np.minimum(truth.min(axis=0), 0), np.inf)
        ceiling = 1.1 * truth.max(axis=0)
        ceiling[:known] = np.maximum(ceiling[:known], seen[:known])
        paths = np.minimum(paths, ceiling)
        paths[:, 0] = seen[0]
        return paths


class Futures:
    """Samples of the load and the renewables, and the expected prices and limits."""

    def __init__(self, interface: Interface) -> None:
        self._interface, scenario = interface, interface.scenario
        self._fixed, self._signals = fixed_terms(scenario), signals(scenario)
        self._net = np.append(1.0, -np.ones(len(scenario.renewables)))
        self._key = _Key(scenario, load_profiles(scenario), interface.options.forecast)

    @property
    def train_kw(self) -> Floats:
        """[steps, 1 + renewables]: the load and what is available, over the train days."""
        return _weather(self._key).seen[:, 0]

    def paths(self, observed: Observed, steps: int, count: int) -> Floats:
        """[count, steps + 1, 1 + renewables]: the same at the start of this step and each later one."""
        seen = _seen(observed)
        # A tripped unit shows nothing now, but its forecast still tells the weather.
        tripped = np.append(False, ~observed.unit_available[self._key.scenario.units_with("follows")])
        seen[0, tripped] = seen[min(1, len(seen) - 1), tripped]
        return _weather(self._key).paths(seen, self._step(observed), steps, count, self._net)

    def terms(self, observed: Observed, steps: int) -> Terms:
        """Arrays [steps, units]: as observed over the horizon, and as expected beyond it."""
        values = np.zeros((steps, len(self._signals)))
        if self._signals:
            terms = self._interface.terms(observed)
            seen = np.transpose([getattr(terms, s.term)[:, s.unit] / s.factor for s in self._signals])
            record, weights = _signals(self._key), np.ones(len(self._signals))
            values = record.paths(seen, self._step(observed), steps - 1, _MOST_DAYS, weights).mean(axis=0)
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


@lru_cache(maxsize=4)
def _weather(key: _Key) -> Record:
    """Play the train days, without the faults that would hide a renewable's power."""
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
    return Record(seen, per_day)


@lru_cache(maxsize=4)
def _signals(key: _Key) -> Record:
    timing, profiles = key.scenario.timing, key.profiles
    by_day = signal_values(key.scenario, profiles).reshape(len(profiles.dates), timing.steps_per_day, -1)
    values = np.concatenate(by_day[profiles.splits["train"][-_MOST_DAYS:]])
    ahead = np.arange(len(values))[:, None] + np.arange(timing.horizon_steps)
    return Record(values.take(ahead, axis=0, mode="wrap"), timing.steps_per_day)
