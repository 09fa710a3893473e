"""The LP relaxation of a program, kept alive in HiGHS so that each solve starts from the last basis.

A square x^2 becomes a variable that lies above tangents. A power that is zero unless its mode m is 1
has the stronger, perspective, tangents: x^2 >= 2 a x - a^2 m for any a.
"""

from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from dcmg_baselines.agent import Floats
from dcmg_baselines.mpc.dispatch import add_rows, load_highs
from dcmg_baselines.mpc.matrices import Program

MODE, RISE, FALL = range(3)  # Places in an array of [mode, rise, fall].
_LARGEST_COST = 1e4  # Leaves the smallest weights of the paper well above HiGHS's tolerances.
_OPTIONS: dict[str, str | float] = {
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,  # Devex, which needs no set-up after a change of basis.
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
_Status = highspy.HighsModelStatus


class Count(NamedTuple):
    """How often a unit's mode is 1, or rises, or falls, up to and including a step."""

    kind: int
    unit: int
    step: int


class Region(NamedTuple):
    """A part of the search space: bounds on [mode, rise, fall] by unit and step, and on some counts."""

    lower: Floats
    upper: Floats
    counts: dict[Count, tuple[float, float]]


class Point(NamedTuple):
    """The optimum of the LP over a region."""

    bound: float
    x: Floats
    missed: Floats  # For each square, the cost that the tangents miss at x.
    reduced_costs: Floats  # Of [mode, rise, fall].


class Basis(NamedTuple):
    """It can be returned to once."""

    statuses: highspy.HighsBasis
    rows: int  # Kept apart, as reading the statuses takes a third as long as an LP.


class SolverFailure(RuntimeError):
    """HiGHS could neither solve an LP nor show that it has no solution below the cutoff."""


class Relaxation:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.solves = 0
        columns = program.columns
        self.discrete = np.stack([columns.mode, columns.rise, columns.fall])
        self.whole = Region(program.lower[self.discrete], program.upper[self.discrete], {})
        self._region = self.whole
        self._row_of: dict[Count, int] = {}

        self._width = len(program.linear)
        self.squared = np.flatnonzero((program.square > 0) & (program.lower < program.upper))
        # Each square is held divided by the largest |x|, which keeps the rows' entries near 1.
        self._span = np.maximum(np.maximum(-program.lower, program.upper)[self.squared], 1.0)
        self._weight = program.square[self.squared]
        # m = 1 - low + (high - low) mode, which is 1 for a square that no mode switches off.
        mode, high, low = np.zeros((3, self._width), dtype=np.int64)
        for powers, flag in ((columns.high_kw, high), (columns.low_kw, low)):
            mode[powers[powers >= 0]], flag[powers[powers >= 0]] = columns.mode[powers >= 0], 1
        self._mode, self._slope, self._base = (a[self.squared] for a in (mode, high - low, 1 - high))

        costs = np.concatenate([program.linear, self._weight * self._span])
        self._scale = _LARGEST_COST / (np.abs(costs).max() or 1.0)
        self.resolution = 1e-4 / self._scale  # Costs nearer than this are lost in HiGHS's tolerances.
        fixed = program.lower == program.upper
        self._offset = program.offset + float(program.square[fixed] @ program.lower[fixed] ** 2)
        cheapest = np.where(program.linear < 0, program.upper, program.lower)
        self.least_cost = self._offset + float(program.linear @ cheapest)  # A bound that needs no LP.
        self._left_out = program.seldom_active.copy()
        rows = ~self._left_out
        self._highs = load_highs(
            costs * self._scale,
            np.concatenate([program.lower, np.zeros(len(self.squared))]),
            np.concatenate([program.upper, np.full(len(self.squared), np.inf)]),
            program.rows(rows),
            program.row_lower[rows],
            program.row_upper[rows],
        )
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def solve(self, region: Region, cutoff: float) -> Point | None:
        """The LP's optimum over a region, or None if nothing there costs less than `cutoff`."""
        self._enter(region)
        highs = self._highs
        highs.setOptionValue("objective_bound", (cutoff - self._offset) * self._scale)
        self.solves += 1
        for _attempt in range(2):
            highs.run()
            status = highs.getModelStatus()
            if status in (_Status.kInfeasible, _Status.kObjectiveBound):
                return None
            if status == _Status.kOptimal:
                break
            highs.clearSolver()
        else:
            raise SolverFailure(highs.modelStatusToString(status))
        bound = highs.getObjectiveValue() / self._scale + self._offset
        if bound >= cutoff:
            return None
        solution = highs.getSolution()
        values = np.array(solution.col_value, float)
        x = values[: self._width]
        missed = self._weight * (x[self.squared] * self._touching(x) - self._span * values[self._width :])
        return Point(bound, x, missed, np.array(solution.col_dual, float)[self.discrete] / self._scale)

    def add_tangents(self, x: Floats, which: NDArray[np.bool_], factor: float = 1.0) -> None:
        """Touch the chosen squares at x, or at a multiple of it."""
        squares = np.flatnonzero(which)
        at, span = factor * self._touching(x)[squares], self._span[squares]
        columns = np.column_stack([self._width + squares, self.squared[squares], self._mode[squares]])
        entries = np.column_stack([np.ones(len(at)), -2 * at / span, at**2 / span * self._slope[squares]])
        lower = -(at**2) / span * self._base[squares]
        starts = np.arange(0, entries.size, 3)
        self._highs.addRows(
            len(at), lower, np.full(len(at), np.inf), entries.size, starts, columns.ravel(), entries.ravel()
        )

    def add_broken_rows(self, x: Floats) -> bool:
        """Bring in the program's rows that were left out and that x breaks. Says if there were any."""
        program = self.program
        rows = self._left_out & program.broken_rows(x)
        if found := bool(rows.any()):
            self._left_out[rows] = False
            add_rows(self._highs, program.rows(rows), program.row_lower[rows], program.row_upper[rows])
        return found

    def basis(self) -> Basis:
        return Basis(self._highs.getBasis(), self._highs.getNumRow())

    def return_to(self, basis: Basis) -> None:
        """Start the next solve from an earlier basis, with the rows added since then slack."""
        if added := self._highs.getNumRow() - basis.rows:
            basis.statuses.row_status += [highspy.HighsBasisStatus.kBasic] * added
        self._highs.setBasis(basis.statuses)

    def _touching(self, x: Floats) -> Floats:
        """x / m: where the tangent that is highest at x touches its square."""
        share = self._base + self._slope * x[self._mode]
        return (x[self.squared] / np.maximum(share, 1e-6)).clip(-self._span, self._span)

    def _enter(self, region: Region) -> None:
        highs, last = self._highs, self._region
        changed = (region.lower != last.lower) | (region.upper != last.upper)
        if changed.any():
            columns = self.discrete[changed]
            highs.changeColsBounds(len(columns), columns, region.lower[changed], region.upper[changed])
        for count in sorted(last.counts.keys() - region.counts.keys()):
            highs.changeRowBounds(self._row_of[count], 0.0, np.inf)
        for count, limits in region.counts.items():
            if count not in self._row_of:
                self._row_of[count] = highs.getNumRow()
                columns = self.discrete[count.kind, count.unit, : count.step + 1]
                highs.addRow(*limits, len(columns), columns, np.ones(len(columns)))
            elif last.counts.get(count) != limits:
                highs.changeRowBounds(self._row_of[count], *limits)
        self._region = region
