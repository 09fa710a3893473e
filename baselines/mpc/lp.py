"""A linear program that is solved again and again, as its bounds change and it gains rows.

Most solves in a search take a few dozen pivots, and HiGHS spends as long on setting one up as on those.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats
from dcmg_baselines.mpc import simplex
from dcmg_baselines.mpc.matrices import Rows
from dcmg_baselines.mpc.tableau import AT_LOWER, Tableau, tableau
from dcmg_gym.compiler import bind

_COST, _LOWER, _UPPER, _SIZE, _SIDE, _WEIGHT = range(6)


class SolverFailure(RuntimeError):
    """A solver found neither a solution nor that there is none below the cutoff."""


class Optimum(NamedTuple):
    cost: float
    x: Floats
    reduced_costs: Floats


@cache
def _solver() -> Callable[..., int]:
    """Bound to its types, since finding those takes as long as a few pivots."""
    none = np.zeros(0, np.int64)
    return bind(simplex.solve, (tableau(np.zeros(1, np.int64), none, np.zeros(0), np.zeros((6, 1))), 0.0))


class LinearProgram:
    """Minimise `cost @ x`. Each variable has a lower bound, and an upper one too if its cost is negative.

    Args:
        size: a typical value of each variable.
    """

    def __init__(self, cost: Floats, lower: Floats, upper: Floats, size: Floats) -> None:
        self._width = len(cost)
        self._rows = Rows(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0))
        self._variables = np.array([cost, lower, upper, size, np.full(len(cost), AT_LOWER), size], float)
        self._tableau: Tableau | None = None

    @property
    def height(self) -> int:
        return len(self._rows.indptr) - 1

    def add_rows(self, matrix: Rows, lower: Any, upper: Any) -> None:
        old, slacks = self._rows, np.zeros((6, len(matrix.indptr) - 1))
        slacks[_LOWER], slacks[_UPPER] = -upper, -lower
        self._rows = Rows(
            np.concatenate([old.indptr, old.indptr[-1] + matrix.indptr[1:]], dtype=np.int64),
            np.concatenate([old.indices, matrix.indices], dtype=np.int64),
            np.concatenate([old.data, matrix.data], dtype=float),
        )
        self._variables = np.concatenate([self._variables, slacks], axis=1)
        self._tableau = None

    def bound_columns(self, columns: Any, lower: Floats, upper: Floats) -> None:
        """A variable whose bounds change needs both to be finite, as does a row."""
        self._variables[_LOWER][columns], self._variables[_UPPER][columns] = lower, upper

    def bound_row(self, row: int, lower: float, upper: float) -> None:
        self._variables[_LOWER, self._width + row] = -upper
        self._variables[_UPPER, self._width + row] = -lower

    def basis(self) -> Floats:
        return self._variables[_SIDE:].copy()

    def return_to(self, basis: Floats) -> None:
        """Start the next solve from an earlier basis, with the slacks of the rows added since then."""
        self._variables[_SIDE:, : basis.shape[1]] = basis
        self._variables[_SIDE:, basis.shape[1] :] = 0.0

    def solve(self, cutoff: float) -> Optimum | None:
        """The optimum, or None if nothing costs less than `cutoff`. It starts from the last basis."""
        lp = self._tableau = self._tableau or tableau(*self._rows, self._variables)
        for _attempt in range(2):
            outcome = _solver()(lp, float(cutoff))
            if outcome == simplex.CUT_OFF:
                return None
            if outcome == simplex.OPTIMAL:
                x = lp.x[: self._width].copy()
                return Optimum(float(lp.cost[: self._width] @ x), x, lp.reduced[: self._width].copy())
            self.return_to(np.full((2, self._width), AT_LOWER))
        raise SolverFailure("the simplex method failed, from the last basis and from none")
