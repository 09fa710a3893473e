"""From the choices of `action="balanced"` to modes and setpoints that balance.

It takes the modes that are asked for, changes others only where the balance needs it, and then dispatches
this one step at least cost. The forecast only tells whether a surplus is in sight, and how much of it would
fit: wishes that could do no good are ignored.
"""

import math
from typing import Any

from numpy.typing import NDArray

from dcmg_gym.compiler import compiled, entry_point
from dcmg_gym.plant.arrays import NONE, Plant
from dcmg_gym.plant.tick import battery_range_kw
from dcmg_gym.plant.topology import count_splits, keep_connected
from dcmg_gym.task.action import sum_zone_loads
from dcmg_gym.task.arrays import Scratch, State, Task
from dcmg_gym.task.episode import RESET, REST, plant_of
from dcmg_gym.task.offers import Market, Situation, clearing_price, delivered_kw, list_offers
from dcmg_gym.task.reward import may_be_rewired
from dcmg_gym.task.timetable import set_terms
from dcmg_gym.units import EPSILON_KW

# A learner explores by noise at each step. Taken singly, its choices would switch units all the time, and it
# would learn never to switch. So a choice moves a leaning by this share of the way, and the leaning acts.
FOLLOWING = 0.15
THRESHOLD = 0.1  # A leaning beyond this asks for a mode. From rest, one full choice gets there.
_SLACK_KW = 1e-3


@compiled
def _read(task: Task, row: NDArray[Any], at: int) -> float:
    return row[at] / task.scaling[at].factor + task.scaling[at].offset


@compiled
def _foreseen_kwh(task: Task, market: Market, row: NDArray[Any]) -> float:
    """The surplus of the coming steps, by the observation's forecasts."""
    total_kw = 0.0
    for lead in range(task.rules.leads):
        surplus_kw = market.floor_kw - _read(task, row, task.places.load_forecast_kw + lead)
        for source in task.weather.renewables:
            surplus_kw += _read(task, row, source.at + lead * source.stride)
        total_kw += max(surplus_kw, 0.0)
    return total_kw * task.rules.step_h


@compiled
def _survey(task: Task, market: Market, state: State, scratch: Scratch, e: int) -> Situation:
    """Bring terms and zones to this step."""
    plant = plant_of(state, e)
    set_terms(task, state.episodes[e], plant, scratch.terms)
    sum_zone_loads(task.grid, task.rules, plant, scratch.zones)
    need_kw, renewable_kw, room_kwh, priced = -market.floor_kw, 0.0, 0.0, False
    for zone in scratch.zones:
        need_kw += zone.load_kw
    for u in range(len(plant.units)):
        unit, now = task.grid.units[u], plant.units[u]
        renewable_kw += now.available_kw
        priced |= scratch.terms[u].switch > 0
        if unit.stores and now.available:
            room_kwh += max(unit.soc_max - now.soc, 0.0) / unit.stored_per_kwh
    now_kw = max(renewable_kw - need_kw, 0.0)
    coming_kwh = now_kw * task.rules.step_h + (_foreseen_kwh(task, market, market.seen[e]) if priced else 0.0)
    overflow = 1 - room_kwh / coming_kwh if coming_kwh > room_kwh else 0.0
    share = min(now_kw / max(renewable_kw, EPSILON_KW), 1.0)
    return Situation(state.episodes[e].step, share, coming_kwh > 0, overflow)


@compiled
def _may_turn(task: Task, u: int, state: Any, terms: Any, situation: Situation) -> bool:
    """Whether a wish for the unit's other mode is heeded. One that could only cost a switch is not."""
    unit = task.grid.units[u]
    if unit.follows:
        needed = situation.surplus > 0 and situation.overflow > 0
        return state.available_kw > 2 * EPSILON_KW and (needed or terms.switch == 0)
    if not unit.stores or not state.available:
        return unit.unplugs and state.available
    # Where an end-of-day cost pulls a store to nominal, it turns for a surplus, or to get back there.
    above, unbound = state.soc - task.accounts[u].soc_nominal, terms.soc_square == 0
    far = terms.soc_square * above**2 > terms.switch
    if state.mode == 0:
        useful = unbound or situation.coming or (far and above > 0)
        return useful and situation.surplus == 0 and state.soc > unit.soc_min
    return unbound or situation.surplus > 0 or (far and above < 0 and not situation.coming)


@compiled
def _lean(leanings: NDArray[Any], choices: NDArray[Any], terms: NDArray[Any], step: int) -> None:
    """Move the leanings toward the choices, and put them in their place. A price counts at once."""
    for at in range(len(choices)):
        before, choice = leanings[at] if step > 0 else 0.0, min(max(choices[at], -1.0), 1.0)
        is_price = at % 2 == 1 and terms[at // 2].soc_square == 0
        leanings[at] = choices[at] = choice if is_price else before + FOLLOWING * (choice - before)


@compiled
def _switch_generator(task: Task, plant: Plant, scratch: Scratch, u: int) -> bool:
    """Start or stop a unit, unless that would split the network."""
    state = plant.units[u]
    state.mode = 1 - state.mode
    if count_splits(task.grid, plant, scratch.plant) == 0:
        return True
    state.mode = 1 - state.mode
    return False


@compiled
def _start(task: Task, market: Market, plant: Plant, scratch: Scratch, zone: int) -> bool:
    """Start the cheapest generator, or better, keep one that is running."""
    for running in range(1, -1, -1):
        for u in market.merit:
            here = plant.units[u].available and plant.buses[task.grid.units[u].bus].zone == zone
            idle = plant.units[u].mode == 0 and scratch.tallies[u].mode_before == running
            if here and idle and _switch_generator(task, plant, scratch, u):
                return True
    return False


@compiled
def _stop(task: Task, market: Market, plant: Plant, scratch: Scratch, zone: int, spare_kw: float) -> bool:
    """Stop the dearest generator that the others can spare, or better, leave off one that is off."""
    for running in range(2):
        for u in market.merit[::-1]:
            state = plant.units[u]
            here = state.available and plant.buses[task.grid.units[u].bus].zone == zone
            spared = (
                state.mode == 1 and scratch.tallies[u].mode_before == running and state.max_kw <= spare_kw
            )
            if here and spared and _switch_generator(task, plant, scratch, u):
                return True
    return False


@compiled
def _turn(
    task: Task,
    market: Market,
    plant: Plant,
    scratch: Scratch,
    choices: NDArray[Any],
    zone: int,
    more_kw: float,
) -> bool:
    """Turn or curtail a unit whose switch has a price, for the zone to deliver `more_kw`, of either sign.

    A store that suffices goes first, then one that helps; curtailment is the last resort. Among stores, the
    agent's leaning toward that mode counts, and the energy that each could move.
    """
    best, best_merit = NONE, -math.inf
    for u in range(len(plant.units)):
        unit, state = task.grid.units[u], plant.units[u]
        if state.available and plant.buses[unit.bus].zone == zone:
            merit = -math.inf
            if unit.stores and scratch.terms[u].switch > 0 and state.mode == (more_kw < 0):
                low, high = battery_range_kw(unit, state.soc, task.rules.step_h)
                help_kw, lean = (high if more_kw > 0 else -low), choices[2 * u]
                if help_kw > EPSILON_KW:
                    span = state.soc - unit.soc_min if more_kw > 0 else unit.soc_max - state.soc
                    merit = 4.0 * (help_kw >= abs(more_kw)) + (lean if more_kw > 0 else -lean)
                    merit += span / unit.stored_per_kwh / market.largest_kwh
            elif unit.follows and more_kw < 0 and scratch.terms[u].switch > 0:
                left_kw = state.available_kw - scratch.tallies[u].curtailed_kw
                if left_kw > 2 * EPSILON_KW:
                    merit = -2.0 - state.mode - 1 / (1 + left_kw)
            if merit > best_merit:
                best, best_merit = u, merit
    if best != NONE:
        state, tally = plant.units[best], scratch.tallies[best]
        if task.grid.units[best].follows:
            cut_kw = max(tally.curtailed_kw, EPSILON_KW) if state.mode == 0 else 0.0
            tally.curtailed_kw = min(cut_kw - more_kw, state.available_kw)
        state.mode = more_kw > 0
    return best != NONE


@compiled
def _dispatch(
    task: Task,
    market: Market,
    plant: Plant,
    scratch: Scratch,
    choices: NDArray[Any],
    zone: int,
    situation: Situation,
) -> None:
    """Add each of the zone's setpoints to its `request_kw`."""
    load_kw, started = scratch.zones[zone].load_kw, False
    offers, price = market.offers[:0], 0.0
    for _ in range(3 * len(plant.units)):
        offers = market.offers[: list_offers(task, market, plant, scratch, choices, zone, situation)]
        least_kw = most_kw = 0.0
        for offer in offers:
            least_kw += offer.low_kw
            most_kw += offer.high_kw
        price = clearing_price(offers, load_kw)
        if most_kw < load_kw - _SLACK_KW:
            started = True
            if _start(task, market, plant, scratch, zone):
                continue
            if _turn(task, market, plant, scratch, choices, zone, load_kw - most_kw):
                continue
        glut = least_kw > load_kw + _SLACK_KW
        if (
            (glut or price < 0)
            and not started
            and _stop(task, market, plant, scratch, zone, most_kw - load_kw)
        ):
            continue
        if not (glut and _turn(task, market, plant, scratch, choices, zone, load_kw - least_kw)):
            break
    for offer in offers:
        scratch.tallies[offer.unit].request_kw += delivered_kw(offer, price)


@entry_point
def balance(
    task: Task,
    market: Market,
    state: State,
    commands: NDArray[Any],
    actions: NDArray[Any],
    scratch: Scratch,
    first: int,
    stop: int,
) -> None:
    """Replace the choices in `actions` by modes and kW, for each environment that is about to step."""
    for e in range(first, stop):
        if commands[e] == REST or commands[e] == RESET:
            continue
        episode, plant, action, tallies = state.episodes[e], plant_of(state, e), actions[e], scratch.tallies
        situation = _survey(task, market, state, scratch, e)
        _lean(market.leanings[e], action, scratch.terms, episode.step)
        for u in range(len(plant.units)):
            unit, now = task.grid.units[u], plant.units[u]
            tallies[u].mode_before, tallies[u].request_kw = now.mode, 0.0
            if unit.follows and (now.available_kw < EPSILON_KW or scratch.terms[u].switch == 0):
                # Where that is free, a source leaves MPPT in a surplus, to give way within the step.
                now.mode = situation.surplus == 0 or now.available_kw <= 2 * EPSILON_KW
            against = -action[2 * u] if now.mode == 1 else action[2 * u]
            if against > THRESHOLD and not (unit.follows and now.mode == 0):
                now.mode ^= _may_turn(task, u, now, scratch.terms[u], situation)
            cutting = unit.follows and now.mode == 0 and scratch.terms[u].switch > 0
            share = (2 - action[2 * u]) / 3 * situation.overflow * situation.surplus
            tallies[u].curtailed_kw = cutting * share * now.available_kw
        if may_be_rewired(task, plant, tallies, episode.step):
            keep_connected(task.grid, plant, scratch.plant, tallies["mode_before"])
        for zone in range(len(scratch.zones)):
            if scratch.zones[zone].has_unit:
                _dispatch(task, market, plant, scratch, action, zone, situation)

        for u in range(len(plant.units)):
            unit, now, power_kw = task.grid.units[u], plant.units[u], tallies[u].request_kw
            if unit.stores and power_kw != 0:
                now.mode = power_kw > 0
            if unit.follows and now.available_kw - power_kw >= EPSILON_KW:
                now.mode = 0
            action[2 * u], action[2 * u + 1] = 2.0 * now.mode - 1, power_kw
            now.mode = tallies[u].mode_before


@entry_point
def find_heeded(task: Task, market: Market, state: State, scratch: Scratch, heeded: NDArray[Any]) -> None:
    """Fill `heeded` [envs, 2 * units, 2]: whether a turn or a bid below zero, and one above, would count."""
    for e in range(len(heeded)):
        plant, situation = plant_of(state, e), _survey(task, market, state, scratch, e)
        for u in range(len(plant.units)):
            unit, now, free = task.grid.units[u], plant.units[u], scratch.terms[u].switch == 0
            may = _may_turn(task, u, now, scratch.terms[u], situation)
            deepens = unit.follows and now.mode == 0 and situation.overflow > 0
            heeded[e, 2 * u, 0] = deepens or (may and (now.mode == 1 or free))
            heeded[e, 2 * u, 1] = may and now.mode == 0
            heeded[e, 2 * u + 1, 0] = heeded[e, 2 * u + 1, 1] = now.wanted_kwh > 0
