"""What each unit offers to deliver in this step, at what marginal cost, and the price that balances them.

Prices are in the cost's unit, for a kW through a step. An offer delivers
`clip((price - its own price) / slope, low, high)`. Only stores and chargers depend on the agent's values.
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from dcmg_gym.compiler import by_reference, compiled
from dcmg_gym.plant.arrays import Plant, record
from dcmg_gym.plant.tick import battery_range_kw
from dcmg_gym.task.arrays import Scratch, Task
from dcmg_gym.units import EPSILON_KW

OFFER = record(unit="u4", low_kw="f8", high_kw="f8", price="f8", slope="f8")
OFFERS_PER_UNIT = 5
# What a value of 0 and one of 1 stand for: a whole state of charge's worth, or a charger's bid.
WORTH = record(middle="f8", top="f8")

_FLAT = 1e-7  # The rise of a linear cost across a unit's range, as a share of the top price.
_SOFT = 0.25  # That of a store or a charger, so that its value can ask for any power between the extremes.
_NEARLY_FLAT = 1e-3  # As a share of that, for stores that are filled in turn.


@by_reference
class Market(NamedTuple):
    merit: NDArray[Any]  # The generators, cheapest first.
    worths: NDArray[Any]  # For each unit.
    top: float  # A price above those that are usual.
    floor_kw: float  # The least generation. A net load below it is a surplus.
    largest_kwh: float  # What the largest store can take in.
    seen: NDArray[Any]  # Each environment's present observation.
    leanings: NDArray[Any]  # Each environment's choices, averaged over its last steps.
    offers: NDArray[Any]  # Scratch space.


class Situation(NamedTuple):
    step: int
    surplus: float  # Now, as a share of what renewables could deliver.
    coming: bool  # Whether the horizon holds any. The forecast is read only where a switch has a price.
    overflow: float  # The share of the horizon's surplus that the stores cannot take.


@compiled
def _add(
    offers: NDArray[Any], count: int, u: int, low: float, high: float, price: float, slope: float
) -> int:
    offer = offers[count]
    offer.unit, offer.low_kw, offer.high_kw, offer.price, offer.slope = u, low, high, price, slope
    return count + (low != 0 or high != 0)


@compiled
def _worth(worth: Any, value: float) -> float:
    return worth.middle + value * (worth.top - worth.middle if value > 0 else worth.middle)


@compiled
def _offer_store(
    task: Task, market: Market, count: int, u: int, state: Any, terms: Any, value: float, coming: bool
) -> int:
    unit, offers, step_h = task.grid.units[u], market.offers, task.rules.step_h
    low, high = battery_range_kw(unit, state.soc, step_h)
    if terms.switch > 0:
        low, high = (0.0, high) if state.mode == 1 else (low, 0.0)
    rise, fall = unit.stored_per_kwh * step_h, unit.drawn_per_kwh * step_h  # Of the charge, for a kW.
    soft = _SOFT * market.top / (unit.max_kw - unit.min_kw)
    if terms.soc_square == 0:
        worth = _worth(market.worths[u], value)
        count = _add(offers, count, u, low, 0.0, worth * rise - terms.linear, soft)
        return _add(offers, count, u, 0.0, high, worth * fall + terms.linear, soft)

    # Fuel buys charge only up to the aim. A surplus brings all stores to nominal, and then fills one at a
    # time, since each that is left far above has to turn. Among equal values, the roomiest goes first.
    nominal, weight = task.accounts[u].soc_nominal, 2 * terms.soc_square
    aim, flat = nominal + min(value, 0.0) * (nominal - unit.soc_min), _NEARLY_FLAT * soft
    aim_kw = max(min(state.soc - aim, 0.0) / rise, low)
    nominal_kw = max(min(state.soc - nominal, 0.0) / rise, low)
    priority = value + 2 * (unit.soc_max - nominal) / unit.stored_per_kwh / market.largest_kwh
    count = _add(offers, count, u, aim_kw, 0.0, weight * rise * (aim - state.soc), weight * rise**2)
    count = _add(offers, count, u, nominal_kw - aim_kw, 0.0, 0.0, flat)
    count = _add(offers, count, u, low - nominal_kw, 0.0, market.top * (priority - 3), flat)
    if terms.switch > 0:  # The agent has paid for the turn, so it makes all the room that it can.
        aim = unit.soc_min if coming else nominal
    spare = state.soc - aim
    free_kw = min(max(spare, 0.0) / fall, high)
    count = _add(offers, count, u, 0.0, free_kw, 0.0, soft)
    return _add(offers, count, u, 0.0, high - free_kw, weight * fall * max(-spare, 0.0), weight * fall**2)


@compiled
def list_offers(
    task: Task,
    market: Market,
    plant: Plant,
    scratch: Scratch,
    choices: NDArray[Any],
    zone: int,
    situation: Situation,
) -> int:
    """Fill `market.offers` for a zone's units in their present modes, and give their number."""
    offers, count = market.offers, 0
    for u in range(len(plant.units)):
        unit, state, terms = task.grid.units[u], plant.units[u], scratch.terms[u]
        if not state.available or plant.buses[unit.bus].zone != zone:
            continue
        value, span_kw = choices[2 * u + 1], unit.max_kw - min(unit.min_kw, 0.0)
        slope = 2 * terms.square + _FLAT * market.top / span_kw
        if unit.unplugs and state.mode == 1:
            count = _add(offers, count, u, state.min_kw, state.max_kw, terms.linear, slope)
        if unit.stores:
            count = _offer_store(task, market, count, u, state, terms, value, situation.coming)
        if unit.follows:
            cut_kw = max(scratch.tallies[u].curtailed_kw, EPSILON_KW) if state.mode == 0 else 0.0
            most_kw = state.available_kw - cut_kw
            least_kw = 0.0 if terms.switch == 0 else most_kw
            count = _add(offers, count, u, least_kw, most_kw, -slope * state.available_kw, slope)
        if unit.trades:
            count = _add(offers, count, u, state.min_kw, 0.0, terms.sell, slope)
            count = _add(offers, count, u, 0.0, state.max_kw, terms.buy, slope)
        if unit.takes_sessions:
            # What no later step could make up is worth its price as missing energy.
            later_kw = unit.min_kw * (state.leaves - situation.step - 1)
            due_kw = max(min(-state.wanted_kwh / task.rules.step_h - later_kw, 0.0), state.min_kw)
            missing, soft = terms.missing * task.rules.step_h, _SOFT * market.top / span_kw
            count = _add(offers, count, u, due_kw, 0.0, missing, slope)
            bid = min(_worth(market.worths[u], value), missing)
            count = _add(offers, count, u, state.min_kw - due_kw, 0.0, bid, soft)
    return count


@compiled
def delivered_kw(offer: Any, price: float) -> float:
    return min(max((price - offer.price) / offer.slope, offer.low_kw), offer.high_kw)


@compiled
def clearing_price(offers: NDArray[Any], load_kw: float) -> float:
    """The price at which the offers sum to the load, or come nearest. Their sum is linear between corners."""
    below, above, below_kw, above_kw = -math.inf, math.inf, 0.0, 0.0
    for offer in offers:
        for end_kw in (offer.low_kw, offer.high_kw):
            corner = offer.price + offer.slope * end_kw
            if offer.low_kw < offer.high_kw and below < corner < above:
                total_kw = 0.0
                for other in offers:
                    total_kw += delivered_kw(other, corner)
                if total_kw < load_kw:
                    below, below_kw = corner, total_kw
                else:
                    above, above_kw = corner, total_kw
    if below == -math.inf or above == math.inf:
        return above if below == -math.inf else below
    return below + (above - below) * (load_kw - below_kw) / (above_kw - below_kw)
