"""The rule's schedule for vehicles: the most pressed first, each in the cheapest steps that have room."""

from dcmg_baselines.rule.arrays import FUEL, GRID, SOURCES, STORED, SURPLUS, Batch, Network, Site, Trade
from dcmg_baselines.rule.shares import fill
from dcmg_gym.compiler import compiled

_LATE = 1e9  # Added to the price of a step past the time to finish by, and twice to that of stored energy.


@compiled
def schedule_vehicles(site: Site, network: Network, batch: Batch, trade: Trade) -> None:
    """Write the chargers' powers, and add what they will draw to the net load of the steps in view."""
    island, slots, offers = site.island[0], site.slots, trade.offers
    row = island.row
    for turn in range(len(trade.chargers)):
        c = _most_pressed(site, network, trade)
        if c < 0:
            break
        if turn == 0:
            _offer(site, trade)
        left, count = min(trade.steps_left[row, c], len(offers)), 0
        rating_kw, missing_per_kwh = trade.rating_kw[c], trade.missing_per_kwh[c]
        finish_by = max(site.settings[0].finish_by * left, 1.0)
        # Of equal prices the earliest goes first, since more vehicles may come.
        for t in range(left):
            late, sum_kw, allowed_kw = t >= finish_by, 0.0, 0.0
            for source in range(SOURCES):
                offer, slot = offers[t, source], slots[count]
                if offer.kw != 0 and offer.per_kwh < missing_per_kwh:
                    sum_kw += offer.kw
                    slot.limit, allowed_kw = min(sum_kw, rating_kw) - allowed_kw, min(sum_kw, rating_kw)
                    slot.rank = 2 * _LATE if source == STORED else offer.per_kwh + _LATE * late
                    slot.place = t * SOURCES + source
                    count += slot.limit > 0
        fill(trade.wanted_kwh[row, c] / site.step_h, slots, count)
        trade.wanted_kwh[row, c] = 0.0
        for i in range(count):
            t, taken_kw = slots[i].place // SOURCES, slots[i].share
            if taken_kw == 0:
                continue
            offers[t, slots[i].place % SOURCES].kw -= taken_kw
            if t < island.steps:
                site.steps[t].net_kw += taken_kw
            if t == 0:
                batch.power_kw[row, trade.chargers[c]] -= taken_kw


@compiled
def _most_pressed(site: Site, network: Network, trade: Trade) -> int:
    """The charger with the fewest steps to spare among those still to be scheduled, or -1."""
    island, found, least = site.island[0], -1, 0.0
    for c in range(len(trade.chargers)):
        wanted_kw = trade.wanted_kwh[island.row, c] / site.step_h  # Over one step.
        if wanted_kw > 0 and network.here[island.number, trade.chargers[c]]:
            spare = trade.steps_left[island.row, c] - wanted_kw / trade.rating_kw[c]
            if found < 0 or spare < least:
                found, least = c, spare
    return found


@compiled
def _offer(site: Site, trade: Trade) -> None:
    """Write the kW that each source has on offer in each step that matters, and their prices.

    Past the forecasts, a step is like the last one in view but has the usual price and no surplus.
    """
    island, offers, share = site.island[0], trade.offers, 1 - site.settings[0].headroom
    spare_kw = short_kw = stored_kwh = 0.0
    for battery in site.batteries:
        spare_kw += battery.discharge_kw
        stored_kwh += battery.stored_kwh * battery.here
    steps = island.steps
    for left in trade.steps_left[island.row]:
        steps = max(steps, left)
    for t in range(min(steps, len(offers))):
        step, seen = site.steps[min(t, island.steps - 1)], t < island.steps
        deficit_kw = step.net_kw - island.floor_kw if seen else max(step.net_kw - island.floor_kw, 0.0)
        supply_kw = share * (step.import_kw + (island.most_kw - island.floor_kw))
        surplus_kw, with_grid_kw = max(-deficit_kw, 0.0), max(share * step.import_kw - deficit_kw, 0.0)
        offers[t, SURPLUS].kw, offers[t, SURPLUS].per_kwh = surplus_kw, step.sell_per_kwh
        offers[t, GRID].kw = with_grid_kw - surplus_kw
        offers[t, GRID].per_kwh = step.buy_per_kwh if seen else island.usual_per_kwh
        offers[t, FUEL].kw = max(supply_kw - deficit_kw, 0.0) - with_grid_kw
        offers[t, FUEL].per_kwh = site.fuel_per_kwh if island.most_kw else 0.0
        offers[t, STORED].kw = 0.0
        short_kw += max(deficit_kw - supply_kw, 0.0) * seen
        if t == 0:
            spare_kw -= short_kw
    # The batteries offer only what the loads will not need of them.
    offers[0, STORED].kw = max(share * min(spare_kw, stored_kwh / site.step_h - short_kw), 0.0)
