"""What is connected to what, and which units hold its voltage."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import compiled, entry_point
from dcmg_gym.plant.arrays import HOLDS_VOLTAGE, INJECTS, NONE, OFF, Grid, Plant, Work
from dcmg_gym.units import EPSILON_KW


@compiled
def _last(labels: NDArray[Any], bus: int) -> int:
    while labels[bus] != bus:
        labels[bus] = labels[labels[bus]]
        bus = labels[bus]
    return bus


@compiled
def _label(grid: Grid, plant: Plant, labels: NDArray[Any], all_on: np.bool_) -> None:
    """Label each bus with the last bus that it is connected to, or NONE if its unit is off."""
    for b in range(len(labels)):
        labels[b] = b
    for u in range(len(grid.units)):
        state = plant.units[u]
        if grid.units[u].unplugs and not (state.available and (all_on or state.mode == 1)):
            labels[grid.units[u].bus] = NONE
    for i in range(len(grid.lines)):
        line = grid.lines[i]
        if plant.lines[i].closed and labels[line.a] != NONE and labels[line.b] != NONE:
            first, second = _last(labels, int(line.a)), _last(labels, int(line.b))
            labels[min(first, second)] = max(first, second)
    for b in range(len(labels) - 1, -1, -1):
        if labels[b] != NONE:
            labels[b] = labels[labels[b]]


@compiled
def find_zones(grid: Grid, plant: Plant, work: Work) -> None:
    """Find the parts that faults alone leave."""
    _label(grid, plant, work.labels, np.bool_(True))
    for b in range(len(plant.buses)):
        plant.buses[b].zone = work.labels[b]


@compiled
def count_splits(grid: Grid, plant: Plant, work: Work) -> int:
    """How many more parts than zones the present modes make. The parts stay in `work.labels`."""
    _label(grid, plant, work.labels, np.bool_(False))
    for b in range(len(plant.buses)):
        work.marks[b] = False
    splits = 0
    for b in range(len(plant.buses)):
        if work.labels[b] == b:
            zone = plant.buses[b].zone
            splits += work.marks[zone]
            work.marks[zone] = True
    return splits


@compiled
def keep_connected(grid: Grid, plant: Plant, work: Work, was_on: NDArray[Any]) -> None:
    """Keep on, and mark, dispatchable units whose leaving would split a zone. None is kept in vain."""
    for state in plant.units:
        state.kept_on = False
    if count_splits(grid, plant, work) == 0:
        return
    for u in range(len(grid.units)):
        state = plant.units[u]
        if grid.units[u].unplugs and state.available and state.mode == 0:
            state.mode = 1
            state.kept_on = True
    again = True
    while again:  # A unit that had to stay may be free to go once a later one has gone.
        again = refused = False
        for running in range(2):  # Units that are off already have the first claim to stay off.
            for u in range(len(grid.units)):
                state = plant.units[u]
                if state.kept_on and was_on[u] == running:
                    state.mode = 0
                    if count_splits(grid, plant, work) == 0:
                        state.kept_on, again = False, refused
                    else:
                        state.mode, refused = 1, True
    count_splits(grid, plant, work)


@compiled
def connect(grid: Grid, plant: Plant, work: Work) -> None:
    """Switch the network to the parts that `count_splits` found last."""
    for b in range(len(plant.buses)):
        plant.buses[b].part, plant.buses[b].lines_ks = work.labels[b], 0.0
    for i in range(len(grid.lines)):
        line = grid.lines[i]
        live = plant.lines[i].closed and work.labels[line.a] != NONE and work.labels[line.b] != NONE
        live_ks = plant.lines[i].live_ks = line.conductance_ks if live else 0.0
        plant.buses[line.a].lines_ks += live_ks
        plant.buses[line.b].lines_ks += live_ks


@compiled
def assign_roles(grid: Grid, plant: Plant) -> None:
    """Decide which units hold a voltage. A part that has none goes dark.

    A unit in MPPT only injects, unless nothing else in its part can hold the voltage.
    """
    for bus in plant.buses:
        bus.island, bus.held = NONE, False
    for last_resort in range(2):
        for u in range(len(grid.units)):
            unit, state = grid.units[u], plant.units[u]
            if last_resort and not unit.follows:
                continue
            bus = plant.buses[unit.bus]
            sunny = state.available_kw >= EPSILON_KW
            willing = sunny and (state.mode == 0 or (last_resort and bus.island == NONE))
            present = bus.part != NONE and state.available
            holds = present and unit.holds_voltage and (willing or not unit.follows)
            state.role = HOLDS_VOLTAGE if holds else INJECTS if present else OFF
            bus.held = bus.held or holds
            if holds and bus.island == NONE:
                for other in plant.buses:
                    if other.part == bus.part:
                        other.island = bus.part


@entry_point
def clear_dark(grid: Grid, plant: Plant) -> None:
    """Stop everything outside the islands. Such a bus keeps the nominal voltage, as a later start."""
    for bus in plant.buses:
        if bus.island == NONE:
            bus.voltage_v = grid.nominal_v
            bus.served = 0.0
            bus.bound = 0
            bus.held = False
    for u in range(len(grid.units)):
        state = plant.units[u]
        if state.role == OFF or plant.buses[grid.units[u].bus].island == NONE:
            state.role = OFF
            state.power_kw = state.current_ka = state.dump_kw = state.forced_kw = 0.0
