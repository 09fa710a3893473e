"""The first choice of modes: the MPC's problem over the whole window, in a few blocks of steps."""

import numpy as np

from dcmg_baselines.agent import Floats, Ints, Mask
from dcmg_baselines.mpc.dispatch import load_highs
from dcmg_baselines.mpc.matrices import Program
from dcmg_baselines.mpc.model import Situation
from dcmg_baselines.mpc.planner import Planner
from dcmg_baselines.oracle.window import Run, Window
from dcmg_gym.units import Terms

_BLOCKS_A_DAY = 11  # With squares in the cost, which need the MPC's slower search.
_LINEAR_BLOCKS_A_DAY = 24
_MOST_BLOCKS = 56
_SLOW_OPTIONS = (
    "mip_allow_restart",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
)
_TIME = 2.0  # A day apart is as unlike as this many mean loads.


def block_starts(window: Window, a_day: int) -> Ints:
    """Join the two most alike neighbours until few blocks are left. None spans a change in the faults."""
    days = np.arange(window.steps) * window.step_h / 24
    count = min(round(a_day * max(days[-1], 1)), _MOST_BLOCKS)
    net = window.net_kw.sum(axis=1) / max(window.load_kw.sum(axis=1).mean(), 1e-9)
    # What matters most is whether there is a surplus, and then how large it is.
    sums = np.column_stack([np.tanh(4 * net) / 2, net, _TIME * days])
    faults = np.hstack([window.available, window.future["line_closed"]])
    starts = np.arange(window.steps)
    while len(starts) > count:
        sizes = np.diff(starts, append=window.steps)
        distances = (np.diff(np.add.reduceat(sums, starts) / sizes[:, None], axis=0) ** 2).sum(axis=1)
        distances /= 1 / sizes[1:] + 1 / sizes[:-1]
        distances[(faults[starts[1:]] != faults[starts[:-1]]).any(axis=1)] = np.inf
        if distances.min() == np.inf:
            break
        starts = np.delete(starts, distances.argmin() + 1)
    return starts


def outline(window: Window, run: Run, gap: float, max_lps: int) -> tuple[Ints, float]:
    """Modes for each step, and the gap that the search left. Losses and vehicles are as in `run`."""
    curved = window.terms.square.any() or window.terms.soc_square.any()
    starts = block_starts(window, _BLOCKS_A_DAY if curved else _LINEAR_BLOCKS_A_DAY)
    lengths = np.diff(starts, append=window.steps)

    def means(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, starts) / lengths[:, None])

    source_kw = window.mean_source_kw * ~window.dark
    load_kw = window.needed_kw(run) + window.by_island(source_kw - run.power_kw * window.charges)
    nobody = np.zeros((len(starts), window.charges.sum()))
    situation = Situation(
        soc=window.first_soc[window.stores],
        modes=window.first_modes,
        load_kw=means(load_kw),
        renewable_kw=means(source_kw)[:, window.follows],
        available=window.available[starts],
        terms=Terms(*map(means, window.terms)),
        arriving_kwh=nobody,
        hours_left=nobody,
    )
    planner = Planner(window.scenario, gap=gap, max_lps=max_lps, lengths=lengths.tolist())
    topologies = [window.topologies[start] for start in starts]
    found = None
    if not curved:
        chosen = np.logical_or.reduceat(window.chosen, starts)
        found = _solve_linear(planner.model(situation, topologies)[1].program(), chosen, gap, max_lps)
    if found is None:
        plan = planner.solve(situation, topologies)
        found = plan.modes, min(plan.gap, gap) if plan.proven else plan.gap
    return window.obeyed(np.repeat(found[0], lengths, axis=0)), found[1]


def _solve_linear(program: Program, chosen: Mask, gap: float, max_lps: int) -> tuple[Ints, float] | None:
    """By HiGHS's own branch and cut. Only the `chosen` modes [blocks, units] need be whole."""
    rows, columns = np.flatnonzero(~program.seldom_active), program.columns.mode.T
    highs = load_highs(
        program.linear,
        program.lower,
        program.upper,
        program.matrix[rows],
        program.row_lower[rows],
        program.row_upper[rows],
    )
    highs.changeObjectiveOffset(program.offset)
    highs.changeColsIntegrality(chosen.sum(), columns[chosen], np.ones(chosen.sum(), np.uint8))
    highs.setOptionValue("mip_rel_gap", gap)
    highs.setOptionValue("mip_max_nodes", min(int(max_lps), 10**9))
    for name in _SLOW_OPTIONS:
        highs.setOptionValue(name, False)
    highs.run()
    if not highs.getSolution().value_valid:
        return None
    cost, bound = highs.getInfo().objective_function_value, highs.getInfo().mip_dual_bound
    modes = np.rint(np.array(highs.getSolution().col_value)[columns]).astype(np.int64)
    return modes, min(max(cost - bound, 0.0) / max(abs(cost), abs(bound), 1e-12), 1.0)
