"""The dual simplex method, with steepest-edge pricing and a ratio test that flips bounds.

Each basis is optimal but for the bounds of its own variables, so its cost is a lower bound that only rises.
A change of bounds or a new row keeps it so, and a few pivots then lead to the new optimum.
"""

from typing import Any

import numpy as np

from dcmg_baselines.mpc.factors import TRACE, factorise, pack, replace, solve_columns, solve_row
from dcmg_baselines.mpc.tableau import AT_LOWER, AT_UPPER, BASIC, UPDATES, Tableau
from dcmg_gym.compiler import compiled, entry_point

OPTIMAL, CUT_OFF, FAILED, _PIVOTED = range(4)
_PRIMAL = 1e-7  # How far a variable may lie outside its bounds.
_DUAL = 1e-7  # How far a reduced cost may have the wrong sign, for its variable's size.
_LEAST_PIVOT = 1e-9


@entry_point
def solve(lp: Tableau, cutoff: float) -> int:
    """OPTIMAL with its `x` and `reduced`, or CUT_OFF if nothing costs less than the cutoff, or FAILED."""
    _load(lp)
    updates = UPDATES
    for _ in range(20 + len(lp.side) // 4):
        if updates == UPDATES:
            if not factorise(lp):
                break
            updates = 0
        if not _choose_sides(lp):
            break
        cost, outcome, before = _find_values(lp), _PIVOTED, updates
        if not np.isfinite(cost):
            break
        while outcome == _PIVOTED and updates < UPDATES:
            outcome, rise = (CUT_OFF, 0.0) if cost >= cutoff else _pivot(lp)
            cost, updates = cost + rise, updates + (outcome == _PIVOTED)
        if outcome == FAILED and updates:
            updates = UPDATES
        elif updates == before:  # Values that pivots have updated are not believed.
            return outcome
    return FAILED


@compiled
def _load(lp: Tableau) -> None:
    """Write the matrix with its slacks and without its zeros, and fill in the sizes and weights."""
    count, width = 0, len(lp.side) - len(lp.basis)
    lp.rows[0], lp.columns[:] = 0, 0
    for i in range(len(lp.basis)):
        size = 1e-3
        for k in range(lp.starts[i], lp.starts[i + 1]):
            lp.by_row[count].index, lp.by_row[count].value = lp.indices[k], lp.data[k]
            count, size = count + (lp.data[k] != 0), max(size, abs(lp.data[k]) * lp.size[lp.indices[k]])
        lp.by_row[count].index, lp.by_row[count].value, count = width + i, 1.0, count + 1
        lp.rows[i + 1], lp.row_size[i] = count, size
        if lp.weight[width + i] == 0:
            lp.weight[width + i] = size**2
    for entry in lp.by_row[:count]:
        lp.columns[entry.index] += 1
    for j in range(len(lp.side)):
        lp.columns[j + 1] += lp.columns[j]
    for i in range(len(lp.basis)):
        for entry in lp.by_row[lp.rows[i] : lp.rows[i + 1]]:
            lp.columns[entry.index] -= 1
            copy = lp.by_column[lp.columns[entry.index]]
            copy.index, copy.value = i, entry.value


@compiled
def _times_matrix(lp: Tableau, v: Any, product: Any) -> int:
    """Write v times the matrix, and list the variables that have a part in it. Gives how many."""
    product[:], count = 0.0, 0
    for factor in lp.eta_entries[lp.used[0].entries : pack(lp, v)]:
        i, value = np.int64(factor.index), factor.value
        for entry in lp.by_row[lp.rows[i] : lp.rows[i + 1]]:
            j, before = entry.index, product[entry.index]
            product[j] = before + value * entry.value + TRACE
            lp.listed[np.uint64(count)], count = j, count + (before == 0)
    return count


@compiled
def _clear(pair: Any) -> None:
    for both in pair:
        both.first = both.second = 0.0


@compiled
def _add_column(lp: Tableau, j: int, factor: float, pair: Any) -> None:
    for entry in lp.by_column[lp.columns[j] : lp.columns[j + 1]]:
        pair[entry.index].first += factor * entry.value


@compiled
def _put(lp: Tableau, j: int, side: float) -> None:
    """A variable that is not basic goes to that bound."""
    lp.side[j], lp.freedom[j] = side, side * lp.size[j] * (lp.lower[j] < lp.upper[j])
    if side != BASIC:
        lp.x[j] = lp.upper[j] if side == AT_UPPER else lp.lower[j]


@compiled
def _move(lp: Tableau, row: Any, value: float) -> None:
    """Give the basic variable of a row this value."""
    j = np.uint64(lp.basis[row])
    excess = max(value - lp.upper[j], lp.lower[j] - value)
    lp.x[j], lp.urgency[row] = value, excess * excess / lp.weight[j] if excess > _PRIMAL else 0.0


@compiled
def _choose_sides(lp: Tableau) -> bool:
    """Find the reduced costs, and put each variable at its cheaper bound. False if one has none there."""
    prices = lp.vector
    for i in range(len(prices)):
        prices[i] = lp.cost[lp.basis[i]]
    solve_row(lp, prices)
    _times_matrix(lp, prices, lp.reduced)
    for j in range(len(lp.side)):
        lp.reduced[j] = (lp.cost[j] - lp.reduced[j]) * abs(lp.side[j])
        gain = -lp.reduced[j] * lp.side[j] * lp.size[j]
        flips = gain > _DUAL and lp.upper[j] - lp.lower[j] < np.inf
        if not (flips or gain < 100 * _DUAL):
            return False
        _put(lp, j, -lp.side[j] if flips else lp.side[j])
    return True


@compiled
def _find_values(lp: Tableau) -> float:
    """Those of the basis. Gives the cost of all."""
    pair, cost = lp.pair, 0.0
    _clear(pair)
    for j in range(len(lp.side)):
        if lp.side[j] != BASIC and lp.x[j] != 0:
            _add_column(lp, j, -lp.x[j], pair)
            cost += lp.cost[j] * lp.x[j]
    solve_columns(lp, pair)
    for i in range(len(pair)):
        _move(lp, i, pair[i].first)
        cost += lp.cost[lp.basis[i]] * pair[i].first
    return cost


@compiled
def _pivot(lp: Tableau) -> tuple[int, float]:
    """Take the most urgent variable out of the basis. Gives the outcome and the rise in cost."""
    row, most = -1, 0.0
    for i in range(len(lp.basis)):
        if lp.urgency[i] > most:
            row, most = i, lp.urgency[i]
    if row < 0:
        return OPTIMAL, 0.0
    leaving, inverse_row = lp.basis[row], lp.vector
    above = lp.x[leaving] > lp.upper[leaving]
    bound = lp.upper[leaving] if above else lp.lower[leaving]
    inverse_row[:], inverse_row[row] = 0.0, 1.0
    solve_row(lp, inverse_row)
    listed = _times_matrix(lp, inverse_row, lp.pivot_row)
    helpers = _find_helpers(lp, listed, lp.size[leaving] if above else -lp.size[leaving])
    entering, flips = _choose_entering(lp, helpers, abs(lp.x[leaving] - bound), lp.size[leaving])
    if entering < 0:
        return CUT_OFF, 0.0
    weight = _solve_entering(lp, entering, inverse_row)
    pivot = lp.pair[row].first
    if not abs(pivot - lp.pivot_row[entering]) < 1e-6 * abs(pivot):
        return FAILED, 0.0
    rise = _flip(lp, flips) if flips else 0.0
    step = (lp.x[leaving] - bound) / pivot
    _exchange(lp, row, entering, step, weight)
    _put(lp, leaving, AT_UPPER if above else AT_LOWER)
    reduced = lp.side[entering] * max(lp.side[entering] * lp.reduced[entering], 0.0)
    price = reduced / pivot
    if price != 0:
        for j in lp.listed[:listed]:
            lp.reduced[j] -= price * lp.pivot_row[j]
    _put(lp, entering, BASIC)
    lp.reduced[entering] = 0.0
    return _PIVOTED, rise + reduced * step


@compiled
def _find_helpers(lp: Tableau, listed: int, signed_size: float) -> Any:
    """Price the listed variables that can move the leaving one towards its bound. Gives how many."""
    count, each = np.uint64(0), 1 / signed_size
    for variable in lp.listed[:listed]:
        j = lp.helpers[count].variable = np.uint64(variable)
        count += np.uint64(lp.freedom[j] * lp.pivot_row[j] * each > _LEAST_PIVOT)
    for helper in lp.helpers[:count]:
        j = helper.variable
        effect = 1 / abs(lp.freedom[j] * lp.pivot_row[j])
        helper.price = max(lp.freedom[j] * lp.reduced[j], 0.0) * effect
        helper.dearest = helper.price + _DUAL / 2 * effect
    return np.int64(count)


@compiled
def _choose_entering(lp: Tableau, count: int, excess: float, size: float) -> tuple[int, int]:
    """The helper that takes up the excess, or -1 if all together cannot; and how many others flip.

    They are taken in groups of nearly equal price. Whole groups flip to their other bound for as long as
    some excess is left. The largest pivot of the last group enters, unless an earlier one is far larger.
    """
    entering, flips, passed, steadiest = -1, 0, 0, 0.0
    while excess > _PRIMAL:
        if passed == count:
            return -1, 0
        price, first, best, largest = np.inf, passed, -1, 0.0
        for helper in lp.helpers[first:count]:
            price = min(price, helper.dearest)
        for helper in lp.helpers[first:count]:
            if not helper.price > price:
                j: Any = np.int64(helper.variable)
                other = lp.helpers[passed]
                helper.variable, helper.price, helper.dearest = other.variable, other.price, other.dearest
                other.variable, passed = j, passed + 1
                excess -= abs(lp.pivot_row[j]) * (lp.upper[j] - lp.lower[j])
                if abs(lp.pivot_row[j]) * lp.size[j] > largest:
                    best, largest = j, abs(lp.pivot_row[j]) * lp.size[j]
        steadiest = max(steadiest, min(largest, size))
        if largest >= 0.01 * steadiest:
            entering, flips = best, first
    return entering, flips


@compiled
def _flip(lp: Tableau, count: int) -> float:
    """Move the first helpers to their other bounds. Gives the rise in cost."""
    moved, rise = lp.flipped, 0.0
    _clear(moved)
    for helper in lp.helpers[:count]:
        j: Any = np.int64(helper.variable)
        step = lp.side[j] * (lp.upper[j] - lp.lower[j])
        rise += lp.reduced[j] * step
        _put(lp, j, -lp.side[j])
        _add_column(lp, j, step, moved)
    solve_columns(lp, moved)
    for i in range(len(moved)):
        if moved[i].first != 0:
            _move(lp, i, lp.x[lp.basis[i]] - moved[i].first)
    return rise


@compiled
def _solve_entering(lp: Tableau, entering: int, inverse_row: Any) -> float:
    """Make the pair B^-1 times its column, and the products of each row of B^-1 with this one.

    The rows' sizes scale those products. Gives that of this row with itself.
    """
    weight = 0.0
    for i in range(len(inverse_row)):
        scaled = inverse_row[i] * lp.row_size[i]
        lp.pair[i].first, lp.pair[i].second, weight = 0.0, scaled * lp.row_size[i], weight + scaled * scaled
    _add_column(lp, entering, 1.0, lp.pair)
    solve_columns(lp, lp.pair)
    return weight


@compiled
def _exchange(lp: Tableau, row: int, entering: int, step: float, weight: float) -> None:
    """Make a variable basic in a row, and move it by a step.

    Each other row of B^-1 loses a multiple of this one, from which its new length follows.
    """
    inverse, start = 1 / lp.pair[row].first, lp.used[0].entries
    replace(lp, row, lp.pair["first"])
    for entry in lp.eta_entries[start : lp.used[0].entries]:
        j, share = np.uint64(lp.basis[entry.index]), entry.value * inverse
        changed = lp.weight[j] + share * (share * weight - 2 * lp.pair[entry.index].second)
        lp.weight[j] = max(changed, 1e-4 * lp.size[j] ** 2)
        _move(lp, entry.index, lp.x[j] - step * entry.value)
    lp.basis[row], lp.weight[entering] = entering, weight * inverse**2
    _move(lp, row, lp.x[entering] + step)
