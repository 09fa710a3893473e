"""The search's simplex method: against a closed form, and against HiGHS through SciPy."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from dcmg_baselines.mpc.lp import LinearProgram, SolverFailure
from dcmg_baselines.mpc.matrices import Rows


def rows(dense):
    matrix = csr_array(np.array(dense, float))
    return Rows(matrix.indptr, matrix.indices, matrix.data)


def merit_order():
    """Three units of 4 kW at prices of 1, 2 and 3 carry 6 kW."""
    lp = LinearProgram(np.array([1.0, 2.0, 3.0]), np.zeros(3), np.full(3, 4.0), np.ones(3))
    lp.add_rows(rows([[1, 1, 1]]), 6.0, 6.0)
    return lp


def test_the_marginal_unit_sets_the_reduced_costs():
    optimum = merit_order().solve(np.inf)
    assert optimum.cost == 8
    assert optimum.x.tolist() == [4, 2, 0]
    assert optimum.reduced_costs.tolist() == [-1, 0, 1]


def test_nothing_is_found_from_the_cutoff_up_or_past_the_ratings():
    lp = merit_order()
    assert lp.solve(8.0) is None
    assert lp.solve(8.001).cost == 8
    lp.bound_row(0, 13, 13)
    assert lp.solve(np.inf) is None


def test_a_singular_basis_is_given_up_for_a_fresh_start():
    lp = merit_order()
    lp.add_rows(rows([[2, 2, 0]]), 0.0, 10.0)
    basis = lp.basis()
    basis[0] = [0, 0, 1, 1, 1]
    lp.return_to(basis)
    assert lp.solve(np.inf).cost == pytest.approx(4 + 2 + 3)


@pytest.mark.parametrize("cost", [-1.0, np.nan])
def test_a_program_without_an_optimum_fails(cost):
    lp = LinearProgram(np.array([cost]), np.zeros(1), np.full(1, np.inf), np.ones(1))
    lp.add_rows(rows([[1]]), 1.0, np.inf)
    with pytest.raises(SolverFailure):
        lp.solve(np.inf)


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_is_that_of_highs_as_rows_come_and_bounds_change(seed):
    """Small whole numbers make many ties, and the variables' sizes span four orders."""
    rng, width = np.random.default_rng(seed), 90
    size = 10.0 ** rng.integers(0, 5, width)
    cost, inside = rng.integers(-2, 3, width) / size, rng.integers(0, 3, width) * size
    lower, upper = np.zeros(width), np.where((cost > 0) & (rng.random(width) < 0.5), np.inf, 2 * size)
    lp, constraints, bases = LinearProgram(cost, lower, upper, size), [], []
    for count in (60, 1, 20, 1, 5, 5, 5, 5):
        matrix = rng.integers(-2, 3, (count, width)) * (rng.random((count, width)) < 0.08) / size
        below, above = rng.choice([0, 1, np.inf], (2, count))
        constraints.append(LinearConstraint(matrix, matrix @ inside - below, matrix @ inside + above))
        lp.add_rows(rows(matrix), constraints[-1].lb, constraints[-1].ub)
        if bases:
            lp.return_to(bases[rng.integers(len(bases))])
        fixed = (upper < np.inf) & (rng.random(width) < 0.1)
        values = rng.integers(0, 3, width) * size
        bounds = Bounds(np.where(fixed, values, lower), np.where(fixed, values, upper))
        lp.bound_columns(slice(width), bounds.lb, bounds.ub)
        ours, theirs = lp.solve(np.inf), milp(cost, constraints=constraints, bounds=bounds)
        bases.append(lp.basis())
        assert (ours is not None) == theirs.success
        if ours is not None:
            assert ours.cost == pytest.approx(theirs.fun, abs=1e-6)
            assert min(np.min(each.residual(ours.x)) for each in (bounds, *constraints)) > -1e-6
