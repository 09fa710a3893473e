"""What the simplex method reads and writes: minimise `cost @ x` with `matrix @ x = 0` and x within bounds.

Each row has a *slack*, a variable with the entry 1 whose bounds stand for the row's. A *basis* B has as many
variables as there are rows. The others lie at a bound, and the rows then give the basis its values.
"""

from typing import Any, NamedTuple

import numpy as np

from dcmg_gym.compiler import by_reference

AT_UPPER, BASIC, AT_LOWER = -1.0, 0.0, 1.0  # A side is the direction in which the variable can move.
UPDATES = 40  # The most pivots between two factorisations.

# Indices are unsigned, as Numba tests a signed one for its sign at each use.
ENTRY = np.dtype([("value", "f8"), ("index", "u8")])
# An eta is the identity but for column `row`: that has 1 / `inverse` on the diagonal, and entries in a range.
ETA = np.dtype([("inverse", "f8"), ("row", "u8"), ("start", "u8"), ("stop", "u8")])
PAIR = np.dtype([("first", "f8"), ("second", "f8")])
# Its price is its reduced cost for a unit of help, and the dearest is that with the tolerance added.
HELPER = np.dtype([("variable", "u8"), ("price", "f8"), ("dearest", "f8")])
USED = np.dtype([("etas", "i8"), ("entries", "i8")])


@by_reference
class Tableau(NamedTuple):
    starts: Any  # The matrix without its slacks, as `matrices.Rows`.
    indices: Any
    data: Any
    # For each variable, with the slacks last:
    cost: Any
    lower: Any
    upper: Any
    size: Any  # A typical value, by which kW and modes compare. A slack's follows from its row.
    side: Any
    weight: Any  # Of a basic one: the squared length of its row of B^-1. Zero if it is not known.

    # The rest is room to work. For each variable:
    x: Any
    reduced: Any  # What a rise of it costs, with the basis following.
    freedom: Any  # Its side times its size, or zero if it is fixed.
    pivot_row: Any  # How much the variable that leaves the basis falls when this one rises.
    listed: Any  # Some of the variables.
    open_rows: Any  # While B is factorised: how many of its rows have no pivot yet.
    helpers: Any  # of HELPER: those that could enter the basis.
    # For each row:
    basis: Any  # The variable whose pivot lies in it.
    open_columns: Any  # While B is factorised: how many of its columns have no pivot yet,
    lower_eta: Any  # the factor of L that has its pivot in it, or a number past them all,
    singles: Any  # the columns with one open row,
    touched: Any  # and the rows in which the column at hand has entries.
    row_size: Any  # Its slack's.
    urgency: Any  # The square of how far its variable breaks a bound, over its weight.
    vector: Any
    pair: Any  # of PAIR: two columns, which are solved for little more than the cost of one.
    flipped: Any  # Another pair.
    # The whole matrix twice. Row i is `by_row[rows[i] : rows[i + 1]]`.
    rows: Any
    columns: Any
    by_row: Any  # of ENTRY, as are the next two.
    by_column: Any
    eta_entries: Any  # Each eta's entries off the diagonal.
    etas: Any  # of ETA. B^-1 is the inverse of each in turn.
    used: Any  # [1] of USED: how many of those two are.


def tableau(starts: Any, indices: Any, data: Any, variables: Any) -> Tableau:
    """`variables` has a row for each field from `cost` to `weight`, and is not copied."""
    rows, count = len(starts) - 1, variables.shape[1]
    entries = len(data) + rows
    arrays: tuple[Any, ...] = (
        starts,
        indices,
        data,
        *variables,
        *np.empty((4, count)),
        *np.empty((2, count + 1), np.int64),
        np.empty(count + 1, HELPER),
        *np.empty((5, rows), np.int64),
        variables[3, count - rows :],
        *np.empty((2, rows)),
        *np.empty((2, rows), PAIR),
        np.empty(rows + 1, np.int64),
        np.empty(count + 1, np.int64),
        *np.empty((2, entries), ENTRY),
        np.empty(20 * entries + (UPDATES + 2) * rows, ENTRY),
        np.empty(2 * rows + UPDATES, ETA),
        np.zeros(1, USED),
    )
    return Tableau(*arrays)
