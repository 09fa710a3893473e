"""How a region is cut in two.

Branching on one step's mode moves the relaxation's half-way mode to the next step and gains
nothing. Branching on how often a mode has risen, or fallen, does: first over the whole horizon,
which makes the relaxation pay for whole switches, then up to a step, which bisects their times.
Between the two comes the number of steps that a generator runs, if running has a price.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats, Ints
from dcmg_baselines.mpc.matrices import FEASIBLE, Program
from dcmg_baselines.mpc.relaxation import FALL, MODE, RISE, Count, Point, Region
from dcmg_gym.compiler import entry_point

_STEP = -1  # In place of a count's kind: the mode of the one step.
_WHOLE = 1e-6  # A value this near a whole number is one.
_IDLE_KW = 1e-6
_COUNTS_FIRST = 10  # How much more a branch on a count over the whole horizon is worth than it gains at once.


class Reading(NamedTuple):
    """What a relaxed solution says of the modes, each array by unit and step."""

    modes: Ints  # Those that its powers need, with as few switches as will do.
    conflict_kw: Floats  # By how much its powers fit neither mode.


class Branch(NamedTuple):
    """Either `tally` is at most floor(value), or more. Its kind may be `_STEP`."""

    tally: Count
    value: float
    size: float  # How wrong the relaxed solution is here, in a unit that depends on `family`.
    family: tuple[int, str]  # The unit, and what is decided: "switches", "steps" or "times".


def read(program: Program, x: Floats) -> Reading:
    """Round a relaxed solution by its powers, not by its modes."""
    columns = program.columns
    reading = Reading(np.empty(columns.mode.shape, np.int64), np.empty(columns.mode.shape))
    _read(x, columns.mode, columns.high_kw, columns.low_kw, program.least_kw, program.initial_modes, *reading)
    return reading


@entry_point
def _read(
    x: Floats,
    mode: Ints,
    high: Ints,
    low: Ints,
    least_kw: Floats,
    before: Ints,
    modes: Ints,
    conflict_kw: Floats,
) -> None:
    for u in range(len(mode)):
        one = before[u] == 1
        for t in range(mode.shape[1]):
            high_kw, low_kw = x[high[u, t]] * (high[u, t] >= 0), x[low[u, t]] * (low[u, t] >= 0)
            conflict_kw[u, t] = min(high_kw, max(low_kw, least_kw[u, t] - high_kw))
            # An idle step with a fractional mode keeps the mode of the step before.
            if abs(x[mode[u, t]] - 0.5) > 0.5 - _WHOLE:
                one = x[mode[u, t]] > 0.5
            elif high_kw > _IDLE_KW or low_kw > _IDLE_KW or least_kw[u, t] != 0:
                one = high_kw > max(low_kw, least_kw[u, t] / 2 - 2 * _IDLE_KW) + _IDLE_KW
            modes[u, t] = one


def steady_modes(program: Program, x: Floats, modes: Ints, steps_per_switch: float) -> Ints:
    """Modes that give up as little of a relaxed solution's power as few switches allow.

    For each battery and PV unit it is a shortest path over its two modes, on which a switch weighs
    as much as some steps at the unit's peak power. The other units keep `modes`.
    """
    columns, padded = program.columns, np.append(x, 0.0)
    lost_kw = np.stack([padded[columns.high_kw], padded[columns.low_kw]])  # [mode, unit, step]
    switch_kw = steps_per_switch * lost_kw.max(axis=(0, 2)) * (program.linear[columns.rise[:, 0]] > 0) + 1e-9
    lost_kw[0][program.lower[columns.mode] > 0] = np.inf
    to_go = np.zeros((2, len(modes), modes.shape[1] + 1))
    for step in reversed(range(modes.shape[1])):
        lost_kw[..., step] += to_go[..., step + 1]
        to_go[..., step] = np.minimum(lost_kw[..., step], lost_kw[::-1, :, step] + switch_kw)
    steady, mode, units = np.empty_like(modes), program.initial_modes, np.arange(len(modes))
    for step in range(modes.shape[1]):
        steady[:, step] = mode = mode ^ (lost_kw[mode, units, step] > to_go[mode, units, step])
    return np.where(columns.low_kw >= 0, steady, modes)


class Brancher:
    """Chooses the branch whose family has so far raised the bound most (pseudo-costs)."""

    def __init__(self, program: Program) -> None:
        self._program, columns = program, program.columns
        self._switch_cost = (program.linear[columns.rise[:, 0]] + program.linear[columns.fall[:, 0]]) / 2
        self._running_cost = program.linear[columns.mode[:, 0]]
        # For each family, down and up: the sum of the gains for each unit of size, and their number.
        self._gains: dict[tuple[int, str], Floats] = defaultdict(lambda: np.zeros((2, 2)))

    def choose(self, discrete: Floats, reading: Reading) -> Branch | None:
        """A branch that cuts off the relaxed [mode, rise, fall], or None if its modes are whole."""
        fraction = np.minimum(discrete[MODE], 1 - discrete[MODE])
        counts = discrete.cumsum(axis=2)
        off_whole = np.abs(counts - np.round(counts))
        last = discrete.shape[2] - 1
        best, best_score = None, -1.0
        for unit in np.flatnonzero(fraction.max(axis=1) > _WHOLE).tolist():
            price = self._switch_cost[unit]
            kind = RISE if off_whole[RISE, unit, last] >= off_whole[FALL, unit, last] else FALL
            if price and off_whole[kind, unit, last] > _WHOLE:
                value = counts[kind, unit, last]
                branch = Branch(Count(kind, unit, last), value, 1.0, (unit, "switches"))
                guess = price
            elif self._running_cost[unit] > 0 and off_whole[MODE, unit, last] > _WHOLE:
                branch = Branch(Count(MODE, unit, last), counts[MODE, unit, last], 1.0, (unit, "steps"))
                guess = self._running_cost[unit]
            else:
                mass = (reading.conflict_kw[unit] + 1e-3 * fraction[unit]) * (fraction[unit] > _WHOLE)
                running = mass.cumsum()
                step = int(np.searchsorted(running, running[-1] / 2))
                kind = RISE if off_whole[RISE, unit, step] >= off_whole[FALL, unit, step] else FALL
                value = counts[kind, unit, step]
                if not price:
                    kind, value = _STEP, discrete[MODE, unit, step]
                branch = Branch(Count(kind, unit, step), value, running[-1], (unit, "times"))
                guess = (price or 1.0) / 1000
            (down, downs), (up, ups) = self._gains[branch.family].tolist()
            down, up = (down + guess) / (downs + 1), (up + guess) / (ups + 1)
            score = math.sqrt(down * up) * branch.size * (1 if branch.family[1] == "times" else _COUNTS_FIRST)
            if not (price or self._running_cost[unit] or reading.conflict_kw[unit].max() > FEASIBLE):
                score = 0.0  # Its modes can be rounded for nothing.
            if score > best_score:
                best, best_score = branch, score
        return best

    def learn(self, branch: Branch, up: bool, gain: float) -> None:
        """Note by how much one side of a branch raised the bound."""
        self._gains[branch.family][int(up)] += (max(gain, 0.0) / branch.size, 1)

    def child(self, region: Region, branch: Branch, up: bool) -> Region | None:
        """One side of a branch, or None if it is empty."""
        lower, upper, counts = region.lower.copy(), region.upper.copy(), dict(region.counts)
        kind, unit, step = branch.tally
        if kind == _STEP:
            (lower if up else upper)[MODE, unit, step] = up
            return Region(lower, upper, counts)
        least, most = counts.get(branch.tally, (0.0, np.inf))
        counts[branch.tally] = (math.ceil(branch.value), most) if up else (least, math.floor(branch.value))

        # Switches alternate, so each limit on rises or falls is one on all switches up to that step.
        initial = self._program.initial_modes[unit]
        away = FALL if initial else RISE
        fewest, utmost = np.zeros(lower.shape[2] + 1), np.arange(lower.shape[2] + 1.0)
        for count, (least, most) in counts.items():
            if count.unit == unit and count.kind != MODE:
                first = count.kind == away
                fewest[count.step + 1 :] = np.maximum(fewest[count.step + 1 :], 2 * least - first)
                utmost[: count.step + 2] = np.minimum(utmost[: count.step + 2], 2 * most + 1 - first)
        return Region(lower, upper, counts) if _imply(fewest, utmost, initial, unit, lower, upper) else None


@entry_point
def _imply(fewest: Floats, utmost: Floats, initial: int, unit: int, lower: Floats, upper: Floats) -> bool:
    """Tighten a unit's bounds to limits on its switches before each step. Says if any schedule is left."""
    away, possible = FALL if initial else RISE, fewest[0] <= utmost[0]
    for t in range(lower.shape[2]):
        if fewest[t + 1] == utmost[t + 1]:
            mode = (initial + fewest[t + 1]) % 2
            lower[MODE, unit, t] = max(lower[MODE, unit, t], mode)
            upper[MODE, unit, t] = min(upper[MODE, unit, t], mode)
        # The switch at a step is one of those numbered fewest[before] + 1 to utmost; odd ones lead away.
        upper[away, unit, t] *= fewest[t] + 1 + fewest[t] % 2 <= utmost[t + 1]
        upper[RISE + FALL - away, unit, t] *= fewest[t] + 2 - fewest[t] % 2 <= utmost[t + 1]
        possible &= fewest[t + 1] <= utmost[t + 1]
        for kind in range(3):
            possible &= lower[kind, unit, t] <= upper[kind, unit, t]
    return possible


def narrow(region: Region, point: Point, discrete: Floats, cutoff: float) -> Region:
    """Fix each mode and switch whose reduced cost shows that changing it reaches the cutoff."""
    room = cutoff - point.bound
    upper = np.where((point.reduced_costs > room) & (discrete < _WHOLE), region.lower, region.upper)
    lower = np.where((point.reduced_costs < -room) & (discrete > 1 - _WHOLE), upper, region.lower)
    return Region(lower, upper, region.counts)
