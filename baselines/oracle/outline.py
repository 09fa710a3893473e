"""The first choice of modes: the MPC's search over the whole window, in a few blocks of steps."""

import numpy as np

from dcmg_baselines.agent import Floats, Ints
from dcmg_baselines.mpc.model import Situation
from dcmg_baselines.mpc.planner import Planner
from dcmg_baselines.oracle.window import Run, Window
from dcmg_gym.units import Terms

_BLOCKS_A_DAY = 11
_MOST_BLOCKS = 56
_TIME = 2.0  # A day apart is as unlike as this many mean loads.


def block_starts(window: Window) -> Ints:
    """Join the two most alike neighbours until few blocks are left. None spans a change in the faults."""
    days = np.arange(window.steps) * window.step_h / 24
    count = min(round(_BLOCKS_A_DAY * max(days[-1], 1)), _MOST_BLOCKS)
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
    starts = block_starts(window)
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
    plan = planner.solve(situation, [window.topologies[start] for start in starts])
    return window.obeyed(np.repeat(plan.modes, lengths, axis=0)), min(
        plan.gap, gap
    ) if plan.proven else plan.gap
