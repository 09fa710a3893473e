"""The order in which the rule decides, island by island, and the curtailment that closes the balance."""

import math
from typing import Any

from dcmg_baselines.fleet import Storage, share_load
from dcmg_baselines.rule.arrays import NEGLIGIBLE_KW, Batch, Network, Site, Trade
from dcmg_baselines.rule.batteries import rescue, share_power, surplus_kwh, wish
from dcmg_baselines.rule.chargers import schedule_vehicles
from dcmg_baselines.rule.generators import commit
from dcmg_baselines.rule.shares import fill, level
from dcmg_baselines.rule.ties import read_market, trade_with_grid
from dcmg_gym.compiler import compiled, entry_point
from dcmg_gym.units import EPSILON_KW

_DARK_KW = 2 * EPSILON_KW
# A battery's record has the names of `Storage`, so these take it as their `self`.
_room_kwh, _stored_kwh = compiled(Storage.room_kwh), compiled(Storage.stored_kwh)


@entry_point
def dispatch(site: Site, network: Network, batch: Batch, trade: Trade | None, rows: Any) -> bool:
    """Decide the rows of a batch that have this network. It stops with False at one that is not finite."""
    island = site.island[0]
    for row in rows:
        for number in range(len(network.here)):
            island.row, island.number = row, number
            if not _read(site, network, batch):
                return False
            if trade is not None:
                read_market(site, network, trade)
            rescue(site)
            wish(site)
            if trade is not None:
                schedule_vehicles(site, network, batch, trade)
                trade_with_grid(site, network, batch, trade)
            supplied_kw = _supply(site, network, site.steps[0].net_kw + _early_curtailment_kw(site))
            _curtail(site, supplied_kw - site.steps[0].net_kw)
            _write(site, batch)
    return True


@compiled
def _load_share(network: Network, batch: Batch, island: Any) -> float:
    """The island's share of the total load. Loads that are not observed, or all zero, count as equal."""
    own_kw = total_kw = own = 0.0
    for i in range(network.loads.shape[1]):
        own += network.loads[island.number, i]
        if batch.loads_kw.shape[1]:
            own_kw += batch.loads_kw[island.row, i] * network.loads[island.number, i]
            total_kw += batch.loads_kw[island.row, i]
    return own_kw / total_kw if total_kw else own / max(network.loads.shape[1], 1)


@compiled
def _read(site: Site, network: Network, batch: Batch) -> bool:
    """Bring an island into the site. Says whether its numbers are finite."""
    island, total = site.island[0], 0.0
    row, here, modes = island.row, network.here[island.number], batch.modes[island.row]
    island.time_h, island.ending = batch.time_h[row], batch.steps_left[row] <= len(site.steps)
    island.steps = max(batch.steps_left[row], 1) if island.ending else len(site.steps)
    island.floor_kw, island.most_kw = network.floor_kw[island.number], 0.0
    for generator in site.generators:
        generator.here = here[generator.unit]
        generator.on = generator.here and modes[generator.unit] == 1
        island.most_kw += generator.max_kw * generator.here
    for i in range(len(site.batteries)):
        battery = site.batteries[i]
        battery.here, battery.discharging = here[battery.unit], modes[battery.unit] == 1
        battery.soc = batch.soc[row, i]
        battery.room_kwh, battery.stored_kwh = (
            _room_kwh(battery, battery.soc),
            _stored_kwh(battery, battery.soc),
        )
        battery.charge_kw = min(battery.max_charge_kw, battery.room_kwh / site.step_h) * battery.here
        battery.discharge_kw = min(battery.max_discharge_kw, battery.stored_kwh / site.step_h) * battery.here
        total += battery.soc
    for i in range(len(site.renewables)):
        one = site.renewables[i]
        one.here, one.available_kw = here[one.unit], batch.renewable_kw[row, i]
        one.lit = one.here and one.available_kw > _DARK_KW
        one.curtailing = one.lit and modes[one.unit] == 0
    share = _load_share(network, batch, island)
    for t in range(island.steps):
        load_kw, renewable_kw = batch.load_forecast_kw[row, t - 1] if t else batch.load_kw[row], 0.0
        for i in range(len(site.renewables)):
            kw = batch.renewable_forecast_kw[row, t - 1, i] if t else batch.renewable_kw[row, i]
            renewable_kw += max(kw, 0.0) * site.renewables[i].here
            total += kw
        site.steps[t].net_kw = share * max(load_kw, 0.0) - renewable_kw
        total += share * load_kw
        if t == 0:
            island.renewable_kw = renewable_kw
    return math.isfinite(total)


@compiled
def _early_curtailment_kw(site: Site) -> float:
    """What to curtail in any case: enough that the surplus that cannot be stored is cut evenly."""
    island, settings, coming_kwh = site.island[0], site.settings[0], surplus_kwh(site)
    room_kwh, shaved_kw, begun, staying = 0.0, 0.0, False, 0
    for battery in site.batteries:
        room_kwh += battery.room_kwh * battery.here
    for one in site.renewables:
        begun |= one.curtailing
        one.curtailing &= settings.keep_curtailing != 0
        staying += one.curtailing
    if site.prices_modes and coming_kwh > room_kwh * (1.0 if begun else settings.shave_above):
        for t in range(island.steps):
            site.slots[t].limit = max(island.floor_kw - site.steps[t].net_kw, 0.0)
        level((coming_kwh - room_kwh) / site.step_h, site.slots, island.steps)
        shaved_kw = site.slots[0].share
    return max(shaved_kw, EPSILON_KW * staying)


@compiled
def _supply(site: Site, network: Network, demand_kw: float) -> float:
    """Meet a demand with generators and batteries. Gives what they deliver."""
    settings = site.settings[0]
    wish_kw = spare_kw = lasting_kw = cycle_kw = 0.0
    for one in site.batteries:
        wish_kw += one.wish_kw
        if one.cheaper_than_fuel:
            # Stored energy that is cheaper than fuel stands in for generators that would idle.
            spare_kwh = max(one.stored_kwh - settings.reserve * one.swing_kwh, 0.0)
            own_kw = min(one.discharge_kw - max(one.wish_kw, 0.0), spare_kwh / site.step_h)
            spare_kw += own_kw
            lasting_kw += min(own_kw, spare_kwh / settings.carry_h)
            # A generator that runs anyway fills the batteries up to a level, so that it can stop sooner.
            short_kwh = max(settings.cycle_to * one.swing_kwh - one.stored_kwh, 0.0)
            cycle_kw += min(one.charge_kw, short_kwh / site.step_h)
    rest_kw = demand_kw - wish_kw
    commit(site, network.splits, rest_kw - spare_kw, rest_kw - lasting_kw)
    generated_kw = share_load(site.generators, rest_kw + cycle_kw)

    share_power(site, demand_kw - generated_kw)
    battery_kw = 0.0
    for one in site.batteries:
        if abs(demand_kw - generated_kw - wish_kw) < NEGLIGIBLE_KW:
            one.kw = one.wish_kw
        battery_kw += one.kw
    return generated_kw + battery_kw


@compiled
def _curtail(site: Site, excess_kw: float) -> None:
    """Curtail the excess on as few units as can, and first on those that are curtailed already."""
    renewables, slots = site.renewables, site.slots
    for i in range(len(renewables)):
        slots[i].limit = renewables[i].available_kw * renewables[i].curtailing
    level(excess_kw, slots, len(renewables))
    curtailed_kw = 0.0
    for i in range(len(renewables)):
        one, slot = renewables[i], slots[i]
        one.curtailed_kw = slot.share
        curtailed_kw += slot.share
        slot.limit, slot.rank = one.available_kw * (one.lit and not one.curtailing), -one.available_kw
    if excess_kw - curtailed_kw > NEGLIGIBLE_KW:
        fill(excess_kw - curtailed_kw, slots, len(renewables))
        for i in range(len(renewables)):
            renewables[i].curtailed_kw += slots[i].share
            renewables[i].curtailing |= slots[i].share > 0


@compiled
def _write(site: Site, batch: Batch) -> None:
    modes, power_kw = batch.modes[site.island[0].row], batch.power_kw[site.island[0].row]
    for generator in site.generators:
        if generator.here:
            modes[generator.unit], power_kw[generator.unit] = generator.on, generator.kw
    for battery in site.batteries:
        if battery.kw != battery.urgent_kw:
            modes[battery.unit] = battery.kw > battery.urgent_kw
            power_kw[battery.unit] = battery.kw - battery.urgent_kw
    for one in site.renewables:
        if one.here:
            modes[one.unit] = not one.curtailing
            power_kw[one.unit] = one.available_kw - one.curtailing * max(one.curtailed_kw, EPSILON_KW)
