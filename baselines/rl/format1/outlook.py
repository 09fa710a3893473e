"""An estimate of the surplus that the rest of the day will bring, beyond the forecast's horizon too."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats
from dcmg_gym.scenario.schema import Scenario, rating_kw

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Observed

TERMS = 34
_HINGES = (-0.2, 0.0, 0.2, 0.4)


class View(NamedTuple):
    """A batch of observations, and what both the features and the action mapping make of them."""

    observed: "Observed"
    margin_kw: Floats  # [batch, horizon]: load less PV and the least generation. Below zero, a surplus.
    pv_kw: Floats  # [batch, horizon]
    coming_kwh: Floats  # [batch]: the estimate.


def part_means(steps: int, parts: int) -> Floats:
    """[steps, parts]: it takes the means over equal parts of a horizon."""
    means = np.zeros((steps, parts))
    for k, part in enumerate(np.array_split(np.arange(steps), parts)):
        means[part, k] = 1 / max(len(part), 1)
    return means


class Outlook:
    """A ridge regression for each step of the day, on `TERMS` summaries of the load and PV in view."""

    def __init__(self, scenario: Scenario, floor_kw: float) -> None:
        timing = scenario.timing
        self.weights = np.zeros((timing.steps_per_day, TERMS))
        self._floor_kw, self._step_h = floor_kw, timing.step_h
        self._unit_kw = sum(rating_kw(unit)[1] for unit in scenario.units) / 3
        self._thirds, self._fifths, self._sevenths = (part_means(timing.horizon_steps, n) for n in (3, 5, 7))

    def __call__(self, observed: "Observed") -> View:
        margin_kw, pv_kw = self._horizon(observed)
        step = np.rint(observed.time_h / self._step_h).astype(np.int64) % len(self.weights)
        estimate_kwh = np.einsum("bk,bk->b", self._terms(margin_kw, pv_kw), self.weights[step])
        return View(observed, margin_kw, pv_kw, np.maximum(estimate_kwh, 0.0))

    def _horizon(self, observed: "Observed") -> tuple[Floats, Floats]:
        pv_kw = np.column_stack(
            [observed.renewable_kw.sum(axis=1), observed.renewable_forecast_kw.sum(axis=2)]
        )
        return np.column_stack([observed.load_kw, observed.load_forecast_kw]) - pv_kw - self._floor_kw, pv_kw

    def _terms(self, margin_kw: Floats, pv_kw: Floats) -> Floats:
        margin, pv = margin_kw / self._unit_kw, np.maximum(pv_kw, 0.0) / self._unit_kw
        load, thirds = margin + pv, self._thirds
        return np.column_stack(
            [
                np.ones(len(pv)),
                load[:, [0, -1]],
                load @ thirds,
                pv[:, [0, -1]],
                pv @ self._sevenths,
                np.sqrt(pv) @ self._fifths,
                (pv * pv) @ thirds,
                (pv * load) @ thirds,
                np.abs(np.diff(pv)).sum(axis=1) / 4,  # Clouds.
                np.maximum(-margin, 0.0) @ thirds,
                *(np.maximum(hinge - margin, 0.0) @ thirds.mean(axis=1) for hinge in _HINGES),
            ]
        )
