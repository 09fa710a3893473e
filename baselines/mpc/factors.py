"""The inverse of a basis B = L U as a product of etas: those of L, of U, and one for each pivot since."""

from typing import Any

import numpy as np

from dcmg_baselines.mpc.tableau import BASIC, UPDATES, Tableau
from dcmg_gym.compiler import compiled

_NOTHING = 1e-14  # A smaller number is what rounding left of a zero.
TRACE = 1e-100  # Added to a sum, so that one that cancels does not look untouched.
_ONE = np.uint64(1)  # A signed one would make an unsigned sum a float.
_STABLE = 0.1  # The least pivot, as a share of its column's largest entry.


@compiled
def solve_columns(lp: Tableau, pair: Any) -> None:
    """Each column v of a pair becomes B^-1 v."""
    for eta in lp.etas[: lp.used[0].etas]:
        own = pair[eta.row]
        if abs(own.first) + abs(own.second) > _NOTHING:
            own.first, own.second = first, second = own.first * eta.inverse, own.second * eta.inverse
            for e in range(eta.start, eta.stop):
                value, other = lp.eta_entries[e].value, pair[lp.eta_entries[e].index]
                other.first, other.second = other.first - value * first, other.second - value * second


@compiled
def solve_row(lp: Tableau, v: Any) -> None:
    """v becomes v B^-1."""
    for k in range(lp.used[0].etas - 1, -1, -1):
        eta = lp.etas[k]
        odd, even, e = v[eta.row], 0.0, eta.start  # Two sums, since each addition waits for the last.
        while e + _ONE < eta.stop:
            one, two, e = lp.eta_entries[e], lp.eta_entries[e + _ONE], e + _ONE + _ONE
            odd, even = odd - one.value * v[one.index], even - two.value * v[two.index]
        if e < eta.stop:
            odd -= lp.eta_entries[e].value * v[lp.eta_entries[e].index]
        v[eta.row] = (odd + even) * eta.inverse


@compiled
def has_room(lp: Tableau) -> bool:
    """For one more column of the factorisation, and all the pivots that may follow it."""
    return lp.used[0].entries + (UPDATES + 2) * len(lp.basis) <= len(lp.eta_entries)


@compiled
def pack(lp: Tableau, v: Any) -> np.int64:
    """Write the entries of v behind those in use. Gives where they stop."""
    stop = np.uint64(lp.used[0].entries)
    for i in range(len(v)):
        lp.eta_entries[stop].index, lp.eta_entries[stop].value = i, v[i]
        stop += np.uint64(abs(v[i]) > _NOTHING)
    return np.int64(stop)


@compiled
def replace(lp: Tableau, row: int, column: Any) -> None:
    """Put a column, given as B^-1 a, in the place of the one with this row. It loses its pivot."""
    eta = lp.etas[lp.used[0].etas]
    eta.row, eta.inverse, eta.start, column[row] = row, 1 / column[row], lp.used[0].entries, 0.0
    eta.stop = lp.used[0].entries = pack(lp, column)
    lp.used[0].etas += 1


@compiled
def factorise(lp: Tableau) -> bool:
    """Gaussian elimination, a column at a time and the shortest first. False if the basis is singular."""
    for i in range(len(lp.basis)):
        lp.basis[i], lp.open_columns[i], lp.lower_eta[i], lp.vector[i] = -1, 0, len(lp.etas), 0.0
    waiting = singles = 0
    for j in range(len(lp.side)):
        lp.open_rows[j] = 0
        if lp.side[j] == BASIC:
            for entry in lp.by_column[lp.columns[j] : lp.columns[j + 1]]:
                lp.open_rows[j] += 1
                lp.open_columns[entry.index] += 1
            if lp.open_rows[j] > 1:
                lp.listed[waiting], waiting = j, waiting + 1
            else:
                lp.singles[singles], singles = j, singles + 1
    lp.used[0].etas = lp.used[0].entries = 0
    first_upper = len(lp.etas)  # The factors of U apply last to first, so they are written from the end.
    for _ in range(len(lp.basis)):
        if singles:
            j, singles = lp.singles[singles - 1], singles - 1
        else:
            j, waiting = _shortest(lp, waiting)
        upper = lp.etas[first_upper - 1]
        if not (has_room(lp) and _eliminate(lp, j, upper)):
            return False
        first_upper -= upper.inverse != 1 or upper.stop > upper.start
        row = np.int64(upper.row)
        lp.basis[row], lp.open_rows[j] = j, 0
        for entry in lp.by_row[lp.rows[row] : lp.rows[row + 1]]:
            if lp.open_rows[entry.index] == 2:
                lp.singles[singles], singles = entry.index, singles + 1
            lp.open_rows[entry.index] -= 1
    for k in range(first_upper, len(lp.etas)):
        lp.etas[lp.used[0].etas] = lp.etas[k]
        lp.used[0].etas += 1
    return True


@compiled
def _shortest(lp: Tableau, waiting: int) -> tuple[int, int]:
    """The listed column with the fewest open rows, and how many stay listed without the finished ones."""
    best = -1
    for k in range(waiting - 1, -1, -1):
        j = lp.listed[k]
        if lp.open_rows[j] < 2:
            lp.listed[k], waiting = lp.listed[waiting - 1], waiting - 1
        elif best < 0 or lp.open_rows[j] < lp.open_rows[best]:
            best = j
            if lp.open_rows[j] == 2:
                break
    return best, waiting


@compiled
def _eliminate(lp: Tableau, j: int, upper: Any) -> bool:
    """Give a column its pivot, in the shortest row that is stable, and write its factors of U and L."""
    v = lp.vector
    touched, largest, row = lp.touched[: _through_lower(lp, j, v)], 0.0, -1
    for i in touched:
        if lp.basis[i] < 0 and abs(v[i]) > _NOTHING:
            largest = max(largest, abs(v[i]) / lp.row_size[i])
    if largest == 0:
        return False
    for i in touched:
        stable = lp.basis[i] < 0 and abs(v[i]) / lp.row_size[i] >= _STABLE * largest
        if stable and (row < 0 or lp.open_columns[i] < lp.open_columns[row]):
            row = i
    lower, pivot = lp.etas[lp.used[0].etas], v[row]
    upper.row, upper.inverse, lower.row, lower.inverse, v[row] = row, 1 / pivot, row, 1.0, 0.0
    _gather(lp, upper, touched, True, 1.0)
    _gather(lp, lower, touched, False, 1 / pivot)
    if lower.stop > lower.start:
        lp.lower_eta[row] = lp.used[0].etas
        lp.used[0].etas += 1
    return True


@compiled
def _through_lower(lp: Tableau, j: int, v: Any) -> int:
    """Write L^-1 times a column into v, which is zero, and list the rows that it touches. Gives how many."""
    count, first = 0, len(lp.etas)
    for entry in lp.by_column[lp.columns[j] : lp.columns[j + 1]]:
        v[entry.index], lp.touched[count], count = entry.value, entry.index, count + 1
        lp.open_columns[entry.index] -= 1
        first = min(first, lp.lower_eta[entry.index])
    for eta in lp.etas[first : lp.used[0].etas]:
        if abs(v[eta.row]) > _NOTHING:
            for e in range(eta.start, eta.stop):
                entry = lp.eta_entries[e]
                if v[entry.index] == 0:
                    lp.touched[count], count = entry.index, count + 1
                v[entry.index] = v[entry.index] - entry.value * v[eta.row] + TRACE
    return count


@compiled
def _gather(lp: Tableau, eta: Any, touched: Any, closed: bool, factor: float) -> None:
    """Move the column's entries in the rows that have a pivot, or in those that have none, into an eta."""
    v, eta.start, stop = lp.vector, lp.used[0].entries, lp.used[0].entries
    for i in touched:
        if (lp.basis[i] >= 0) == closed:
            if abs(v[i]) > _NOTHING:
                lp.eta_entries[stop].index, lp.eta_entries[stop].value, stop = i, factor * v[i], stop + 1
            v[i] = 0.0
    eta.stop = lp.used[0].entries = stop
