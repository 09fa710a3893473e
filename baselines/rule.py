"""Priority dispatch with hysteresis: PV first, then stored surplus, then generators in merit order."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dcmg_baselines.agent import Agent, Floats, Ints, island_shares, outlook, units_of
from dcmg_baselines.fleet import Generators, Storage, fill, level
from dcmg_gym.scenario.graph import Split
from dcmg_gym.scenario.schema import EPSILON_KW, PV, Battery, Dispatchable

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Observed

_NEGLIGIBLE_KW = 0.005
_DARK_KW = 2 * EPSILON_KW


@dataclass(frozen=True)
class RuleSettings:
    """The rule's thresholds. `benchmarks/tune_rule.py` finds them on train days."""

    band: float = 1.0  # A battery turns round this many break-even distances from its nominal charge.
    spread: float = 0.2  # Surplus fills every battery this many such distances, then the largest first.
    calm: float = 0.005  # Forecast surplus below this share of the batteries' swing counts as none.
    drain_above: float = 0.7  # Room is made once forecast surplus passes this share of the room.
    drain_gain: float = 1.0  # The kWh drained below nominal for each kWh of forecast surplus.
    shave_above: float = 1.3  # Curtailment starts early once forecast surplus is this multiple of the room.
    start_margin: float = 1.5  # A spare generator starts at this multiple of the minimum generation.
    reserve: float = 0.0  # Where stored energy is cheaper than fuel, this share of the swing is kept.
    carry_h: float = 1.0  # There, a generator stops once the batteries can stand in for this long.


class RuleAgent(Agent):
    """A priority dispatch for each island, from the observation alone and without memory.

    Surplus charges the batteries, and what they cannot take is curtailed. Otherwise they return to
    their nominal charge, evenly by midnight, and generators carry the rest. Ahead of a large
    forecast surplus they make room. Every change of mode waits for a threshold.
    """

    def __init__(self, env: Any, settings: RuleSettings | None = None) -> None:
        super().__init__(env)
        self.settings = settings or RuleSettings()
        self._batteries, self._pvs = (np.array(units_of(self.scenario, kind), int) for kind in (Battery, PV))
        self._dispatchables = np.array(units_of(self.scenario, Dispatchable), int)
        self._generators = Generators(self.scenario)
        self._storage = Storage(self.scenario, self._generators.cheapest_per_kwh)

    def decide(self, observed: "Observed", slot: int) -> tuple[Ints, Floats]:
        network = self.topology(observed.unit_available, observed.line_closed)
        load_kw, pv_kw = outlook(observed)
        modes = np.array(observed.modes, dtype=np.int64)
        power_kw = np.zeros(len(modes))
        for island, share in zip(network.islands, island_shares(network, observed.loads_kw), strict=True):
            here = np.zeros(len(modes), dtype=bool)
            here[list(island.units)] = True
            here &= np.asarray(observed.unit_available, dtype=bool)
            net_kw = share * load_kw - pv_kw @ here[self._pvs]
            self._dispatch(observed, net_kw, here, network.splits, modes, power_kw)
        return modes, power_kw

    def _dispatch(
        self,
        observed: "Observed",
        net_kw: Floats,
        here: NDArray[np.bool_],
        splits: tuple[Split, ...],
        modes: Ints,
        power_kw: Floats,
    ) -> None:
        """Write the modes and powers of the units `here`, given their load less their PV."""
        generators, storage, settings = self._generators, self._storage, self.settings
        batteries, usable = self._batteries, here[self._batteries]
        soc = np.asarray(observed.soc, dtype=float)
        floor_kw = generators.floor_kw(here, splits)
        # A battery below its limit is charged as if it were a load; one above it wishes to discharge.
        rescue_kw = storage.rescue_kw(soc) * usable
        charge_kw, discharge_kw = (limit * usable for limit in storage.limits_kw(soc))
        urgent_kw = level(
            generators.most_kw(here) + discharge_kw.sum() - net_kw[0], np.maximum(-rescue_kw, 0.0)
        )
        net_kw, charge_kw = np.append(net_kw[0] + urgent_kw.sum(), net_kw[1:]), charge_kw - urgent_kw
        surplus_kw = np.maximum(floor_kw - net_kw, 0.0)
        curtailing = (modes[self._pvs] == 0) & here[self._pvs] & (observed.pv_kw > _DARK_KW)
        shaved_kw = self._shave(surplus_kw, soc, usable, curtailing)
        demand_kw = net_kw[0] + max(shaved_kw, EPSILON_KW * curtailing.sum())

        discharging = modes[batteries] == 1
        wish_kw = self._wish(observed, soc, surplus_kw, usable, discharging)
        wish_kw = np.where(rescue_kw != 0, np.maximum(rescue_kw, 0.0), wish_kw)
        # Stored energy that is cheaper than fuel stands in for generators that would idle.
        spare_kw = np.minimum(
            discharge_kw - np.maximum(wish_kw, 0.0), storage.spare_kwh(soc, settings.reserve) / storage.step_h
        )
        lasting_kw = np.minimum(spare_kw, storage.spare_kwh(soc, settings.reserve) / settings.carry_h)
        rest_kw = demand_kw - wish_kw.sum()
        generators.commit(
            modes, here, splits, rest_kw - spare_kw.sum(), rest_kw - lasting_kw.sum(), settings.start_margin
        )
        on = here[self._dispatchables] & (modes[self._dispatchables] == 1)
        generated_kw = generators.share(on, rest_kw)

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
        self._curtail(np.asarray(observed.pv_kw, dtype=float), excess_kw, here[self._pvs], modes, power_kw)

    def _shave(
        self, surplus_kw: Floats, soc: Floats, usable: NDArray[np.bool_], curtailing: NDArray[np.bool_]
    ) -> float:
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
        usable: NDArray[np.bool_],
        discharging: NDArray[np.bool_],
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
        self, pv_kw: Floats, excess_kw: float, usable: NDArray[np.bool_], modes: Ints, power_kw: Floats
    ) -> None:
        """Curtail the excess on as few arrays as can. One that has begun goes on until dark."""
        lit_kw = pv_kw * (usable & (pv_kw > _DARK_KW))
        curtailing = (modes[self._pvs] == 0) & (lit_kw > 0)
        curtailed_kw = level(max(excess_kw, 0.0), lit_kw * curtailing)
        if (more_kw := excess_kw - curtailed_kw.sum()) > _NEGLIGIBLE_KW:
            curtailed_kw += fill(more_kw, lit_kw * ~curtailing, -lit_kw)
        curtailing |= curtailed_kw > 0
        modes[self._pvs[usable]] = ~curtailing[usable]
        power_kw[self._pvs] += usable * (pv_kw - curtailing * np.maximum(curtailed_kw, EPSILON_KW))
