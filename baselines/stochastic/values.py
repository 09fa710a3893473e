"""The cost to go on a grid of stored energy, found backwards, and the best action for the present step.

An action moves every point of the grid by the same amount, so its values are the next stage's, shifted.
"""

import math
from typing import Any

import numpy as np

from dcmg_baselines.stochastic.arrays import AXES, RENEWABLES, Grid, Moment, Rows, Stages, Work
from dcmg_baselines.stochastic.dispatch import list_actions, net_kw, price
from dcmg_gym.compiler import compiled, entry_point


@compiled
def _moment(stages: Stages, s: int, node: int, k: int) -> Moment:
    case, choice = node * len(stages.limits) // stages.given_kw.shape[1], stages.choices[k]
    return Moment(
        stages.channels[s],
        stages.axes[s, case],
        stages.given_kw[s, node],
        stages.supply_kw[s, case, choice.commitment],
        stages.sources[s, case, choice.commitment :],
        stages.limits[case],
        stages.extra_per_kw2[case],
        stages.rules,
        stages.choices[k:],
    )


@compiled
def _between(a: Any, b: Any, c: Any, d: Any, share: Any, bend: Any) -> Any:
    """From b to c, with the lesser of the two curvatures: exact for a parabola, and safe beside a cliff."""
    slope = c - b
    return b + share * slope - bend * max(min(slope - (b - a), (d - c) - slope), np.float32(0))


@compiled
def _shift(grid: Grid, g: int, cells: float, top: float, overshoot: float, source: Any, out: Any) -> None:
    """The values `cells` further along an axis. Each cell of that past 0 or `top` costs `overshoot`."""
    axis, margin, whole = grid.axes[g], grid.margin, math.floor(cells)
    stride, share = axis.stride, np.float32(cells - whole)
    first, stop = max(-whole * stride, 0), min(grid.points - (whole + 1) * stride, grid.points)
    if first < stop:
        at, bend = margin + first + whole * stride, np.float32(share * (1 - share) / 2)
        a, b, c, d = source[at - stride :], source[at:], source[at + stride :], source[at + 2 * stride :]
        inner = out[margin + first :]
        for j in range(stop - first):
            inner[j] = _between(a[j], b[j], c[j], d[j], share, bend)
    face = grid.faces[g, : grid.points // axis.size]
    for i in range(axis.size):
        if not 0 <= i + whole < axis.size - 1 or i + cells > top:
            edge = min(max(i + cells, 0.0), top)
            below = min(int(edge), axis.size - 2)
            share, cost = (
                np.float32(edge - below),
                np.float32(overshoot * min(abs(i + cells - edge), abs(cells))),
            )
            b, c = source[margin + below * stride :], source[margin + (below + 1) * stride :]
            layer = out[margin + i * stride :]
            for j in face:
                layer[j] = b[j] + share * (c[j] - b[j]) + cost


@compiled
def _try_actions(
    stages: Stages, m: Moment, steps: float, grid: Grid, after: Any, scratch: Any, work: Work
) -> None:
    """Fill the last scratch row with the least of an action's cost plus the expected value where it leads.

    Where a store fills or empties on the way, the rest of the action is undone, at what it had saved.
    """
    best = scratch[AXES, grid.margin : grid.margin + grid.points]
    none, count = stages.levels[:0], list_actions(m, stages.patterns, stages.levels, work.actions_kw)
    idle, lacking = price(m, work.actions_kw[0], none, True, work), net_kw(m) > 0
    for index in range(count):
        action_kw = work.actions_kw[index]
        cost = price(m, action_kw, none, False, work)
        moved_kwh = work.moved_kwh[0], work.moved_kwh[1], work.moved_kwh[2]
        all_kwh = abs(moved_kwh[0]) + abs(moved_kwh[1]) + abs(moved_kwh[2])
        source = after
        for g in range(AXES):
            axis, own_kwh, saved = grid.axes[g], abs(moved_kwh[g]), 0.0
            top = min(m.axes[g].top_kwh / axis.cell_kwh, axis.size - 1)
            if own_kwh:
                saved = (idle - cost) / all_kwh
                if own_kwh < all_kwh:
                    own_kw, action_kw[g] = action_kw[g], 0.0
                    spent = (own_kw > 0) == lacking
                    saved = max(saved, (price(m, action_kw, none, spent, work) - cost) / own_kwh)
                    action_kw[g] = own_kw
                saved = min(saved, m.axes[g].missing_per_kwh) if moved_kwh[g] < 0 else saved
            if own_kwh or top < axis.size - 1.001:
                out = scratch[g]
                _shift(grid, g, steps * moved_kwh[g] / axis.cell_kwh, top, saved * axis.cell_kwh, source, out)
                source = out
        _lower(best, source[grid.margin :], steps * cost, index == 0)


@compiled
def _lower(least: Any, values: Any, cost: float, first: bool) -> None:
    added = np.float32(cost)
    for j in range(len(least)):
        least[j] = values[j] + added if first else min(least[j], values[j] + added)


@compiled
def _possible(m: Moment) -> bool:
    """A renewable that has nothing to give cannot stay curtailed."""
    return not m.choice[0].needs_power or m.given_kw[RENEWABLES:].sum() > m.rules[0].faint_kw


@entry_point
def sweep(stages: Stages, chain: Any, switch: Any, grid: Grid, rows: Rows, work: Work) -> None:
    """From the values at the end of the last stage to the expected ones at the end of the first."""
    nodes, choices, inside = len(rows.values), len(switch), slice(grid.margin, grid.margin + grid.points)
    for s in range(len(stages.steps) - 1, -1, -1):
        for node in range(nodes):
            for k in range(choices):
                expected = rows.expected[node, k, inside]
                for j in range(len(expected)):
                    expected[j] = 0.0
                for other in range(nodes):
                    chance, values = np.float32(chain[s, node, other]), rows.values[other, k, inside]
                    for j in range(len(expected) if chance else 0):
                        expected[j] += chance * values[j]
        for node in range(nodes if s else 0):
            first = True
            for k in range(choices):
                m = _moment(stages, s, node, k)
                if _possible(m):
                    _try_actions(stages, m, stages.steps[s], grid, rows.expected[node, k], rows.scratch, work)
                    best = rows.scratch[AXES, inside]
                    for before in range(choices):
                        _lower(rows.values[node, before, inside], best, switch[before, k], first)
                    first = False


@compiled
def _value_at(grid: Grid, values: Any, cells: Any, block: Any) -> float:
    """One point's value, by the interpolation of `_shift`."""
    axes = grid.axes
    for i in range(4 if axes[0].size > 1 else 1):
        for j in range(4 if axes[1].size > 1 else 1):
            for k in range(4 if axes[2].size > 1 else 1):
                at = grid.margin
                for g, offset in enumerate((i, j, k)):
                    at += axes[g].stride * min(max(int(cells[g]) + offset - 1, 0), axes[g].size - 1)
                block[16 * i + 4 * j + k] = values[at]
    for g in range(AXES - 1, -1, -1):
        share, stride = cells[g] % 1, 4 ** (AXES - 1 - g)
        for at in range(0, 64 if axes[g].size > 1 else 0, 4 * stride):
            a, b, c, d = block[at], block[at + stride], block[at + 2 * stride], block[at + 3 * stride]
            block[at] = _between(a, b, c, d, share, share * (1 - share) / 2)
    return block[0]


@entry_point
def choose(now: Stages, stored_kwh: Any, swings_kw: Any, grid: Grid, expected: Any, work: Work) -> int:
    """The best choice for the present step. Its setpoints are left in `work.set_kw`."""
    least, best, chosen = math.inf, 0, 0
    for k in range(len(now.choices)):
        m = _moment(now, 0, 0, k)
        for index in range(list_actions(m, now.patterns, now.levels, work.actions_kw) if _possible(m) else 0):
            cost = price(m, work.actions_kw[index], swings_kw, False, work) + m.choice[0].switch
            cells = work.moved_kwh
            for g in range(AXES):
                after_kwh = stored_kwh[g] + work.moved_kwh[g]
                if after_kwh < 0 and m.axes[g].missing_per_kwh < math.inf:
                    cost -= m.axes[g].missing_per_kwh * after_kwh
                cells[g] = min(max(after_kwh / grid.axes[g].cell_kwh, 0.0), grid.axes[g].size - 1)
            cost += _value_at(grid, expected[m.choice[0].then], cells, work.block)
            if cost < least:
                least, best, chosen = cost, k, index
    m = _moment(now, 0, 0, best)
    list_actions(m, now.patterns, now.levels, work.actions_kw)
    price(m, work.actions_kw[chosen], swings_kw, False, work)
    return best
