"""The first choice of modes: the MPC's search over the whole window, in blocks of about an hour."""

import math

import numpy as np

from dcmg_baselines.agent import Floats, Ints
from dcmg_baselines.mpc.model import Situation
from dcmg_baselines.mpc.planner import Planner
from dcmg_baselines.oracle.window import Run, Window
from dcmg_gym.units import Terms

_MOST_BLOCKS = 56


def outline(window: Window, run: Run, gap: float, max_lps: int) -> tuple[Ints, float]:
    """Modes for each step, and the gap that the search left. Losses and vehicles are as in `run`."""
    length = math.ceil(window.steps / min(max(window.steps * window.step_h, 24), _MOST_BLOCKS))
    faults = np.hstack([window.available, window.future["line_closed"]])
    changes = 1 + np.flatnonzero((faults[1:] != faults[:-1]).any(axis=1))
    starts = np.union1d(np.arange(0, window.steps, length), changes)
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
