"""All vehicles as one lossless store.

Charging each as late as it can be is a plain load. The store holds what has been charged ahead of that
schedule: at most what the earliest schedule is ahead. To draw it below empty is to leave energy missing.
"""

from typing import NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats, Ints
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.task.interface import Observed

_ARRIVALS = 4  # The times that stand for a range of arrivals.


class Schedule(NamedTuple):
    """For each stage."""

    latest_kw: Floats
    most_kw: Floats
    ahead_kwh: Floats  # The most that the store can hold at the stage's end.


class Chargers:
    def __init__(self, scenario: Scenario) -> None:
        self.units = scenario.units_with("takes_sessions")
        self._step_h = scenario.timing.step_h
        chargers = scenario.having("takes_sessions")
        self._rated_kw = np.array([charger.charge_kw for charger in chargers])
        quantiles = (np.arange(_ARRIVALS) + 0.5) / _ARRIVALS
        visits = [
            (
                index,
                np.ceil(arrival_h / self._step_h - 1e-9) * self._step_h,
                np.floor(np.mean(session.span("departure_h")) / self._step_h + 1e-9) * self._step_h,
                np.mean(session.span("energy_kwh")),
                session.chance * len(session.weekdays) / 7 / _ARRIVALS,
            )
            for index, charger in enumerate(chargers)
            for session in charger.sessions
            for arrival_h in np.interp(quantiles, (0, 1), session.span("arrival_h"))
        ]
        self._visits = np.array(visits).reshape(-1, 5)

    def schedule(self, observed: Observed, edges: Ints) -> Schedule:
        """Of the vehicles that are there, and of those that the scenario's sessions lead one to expect."""
        edges_h, count = edges * self._step_h, len(self.units)
        midnights_h = np.arange(-observed.time_h, edges_h[-1], 24)
        coming = np.concatenate(self._visits + np.multiply.outer(midnights_h, [0, 1, 1, 0, 0])[:, None])
        coming = coming[coming[:, 1] > observed.hours_left[coming[:, 0].astype(int)] + 1e-6]
        there = [np.arange(count), np.zeros(count), observed.hours_left, observed.wanted_kwh, np.ones(count)]
        index, arrival_h, departure_h, wanted_kwh, chance = np.vstack([np.transpose(there), coming]).T
        rated_kw = self._rated_kw[index.astype(int)]
        wanted_kwh = np.minimum(wanted_kwh, rated_kw * (departure_h - arrival_h))
        plugged_kwh = rated_kw * (np.clip(edges_h[:, None], arrival_h, departure_h) - arrival_h)
        latest_kwh = np.maximum(plugged_kwh + wanted_kwh - rated_kw * (departure_h - arrival_h), 0.0)
        hours = np.diff(edges_h)
        return Schedule(
            latest_kw=np.diff(latest_kwh, axis=0) @ chance / hours,
            most_kw=np.minimum(np.diff(plugged_kwh, axis=0), wanted_kwh) @ chance / hours,
            ahead_kwh=(np.minimum(plugged_kwh, wanted_kwh) - latest_kwh)[1:] @ chance,
        )

    def share(self, total_kw: float, observed: Observed, here: Floats) -> Floats:
        """What each charger draws: first what cannot wait, then to those with the least time to spare."""
        spare_h = observed.hours_left - observed.wanted_kwh / self._rated_kw
        most_kw = np.minimum(self._rated_kw, observed.wanted_kwh / self._step_h) * here
        due_kw = np.clip((1 - spare_h / self._step_h) * self._rated_kw, 0.0, most_kw)
        order = np.argsort(spare_h, kind="stable")
        tiers_kw = np.concatenate([due_kw[order], (most_kw - due_kw)[order]])
        drawn_kw = np.clip(total_kw - (tiers_kw.cumsum() - tiers_kw), 0.0, tiers_kw)
        return drawn_kw.reshape(2, -1).sum(axis=0)[np.argsort(order)]
