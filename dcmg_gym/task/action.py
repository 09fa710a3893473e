"""From an action to modes and setpoints, and the EMS's constraints on them for one step."""

from typing import Any

from numpy.typing import NDArray

from dcmg_gym.compiler import compiled
from dcmg_gym.plant.arrays import NONE, Grid, Plant
from dcmg_gym.plant.scpf import nominal_kw
from dcmg_gym.plant.tick import battery_range_kw
from dcmg_gym.task.arrays import Rules
from dcmg_gym.units import EPSILON_KW

MODE_THRESHOLD = 0.5
_LARGEST = 1e9  # An absurd setpoint counts as this, so that its penalty stays finite.


@compiled
def _level_to_kw(unit: Any, state: Any, level: float) -> float:
    if unit.unplugs:
        return state.mode * (unit.min_kw + (unit.max_kw - unit.min_kw) * (level + 1) / 2)
    if unit.follows:
        return state.available_kw * (1 - max(level, 0.0))
    if not state.available:
        return 0.0
    if unit.stores:
        level = max(level, 0.0) if state.mode == 1 else min(level, 0.0)
    return level * (state.max_kw if level > 0 else -state.min_kw)


@compiled
def read_action(grid: Grid, rules: Rules, action: NDArray[Any], plant: Plant, tallies: NDArray[Any]) -> None:
    """Set the modes, and each unit's `request_kw`. The action holds a flag and a value for each unit."""
    for u in range(len(grid.units)):
        unit, state, tally = grid.units[u], plant.units[u], tallies[u]
        tally.mode_before, tally.soc_before = state.mode, state.soc
        tally.delivered_kw = tally.taken_kw = tally.curtailed_kw = 0.0
        tally.forced_kw = tally.dump_kw = tally.overload_kw = 0.0
        flag, value = action[2 * u], min(max(action[2 * u + 1], -_LARGEST), _LARGEST)
        night = unit.follows and state.available_kw < EPSILON_KW
        tally.locked = night or not (state.available and unit.has_mode)
        if night:
            state.mode = 1
        elif not tally.locked and abs(flag) > MODE_THRESHOLD:
            state.mode = flag > 0
        if unit.follows and state.mode == 1:
            tally.request_kw = state.available_kw
        else:
            tally.request_kw = _level_to_kw(unit, state, value) if rules.levels else value


@compiled
def allowed_kw(unit: Any, state: Any, step_h: float) -> tuple[float, float]:
    """The least and the most that a unit may be asked to deliver for a step, in its present mode."""
    if not state.available:
        return 0.0, 0.0
    if unit.unplugs:
        return state.mode * unit.min_kw, state.mode * unit.max_kw
    if unit.stores:
        low, high = battery_range_kw(unit, state.soc, step_h)
        return (0.0, high) if state.mode == 1 else (low, 0.0)
    if unit.follows:
        return (
            (state.available_kw, state.available_kw)
            if state.mode == 1
            else (0.0, state.available_kw - EPSILON_KW)
        )
    return state.min_kw, state.max_kw


@compiled
def _most_kw(unit: Any, state: Any, step_h: float) -> float:
    """The most that a unit could be asked for, in any mode."""
    if unit.stores:
        return battery_range_kw(unit, state.soc, step_h)[1]
    return state.available_kw if unit.follows else state.max_kw


@compiled
def sum_zone_loads(grid: Grid, rules: Rules, plant: Plant, zones: NDArray[Any]) -> None:
    """Find what each zone's setpoints must sum to, and whether it has a unit that could supply it."""
    for zone in zones:
        zone.load_kw = zone.uncovered_kw = zone.supply_kw = zone.high_kw = 0.0
        zone.has_unit = False
    for b in grid.loaded:
        if plant.buses[b].zone != NONE:
            zones[plant.buses[b].zone].load_kw += nominal_kw(grid, plant, b)
    for u in range(len(grid.units)):
        unit, state = grid.units[u], plant.units[u]
        if state.available and unit.holds_voltage:
            zone = zones[plant.buses[unit.bus].zone]
            zone.has_unit = True
            zone.high_kw += _most_kw(unit, state, rules.step_h)
    if rules.lost_load_once:
        for zone in zones:
            zone.uncovered_kw = max(zone.load_kw - zone.high_kw, 0.0)
            zone.load_kw -= zone.uncovered_kw
