"""The rule's trade with the public grid: use your own energy, fill up when it is cheap, spend when dear."""

from typing import Any

import numpy as np

from dcmg_baselines.fleet import clip
from dcmg_baselines.rule.arrays import BUY, MAX_KW, MIN_KW, SELL, Batch, Network, Site, Trade
from dcmg_baselines.rule.batteries import surplus_kwh
from dcmg_baselines.rule.shares import fill
from dcmg_gym.compiler import compiled


@compiled
def _term(trade: Trade, row: int, t: int, tie: int, which: int) -> float:
    term = trade.terms[tie, which]
    return term.factor if term.signal < 0 else term.factor * trade.signals[row, t, term.signal]


@compiled
def read_market(site: Site, network: Network, trade: Trade) -> None:
    """Write the limits and prices of the island's ties as one, and the usual price."""
    island, recency = site.island[0], site.settings[0].recency
    row, here, live = island.row, network.here[island.number], 0
    for unit in trade.ties:
        live += here[unit]
    weight, typical, total = 1 / max(live, 1) / site.step_h, 0.0, 0.0
    for t in range(island.steps):
        step = site.steps[t]
        step.import_kw = step.export_kw = step.buy_per_kwh = step.sell_per_kwh = 0.0
        for g in range(len(trade.ties)):
            if here[trade.ties[g]]:
                step.import_kw += _term(trade, row, t, g, MAX_KW)
                step.export_kw -= _term(trade, row, t, g, MIN_KW)
                step.buy_per_kwh += _term(trade, row, t, g, BUY) * weight
                step.sell_per_kwh += _term(trade, row, t, g, SELL) * weight
                typical += trade.typical_buy[g] * weight * (t == 0)
        total += step.buy_per_kwh - site.steps[0].buy_per_kwh
    # Summed as differences, a flat price is exactly its own mean.
    island.mean_per_kwh = site.steps[0].buy_per_kwh + total / island.steps
    island.usual_per_kwh = recency * island.mean_per_kwh + (1 - recency) * typical


@compiled
def trade_with_grid(site: Site, network: Network, batch: Batch, trade: Trade) -> None:
    """Write the ties' powers, and take what they will deliver off the net load of the steps in view."""
    island, now, slots = site.island[0], site.steps[0], site.slots
    row, here = island.row, network.here[island.number]
    traded_kw = clip(_wanted_kw(site), -now.export_kw, now.import_kw)
    for g in range(len(trade.ties)):
        if traded_kw > 0:
            slots[g].limit, slots[g].rank = _term(trade, row, 0, g, MAX_KW), _term(trade, row, 0, g, BUY)
        else:
            slots[g].limit, slots[g].rank = -_term(trade, row, 0, g, MIN_KW), -_term(trade, row, 0, g, SELL)
        slots[g].limit *= here[trade.ties[g]]
    fill(abs(traded_kw), slots, len(trade.ties))
    for g in range(len(trade.ties)):
        batch.power_kw[row, trade.ties[g]] += slots[g].share if traded_kw > 0 else -slots[g].share
    now.net_kw -= traded_kw
    for t in range(1, island.steps):
        step = site.steps[t]
        step.net_kw -= clip(step.net_kw - island.floor_kw, -step.export_kw, step.import_kw)


@compiled
def _delivery_price(battery: Any, inside_per_kwh: float) -> float:
    """What a delivered kWh costs, given the worth of one inside."""
    return inside_per_kwh / battery.out_share + battery.wear_per_kwh


@compiled
def _filling_price(battery: Any, taken_per_kwh: float) -> float:
    """What a kWh inside costs, given the price of one at the terminals."""
    return (taken_per_kwh + battery.wear_per_kwh) / battery.in_share


@compiled
def _wanted_kw(site: Site) -> float:
    """What the ties should deliver now, were it not for their limits."""
    island, now = site.island[0], site.steps[0]
    deficit_kw, buy, dearest = now.net_kw - island.floor_kw, now.buy_per_kwh, -np.inf
    for t in range(island.steps):
        dearest = max(dearest, site.steps[t].buy_per_kwh)
    if not island.ending:
        usual = island.usual_per_kwh
        dearest = max(dearest, usual + max(site.settings[0].dear_by, 0.0) * abs(usual))
    wish_kw = charge_kw = paid_kw = 0.0
    for one in site.batteries:
        one.later_per_kwh = max((dearest - one.wear_per_kwh) * one.out_share, one.worth_per_kwh)
        wish_kw += one.wish_kw
        charge_kw += one.charge_kw
        paid_kw += one.charge_kw * (_filling_price(one, buy) < one.later_per_kwh)
    if buy < 0:  # Paid to take energy: it replaces sun and wind, and fills the batteries.
        wanted_kw = deficit_kw + island.renewable_kw + paid_kw
    else:
        wanted_kw = deficit_kw - wish_kw - _stored_kw(site)
        if site.fuel_per_kwh < buy:
            wanted_kw -= clip(wanted_kw, 0.0, island.most_kw - island.floor_kw)
    if now.sell_per_kwh < 0:  # Export only what can be neither curtailed nor stored.
        wanted_kw = max(wanted_kw, min(deficit_kw + island.renewable_kw + charge_kw, 0.0))
    return wanted_kw


@compiled
def _stored_kw(site: Site) -> float:
    """What the batteries should deliver in all, at this step's prices."""
    island, settings, now, step_h = site.island[0], site.settings[0], site.steps[0], site.step_h
    deficit_kw, buy, sell = now.net_kw - island.floor_kw, now.buy_per_kwh, now.sell_per_kwh
    usual = island.mean_per_kwh if island.ending else island.usual_per_kwh
    stored_kwh = swing_kwh = room_kwh = 0.0
    any_kw = keeping_kw = buying_kw = 0.0  # What they can take: at all, rather than sell, and at this price.
    selling_kw = covering_kw = clearing_kw = 0.0  # What they can give: to export, to the load, to make room.
    for one in site.batteries:
        if one.here and one.cheaper_than_fuel and one.wish_kw == 0:
            stored_kwh += one.stored_kwh
            swing_kwh += one.swing_kwh
            room_kwh += one.room_kwh
            any_kw += one.charge_kw
            keeping_kw += one.charge_kw * (_filling_price(one, sell) < one.later_per_kwh)
            buying_kw += one.charge_kw * (_filling_price(one, buy) < one.later_per_kwh)
            refill = one.worth_per_kwh if island.ending else _filling_price(one, usual)
            selling_kw += one.discharge_kw * (_delivery_price(one, max(refill, one.later_per_kwh)) < sell)
            covering_kw += one.discharge_kw * (_delivery_price(one, one.worth_per_kwh) < buy)
            clearing_kw += one.discharge_kw * (_delivery_price(one, sell) < buy)
    coming_kwh, peaks_kw, cheapest = surplus_kwh(site), 0.0, True
    for t in range(1, island.steps):
        step = site.steps[t]
        peaks_kw += max(step.net_kw - island.floor_kw - step.import_kw - island.most_kw, 0.0)
        cheapest &= buy <= step.buy_per_kwh
    spare_kw = (stored_kwh - max(settings.backup * swing_kwh, peaks_kw * step_h)) / step_h

    if spare_kw > 0 and selling_kw > 0:
        return min(spare_kw, selling_kw, max(deficit_kw + now.export_kw, 0.0))
    # Surplus is stored unless selling it pays more, and so is the surplus that the tie cannot take.
    charge_kw = max(clip(-deficit_kw, 0.0, keeping_kw), clip(-spare_kw, 0.0, any_kw))
    if cheapest if island.ending else buy <= usual - settings.cheap_by * abs(usual):
        short_kwh = settings.fill_to * swing_kwh - stored_kwh - coming_kwh
        charge_kw = max(charge_kw, clip(short_kwh / step_h, 0.0, buying_kw))
    if charge_kw:  # No more than the tie can bring, or a generator would start for it.
        return -min(charge_kw, max(now.import_kw - deficit_kw, 0.0))
    if buy >= usual + settings.dear_by * abs(usual):
        return min(clip(spare_kw, 0.0, covering_kw), max(deficit_kw, 0.0))
    return min(clip(spare_kw, 0.0, clearing_kw), _room_kw(site, coming_kwh - room_kwh))


@compiled
def _room_kw(site: Site, overflow_kwh: float) -> float:
    """This step's part of the room for a coming surplus, which is made in the dearest steps before it."""
    if overflow_kwh <= 0:
        return 0.0
    island, slots, discharge_kw, before = site.island[0], site.slots, 0.0, True
    for one in site.batteries:
        discharge_kw += one.discharge_kw
    for t in range(island.steps):
        deficit_kw = site.steps[t].net_kw - island.floor_kw
        before &= deficit_kw > 0
        slots[t].limit, slots[t].rank = min(deficit_kw, discharge_kw) * before, -site.steps[t].buy_per_kwh
    fill(overflow_kwh / site.step_h, slots, island.steps)
    return slots[0].share
