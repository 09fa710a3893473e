"""Priority dispatch with hysteresis: sun and wind, then stored surplus, then the grid and the generators."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dcmg_baselines.agent import Agent, Floats, Ints, Mask, island_shares, outlook
from dcmg_baselines.fleet import Generators, Storage, fill, level
from dcmg_baselines.rule.chargers import Chargers
from dcmg_baselines.rule.settings import RuleSettings, tuned_settings
from dcmg_baselines.rule.ties import Island, Ties
from dcmg_gym.scenario.graph import Split
from dcmg_gym.units import EPSILON_KW

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Observed

_NEGLIGIBLE_KW = 0.005
_DARK_KW = 2 * EPSILON_KW


class RuleAgent(Agent):
    """A priority dispatch for each island, from the observation alone and without memory.

    Vehicles are scheduled first, and then the trade with the grid. Of what is left, surplus charges
    the batteries, and what they cannot take is curtailed. Otherwise they return to their nominal
    charge, evenly by midnight, and generators carry the rest. Ahead of a large forecast surplus they
    make room. Every change of mode waits for a threshold.

    Args:
        env: a dcmg environment.
        settings: the thresholds; by default, those tuned for a scenario of this name, if there are any.
    """

    def __init__(self, env: Any, settings: RuleSettings | None = None) -> None:
        super().__init__(env)
        scenario = self.scenario
        self.settings = settings or tuned_settings(scenario.name)
        self._dispatchables, self._batteries, self._renewables = (
            np.array(scenario.units_with(trait), int) for trait in ("unplugs", "stores", "follows")
        )
        self._generators = Generators(scenario, self.settings.loading)
        self._storage = Storage(scenario, self._generators.cheapest_per_kwh)
        self._ties = Ties(scenario, self._storage, self.settings)
        self._chargers = Chargers(scenario, self._storage, self.settings)

    def decide(self, observed: "Observed", slot: int) -> tuple[Ints, Floats]:
        network = self.topology(observed.unit_available, observed.line_closed)
        load_kw, renewable_kw = outlook(observed)
        modes = np.array(observed.modes, dtype=np.int64)
        power_kw = np.zeros(len(modes))
        for part, share in zip(network.islands, island_shares(network, observed.loads_kw), strict=True):
            here = np.zeros(len(modes), dtype=bool)
            here[list(part.units)] = True
            here &= np.asarray(observed.unit_available, dtype=bool)
            net_kw = share * load_kw - renewable_kw @ here[self._renewables]
            self._dispatch(observed, net_kw, here, network.splits, modes, power_kw)
        return modes, power_kw

    def _dispatch(
        self,
        observed: "Observed",
        net_kw: Floats,
        here: Mask,
        splits: tuple[Split, ...],
        modes: Ints,
        power_kw: Floats,
    ) -> None:
        """Write the modes and powers of the units `here`, given their load less their sun and wind."""
        generators, storage, settings = self._generators, self._storage, self.settings
        batteries, usable = self._batteries, here[self._batteries]
        soc, renewable_kw = np.asarray(observed.soc, dtype=float), observed.renewable_kw
        floor_kw, most_kw = generators.floor_kw(here, splits), generators.most_kw(here)
        charge_kw, discharge_kw = (limit * usable for limit in storage.limits_kw(soc))
        terms = self.interface.terms(observed) if self._ties.units or self._chargers.units else None
        market = terms and self._ties.market(terms, here, len(net_kw))

        # A battery below its limit is charged as if it were a load; one above it wishes to discharge.
        rescue_kw = storage.rescue_kw(soc) * usable
        firm_kw = most_kw + discharge_kw.sum() + (market.import_kw[0] if market else 0.0)
        urgent_kw = level(firm_kw - net_kw[0], np.maximum(-rescue_kw, 0.0))
        net_kw, charge_kw = np.append(net_kw[0] + urgent_kw.sum(), net_kw[1:]), charge_kw - urgent_kw
        discharging = modes[batteries] == 1
        wish_kw = self._wish(observed, soc, np.maximum(floor_kw - net_kw, 0.0), usable, discharging)
        wish_kw = np.where(rescue_kw != 0, np.maximum(rescue_kw, 0.0), wish_kw)
        if terms and market:
            island = Island(
                here=here,
                market=market,
                floor_kw=floor_kw,
                most_kw=most_kw,
                fuel_per_kwh=generators.cheapest_per_kwh,
                renewable_kw=renewable_kw @ here[self._renewables],
                charge_kw=charge_kw,
                discharge_kw=discharge_kw,
            )
            net_kw = net_kw + self._chargers.schedule(observed, terms, island, net_kw, power_kw)
            net_kw = net_kw - self._ties.trade(observed, terms, island, net_kw, wish_kw, power_kw)

        curtailing = (modes[self._renewables] == 0) & here[self._renewables] & (renewable_kw > _DARK_KW)
        shaved_kw = self._shave(np.maximum(floor_kw - net_kw, 0.0), soc, usable, curtailing)
        if not settings.keep_curtailing:
            modes[self._renewables[curtailing]], curtailing = 1, np.zeros_like(curtailing)
        demand_kw = net_kw[0] + max(shaved_kw, EPSILON_KW * curtailing.sum())

        # Stored energy that is cheaper than fuel stands in for generators that would idle.
        spare_kwh = storage.spare_kwh(soc, settings.reserve)
        spare_kw = np.minimum(discharge_kw - np.maximum(wish_kw, 0.0), spare_kwh / storage.step_h)
        lasting_kw = np.minimum(spare_kw, spare_kwh / settings.carry_h)
        rest_kw = demand_kw - wish_kw.sum()
        generators.commit(
            modes, here, splits, rest_kw - spare_kw.sum(), rest_kw - lasting_kw.sum(), settings.start_margin
        )
        on = here[self._dispatchables] & (modes[self._dispatchables] == 1)
        # A generator that runs anyway fills the batteries up to a level, so that it can stop sooner.
        short_kwh = np.maximum(settings.cycle_to * storage.swing_kwh - storage.stored_kwh(soc), 0.0)
        cycle_kw = np.minimum(charge_kw, short_kwh / storage.step_h) @ storage.cheaper_than_fuel
        generated_kw = generators.share(on, rest_kw + cycle_kw)

        needed_kw = demand_kw - generated_kw.sum()
        if needed_kw > 0:
            battery_kw = storage.take(needed_kw, wish_kw, discharge_kw, discharging, [soc - storage.soc_min])
        else:
            tiers = storage.charging_tiers(soc, settings.spread)
            battery_kw = -storage.take(-needed_kw, -wish_kw, charge_kw, ~discharging, tiers)
        if abs(needed_kw - wish_kw.sum()) < _NEGLIGIBLE_KW:
            battery_kw = wish_kw
        moved = battery_kw != urgent_kw
        modes[batteries[moved]] = (battery_kw > urgent_kw)[moved]
        power_kw[batteries] += battery_kw - urgent_kw
        power_kw[self._dispatchables] += generated_kw
        excess_kw = generated_kw.sum() + battery_kw.sum() - net_kw[0]
        self._curtail(renewable_kw, excess_kw, here[self._renewables], modes, power_kw)

    def _shave(self, surplus_kw: Floats, soc: Floats, usable: Mask, curtailing: Mask) -> float:
        """What to curtail now, so that the surplus that cannot be stored is cut evenly."""
        storage = self._storage
        room_kwh, coming_kwh = storage.room_kwh(soc) @ usable, surplus_kw.sum() * storage.step_h
        if not storage.prices_modes or coming_kwh <= room_kwh * (
            1 if curtailing.any() else self.settings.shave_above
        ):
            return 0.0
        return float(level((coming_kwh - room_kwh) / storage.step_h, surplus_kw)[0])

    def _wish(
        self,
        observed: "Observed",
        soc: Floats,
        surplus_kw: Floats,
        usable: Mask,
        discharging: Mask,
    ) -> Floats:
        """The power that each battery would like to deliver for the sake of its own charge."""
        storage, settings = self._storage, self.settings
        usable = usable & ~storage.cheaper_than_fuel
        if surplus_kw[0] > 0 or not usable.any():
            return np.zeros(len(soc))
        charge_kw, discharge_kw = storage.limits_kw(soc)
        above_kwh = (soc - storage.soc_nominal) * storage.capacity_kwh
        coming_kwh = surplus_kw.sum() * storage.step_h
        if coming_kwh > settings.calm * (storage.swing_kwh @ usable):
            draining = discharging & usable
            left_kwh = storage.stored_kwh(soc)
            room_kwh = storage.room_kwh(soc) @ usable + left_kwh @ draining
            if coming_kwh > settings.drain_above * room_kwh and (usable & ~draining).any():
                draining[np.argmax(np.where(usable & ~draining, left_kwh, -1.0))] = True
            budget_kwh = settings.drain_gain * coming_kwh + above_kwh @ draining
            return level(max(budget_kwh, 0.0) / storage.step_h, discharge_kw * draining)
        far = np.abs(soc - storage.soc_nominal) > settings.band * storage.break_even
        willing = usable & (far | ((above_kwh > 0) == discharging))
        terminal_kwh = np.where(above_kwh > 0, above_kwh * storage.out_share, above_kwh / storage.in_share)
        return willing * np.clip(
            terminal_kwh / max(24 - observed.time_h, storage.step_h), -charge_kw, discharge_kw
        )

    def _curtail(
        self, available_kw: Floats, excess_kw: float, usable: Mask, modes: Ints, power_kw: Floats
    ) -> None:
        """Curtail the excess on as few units as can, and first on those that are curtailed already."""
        lit_kw = available_kw * (usable & (available_kw > _DARK_KW))
        curtailing = (modes[self._renewables] == 0) & (lit_kw > 0)
        curtailed_kw = level(max(excess_kw, 0.0), lit_kw * curtailing)
        if (more_kw := excess_kw - curtailed_kw.sum()) > _NEGLIGIBLE_KW:
            curtailed_kw += fill(more_kw, lit_kw * ~curtailing, -lit_kw)
        curtailing |= curtailed_kw > 0
        modes[self._renewables[usable]] = ~curtailing[usable]
        power_kw[self._renewables] += usable * (
            available_kw - curtailing * np.maximum(curtailed_kw, EPSILON_KW)
        )
