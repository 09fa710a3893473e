"""The rule's trade with the public grid: use your own energy, fill up when it is cheap, spend when dear."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats, Mask
from dcmg_baselines.fleet import Storage, fill
from dcmg_baselines.rule.settings import RuleSettings
from dcmg_gym.data.terms import typical_terms
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.units import Terms

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Observed


class Market(NamedTuple):
    """An island's ties as one, for each step in view. Without a tie, or in an outage, the limits are zero."""

    import_kw: Floats
    export_kw: Floats
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    usual_per_kwh: float  # What buying is judged against.


class Island(NamedTuple):
    """What an island has now, besides its load."""

    here: Mask  # [units]: in it, and available.
    market: Market
    floor_kw: float  # The least generation,
    most_kw: float  # and the most.
    fuel_per_kwh: float
    renewable_kw: float
    charge_kw: Floats  # [batteries]: what each can take throughout the step,
    discharge_kw: Floats  # and give.


class Ties:
    def __init__(self, scenario: Scenario, storage: Storage, settings: RuleSettings) -> None:
        self.units, self._batteries = scenario.units_with("trades"), scenario.units_with("stores")
        self._storage, self._settings = storage, settings
        self._typical_buy = typical_terms(scenario).buy[self.units]

    def market(self, terms: Terms, here: Mask, steps: int) -> Market:
        low_kw, high_kw, buy, sell = (
            term[:steps, self.units] for term in (terms.min_kw, terms.max_kw, terms.buy, terms.sell)
        )
        live = here[self.units]
        weights = live / max(live.sum(), 1) / self._storage.step_h
        recency, buy = self._settings.recency, buy @ weights
        usual = recency * buy.mean() + (1 - recency) * (self._typical_buy @ weights)
        return Market(high_kw @ live, -low_kw @ live, buy, sell @ weights, float(usual))

    def trade(
        self,
        observed: "Observed",
        terms: Terms,
        island: Island,
        net_kw: Floats,
        wish_kw: Floats,
        power_kw: Floats,
    ) -> Floats:
        """Write the ties' powers, and give their sum for each step in view."""
        market, live = island.market, island.here[self.units]
        deficit_kw = net_kw - island.floor_kw
        traded_kw = np.clip(deficit_kw, -market.export_kw, market.import_kw)
        if not live.any():
            return traded_kw
        buy, sell = market.buy_per_kwh[0], market.sell_per_kwh[0]
        if buy < 0:  # Paid to take energy: it replaces sun and wind, and fills the batteries.
            paid = self._storage.filling_price(buy) < self._later_worth(observed, market)
            wanted_kw = deficit_kw[0] + island.renewable_kw + island.charge_kw @ paid
        else:
            wanted_kw = deficit_kw[0] - wish_kw.sum() - self._stored_kw(observed, island, deficit_kw, wish_kw)
            if island.fuel_per_kwh < buy:
                wanted_kw -= np.clip(wanted_kw, 0.0, island.most_kw - island.floor_kw)
        if sell < 0:  # Export only what can be neither curtailed nor stored.
            wanted_kw = max(wanted_kw, min(deficit_kw[0] + island.renewable_kw + island.charge_kw.sum(), 0.0))
        traded_kw[0] = np.clip(wanted_kw, -market.export_kw[0], market.import_kw[0])
        imported_kw = fill(traded_kw[0], terms.max_kw[0, self.units] * live, terms.buy[0, self.units])
        exported_kw = fill(-traded_kw[0], -terms.min_kw[0, self.units] * live, -terms.sell[0, self.units])
        power_kw[self.units] += imported_kw - exported_kw
        return traded_kw

    def _later_worth(self, observed: "Observed", market: Market) -> Floats:
        """The most that a kWh inside each battery can be expected to fetch later."""
        storage, dearest = self._storage, market.buy_per_kwh.max()
        if not _ends_in_view(observed, market):
            usual = market.usual_per_kwh
            dearest = max(dearest, usual + max(self._settings.dear_by, 0.0) * abs(usual))
        return np.maximum((dearest - storage.wear_per_kwh) * storage.out_share, storage.worth_per_kwh)

    def _stored_kw(self, observed: "Observed", island: Island, deficit_kw: Floats, wish_kw: Floats) -> float:
        """What the batteries should deliver in all, at this step's prices."""
        storage, settings, market = self._storage, self._settings, island.market
        usable = island.here[self._batteries] & storage.cheaper_than_fuel & (wish_kw == 0)
        if not usable.any():
            return 0.0
        step_h, buy, sell = storage.step_h, market.buy_per_kwh[0], market.sell_per_kwh[0]
        ending = _ends_in_view(observed, market)
        usual = float(market.buy_per_kwh.mean()) if ending else market.usual_per_kwh
        stored_kwh, swing_kwh = storage.stored_kwh(observed.soc) @ usable, storage.swing_kwh @ usable
        coming_kwh = np.maximum(-deficit_kw, 0.0).sum() * step_h
        peaks_kwh = np.maximum(deficit_kw - market.import_kw - island.most_kw, 0.0)[1:].sum() * step_h
        spare_kwh = stored_kwh - max(settings.backup * swing_kwh, peaks_kwh)
        worth = self._later_worth(observed, market)

        def take_kw(kwh: float, which: Mask) -> float:
            return float(np.clip(kwh / step_h, 0.0, island.charge_kw @ (usable & which)))

        def give_kw(which: Mask) -> float:
            return float(np.clip(spare_kwh / step_h, 0.0, island.discharge_kw @ (usable & which)))

        # Surplus is stored unless selling it pays more, and so is the surplus that the tie cannot take.
        charge_kw = take_kw(-deficit_kw[0] * step_h, storage.filling_price(sell) < worth)
        charge_kw = max(charge_kw, take_kw(-spare_kwh, usable))
        if buy <= usual - settings.cheap_by * abs(usual) or ending:
            short_kwh = settings.fill_to * swing_kwh - stored_kwh - coming_kwh
            pays = storage.filling_price(buy) < worth
            charge_kw = max(
                charge_kw, take_kw(short_kwh, pays & (not ending or buy <= market.buy_per_kwh.min()))
            )
        refill = storage.worth_per_kwh if ending else storage.filling_price(usual)
        if export_kw := give_kw(storage.delivery_price(np.maximum(refill, worth)) < sell):
            return min(export_kw, max(deficit_kw[0] + market.export_kw[0], 0.0))
        if charge_kw:  # No more than the tie can bring, or a generator would start for it.
            return -min(charge_kw, max(market.import_kw[0] - deficit_kw[0], 0.0))
        if buy >= usual + settings.dear_by * abs(usual):
            return min(give_kw(storage.delivery_price(storage.worth_per_kwh) < buy), max(deficit_kw[0], 0.0))
        # Room for a coming surplus is made in the dearest steps before it.
        overflow_kwh = coming_kwh - storage.room_kwh(observed.soc) @ usable
        before_kw = np.clip(deficit_kw, 0.0, island.discharge_kw.sum()) * (deficit_kw > 0).cumprod()
        room_kw = fill(overflow_kwh / step_h, before_kw, -market.buy_per_kwh)[0]
        return min(give_kw(storage.delivery_price(np.full(len(usable), sell)) < buy), float(room_kw))


def _ends_in_view(observed: "Observed", market: Market) -> bool:
    return observed.steps_left is not None and observed.steps_left <= len(market.buy_per_kwh)
