"""The rule's schedule for vehicles: the most pressed first, each in the cheapest steps that have room."""

from typing import TYPE_CHECKING

import numpy as np

from dcmg_baselines.agent import Floats
from dcmg_baselines.fleet import Storage, fill
from dcmg_baselines.rule.settings import RuleSettings
from dcmg_baselines.rule.ties import Island
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.units import Terms

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Observed

_LATE = 1e9  # Added to the price of a step past the time to finish by, and twice to that of stored energy.


class Chargers:
    def __init__(self, scenario: Scenario, storage: Storage, settings: RuleSettings) -> None:
        self.units, self._batteries = scenario.units_with("takes_sessions"), scenario.units_with("stores")
        self._storage, self._settings = storage, settings

    def schedule(
        self, observed: "Observed", terms: Terms, island: Island, net_kw: Floats, power_kw: Floats
    ) -> Floats:
        """Write the chargers' powers, and give what they draw in all at each step in view."""
        step_h, seen = self._storage.step_h, len(net_kw)
        wanted_kw = np.maximum(observed.wanted_kwh, 0.0) * island.here[self.units] / step_h  # Over one step.
        if not wanted_kw.any():
            return np.zeros(seen)
        left, rating_kw = np.rint(observed.hours_left / step_h).astype(int), -terms.min_kw[0, self.units]
        steps = np.arange(max(left.max(), seen))
        offers_kw, prices = self._offers(observed, island, net_kw, len(steps))
        drawn_kw = np.zeros(len(steps))
        for index in np.argsort(left - wanted_kw / rating_kw, kind="stable"):
            unit = self.units[index]
            offered_kw = offers_kw * (steps < left[index]) * (prices < terms.missing[0, unit])
            limits_kw = np.diff(np.minimum(offered_kw.cumsum(axis=0), rating_kw[index]), axis=0, prepend=0.0)
            rank = prices + _LATE * (steps >= max(self._settings.finish_by * left[index], 1))
            rank[-1] = 2 * _LATE
            # Of equal prices the earliest goes first, since more vehicles may come.
            taken_kw = fill(wanted_kw[index], limits_kw.T.ravel(), rank.T.ravel()).reshape(-1, len(rank)).T
            offers_kw -= taken_kw
            drawn_kw += taken_kw.sum(axis=0)
            power_kw[unit] -= taken_kw[:, 0].sum()
        return drawn_kw[:seen]

    def _offers(
        self, observed: "Observed", island: Island, net_kw: Floats, steps: int
    ) -> tuple[Floats, Floats]:
        """The kW on offer and their prices, [source, step]: surplus, the grid, generators, and batteries.

        Past the forecasts, a step is like the last one in view but has the usual price and no surplus.
        """
        storage, market, share = self._storage, island.market, 1 - self._settings.headroom
        offers_kw, prices = np.zeros((2, 4, steps))
        seen, held = len(net_kw), np.minimum(np.arange(steps), len(net_kw) - 1)
        deficit_kw = net_kw[held] - island.floor_kw
        deficit_kw[seen:] = np.maximum(deficit_kw[seen:], 0.0)
        supply_kw = share * np.cumsum(
            [0 * held, market.import_kw[held], 0 * held + island.most_kw - island.floor_kw], axis=0
        )
        offers_kw[:3] = np.diff(np.maximum(supply_kw - deficit_kw, 0.0), axis=0, prepend=0.0)
        prices[0], prices[1] = market.sell_per_kwh[held], market.buy_per_kwh[held]
        prices[1, seen:], prices[2] = market.usual_per_kwh, island.fuel_per_kwh if island.most_kw else 0.0
        # The batteries offer only what the loads will not need of them.
        short_kw = np.maximum(deficit_kw - supply_kw[-1], 0.0)[:seen]
        stored_kwh = storage.stored_kwh(observed.soc) @ island.here[self._batteries]
        spare_kw = min(island.discharge_kw.sum() - short_kw[0], stored_kwh / storage.step_h - short_kw.sum())
        offers_kw[3, 0] = max(share * spare_kw, 0.0)
        return offers_kw, prices
