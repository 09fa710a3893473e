"""The plant through one tick: the secondary layer if it is due, the circuit, and the batteries."""

from typing import Any

from dcmg_gym.compiler import compiled, entry_point
from dcmg_gym.plant.arrays import INJECTS, OFF, Grid, Plant, Work
from dcmg_gym.plant.flow import power_flow
from dcmg_gym.plant.scpf import solve_islands
from dcmg_gym.plant.topology import assign_roles, clear_dark


@compiled
def restart(grid: Grid, plant: Plant) -> None:
    """Forget everything but the units' modes and charge."""
    for bus in plant.buses:
        bus.voltage_v, bus.served, bus.bound, bus.zone = grid.nominal_v, 1.0, 0, 0
    for line in plant.lines:
        line.closed = True
    for u in range(len(grid.units)):
        state = plant.units[u]
        state.power_kw = state.dump_kw = state.forced_kw = state.available_kw = state.wanted_kwh = 0.0
        state.min_kw, state.max_kw = grid.units[u].min_kw, grid.units[u].max_kw
        state.available, state.leaves = True, 0


@compiled
def battery_range_kw(unit: Any, soc: float, duration_h: float) -> tuple[float, float]:
    """The powers that a battery can keep up for a time, within its rating and its limits of charge."""
    room_kw = max(unit.soc_max - soc, 0.0) / (unit.stored_per_kwh * duration_h)
    stock_kw = max(soc - unit.soc_min, 0.0) / (unit.drawn_per_kwh * duration_h)
    return max(unit.min_kw, -room_kw), min(unit.max_kw, stock_kw)


@compiled
def _next_soc(grid: Grid, unit: Any, state: Any) -> float:
    per_kwh = unit.drawn_per_kwh if state.power_kw > 0 else unit.stored_per_kwh
    return state.soc - state.power_kw * grid.tick_h * per_kwh


@entry_point
def hold_voltages(grid: Grid, plant: Plant, work: Work) -> bool:
    """Follow loads and PV between samples. False if the circuit or a battery cannot."""
    for state in plant.units:
        if state.role == INJECTS and state.insists > 0:
            state.power_kw = max(state.available_kw - state.forced_kw, 0.0)
    if not power_flow(grid, plant, work):
        return False
    for u in range(len(grid.units)):
        if grid.units[u].stores and not 0 <= _next_soc(grid, grid.units[u], plant.units[u]) <= 1:
            return False
    return True


@entry_point
def pose_scpf(grid: Grid, plant: Plant) -> None:
    """Set the roles, references and bounds for a sample."""
    assign_roles(grid, plant)
    clear_dark(grid, plant)
    for u in range(len(grid.units)):
        unit, state = grid.units[u], plant.units[u]
        state.low_kw, state.high_kw, state.reference_kw = state.min_kw, state.max_kw, state.setpoint_kw
        state.insists = 0
        if state.role == OFF:
            state.low_kw = state.high_kw = state.reference_kw = 0.0
        elif unit.follows:
            curtailed_kw = 0.0 if state.role == INJECTS else state.setpoint_kw
            state.high_kw, state.reference_kw = (
                state.available_kw,
                max(state.available_kw - curtailed_kw, 0.0),
            )
            state.insists = state.mode == 1 or state.role == INJECTS
        elif unit.stores:
            state.low_kw, state.high_kw = battery_range_kw(unit, state.soc, grid.sample_h)
        elif not unit.holds_voltage:
            state.low_kw, state.insists = state.setpoint_kw, -1


@entry_point
def settle(grid: Grid, plant: Plant, work: Work, sample_due: bool) -> None:
    """Find this tick's operating point. The SCPF runs early if the held voltages give none."""
    if sample_due or not hold_voltages(grid, plant, work):
        pose_scpf(grid, plant)
        solve_islands(grid, plant, work)


@compiled
def integrate_charge(grid: Grid, plant: Plant) -> None:
    for u in range(len(grid.units)):
        if grid.units[u].stores:
            # The clip removes only rounding: `settle` keeps the charge inside.
            plant.units[u].soc = min(max(_next_soc(grid, grid.units[u], plant.units[u]), 0.0), 1.0)
        elif grid.units[u].takes_sessions:
            plant.units[u].wanted_kwh = max(
                plant.units[u].wanted_kwh + plant.units[u].power_kw * grid.tick_h, 0.0
            )
