"""The LP relaxation of a program, kept alive so that each solve starts from the last basis.

A square x^2 becomes a variable that lies above tangents. A power that is zero unless its mode m is 1
has the stronger, perspective, tangents: x^2 >= 2 a x - a^2 m for any a.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmg_baselines.agent import Floats
from dcmg_baselines.mpc.lp import LinearProgram
from dcmg_baselines.mpc.matrices import Program, Rows

MODE, RISE, FALL = range(3)  # Places in an array of [mode, rise, fall].
_LARGEST_COST = 1e4  # Leaves the smallest weights of the paper well above the simplex method's tolerances.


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


class Relaxation:
    def __init__(self, program: Program, gap: float) -> None:
        self.program = program
        # An LP may break a row a little, which for a heavy square's tangent would hide a tight gap.
        self._strictness = 1e-5 / min(max(gap, 1e-8), 1e-5)
        self.solves = 0
        columns = program.columns
        self.discrete = np.stack([columns.mode, columns.rise, columns.fall])
        self.whole = Region(program.lower[self.discrete], program.upper[self.discrete], {})
        self._region = self.whole
        self._row_of: dict[Count, int] = {}

        self._width = len(program.linear)
        self.squared = np.flatnonzero((program.square > 0) & (program.lower < program.upper))
        size = np.maximum(-program.lower, program.upper)
        size = size.clip(1.0, size[size < np.inf].max())  # What has no limit counts as the largest.
        # Each square is held divided by the largest |x|, which keeps the rows' entries near 1.
        self._span = size[self.squared]
        self._weight = program.square[self.squared]
        # m = 1 - low + (high - low) mode, which is 1 for a square that no mode switches off.
        mode, high, low = np.zeros((3, self._width), dtype=np.int64)
        for powers, flag in ((columns.high_kw, high), (columns.low_kw, low)):
            mode[powers[powers >= 0]], flag[powers[powers >= 0]] = columns.mode[powers >= 0], 1
        self._mode, self._slope, self._base = (a[self.squared] for a in (mode, high - low, 1 - high))

        costs = np.concatenate([program.linear, self._weight * self._span])
        self._scale = _LARGEST_COST / (np.abs(costs).max() or 1.0)
        self.resolution = 1e-4 / self._scale  # Costs nearer than this are lost in those tolerances.
        fixed = program.lower == program.upper
        self._offset = program.offset + float(program.square[fixed] @ program.lower[fixed] ** 2)
        cheapest = np.where(program.linear < 0, program.upper, program.lower)
        self.least_cost = self._offset + float(program.linear @ cheapest)  # A bound that needs no LP.
        self._left_out = program.seldom_active.copy()
        self.lp = LinearProgram(
            costs * self._scale,
            np.concatenate([program.lower, np.zeros(len(self.squared))]),
            np.concatenate([program.upper, np.full(len(self.squared), np.inf)]),
            np.concatenate([size, self._span]),
        )
        self._add(~self._left_out)

    def solve(self, region: Region, cutoff: float) -> Point | None:
        """The LP's optimum over a region, or None if nothing there costs less than `cutoff`."""
        self._enter(region)
        self.solves += 1
        solution = self.lp.solve((cutoff - self._offset) * self._scale)
        if solution is None:
            return None
        cost, values, reduced_costs = solution
        bound = cost / self._scale + self._offset
        if bound >= cutoff:
            return None
        x = values[: self._width]
        missed = self._weight * (x[self.squared] * self.touching(x) - self._span * values[self._width :])
        return Point(bound, x, missed, reduced_costs[self.discrete] / self._scale)

    def add_tangents(self, at: Floats, which: NDArray[np.bool_]) -> None:
        """Touch the chosen squares at these values. Both arrays are [squares], or have several such rows."""
        squares, at = np.nonzero(which)[-1], at[which]
        span = self._span[squares]
        columns = np.column_stack([self._width + squares, self.squared[squares], self._mode[squares]])
        entries = np.column_stack([np.ones(len(at)), -2 * at / span, at**2 / span * self._slope[squares]])
        lower = -(at**2) / span * self._base[squares]
        rows = Rows(np.arange(0, entries.size + 1, 3), columns.ravel(), self._strictness * entries.ravel())
        self.lp.add_rows(rows, self._strictness * lower, np.inf)

    def add_broken_rows(self, x: Floats) -> bool:
        """Bring in the program's rows that were left out and that x breaks. Says if there were any."""
        program = self.program
        rows = self._left_out & program.broken_rows(x)
        if found := bool(rows.any()):
            self._left_out[rows] = False
            self._add(rows)
        return found

    def touching(self, x: Floats) -> Floats:
        """x / m: where the tangent that is highest at x touches its square."""
        share = self._base + self._slope * x[self._mode]
        return (x[self.squared] / np.maximum(share, 1e-6)).clip(-self._span, self._span)

    def _add(self, rows: NDArray[np.bool_]) -> None:
        self.lp.add_rows(self.program.rows(rows), self.program.row_lower[rows], self.program.row_upper[rows])

    def _enter(self, region: Region) -> None:
        lp = self.lp
        lp.bound_columns(self.discrete, region.lower, region.upper)
        for count in [count for count in region.counts if count not in self._row_of]:
            self._row_of[count] = lp.height
            columns = self.discrete[count.kind, count.unit, : count.step + 1]
            lp.add_rows(Rows(np.array([0, len(columns)]), columns, np.ones(len(columns))), 0.0, 0.0)
        for count in self._region.counts | region.counts:
            least, most = region.counts.get(count, (0.0, np.inf))
            lp.bound_row(self._row_of[count], least, min(most, count.step + 1))
        self._region = region
