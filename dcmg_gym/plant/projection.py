"""The nearest point in a box that meets a few linear inequalities and equalities.

The box needs no multipliers: for row multipliers m the answer is `clip(target - coefficients' m)`.
The dual is concave and piecewise quadratic, and Newton steps with an exact line search climb it.
A solve goes on from the last one's multipliers, so rows can be added one at a time.
"""

import math
from typing import Any

from numpy.typing import NDArray

from dcmg_gym.compiler import compiled, unmasked
from dcmg_gym.plant.arrays import NONE, Projection

_LEAST_ANGLE = 1e-9  # Rows more nearly parallel than this count as dependent.


@compiled
def projected(variable: Any) -> float:
    return min(max(variable.unclipped, variable.low), variable.high)


@unmasked
def line_search(variables: NDArray[Any], slope: float, limit: float) -> float:
    """The length t at which `unclipped - t direction`, clipped, has lost `slope` along `direction`.

    It is at most `limit`, which it is too if the box ends first.
    """
    for x in variables:
        per_unit = 1.0 / x.direction if x.direction != 0 else 0.0
        to_high, to_low = (x.unclipped - x.high) * per_unit, (x.unclipped - x.low) * per_unit
        x.enters, x.leaves = min(to_high, to_low), max(to_high, to_low)
    length = 0.0
    while True:
        curvature, corner = 0.0, limit
        for x in variables:
            ahead = x.enters > length
            turn = x.enters if ahead else x.leaves
            corner = min(corner, turn if turn > length else limit)
            curvature += x.direction * x.direction if x.leaves > length and not ahead else 0.0
        if curvature > 0 and curvature * (corner - length) >= slope:
            return length + slope / curvature
        if not corner < limit:
            return limit
        slope -= curvature * (corner - length)
        length = corner


@unmasked
def _orthonormalise(problem: Projection, r: int, last: bool) -> None:
    """A step of Gram and Schmidt, and of the forward substitution that goes with it."""
    rows, basis, triangle, size = problem.rows, problem.basis, problem.triangle, len(problem.variables)
    whole = 0.0
    for j in range(size):
        x, coefficient = problem.variables[j], problem.coefficients[r, j]
        whole += coefficient * coefficient
        basis[r, j] = coefficient if x.low <= x.unclipped <= x.high and x.low < x.high else 0.0
    direction = rows[r].excess
    for earlier in range(r):
        if rows[earlier].active:
            overlap = 0.0
            for j in range(size):
                overlap += basis[r, j] * basis[earlier, j]
            for j in range(size):
                basis[r, j] -= overlap * basis[earlier, j]
            triangle[r, earlier] = overlap
            direction -= overlap * rows[earlier].direction
    rest = 0.0
    for j in range(size):
        rest += basis[r, j] * basis[r, j]
    least = _LEAST_ANGLE**2 * whole + 1e-100
    triangle[r, r] = 1.0 / math.sqrt(max(rest, least))
    if not last:
        for j in range(size):
            basis[r, j] *= triangle[r, r] if rest > least else 0.0
    rows[r].direction = direction * triangle[r, r]


@compiled
def _newton_direction(problem: Projection, count: int) -> None:
    """Solve `A A' direction = excess`, A being the active rows on the variables inside their box."""
    rows, triangle = problem.rows, problem.triangle
    for r in range(count):
        if rows[r].active:
            _orthonormalise(problem, r, r == count - 1)
    for r in range(count - 1, -1, -1):
        if rows[r].active:
            for later in range(r + 1, count):
                if rows[later].active:
                    rows[r].direction -= triangle[later, r] * rows[later].direction
            rows[r].direction *= triangle[r, r]


@compiled
def _choose_rows(problem: Projection, count: int, tolerance: float) -> bool:
    """Activate the rows with a multiplier and, once those are met, the worst other. False if done."""
    met, worst, worst_excess = True, NONE, tolerance
    for r in range(count):
        row = problem.rows[r]
        excess = row.offset
        for j in range(len(problem.variables)):
            excess += problem.coefficients[r, j] * (
                projected(problem.variables[j]) - problem.variables[j].value
            )
        row.excess = excess
        row.active = row.equality or row.multiplier > 0
        if row.active:
            met = met and abs(excess) <= tolerance
        elif excess > worst_excess:
            worst, worst_excess = r, excess
    if not met:
        return True
    if worst == NONE:
        return False
    for r in range(count):
        problem.rows[r].excess = 0.0
    problem.rows[worst].excess = worst_excess
    problem.rows[worst].active = True
    return True


@compiled
def project(problem: Projection, count: int, tolerance: float) -> bool:
    """Meet the first `count` rows. False if they cannot be met."""
    rows, variables, size = problem.rows, problem.variables, len(problem.variables)
    for _ in range(30 + 4 * (count + size)):
        if not _choose_rows(problem, count, tolerance):
            return True
        _newton_direction(problem, count)
        slope, limit, blocking = 0.0, math.inf, NONE
        for x in variables:
            x.direction = 0.0
        for r in range(count):
            row = rows[r]
            if row.active:
                slope += row.direction * row.excess
                for j in range(size):
                    variables[j].direction += row.direction * problem.coefficients[r, j]
                if not row.equality and row.direction < 0 and row.multiplier < -row.direction * limit:
                    limit, blocking = -row.multiplier / row.direction, r
        length = line_search(variables, slope, limit)
        if not length < math.inf:
            return False
        for r in range(count):
            if rows[r].active:
                rows[r].multiplier += length * rows[r].direction
        if length == limit:
            rows[blocking].multiplier = 0.0
        for x in variables:
            x.unclipped -= length * x.direction
    return False


@compiled
def drop_idle_rows(problem: Projection, count: int) -> int:
    """Remove the inequalities without a multiplier, and give the number left."""
    kept = 0
    for r in range(count):
        if problem.rows[r].equality or problem.rows[r].multiplier > 0:
            if kept != r:
                problem.rows[kept] = problem.rows[r]
                for j in range(len(problem.variables)):
                    problem.coefficients[kept, j] = problem.coefficients[r, j]
            kept += 1
    return kept
