"""The circuit at steady state, and its solution while the converters hold their voltages.

At each bus, with the loads' parts g, i, p and the unit's current I (the root of V I + R I^2 = P):

    F = (Y V) + served (g V + i + p / V) + dump / V - I = 0

Newton's method runs on V F, the balance of power, with each row divided by V. That Jacobian is Y
plus a diagonal, and its response to the common voltage level is right however far P is from balance.
"""

import math
from typing import Any

from numpy.typing import NDArray

from dcmg_gym.compiler import compiled, entry_point, unmasked
from dcmg_gym.plant.arrays import HOLDS_VOLTAGE, INJECTS, NONE, OFF, Grid, Plant, Work
from dcmg_gym.plant.sparse import factorise, solve

CONVERGED = 1e-4  # A Newton step this share of the voltage leaves 1e-8 of a bus's power unbalanced.
FLAT_KW = 2e-5  # Demand counts as changing by at least this across the band, or it fixes no voltage.


@unmasked
def _sum_lines(grid: Grid, plant: Plant, outflow: NDArray[Any]) -> None:
    """Y V: the current that leaves each bus through its lines."""
    for b in range(len(outflow)):
        outflow[b] = 0.0
    for i in range(len(grid.lines)):
        a, b = grid.lines[i].a, grid.lines[i].b
        current = plant.lines[i].live_ks * (plant.buses[a].voltage_v - plant.buses[b].voltage_v)
        outflow[a] += current
        outflow[b] -= current


@unmasked
def linearise(grid: Grid, plant: Plant, work: Work) -> None:
    """Put F in `work.mismatch_ka`, and factor the Jacobian, over the buses in `work.jacobian.free`."""
    mismatch, diagonal, lower = work.mismatch_ka, work.jacobian.diagonal, work.jacobian.lower
    _sum_lines(grid, plant, mismatch)
    for i in range(len(lower)):
        lower[i] = 0.0
    for i in range(len(grid.lines)):
        lower[grid.lines[i].entry] -= plant.lines[i].live_ks
    for b in range(len(mismatch)):
        bus = plant.buses[b]
        per_v = 1.0 / bus.voltage_v
        own_ks = bus.served * (2 * bus.shunt_ks + bus.current_ka * per_v) + mismatch[b] * per_v
        diagonal[b] = bus.lines_ks + own_ks
        mismatch[b] += bus.served * (bus.shunt_ks * bus.voltage_v + bus.current_ka + bus.power_kw * per_v)
    for u in range(len(grid.units)):
        unit, state = grid.units[u], plant.units[u]
        voltage = plant.buses[unit.bus].voltage_v
        if state.role == INJECTS:
            mismatch[unit.bus] -= state.power_kw / voltage
        elif state.role == HOLDS_VOLTAGE and work.jacobian.free[unit.bus]:
            # V + 2 R I. Its floor is reached only past the most that the filter can take in.
            root = math.sqrt(max(voltage**2 + 4 * unit.resistance_mohm * state.power_kw, 1e-4 * voltage**2))
            current = state.current_ka = 2 * state.power_kw / (voltage + root)
            mismatch[unit.bus] += state.dump_kw / voltage - current
            diagonal[unit.bus] += current * (voltage - root) / (voltage * root)
    factorise(grid.pattern, work.jacobian, FLAT_KW / (grid.nominal_v * (grid.max_v - grid.min_v)))


@compiled
def move_voltages(grid: Grid, plant: Plant, work: Work) -> float:
    """Add `work.step_v`, and give its largest entry. A wild step restarts its bus at nominal."""
    largest = 0.0
    for b in range(len(plant.buses)):
        voltage = plant.buses[b].voltage_v + work.step_v[b]
        largest = max(largest, abs(work.step_v[b]))
        if not 0.25 * grid.min_v < voltage < 4 * grid.max_v:
            voltage, largest = grid.nominal_v, math.inf
        plant.buses[b].voltage_v = voltage
    return largest


@compiled
def measure(grid: Grid, plant: Plant, work: Work) -> None:
    """Set the units' currents, and the power that each needs to hold its voltage."""
    outflow = work.mismatch_ka
    _sum_lines(grid, plant, outflow)
    for u in range(len(grid.units)):
        unit, state = grid.units[u], plant.units[u]
        bus = plant.buses[unit.bus]
        voltage = bus.voltage_v
        if state.role == HOLDS_VOLTAGE:
            local = bus.served * (bus.shunt_ks * voltage + bus.current_ka)
            current = outflow[unit.bus] + local + (bus.served * bus.power_kw + state.dump_kw) / voltage
            state.current_ka = current
            state.power_kw = current * (voltage + unit.resistance_mohm * current)
        elif state.role != OFF:
            state.current_ka = state.power_kw / voltage


@unmasked
def _newton_step(grid: Grid, plant: Plant, work: Work) -> None:
    linearise(grid, plant, work)
    for b in range(len(plant.buses)):
        work.step_v[b] = -work.mismatch_ka[b]
    solve(grid.pattern, work.jacobian, work.step_v)


@entry_point
def power_flow(grid: Grid, plant: Plant, work: Work) -> bool:
    """Solve for the buses that no unit holds, and for the holders' powers. False if that fails."""
    for b in range(len(plant.buses)):
        work.jacobian.free[b] = plant.buses[b].island != NONE and not plant.buses[b].held
    converged = False
    for _ in range(30):
        _newton_step(grid, plant, work)
        converged = move_voltages(grid, plant, work) < CONVERGED * grid.nominal_v
        if converged:
            break
    if converged:
        measure(grid, plant, work)
    return converged
