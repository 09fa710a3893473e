"""The best mean powers for given modes: a linear program that agrees with the plant at a rehearsal.

A unit's power is its least plus the fill of some segments, each with its own price. They are short near the
rehearsed power and longer far from it, so that each rehearsal refines the last. Modes only move their bounds.
"""

from typing import NamedTuple

import highspy
import numpy as np

from dcmg_baselines.agent import Floats, Ints
from dcmg_baselines.oracle.circuit import Circuit, circuit
from dcmg_baselines.oracle.sparse import ABSENT, Sparse
from dcmg_baselines.oracle.window import Run, Window

_REACH = np.array([0.015, 0.05, 0.12, 0.25, 0.5])  # Of the joints from the rehearsed value, in ranges.
_JOINTS = np.concatenate([-_REACH[::-1], [0.0], _REACH])
_LOSS_JOINTS = np.array([0.0, 0.03, 0.1, 0.25, 0.5, 1.0, 3.0])
_COST_UNIT = 1e-3  # Of the price of a kW unserved.
_LEVEL = 0.01  # Likewise, for each kW that a shift of the voltage level spares the batteries.
_WASTE = 2e-4  # Of the mean price of a kW: keeps the program from wasting energy where that is free,
_STRAY = 2e-3  # and, of equal plans, picks the one that has been rehearsed.


class Schedule(NamedTuple):
    """What the follower is to reach. Arrays are [steps, units]."""

    modes: Ints
    power_kw: Floats
    setpoint_kw: Floats  # A first guess at those that give these powers.
    soc: Floats  # At the step's end,
    worth: Floats  # and what a whole unit of it is worth then.
    leak_kw: Floats  # What a battery loses besides what its mean power says.
    unbalanced_kw: Floats  # [steps, islands]: the shortage that it expects, or minus the surplus.


class Cut(NamedTuple):
    """For any modes, the program costs at least `constant + (slopes * modes).sum()`."""

    constant: float
    slopes: Floats


class Program:
    def __init__(self, window: Window, run: Run, caution_kw: Floats) -> None:
        """`caution_kw` [steps, islands] adds to the load."""
        self.window, self._run, self._lp = window, run, Sparse()
        self._drift_kw = window.drift_kw(run)
        self._dear = max(window.prices.unserved_per_kw, window.prices.imbalance_per_kw) or 1.0
        self._usual = np.abs(run.costs - run.penalties).sum() / max(window.load_kw.sum(), 1e-9)
        self._offset = 0.0
        network = circuit(window, run)
        self._powers()
        self._storage()
        self._sessions()
        self._balance(network, window.needed_kw(run) + caution_kw)
        self._voltages(network)
        self._highs = self._lp.load(_COST_UNIT * self._dear)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._modes = np.full((window.steps, window.units), -1)

    def solve(self, modes: Ints, cutoff: float = np.inf) -> tuple[float, Cut | None]:
        """The cost without that of the modes themselves; infinite if HiGHS finds none below the cutoff."""
        highs, unit = self._highs, _COST_UNIT * self._dear
        changed = (modes != self._modes)[..., None] & (self._fill != ABSENT)
        on = np.broadcast_to(modes[..., None], changed.shape)[changed]
        low, high = (np.where(on, bound[1][changed], bound[0][changed]) for bound in (self._low, self._high))
        highs.changeColsBounds(len(low), self._fill[changed], low, high)
        highs.setOptionValue("objective_bound", (cutoff - self._offset) / unit)
        self._modes = modes
        highs.run()
        status = highs.getModelStatus()
        if status not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kObjectiveBound):
            highs.clearSolver()
            return np.inf, None
        cost = highs.getObjectiveValue() * unit + self._offset
        reduced = np.append(highs.getSolution().col_dual, 0.0)[self._fill] * unit
        off, on = np.einsum("mtus,tus->mtu", np.where(reduced > 0, self._low, self._high), reduced)
        cut = Cut(cost - float(((on - off) * modes).sum()), on - off)
        return cost if status == highspy.HighsModelStatus.kOptimal else np.inf, cut

    def schedule(self, modes: Ints) -> Schedule | None:
        if self.solve(modes)[0] == np.inf:
            return None
        window, solution = self.window, self._highs.getSolution()
        x, duals = np.append(solution.col_value, 0.0), np.append(solution.row_dual, 0.0)
        power_kw = window.least_kw + x[self._fill].sum(axis=2)
        return Schedule(
            modes=modes,
            power_kw=power_kw,
            setpoint_kw=power_kw - self._drift_kw,
            soc=x[self._stored] / window.capacity_kwh,
            worth=-duals[self._carried] * _COST_UNIT * self._dear * window.capacity_kwh,
            leak_kw=self._leak_kw,
            unbalanced_kw=x[self._short] - x[self._spare],
        )

    def _powers(self) -> None:
        """The segments, their prices by the equation of `Terms`, and their bounds in each mode."""
        w, drift_kw = self.window, self._drift_kw
        least, most, near = (a[..., None] for a in (w.least_kw, w.most_kw, self._run.power_kw))
        square, linear, buy, sell = (
            getattr(w.terms, n)[..., None] for n in ("square", "linear", "buy", "sell")
        )
        curved = square * (most - least) ** 2 > _COST_UNIT * self._dear
        inner = np.clip(near + (most - least) * _JOINTS * curved, least, most)
        joints = np.sort(np.concatenate([least, inner, 0 * least, most], axis=2))
        starts, widths = joints[..., :-1], np.diff(joints)
        middles = starts + widths / 2
        linear = linear + _WASTE * self._usual * w.stores[:, None]
        slopes = 2 * square * middles + np.where(middles > 0, linear + buy, sell - linear)
        slopes += _STRAY * self._usual * np.sign(middles - near)
        at_least = square * least**2 + (sell - linear) * least + _STRAY * self._usual * np.abs(near - least)
        self._offset += float(at_least.sum())
        self._fill, self._gives = self._lp.columns(slopes, 0.0, widths, widths > 1e-9), middles > 0

        # Limits hold for the setpoint, and so for the power less its drift. They hold for the power too.
        ends = np.stack([w.low_kw, w.high_kw])
        shifted = ends + drift_kw
        shifted[:, 1] = np.where(w.follows, np.where(w.chosen, 0.0, shifted[:, 0]), shifted[:, 1])
        shifted[1] = np.where(w.follows & ~w.chosen, 0.0, shifted[1])
        shifted[:, 0] *= ~w.unplugs
        shifted[:, 1] = np.maximum(shifted[:, 1], np.where(w.unplugs, w.low_kw[1], -np.inf))
        self._low, self._high = np.clip(shifted[..., None] - starts, 0.0, widths)

    def _change(self, rows: Ints, weights: Floats) -> None:
        """Add `weights @ fills` to rows [steps, ...], for weights [steps, ..., units]."""
        at = np.nonzero(rows != ABSENT)
        self._lp.put(rows[at][:, None, None], self._fill[at[0]], weights[at][..., None])

    def _rehearsed(self, weights: Floats) -> Floats:
        """What `_change` adds at the rehearsed powers."""
        return np.asarray(np.einsum("t...u,tu->t...", weights, self._run.power_kw - self.window.least_kw))

    def _storage(self) -> None:
        """E(k+1) = E(k) - tau (P_DH / eta_DH - eta_CH P_CH), and the worth of the last E."""
        w, lp, capacity = self.window, self._lp, self.window.capacity_kwh
        first, least, most, nominal = (
            soc * capacity for soc in (w.first_soc, w.soc_min, w.soc_max, w.soc_nominal)
        )
        # The setpoint must be one that the battery could keep up without the drift.
        setpoint_kw = self._run.setpoint_kw
        floor = least + w.step_h * np.clip(-self._drift_kw, 0, np.maximum(setpoint_kw, 0)) / w.out_share
        ceiling = most - w.step_h * np.clip(self._drift_kw, 0, np.maximum(-setpoint_kw, 0)) * w.in_share
        self._stored = lp.columns(0.0, np.minimum(floor, ceiling), ceiling, w.stores)
        # A power that changes sign within a step loses more than its mean says.
        power_kw, gained = (
            self._run.power_kw,
            np.diff(self._run.soc, axis=0, prepend=[w.first_soc]) * capacity,
        )
        lost = -w.step_h * np.where(power_kw > 0, power_kw / w.out_share, power_kw * w.in_share) - gained
        self._leak_kw = lost / w.step_h
        given = -w.step_h * w.in_share * w.least_kw - lost
        given[0] += first
        self._carried = rows = lp.rows(given, given, w.stores)
        lp.put(rows, self._stored, 1.0)
        lp.put(rows[1:], self._stored[:-1], -1.0)
        lp.put(
            rows[..., None],
            self._fill,
            w.step_h * np.where(self._gives, 1 / w.out_share[:, None], w.in_share[:, None]),
        )
        # Outside its limits a battery pays at every step. The program pays once, but dearly, to be inside.
        price = max(
            100 * w.prices.soc_per_percent / capacity[w.stores].min(initial=np.inf), 4 * self._dear / w.step_h
        )
        for sign in (1.0, -1.0):
            lp.put(rows, lp.columns(price, 0.0, np.full(rows.shape, np.inf), w.stores), sign)

        square, linear = w.terms.soc_square[-1] / capacity**2, w.terms.soc_linear[-1] / capacity
        reach = np.concatenate([[-1.0], np.sort(np.append(_JOINTS, _JOINTS / 1.5)), [1.0]])[:, None]
        joints = np.clip(self._run.soc[-1] * capacity + (most - least) * reach, least, most)
        joints[0], joints[-1] = least, most
        values = (
            square * ((joints - nominal) ** 2 - (first - nominal) ** 2) - linear * (joints - first)
        ) * w.stores
        widths = np.diff(joints, axis=0)
        last = lp.rows(least, least, w.stores)
        lp.put(last, self._stored[-1], 1.0)
        lp.put(
            last,
            lp.columns(np.diff(values, axis=0) / np.maximum(widths, 1e-9), 0.0, widths, widths > 1e-9),
            -1.0,
        )
        self._offset += float(values[0].sum())

    def _sessions(self) -> None:
        """W(k+1) = W(k) + arriving + tau P - missing, where W is what a vehicle still wants."""
        w, lp, there = self.window, self._lp, self.window.steps_left > 0
        given = w.arriving_kwh + w.step_h * w.least_kw
        rows = lp.rows(given, given, there)
        wanted = lp.columns(0.0, 0.0, np.inf, w.steps_left > 1)
        lp.put(rows, wanted, 1.0)
        lp.put(rows[1:], wanted[:-1], -1.0)
        lp.put(rows, lp.columns(w.terms.missing, 0.0, np.inf, w.steps_left == 1), 1.0)
        lp.put(rows[..., None], self._fill, -w.step_h)

    def _balance(self, network: Circuit, needed_kw: Floats) -> None:
        """In each island, the powers sum to what the rehearsal needed, plus the change in the losses."""
        w, lp, lit = self.window, self._lp, self.window.member.any(axis=2)
        weights = w.member * (1 - network.slope[:, None])
        given = needed_kw - w.by_island(self._run.power_kw) + self._rehearsed(weights)
        rows = lp.rows(given, given, lit)
        self._change(rows, weights)
        self._short, self._spare = (lp.columns(self._dear, 0.0, np.inf, lit) for _ in range(2))
        lp.put(rows, self._short, 1.0)
        lp.put(rows, self._spare, -1.0)

        bends, typical_kw = network.bends, w.load_kw.sum(axis=1).mean()
        given, bent = self._rehearsed(bends), np.asarray(bends.any(axis=3))
        along = lp.rows(given, given, bent)
        self._change(along, bends)
        joints = typical_kw * np.linalg.norm(bends, axis=3)[..., None] * _LOSS_JOINTS
        widths, slopes = np.diff(joints), joints[..., 1:] + joints[..., :-1]
        widths[..., -1] = np.inf
        for sign in (1.0, -1.0):
            fill = lp.columns(_WASTE * self._usual * slopes, 0.0, widths, bent[..., None])
            lp.put(along[..., None], fill, sign)
            lp.put(rows[..., None, None], fill, -slopes)

    def _voltages(self, network: Circuit) -> None:
        """The buses nearest to the band's ends stay inside it. The level may move, at a price."""
        lp, toward, watched = self._lp, network.toward_v_per_kw, np.isfinite(network.margin_v)
        rows = lp.rows(-np.inf, network.margin_v + self._rehearsed(toward), watched)
        self._change(rows, toward)
        kw_per_v = 1 / np.maximum(np.ptp(toward, axis=4).max(axis=(2, 3)), 1e-3)
        somewhere = np.asarray(watched.any(axis=(2, 3)))
        for sign in (1.0, -1.0):
            level = lp.columns(_LEVEL * self._dear * kw_per_v, 0.0, np.inf, somewhere)
            lp.put(rows, level[..., None, None], sign * np.array([[-1.0], [1.0]]))
        lp.put(rows, lp.columns(self._dear * kw_per_v / 2, 0.0, np.inf, somewhere)[..., None, None], -1.0)
