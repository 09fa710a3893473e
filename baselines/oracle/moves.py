"""A local search over the modes. A move sets a unit's mode over a span of steps, or does two such things.

Each solve of the program gives a cut, which bounds the cost of every other move from below. The cuts rule out
most moves unsolved, and say which to try next.
"""

from typing import NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats, Ints, Mask
from dcmg_baselines.oracle.program import Cut, Program
from dcmg_baselines.oracle.window import Window

_SHIFTS = (1, 2, 4)  # Steps, by which a pair of moves shifts two switches.
_MOST_PAIRED = 150
_KEPT_CUTS = 40
_LONGEST = 96  # Steps.


class Moves(NamedTuple):
    """A span runs from `first` to before `stop`, as places in a flat array [mode, unit, steps + 1]."""

    first: Ints  # [2, moves]; an empty span where a move has only one.
    stop: Ints
    mode_cost: Floats  # [moves]: the change in the cost of switching and running.
    size: Floats  # [moves]: how many modes change.


def _sums(values: Floats, modes: Ints) -> Floats:
    """Running sums of `values * (mode - modes)`, flat over [mode, unit, steps + 1]."""
    sums = np.zeros((2, modes.shape[1], len(modes) + 1))
    sums[0, :, 1:], sums[1, :, 1:] = (values * -modes).T, (values * (1 - modes)).T
    return sums.cumsum(axis=2).ravel()


def list_moves(window: Window, modes: Ints, movable: Mask) -> Moves:
    steps, units = modes.shape
    switch, start = window.terms.switch[0], window.terms.start[0]
    padded = np.vstack([window.first_modes, modes])

    def turning(before: Ints | int, after: Ints | int, u: int) -> Floats:
        return np.asarray(switch[u] * (before != after) + start[u] * (after > before))

    found = []
    for u in np.flatnonzero(movable).tolist():
        own, flipped = padded[:, u], modes.copy()
        flipped[:, u] ^= 1
        barred = window.splits(flipped) | (window.available[:, u] & ~window.free[:, u])
        paid = np.append(0.0, turning(own[:-1], own[1:], u).cumsum())
        for mode in (0, 1):
            other = own[1:] != mode
            ends, blocked = np.flatnonzero(other & ~barred), np.append(0, (other & barred).cumsum())
            a, b = (ends[side] for side in np.triu_indices(len(ends)))
            kept = (blocked[a] == blocked[b]) & ((b - a < _LONGEST) | (b == steps - 1))
            a, b = a[kept], b[kept] + 1
            after = np.minimum(b + 1, steps)
            cost = (
                turning(own[a], mode, u) + turning(mode, own[after], u) * (b < steps) - paid[after] + paid[a]
            )
            joins = (own[a] == mode) * 1 + ((own[after] == mode) | (b == steps))
            whole_run = (joins == 2) & (other.cumsum()[b - 1] - other.cumsum()[a] == b - a - 1)
            paired = ((joins > 0) & np.isin(b - a, _SHIFTS)) | whole_run
            base = (mode * units + u) * (steps + 1)
            found.append((base + a, base + b, cost, paired))
    first, stop, cost, paired = map(np.concatenate, zip(*found, strict=True))
    running, counts = _sums(window.terms.running, modes), np.abs(_sums(np.ones(modes.shape), modes))
    cost, size = cost + running[stop] - running[first], counts[stop] - counts[first]

    short = np.flatnonzero(paired)
    short = short[np.argsort(size[short], kind="stable")[:_MOST_PAIRED]]
    i, j = (short[side] for side in np.triu_indices(len(short), 1))
    a, b = first % (units * (steps + 1)), stop % (units * (steps + 1))
    apart = (b[i] < a[j]) | (b[j] < a[i])
    i, j = i[apart], j[apart]
    return Moves(
        first=np.hstack([[first, 0 * first], [first[i], first[j]]]),
        stop=np.hstack([[stop, 0 * stop], [stop[i], stop[j]]]),
        mode_cost=np.append(cost, cost[i] + cost[j]),
        size=np.append(size, size[i] + size[j]),
    )


def moved(window: Window, modes: Ints, first: Ints, stop: Ints) -> Ints:
    changed = modes.copy()
    for a, b in zip(first, stop, strict=True):
        mode, unit, step = np.unravel_index(a, (2, window.units, window.steps + 1))
        changed[step : step + b - a, unit] = mode
    return window.obeyed(changed)


def improve(program: Program, modes: Ints, gap: float, max_lps: int, sparing: bool) -> tuple[Ints, float]:
    """Take moves that gain over a tenth of `gap`, while there are any. Gives the modes and their cost.

    Curtailment mends any surplus in one move, and is hard to undo. So a `sparing` search begins none.
    """
    window = program.window
    movable = window.free.any(axis=0) & ~(sparing & window.follows & modes.all(axis=0))
    cost, cut = program.solve(modes)
    cost += window.mode_cost(modes)
    cuts: list[Cut] = [cut] if cut else []
    while cuts and movable.any() and max_lps > 0:
        moves, goal = list_moves(window, modes, movable), cost - gap * abs(cost) / 10
        mode_cost = moves.mode_cost + window.mode_cost(modes)
        alive, bounds = np.arange(len(mode_cost)), np.full(len(mode_cost), -np.inf)
        unused = cuts[-_KEPT_CUTS:]
        while max_lps > 0:
            for cut in reversed(unused):
                sums = _sums(cut.slopes, modes)
                change = (sums[moves.stop[:, alive]] - sums[moves.first[:, alive]]).sum(axis=0)
                bounds = np.maximum(
                    bounds, cut.constant + (cut.slopes * modes).sum() + change + mode_cost[alive]
                )
                alive, bounds = alive[bounds < goal], bounds[bounds < goal]
            if not len(alive):
                return modes, cost
            # A cut promises too much for a large move, so the promise counts for each mode that changes.
            best = np.argmin((bounds - goal) / moves.size[alive])
            tried = moved(window, modes, moves.first[:, alive[best]], moves.stop[:, alive[best]])
            alive, bounds, unused = np.delete(alive, best), np.delete(bounds, best), []
            if window.splits(tried).any():
                continue
            max_lps -= 1
            own_cost = window.mode_cost(tried)
            found, cut = program.solve(tried, goal - own_cost)
            unused = [cut] if cut else []
            cuts += unused
            if found + own_cost < goal:
                modes, cost = tried, found + own_cost
                break
    return modes, cost
