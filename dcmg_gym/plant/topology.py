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
    released = True
    while released:
        released = False
        for running in range(2):  # Units that are off already have the first claim to stay off.
            for u in range(len(grid.units)):
                state = plant.units[u]
                if state.kept_on and was_on[u] == running:
                    state.mode = 0
                    if count_splits(grid, plant, work) == 0:
                        state.kept_on = False
                        released = True
                    else:
                        state.mode = 1
    count_splits(grid, plant, work)


@compiled
def connect(grid: Grid, plant: Plant, work: Work) -> None:
    """Switch the network to the parts that `count_splits` found last."""
    for b in range(len(plant.buses)):
        plant.buses[b].part = work.labels[b]
    for i in range(len(grid.lines)):
        line = grid.lines[i]
        live = plant.lines[i].closed and work.labels[line.a] != NONE and work.labels[line.b] != NONE
        plant.lines[i].live_ks = line.conductance_ks if live else 0.0


@compiled
def assign_roles(grid: Grid, plant: Plant, work: Work) -> None:
    """Decide which units hold a voltage. A part that has none goes dark.

    A unit in MPPT only injects, unless nothing else in its part can hold the voltage.
    """
    lit = work.marks
    for b in range(len(plant.buses)):
        lit[b] = False
        plant.buses[b].held = False
    for last_resort in range(2):
        for u in range(len(grid.units)):
            unit, state = grid.units[u], plant.units[u]
            bus = plant.buses[unit.bus]
            if bus.part == NONE or not state.available:
                state.role = OFF
                continue
            sunny = state.available_kw >= EPSILON_KW
            willing = sunny and (state.mode == 0 or (last_resort and not lit[bus.part]))
            if unit.holds_voltage and (willing or not unit.follows):
                state.role = HOLDS_VOLTAGE
                bus.held = lit[bus.part] = True
            else:
                state.role = INJECTS
    for bus in plant.buses:
        bus.island = bus.part if bus.part != NONE and lit[bus.part] else NONE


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
