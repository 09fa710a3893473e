"""The price of a step: the paper's EMS cost, and a penalty for each broken constraint."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import compiled
from dcmg_gym.plant.arrays import HOLDS_VOLTAGE, INJECTS, NONE, Grid, Plant
from dcmg_gym.plant.scpf import nominal_kw
from dcmg_gym.plant.topology import connect, keep_connected
from dcmg_gym.task.action import allowed_kw
from dcmg_gym.task.arrays import Rules, Scratch, Task


@compiled
def _charge(info: Any, size: float, tolerance: float, price: float) -> float:
    """The penalty for what lies past the tolerance. It adds to `penalty`, and that amount to `cost`."""
    excess = max(size - tolerance, 0.0)
    info.cost += excess
    info.penalty += price * excess
    return price * excess


@compiled
def may_be_rewired(task: Task, plant: Plant, tallies: NDArray[Any], step: int) -> bool:
    """Whether the network can differ from that of the last step."""
    for u in range(len(tallies)):
        if task.grid.units[u].unplugs and plant.units[u].mode != tallies[u].mode_before:
            return True
    return step == 0 or task.faults.enabled


@compiled
def apply_request(task: Task, plant: Plant, scratch: Scratch, step: int, info: Any) -> None:
    """Clip the request to what is allowed, keep the network whole, and charge for what that took."""
    grid, prices, tallies = task.grid, task.prices, scratch.tallies
    for u in range(len(grid.units)):
        low, high = allowed_kw(grid.units[u], plant.units[u], task.rules.step_h)
        beyond = max(low - tallies[u].request_kw, tallies[u].request_kw - high)
        info.penalty_limit += _charge(info, beyond, prices.tolerance_kw, prices.limit_per_kw)
        plant.units[u].setpoint_kw = min(max(tallies[u].request_kw, low), high)
        plant.units[u].kept_on = False

    if may_be_rewired(task, plant, tallies, step):
        keep_connected(grid, plant, scratch.plant, tallies["mode_before"])
        connect(grid, plant, scratch.plant)
    for u in range(len(grid.units)):
        unit, state = grid.units[u], plant.units[u]
        if state.kept_on:
            state.setpoint_kw = unit.min_kw
            info.penalty_split += _charge(info, 1.0, 0.0, prices.split_per_unit)
        if state.available:
            scratch.zones[plant.buses[unit.bus].zone].supply_kw += state.setpoint_kw
        if unit.follows:
            state.setpoint_kw = state.available_kw - state.setpoint_kw

    for zone in scratch.zones:
        if zone.has_unit:
            imbalance = abs(zone.supply_kw - zone.load_kw)
            info.penalty_imbalance += _charge(info, imbalance, prices.tolerance_kw, prices.imbalance_per_kw)
    info.min_voltage_v = math.inf


@compiled
def tally_tick(grid: Grid, plant: Plant, tallies: NDArray[Any], info: Any) -> None:
    """Add the plant's present operating point to the step's sums."""
    load_kw = unserved_kw = loss_kw = 0.0
    for b in grid.loaded:
        bus, voltage = plant.buses[b], plant.buses[b].voltage_v
        if bus.served < 1:
            unserved_kw += (1 - bus.served) * nominal_kw(grid, plant, b)
        load_kw += bus.served * ((bus.shunt_ks * voltage + bus.current_ka) * voltage + bus.power_kw)
    lowest, highest = info.min_voltage_v, info.max_voltage_v
    for bus in plant.buses:
        if bus.island != NONE:
            lowest, highest = min(lowest, bus.voltage_v), max(highest, bus.voltage_v)
    info.min_voltage_v, info.max_voltage_v = lowest, highest
    for i in range(len(grid.lines)):
        line = grid.lines[i]
        loss_kw += (
            plant.lines[i].live_ks * (plant.buses[line.a].voltage_v - plant.buses[line.b].voltage_v) ** 2
        )

    for u in range(len(grid.units)):
        unit, state, tally = grid.units[u], plant.units[u], tallies[u]
        tally.delivered_kw += max(state.power_kw, 0.0)
        tally.taken_kw -= min(state.power_kw, 0.0)
        tally.dump_kw += state.dump_kw
        if unit.follows:
            tally.curtailed_kw += state.available_kw - state.power_kw
            if state.mode == 1:
                tally.forced_kw += max(state.available_kw - state.power_kw, 0.0)
        if state.role == HOLDS_VOLTAGE:
            most_kw = state.available_kw if unit.follows else state.max_kw
            tally.overload_kw += max(state.power_kw - most_kw, state.min_kw - state.power_kw, 0.0)
            loss_kw += unit.resistance_mohm * state.current_ka**2

    info.load_kwh += load_kw * grid.tick_h
    info.unserved_kwh += unserved_kw * grid.tick_h
    info.loss_kwh += loss_kw * grid.tick_h
    if info.uniqueness_failed == 0 and not _is_unique(grid, plant):
        info.uniqueness_failed = 1.0


@compiled
def tally_starved(grid: Grid, plant: Plant, zones: NDArray[Any], info: Any) -> None:
    """Count as unserved what low voltage takes from loads, as far as no unit could have covered it.

    No imbalance is charged for that deficit, so it would otherwise be free wherever nothing is shed.
    """
    for label in range(len(zones)):
        if zones[label].uncovered_kw > 0:
            shed_kw = starved_kw = 0.0
            for b in grid.loaded:
                bus = plant.buses[b]
                if bus.zone == label:
                    asked_kw, voltage = nominal_kw(grid, plant, b), bus.voltage_v
                    shed_kw += (1 - bus.served) * asked_kw
                    taken_kw = (bus.shunt_ks * voltage + bus.current_ka) * voltage + bus.power_kw
                    starved_kw += bus.served * (asked_kw - taken_kw)
            info.unserved_kwh += max(min(starved_kw, zones[label].uncovered_kw - shed_kw), 0.0) * grid.tick_h


@compiled
def _is_unique(grid: Grid, plant: Plant) -> bool:
    """Whether each free bus meets the uniqueness condition `P < V_min^2 Y`, with PV as a negative load."""
    for b in grid.loaded:
        bus = plant.buses[b]
        spare_kw = grid.min_v**2 * bus.shunt_ks - bus.power_kw
        if spare_kw > 0:
            continue
        margin_kw = bus.served * spare_kw
        for u in range(len(grid.units)):
            if grid.units[u].bus == b and plant.units[u].role == INJECTS:
                margin_kw += plant.units[u].power_kw
        if margin_kw <= 0 and bus.power_kw > 0 and bus.served != 0 and not bus.held:
            return False
    return True


@compiled
def _book(figures: NDArray[Any], place: int, amount: float) -> None:
    if place != NONE:
        figures[place] += amount


@compiled
def _owed(rules: Rules, off_nominal: float, step: int) -> float:
    """The square of the end-of-day cost that is on the books as a step begins. Steps pay its changes.

    To make room for a surplus, a store goes far below nominal and back. Booked at once, the cost and its
    refund are many times the gain, and a learner gives up before its critic has linked the two.
    """
    on_credit = rules.room_on_credit and 0 < step < rules.steps and off_nominal < 0
    return 0.0 if on_credit else off_nominal**2


@compiled
def _price_unit(task: Task, u: int, state: Any, scratch: Scratch, step: int, books: NDArray[Any]) -> None:
    """The equation of `Terms`, and the unit's own penalties. `books` holds the step's `info` alone."""
    unit, account, prices, step_h = task.grid.units[u], task.accounts[u], task.prices, task.rules.step_h
    terms, tally, info, figures = scratch.terms[u], scratch.tallies[u], books[0], books.view(np.float64)
    share = 1 / task.rules.ticks_per_step
    delivered_kw, taken_kw = tally.delivered_kw * share, tally.taken_kw * share
    x_kw = tally.curtailed_kw * share if unit.follows else delivered_kw - taken_kw
    missing_kwh = state.wanted_kwh if state.leaves == step + 1 else 0.0
    cost = terms.square * x_kw**2 + terms.linear * abs(x_kw) + terms.running * state.mode
    cost += terms.buy * delivered_kw - terms.sell * taken_kw + terms.missing * missing_kwh
    figures[account.cost] += cost
    info.ems_cost += cost
    if state.mode != tally.mode_before:
        info.switches += 1
        info.ems_switching += terms.switch + terms.start * state.mode

    _book(figures, account.net, (delivered_kw - taken_kw) * step_h)
    _book(figures, account.delivered, delivered_kw * step_h)
    _book(figures, account.taken, taken_kw * step_h)
    _book(figures, account.missing, missing_kwh)
    info.curtailed_kwh += tally.curtailed_kw * share * step_h
    info.dump_kwh += tally.dump_kw * share * step_h

    overload_kw = tally.overload_kw * share
    info.penalty_overload += _charge(info, overload_kw, prices.overload_tolerance_kw, prices.overload_per_kw)
    info.penalty_dump += _charge(info, tally.dump_kw * share, prices.tolerance_kw, prices.dump_per_kw)
    info.penalty_forced += _charge(info, tally.forced_kw * share, prices.tolerance_kw, prices.forced_per_kw)
    if unit.stores:
        owed = _owed(task.rules, state.soc - account.soc_nominal, step + 1)
        owed -= _owed(task.rules, tally.soc_before - account.soc_nominal, step)
        info.ems_soc += terms.soc_square * owed - terms.soc_linear * (state.soc - tally.soc_before)
        outside = 100 * max(unit.soc_min - state.soc, state.soc - unit.soc_max)
        info.penalty_soc += _charge(info, outside, prices.soc_tolerance_percent, prices.soc_per_percent)


@compiled
def price_step(task: Task, plant: Plant, scratch: Scratch, step: int, books: NDArray[Any]) -> float:
    """Complete the `info` in `books` from the step's sums, and give the reward.

    `info.voltage_violation_v` comes in as the transients' violation, if there are any.
    """
    grid, prices, info = task.grid, task.prices, books[0]
    for u in range(len(grid.units)):
        _price_unit(task, u, plant.units[u], scratch, step, books)
    unserved_kw = info.unserved_kwh / task.rules.step_h
    info.penalty_unserved = _charge(info, unserved_kw, prices.tolerance_kw, prices.unserved_per_kw)
    violation_v = max(
        grid.min_v - info.min_voltage_v, info.max_voltage_v - grid.max_v, info.voltage_violation_v
    )
    info.voltage_violation_v = violation_v
    info.penalty_voltage = _charge(info, violation_v, prices.voltage_tolerance_v, prices.voltage_per_v)
    info.min_voltage_v = min(info.min_voltage_v, info.max_voltage_v)  # Both are zero if all was dark.

    info.ems_cost += info.ems_switching + info.ems_soc
    return -(info.ems_cost + info.penalty) / prices.reward_scale
