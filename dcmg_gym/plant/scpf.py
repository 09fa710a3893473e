"""The secondary layer's constrained power flow (SCPF), with protection, for one island at a time.

    minimise |P - reference|^2 + z^2   subject to the circuit, the voltage band and the units' bounds

z is `level_kw_per_v` times the distance of the island's mean voltage from nominal. The paper has none.

The unit powers are the variables. Each iteration linearises the circuit and projects the references
onto their box and onto those voltage limits that turn out to bind, found one at a time.

Protection is three more kinds of variable: the power of units that insist (in MPPT, or charging), a dump
load at each dispatchable unit, and the load shed. Their targets lie far outside their boxes, so each
stays at rest while the SCPF has a solution, and otherwise moves by the least amount.
"""

import math
from typing import Any

from dcmg_gym.compiler import compiled, unmasked
from dcmg_gym.plant.arrays import INJECTS, NONE, OFF, Grid, Plant, Work
from dcmg_gym.plant.flow import CONVERGED, FLAT_KW, linearise, measure, move_voltages
from dcmg_gym.plant.projection import drop_idle_rows, project, projected
from dcmg_gym.plant.sparse import solve
from dcmg_gym.plant.topology import clear_dark

LAST_RESORT = 4.0  # Dumping and shedding weigh this much more than forcing PV down.

_BAND_TOLERANCE = 1e-8  # As a share of the nominal voltage.
_CONVERGED_KW = 2e-3
_PATIENCE = 5  # Plain iterations, before the safeguards against cycling begin.
_HURRY = 60  # From here on a feasible point counts for more than the best one.
_ITERATIONS = 120


@compiled
def nominal_kw(grid: Grid, plant: Plant, b: int) -> float:
    """What the loads of a bus ask for at nominal voltage."""
    bus = plant.buses[b]
    return (bus.shunt_ks * grid.nominal_v + bus.current_ka) * grid.nominal_v + bus.power_kw


@compiled
def _insisted_kw(state: Any) -> float:
    return state.high_kw if state.insists > 0 else state.low_kw


@compiled
def _shed(work: Work) -> Any:
    return work.projection.variables[len(work.projection.variables) - 1]


@unmasked
def _list_variables(grid: Grid, plant: Plant, work: Work, island: int) -> None:
    """Fill in the island's variables, starting from the last solution."""
    variables = work.projection.variables
    for j in range(len(grid.injections)):
        injection, x = grid.injections[j], variables[j]
        state = plant.units[injection.unit]
        x.present = state.role != OFF and plant.buses[injection.bus].island == island
        if injection.dump:
            x.present = x.present and state.low_kw > 0
            x.value, x.low, x.high = state.dump_kw, 0.0, state.high_kw
            x.target = -LAST_RESORT * grid.protection_kw
        else:
            x.value, x.low, x.high, x.target = state.power_kw, state.low_kw, state.high_kw, state.reference_kw
            if state.insists != 0:
                x.target = _insisted_kw(state) + state.insists * grid.protection_kw
        if not x.present:
            x.value = x.low = x.high = x.target = 0.0
    if grid.level_kw_per_v > 0:
        level = variables[len(grid.injections)]
        level.value = level.target = 0.0
        level.low, level.high = -grid.level_kw_per_v * grid.max_v, grid.level_kw_per_v * grid.max_v
    demand_kw = 0.0
    for b in range(len(plant.buses)):
        work.jacobian.free[b] = plant.buses[b].island == island
    for b in grid.loaded:
        if work.jacobian.free[b]:
            demand_kw += nominal_kw(grid, plant, b)
    shed = _shed(work)
    shed.value, shed.low, shed.high = (1 - plant.buses[island].served) * demand_kw, 0.0, demand_kw
    shed.target = -LAST_RESORT * grid.protection_kw
    for x in variables:
        x.value = min(max(x.value, x.low), x.high)
        x.last_move = 0.0


@compiled
def _apply(grid: Grid, plant: Plant, work: Work, shed_moved: bool) -> None:
    """Write the variables into the plant."""
    for j in range(len(grid.injections)):
        injection, x = grid.injections[j], work.projection.variables[j]
        if injection.dump:
            if x.present:
                plant.units[injection.unit].dump_kw = x.value
        elif x.present:
            plant.units[injection.unit].power_kw = x.value
    if shed_moved:
        shed = _shed(work)
        served = 1 - shed.value / shed.high if shed.value > 0 else 1.0
        for b in range(len(plant.buses)):
            if work.jacobian.free[b]:
                plant.buses[b].served = served


@unmasked
def _find_gains(grid: Grid, plant: Plant, work: Work) -> None:
    """The current that one more kW of each variable sends into the network."""
    for j in range(len(grid.injections)):
        injection, x = grid.injections[j], work.projection.variables[j]
        state, voltage = plant.units[injection.unit], plant.buses[injection.bus].voltage_v
        if not injection.dump and state.role != INJECTS:
            voltage += 2 * grid.units[injection.unit].resistance_mohm * state.current_ka
        gain = (-1.0 if injection.dump else 1.0) / voltage
        x.gain = gain if x.present else 0.0
    demand_kw = _shed(work).high
    share = 1 / demand_kw if demand_kw > 0 else 0.0
    for b in grid.loaded:
        bus = plant.buses[b]
        work.shed_gain[b] = share * (
            bus.shunt_ks * bus.voltage_v + bus.current_ka + bus.power_kw / bus.voltage_v
        )


@unmasked
def _respond(grid: Grid, work: Work, b: int) -> None:
    """The voltages that a current into bus `b` causes: by symmetry, also its response to each bus."""
    for other in range(len(work.response)):
        work.response[other] = other == b
    solve(grid.pattern, work.jacobian, work.response)


@compiled
def _fill_row(grid: Grid, work: Work, r: int, side: int, offset: float) -> None:
    """Linearise `side * offset <= 0`, for the voltage whose response to each bus is in `work.response`."""
    shed = 0.0
    for other in range(len(work.response)):
        offset -= work.response[other] * work.mismatch_ka[other]
        shed += work.response[other] * work.shed_gain[other]
    problem = work.projection
    for j in range(len(grid.injections)):
        problem.coefficients[r, j] = side * problem.variables[j].gain * work.response[grid.injections[j].bus]
    problem.coefficients[r, len(grid.injections)] = 0.0  # Of the level, if there is one.
    problem.coefficients[r, len(problem.variables) - 1] = side * shed
    row = problem.rows[r]
    row.side, row.offset, row.multiplier, row.equality = side, side * offset, 0.0, False


@compiled
def _add_limit(grid: Grid, plant: Plant, work: Work, r: int, b: int, side: int) -> None:
    """Make row `r` a voltage limit of bus `b`: the upper for a `side` of 1, the lower for -1."""
    _respond(grid, work, b)
    _fill_row(grid, work, r, side, plant.buses[b].voltage_v - (grid.max_v if side > 0 else grid.min_v))
    work.projection.rows[r].bus = b


@unmasked
def _add_level(grid: Grid, plant: Plant, work: Work) -> None:
    """Make the first row the definition of z."""
    count, total_v = 0, 0.0
    for b in range(len(plant.buses)):
        count += work.jacobian.free[b]
        total_v += work.jacobian.free[b] * plant.buses[b].voltage_v
    for b in range(len(plant.buses)):
        work.response[b] = work.jacobian.free[b] / count
    solve(grid.pattern, work.jacobian, work.response)
    problem, level, v_per_kw = work.projection, len(grid.injections), 1 / grid.level_kw_per_v
    _fill_row(grid, work, 0, 1, total_v / count - grid.nominal_v - v_per_kw * problem.variables[level].value)
    problem.coefficients[0, level] = -v_per_kw
    problem.rows[0].equality = True


@unmasked
def _voltage_step(grid: Grid, work: Work) -> None:
    """Put in `work.step_v` the Newton step that goes with the projected variables.

    A lane that skips the call gets the step that it had.
    """
    shed = _shed(work)
    more_shed = projected(shed) - shed.value
    for b in range(len(work.step_v)):
        work.step_v[b] = more_shed * work.shed_gain[b] - work.mismatch_ka[b]
    for j in range(len(grid.injections)):
        x = work.projection.variables[j]
        work.step_v[grid.injections[j].bus] += x.gain * (projected(x) - x.value)
    solve(grid.pattern, work.jacobian, work.step_v)


@compiled
def _worst_bus(grid: Grid, plant: Plant, work: Work) -> int:
    """The bus that the step takes furthest out of the band, or NONE."""
    middle = (grid.max_v + grid.min_v) / 2
    worst, furthest = NONE, grid.max_v - middle + 4 * _BAND_TOLERANCE * grid.nominal_v
    for b in range(len(plant.buses)):
        distance = abs(plant.buses[b].voltage_v + work.step_v[b] - middle)
        if distance > furthest and work.jacobian.free[b]:
            worst, furthest = b, distance
    return worst


@compiled
def _next_bounded(plant: Plant, work: Work, last: int) -> tuple[int, bool]:
    """The first bus after `last` that was at a limit, and whether there are more."""
    first, more = NONE, False
    for b in range(len(plant.buses) - 1, -1, -1):
        if plant.buses[b].bound != 0 and work.jacobian.free[b] and b > last:
            first, more = b, first != NONE
    return first, more


@compiled
def _solve_linearised(grid: Grid, plant: Plant, work: Work) -> bool:
    """Project onto the limits that were active last time, and onto any other that is then broken."""
    problem, count = work.projection, 0
    if grid.level_kw_per_v > 0:
        _add_level(grid, plant, work)
        count = 1
    b, more = NONE, False
    for r in range(int(grid.level_kw_per_v > 0), len(problem.rows)):
        b, more = _next_bounded(plant, work, b)
        if b != NONE:
            _add_limit(grid, plant, work, r, b, int(plant.buses[b].bound))
            count += 1
        if not more:
            break
    before, changed = count, more  # The buses keep their marks, unless a limit comes or goes.
    solved = False
    for _ in range(10 + 4 * len(problem.rows)):
        feasible = count == 0 or project(problem, count, _BAND_TOLERANCE * grid.nominal_v)
        count = drop_idle_rows(problem, count)
        _voltage_step(grid, work)
        b = _worst_bus(grid, plant, work)
        if b == NONE or not feasible or count == len(problem.rows):
            solved = b == NONE
            break
        side = 1 if plant.buses[b].voltage_v + work.step_v[b] > grid.max_v else -1
        _add_limit(grid, plant, work, count, b, side)
        count, changed = count + 1, True
    if changed or count != before:
        for other in range(len(plant.buses)):
            if work.jacobian.free[other]:
                plant.buses[other].bound = 0
        for row in problem.rows[:count]:
            if not row.equality:
                plant.buses[row.bus].bound = row.side
    return solved


@compiled
def _limit_level(grid: Grid, work: Work, island: int, radius_v: float) -> float:
    """Keep the step of the common voltage level within a radius; give the kW left unbalanced."""
    level = work.step_v[island]
    cut = level - min(max(level, -radius_v), radius_v)
    if cut == 0:
        return 0.0
    _respond(grid, work, island)
    current = cut / work.response[island]
    for b in range(len(work.step_v)):
        work.step_v[b] -= current * work.response[b]
    return abs(current) * grid.nominal_v


@unmasked
def _aim(variables: Any, inertia: float) -> None:
    """Set the point to project: the targets, or with inertia a part of the way to them."""
    for x in variables:
        x.unclipped = x.target
    if inertia > 0:
        pull = 1 / (1 + inertia)
        for x in variables:
            x.unclipped = x.value + pull * (x.target - x.value)


@compiled
def _iterate(grid: Grid, plant: Plant, work: Work, island: int) -> tuple[bool, float]:
    """Iterate to a local optimum. Gives whether that converged, and the island's resistance to ground.

    The linear model lacks the curvature of losses. Where that makes the iterates cycle, the powers
    get a growing inertia, and the voltage level a shrinking radius.
    """
    variables = work.projection.variables
    tolerance_v = CONVERGED * grid.nominal_v
    inertia, radius_v, last_level, inside = 0.0, math.inf, 0.0, False
    converged, ground_mohm = False, 0.0
    for iteration in range(_ITERATIONS):
        _apply(grid, plant, work, iteration == 0 or _shed(work).last_move != 0)
        linearise(grid, plant, work)
        ground_mohm = work.jacobian.diagonal[island]
        _find_gains(grid, plant, work)
        _aim(variables, inertia)
        solved = _solve_linearised(grid, plant, work)

        moved_kw = turn = last_size = 0.0
        for x in variables:
            move = projected(x) - x.value
            moved_kw = max(moved_kw, abs(move))
            if iteration >= _PATIENCE:
                turn += move * x.last_move
                last_size += x.last_move**2
            x.value, x.last_move = projected(x), move

        unbalanced_kw = 0.0
        if iteration >= _PATIENCE:
            if iteration >= _HURRY or (turn < -0.3 * last_size and moved_kw > _CONVERGED_KW):
                inertia = 2 * inertia + 1
            level = work.step_v[island]
            radius_v = abs(last_level) / 2 if level * last_level < 0 else 1.2 * radius_v
            if inside and abs(level / ground_mohm) * grid.nominal_v < 2 * FLAT_KW:
                radius_v = tolerance_v / 2  # Every level balances: stay at this one.
            unbalanced_kw = _limit_level(grid, work, island, radius_v if inside else math.inf)
            solved = solved and _worst_bus(grid, plant, work) == NONE
        inside, last_level = solved, work.step_v[island]

        moved_v = move_voltages(grid, plant, work)
        if solved and moved_v < tolerance_v and moved_kw < _CONVERGED_KW and unbalanced_kw < 2 * FLAT_KW:
            converged = True
            break
    if converged:
        _apply(grid, plant, work, _shed(work).last_move != 0)
    return converged, ground_mohm


@compiled
def _start_flat(grid: Grid, plant: Plant, work: Work) -> None:
    """Start again with no flow at all, which protection makes a solution of any island."""
    for b in range(len(plant.buses)):
        if work.jacobian.free[b]:
            plant.buses[b].voltage_v = grid.nominal_v
            plant.buses[b].bound = 0
    variables = work.projection.variables
    for x in variables:
        x.value, x.last_move = min(max(0.0, x.low), x.high), 0.0
    for j in range(len(grid.injections)):
        if grid.injections[j].dump and variables[j].present:
            variables[j].value = plant.units[grid.injections[j].unit].low_kw
    _shed(work).value = _shed(work).high


@compiled
def _has_two_optima(grid: Grid, plant: Plant, work: Work, ground_mohm: float) -> bool:
    """Whether the solution is at one end of the band, and the other end may absorb more.

    Z and I loads grow with the voltage while losses fall, so where the two are of one size,
    demand has a maximum at each end.
    """
    rising_ks = 0.0
    for b in grid.loaded:
        bus = plant.buses[b]
        if work.jacobian.free[b]:
            rising_ks += bus.served * (2 * bus.shunt_ks + bus.current_ka / bus.voltage_v)
    falling_ks = rising_ks - 1 / ground_mohm
    reach = (grid.max_v / grid.min_v) ** 4
    if not (falling_ks < reach * rising_ks and rising_ks < reach * falling_ks):
        return False
    bounded, _ = _next_bounded(plant, work, NONE)
    return bounded != NONE


@compiled
def _solve_island(grid: Grid, plant: Plant, work: Work, island: int) -> bool:
    _list_variables(grid, plant, work, island)
    variables = work.projection.variables
    found = False
    for attempt in range(2):
        converged, ground_mohm = _iterate(grid, plant, work, island)
        gain = 0.0
        for x in variables:
            gain += (x.best - x.value) * (x.best + x.value - 2 * x.target)
        if converged and (not found or gain > 0):
            if attempt == 1 or not _has_two_optima(grid, plant, work, ground_mohm):
                return True
            found = True
            for x in variables:
                x.best = x.value
            for b in range(len(plant.buses)):
                work.best_v[b] = plant.buses[b].voltage_v
        if attempt == 0:
            _restart(grid, plant, work, found)
    if found:
        for x in variables:
            x.value = x.best
        for b in range(len(plant.buses)):
            plant.buses[b].voltage_v = work.best_v[b]
        _apply(grid, plant, work, True)
    return found


@compiled
def _restart(grid: Grid, plant: Plant, work: Work, mirror: bool) -> None:
    """Move a solution to the other end of the band, or a failure to a flat start."""
    if not mirror:
        _start_flat(grid, plant, work)
        return
    lowest, highest = math.inf, 0.0
    for b in range(len(plant.buses)):
        if work.jacobian.free[b]:
            lowest, highest = min(lowest, plant.buses[b].voltage_v), max(highest, plant.buses[b].voltage_v)
    for b in range(len(plant.buses)):
        if work.jacobian.free[b]:
            plant.buses[b].voltage_v += (grid.max_v - highest) - (lowest - grid.min_v)
            plant.buses[b].bound = 0


@compiled
def note_forced(plant: Plant) -> None:
    """Record what the solution takes from units that insist, which is held until the next sample."""
    for state in plant.units:
        state.forced_kw = state.insists * (_insisted_kw(state) - state.power_kw) if state.role != OFF else 0.0


@compiled
def solve_islands(grid: Grid, plant: Plant, work: Work) -> None:
    """Solve every island. One for which no operating point is found goes dark until the next sample."""
    for island in range(len(plant.buses)):
        if plant.buses[island].island == island and not _solve_island(grid, plant, work, island):
            for bus in plant.buses:
                if bus.island == island:
                    bus.island = NONE
            clear_dark(grid, plant)
    note_forced(plant)
    measure(grid, plant, work)
