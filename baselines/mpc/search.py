"""Branch and bound over the relaxation, until the gap is proven or a number of LPs is spent.

The search dives from the open region with the least bound. Nothing in it reads a clock or draws a
random number, so the same problem always gets the same answer.
"""

import heapq
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats, Ints
from dcmg_baselines.mpc.branching import Branch, Brancher, Reading, narrow, read, steady_modes
from dcmg_baselines.mpc.dispatch import dispatch
from dcmg_baselines.mpc.lp import SolverFailure
from dcmg_baselines.mpc.matrices import FEASIBLE, Program
from dcmg_baselines.mpc.relaxation import Point, Region, Relaxation

_ROUNDINGS = 15  # How often, over its budget, a search rounds a relaxed solution that is far from whole.
_PATIENCE_SHARE = 300  # The first waits for the budget over this in nodes, by when many searches are done.
_STEPS_PER_SWITCH = (1.0, 0.3, 3.0)
_ROUNDS_SHARE = 6  # No node spends more than the budget divided by this.


class Outcome(NamedTuple):
    x: Floats
    bound: float  # No solution costs less.
    proven: bool
    lps: int


class _Node(NamedTuple):
    bound: float
    order: int  # Breaks ties, newest first.
    region: Region
    branch: Branch | None = None
    up: bool = False
    basis: Floats | None = None


class Search:
    """One solve of a program. The first feasible guess of the modes is the first incumbent."""

    def __init__(self, program: Program, gap: float, max_lps: int) -> None:
        self._program, self._gap, self._max_lps = program, gap, max_lps
        self._relaxation = Relaxation(program, gap)
        self._brancher = Brancher(program)
        self._order = count(step=-1)
        self._nodes = 0
        self._tried: set[bytes] = set()
        self._best = np.empty(0)
        self._best_is_exact = False
        self._cost = np.inf
        self._cutoff = np.inf  # A region whose bound reaches this holds nothing better by the gap.
        self._abandoned = np.inf  # The least bound of the regions left unfinished.

    def run(self, guesses: Iterable[Ints]) -> Outcome:
        self._start(guesses)
        relaxation = self._relaxation
        waiting = [_Node(relaxation.least_cost, next(self._order), relaxation.whole)]
        diving: list[_Node] = []
        while relaxation.solves < self._max_lps:
            if diving:
                node = diving.pop()
            elif waiting and waiting[0].bound < self._cutoff:
                node = heapq.heappop(waiting)
                if node.basis is not None:
                    relaxation.lp.return_to(node.basis)
            else:
                break
            self._nodes += 1
            try:
                diving = self._expand(node)
            except SolverFailure:
                self._abandoned = min(self._abandoned, node.bound)
            if len(diving) == 2:
                heapq.heappush(waiting, diving.pop())
        bound = min([self._cutoff, self._abandoned, *(node.bound for node in waiting[:1] + diving)])
        x = self._best if self._best_is_exact else self._polished()
        return Outcome(x, min(bound, self._program.cost(x)), bound >= self._cutoff, relaxation.solves)

    def _polished(self) -> Floats:
        """The exact powers for the incumbent's modes. An LP's can undercut them only by its tolerances."""
        x = dispatch(self._program, np.rint(self._best[self._program.columns.mode]).astype(np.int64))
        allowed = self._cost + max(self._tolerance / 2000, self._relaxation.resolution)
        return x if x is not None and self._program.cost(x) <= allowed else self._best

    @property
    def _tolerance(self) -> float:
        return self._cost - self._cutoff

    def _start(self, guesses: Iterable[Ints]) -> None:
        """Find an incumbent. Tangents at its exact powers make the LP nearly exact for its modes."""
        for modes in guesses:
            self._dispatch(modes)
            if not len(self._best):
                self._approximate(modes)
            if len(self._best):
                break
        else:
            raise SolverFailure("no powers were found even with every unit on")
        program, relaxation = self._program, self._relaxation
        squared, weight = relaxation.squared, program.square[relaxation.squared]
        at = relaxation.touching(self._best)
        costs = weight * self._best[squared] ** 2
        matter = costs * len(costs) > self._tolerance * np.array([[30], [0.05], [30]])
        relaxation.add_tangents(np.outer((0.7, 1.0, 1.4), at), matter)
        # A heavy square gets some further out too, where the LP would otherwise have it for nothing.
        far = np.multiply.outer((0.05, 0.2), [program.lower[squared], program.upper[squared]])
        relaxation.add_tangents(far, weight * far**2 > 0.01 * abs(self._cost))

    def _offer(self, x: Floats) -> bool:
        """Make a feasible point the incumbent if it is the best so far."""
        cost = self._program.cost(x)
        if better := cost < self._cost:
            self._best, self._cost, self._best_is_exact = x, cost, False
            self._cutoff = cost - max(0.999 * self._gap * abs(cost), self._relaxation.resolution)
        return better

    def _dispatch(self, modes: Ints) -> None:
        """Offer the exact powers under these modes."""
        if modes.tobytes() not in self._tried:
            self._tried.add(modes.tobytes())
            if (x := dispatch(self._program, modes)) is not None and self._offer(x):
                self._best_is_exact = True

    def _approximate(self, modes: Ints) -> None:
        """Offer powers under these modes from a few LPs, for when the QP solver gives up."""
        relaxation = self._relaxation
        _, values = self._program.discrete_values(modes)
        for _ in range(20):
            point = relaxation.solve(Region(values, values, {}), self._cutoff)
            if point is None:
                break
            if not relaxation.add_broken_rows(point.x):
                self._offer(point.x)
                if not self._tighten(point):
                    break

    def _tighten(self, point: Point) -> bool:
        """Add the tangents that matter most at a point. Says if there were any."""
        if not len(point.missed):
            return False
        worth = point.missed > max(0.3 * self._tolerance / len(point.missed), 0.02 * point.missed.max())
        self._relaxation.add_tangents(self._relaxation.touching(point.x), worth)
        return bool(worth.any())

    def _round(self, point: Point, reading: Reading) -> None:
        """Keep a relaxed solution's powers, if whole modes can deliver them."""
        if reading.conflict_kw.max() < FEASIBLE:
            x = np.clip(point.x, self._program.lower, self._program.upper)
            columns, values = self._program.discrete_values(reading.modes)
            x[columns] = values
            if self._program.cost(x) < self._cost and not self._program.broken_rows(x).any():
                self._offer(x)

    def _relax(self, node: _Node) -> tuple[Point, Reading, Branch | None] | None:
        """Solve a region's LP, with more rows for as long as they are a better buy than a branch."""
        relaxation = self._relaxation
        limit = min(relaxation.solves + max(self._max_lps // _ROUNDS_SHARE, 2), self._max_lps)
        while point := relaxation.solve(node.region, self._cutoff):
            broken = relaxation.add_broken_rows(point.x)
            reading = read(self._program, point.x)
            self._round(point, reading)
            if point.bound >= self._cutoff:
                break
            branch = self._brancher.choose(point.x[relaxation.discrete], reading)
            missed = np.maximum(point.missed, 0).sum()
            coarse = branch is None or missed > (self._cutoff - point.bound) / 2
            again = coarse and self._tighten(point) and (branch is None or missed > self._tolerance / 2)
            # A few more rows seldom spare a branch on a count over the whole horizon.
            again |= broken and (branch is None or branch.family[1] == "times")
            if not (again and relaxation.solves < limit):
                return point, reading, branch
        return None

    def _expand(self, node: _Node) -> list[_Node]:
        """The children of a node, the more promising first; none if the node is settled."""
        relaxed = self._relax(node)
        if node.branch:
            self._brancher.learn(
                node.branch, node.up, (relaxed[0].bound if relaxed else self._cutoff) - node.bound
            )
        if relaxed is None:
            return []
        point, reading, branch = relaxed
        if branch is None:
            # Whole modes that `_round` could not keep: they are whole only to within a tolerance.
            self._dispatch(reading.modes)
            self._abandoned = min(self._abandoned, point.bound)
            return []
        late = self._nodes - 1 - self._max_lps // _PATIENCE_SHARE
        turn, wait = divmod(late, max(self._max_lps // _ROUNDINGS, 8))
        if not wait and point.bound < self._cost - 0.05 * abs(self._cost):
            steps_per_switch = _STEPS_PER_SWITCH[turn % len(_STEPS_PER_SWITCH)]
            self._dispatch(steady_modes(self._program, point.x, reading.modes, steps_per_switch))
        region = narrow(node.region, point, point.x[self._relaxation.discrete], self._cutoff)
        basis = self._relaxation.lp.basis()
        nearer = branch.value % 1 > 0.5
        return [
            _Node(point.bound, next(self._order), part, branch, up, basis)
            for up in (nearer, not nearer)
            if (part := self._brancher.child(region, branch, up))
        ]
