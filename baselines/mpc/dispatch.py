"""The best powers for given modes: a convex QP, solved by HiGHS's active-set method."""

import highspy
import numpy as np
from scipy.sparse import csr_array

from dcmg_baselines.agent import Floats, Ints
from dcmg_baselines.mpc.matrices import FEASIBLE, Program, Rows


def load_highs(
    linear: Floats,
    lower: Floats,
    upper: Floats,
    matrix: csr_array | Rows,
    row_lower: Floats,
    row_upper: Floats,
) -> highspy.Highs:
    """A silent HiGHS that holds this LP."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addCols(len(linear), linear, lower, upper, 0, [], [], [])
    entries = len(matrix.data), matrix.indptr, matrix.indices, matrix.data
    highs.addRows(len(row_lower), row_lower, row_upper, *entries)
    return highs


def dispatch(program: Program, modes: Ints) -> Floats | None:
    """The optimum of the program under `modes` [units, steps], or None if HiGHS finds none."""
    lower, upper = program.lower.copy(), program.upper.copy()
    columns, values = program.discrete_values(modes)
    if (values < lower[columns]).any():
        return None
    lower[columns] = upper[columns] = values

    # HiGHS does not presolve a QP. With the modes known, most rows bound a single variable.
    free = lower < upper
    constant = program.matrix @ np.where(free, 0.0, lower)
    row_lower, row_upper = program.row_lower - constant, program.row_upper - constant
    matrix = program.matrix
    entries = np.flatnonzero(free[matrix.indices] & (matrix.data != 0))
    starts = np.searchsorted(entries, matrix.indptr)
    counts = starts[1:] - starts[:-1]
    single = np.flatnonzero(counts == 1)
    column, entry = matrix.indices[entries[starts[single]]], matrix.data[entries[starts[single]]]
    limits = np.sort([row_lower[single] / entry, row_upper[single] / entry], axis=0)
    np.maximum.at(lower, column, limits[0])
    np.minimum.at(upper, column, limits[1])
    broken = (row_lower > FEASIBLE) | (row_upper < -FEASIBLE)
    if (lower > upper + FEASIBLE).any() or broken[counts == 0].any():
        return None

    free = lower < upper
    x = np.where(free, 0.0, lower)
    rows = (counts > 1) & ~program.seldom_active
    constant = (program.matrix @ x)[rows]
    highs = load_highs(
        program.linear[free],
        lower[free],
        upper[free],
        program.rows(rows, free),
        program.row_lower[rows] - constant,
        program.row_upper[rows] - constant,
    )
    if (square := program.square[free]).any():
        diagonal = np.flatnonzero(square)
        starts = np.searchsorted(diagonal, np.arange(len(square) + 1))
        highs.passHessian(len(square), len(diagonal), 1, starts, diagonal, 2 * square[diagonal])
        highs.setOptionValue("qp_iteration_limit", 10 * len(square))
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    x[free] = np.clip(highs.getSolution().col_value, lower[free], upper[free])
    return None if program.broken_rows(x).any() else x
