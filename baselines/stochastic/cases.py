"""A case is a state of the network: which units serve which loads, with what losses and voltage limits."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dcmg_baselines.agent import Floats
from dcmg_baselines.network import LinearNetwork, linearise, load_slopes
from dcmg_baselines.stochastic.arrays import AXES, LOAD, RENEWABLES
from dcmg_baselines.stochastic.stores import Stores
from dcmg_gym.data.profiles import load_profiles
from dcmg_gym.data.terms import typical_terms
from dcmg_gym.scenario.schema import Scenario

_TRIALS = 500  # Extreme dispatches, which find the voltage limits that can bind.


class Case(NamedTuple):
    available: Any  # [units]
    load_share: float
    limits: tuple[Floats, Floats]  # Each [rows, channels]. See `Stages.limits`.
    extra_per_kw2: Floats  # [channels, channels], or without rows


class Cases:
    """`intact`; the one `outage` that stands for all which the scenario expects; and any island."""

    def __init__(self, scenario: Scenario, stores: Stores, train_kw: Floats, network: bool) -> None:
        self._scenario, self._network, units = scenario, network, len(scenario.units)
        self.renewables = scenario.units_with("follows")
        self.sources = sorted(scenario.units_with("unplugs") + scenario.units_with("trades"))
        self._terms, profiles = typical_terms(scenario), load_profiles(scenario)
        by_day = profiles.values.reshape(len(profiles.dates), -1, profiles.values.shape[1])
        means = by_day[profiles.splits["train"]].mean(axis=(0, 1))
        self.loads_kw = (profiles.load_scale * means[profiles.load_column]).sum(axis=1)
        self._peak_kw = train_kw[:, 0].max()

        # [units, channels]: each unit's part of a channel's power.
        self.parts = np.zeros((units, RENEWABLES + len(self.renewables) + len(self.sources)))
        self.parts[stores.units, :AXES] = stores.shares
        chargers = scenario.units_with("takes_sessions")
        self.parts[chargers, AXES - 1] = self._terms.min_kw[chargers] / self._terms.min_kw[chargers].sum()
        self.parts[self.renewables + self.sources, range(RENEWABLES, self.parts.shape[1])] = 1.0

        # Where the voltage is not restored, its level moves until Z and I loads have absorbed a mismatch.
        band = (scenario.network.max_v - scenario.network.min_v) / 2 / scenario.network.nominal_v
        slope = load_slopes(scenario) @ self.loads_kw / (self.loads_kw.sum() or 1.0)
        self.give = 0.0 if scenario.network.restore_voltage else 0.5 * band * slope
        everything = np.ones(units, bool)
        self.intact = self.island(everything, everything, None, self.loads_kw, 1.0)
        self.outage, self.outages_per_h = self._outage(train_kw[:, 0] - train_kw[:, 1:].sum(axis=1))

    def island(
        self, here: Any, available: Any, line_closed: Any, loads_kw: Floats, load_share: float
    ) -> Case:
        """The units that are `here` with a share of the load, which is spread like `loads_kw`."""
        channels = self.parts.shape[1]
        if not self._network:
            none = np.zeros((0, channels))
            return Case(here, load_share, (none, none), none)
        mix = np.vstack([self.parts * here[:, None], np.outer(loads_kw, np.arange(channels) == LOAD)])
        ranges_kw = np.array([self._terms.min_kw, self._terms.max_kw]) @ (mix[: len(here)] > 0)
        ranges_kw[:, LOAD] = -self._peak_kw * load_share, -0.1 * self._peak_kw * load_share
        model = linearise(self._scenario, available, line_closed, mix / np.maximum(mix.sum(axis=0), 1e-12))
        return Case(here, load_share, self._limits(model, ranges_kw), model.extra_per_kw2)

    def _limits(self, model: LinearNetwork, ranges_kw: Floats) -> tuple[Floats, Floats]:
        """The limits that some extreme but balanced dispatch breaks worst."""
        corners = np.random.default_rng(0).integers(3, size=(_TRIALS, ranges_kw.shape[1]))
        kw = np.choose(corners, [*ranges_kw, np.clip(0.0, *ranges_kw)])
        given_kw, taken_kw = np.maximum(kw, 0).sum(axis=1), np.maximum(-kw, 0).sum(axis=1)
        kw *= (np.minimum(given_kw, taken_kw) / np.maximum(np.where(kw.T > 0, given_kw, taken_kw), 1e-9)).T
        rise_v = kw @ model.rise_v_per_kw.T
        highest, lowest = (
            model.rise_v_per_kw[rise_v.argmax(axis=1)],
            model.rise_v_per_kw[rise_v.argmin(axis=1)],
        )
        level = np.array([highest / max(model.most_rise_v, 1e-9), lowest / min(model.least_rise_v, -1e-9)])
        span = (highest - lowest)[None] / max(model.most_rise_v - model.least_rise_v, 1e-9)
        level, span = (np.unique(rows[(rows * kw).sum(axis=-1) > 0.9], axis=0) for rows in (level, span))
        return level if self._scenario.network.restore_voltage else span, span

    def _outage(self, net_kw: Floats) -> tuple[Case, float]:
        """The loss of sources that leaves the stores the most to cover, and a rate that stands for all.

        Each other trip or open line adds its own rate, in proportion to the shortfall that it would cause.
        """
        scenario, faults = self._scenario, self._scenario.contingencies
        firm_kw = self._terms.max_kw * np.isin(range(len(scenario.units)), self.sources)
        rate = faults.unit_trips_per_day / max(len(scenario.tripping), 1)
        losses = [(np.arange(len(firm_kw)) != u, rate) for u in self.sources if u in scenario.tripping]
        if faults.line_openings_per_day and scenario.loads:
            rate = faults.line_openings_per_day / max(len(scenario.lines), 1)
            losses += [(self._with_most_load(line), rate) for line in range(len(scenario.lines))]

        def shortfall_kw(left: Any) -> float:
            return float(
                np.maximum(net_kw - firm_kw @ left, 0).mean() - np.maximum(net_kw - firm_kw.sum(), 0).mean()
            )

        risks = [(rate * shortfall_kw(left), left) for left, rate in losses if rate]
        worst, left = max(risks, key=lambda risk: risk[0], default=(0.0, None))
        if worst <= 0:
            return self.intact, 0.0
        outage = self.intact._replace(available=left | (firm_kw == 0))
        return outage, sum(risk for risk, _ in risks) / shortfall_kw(left) / 24

    def _with_most_load(self, opened: int) -> Any:
        """Flags for the units that an open line leaves with most of the load."""
        scenario = self._scenario
        ends = np.delete([(line.from_bus, line.to_bus) for line in scenario.lines], opened, axis=0).T
        lines = coo_array((np.ones(ends.shape[1]), tuple(ends)), (scenario.network.buses + 1,) * 2)
        island = connected_components(lines, directed=False)[1]
        main = np.bincount(island[[load.bus for load in scenario.loads]], self.loads_kw).argmax()
        return island[[unit.bus for unit in scenario.units]] == main
