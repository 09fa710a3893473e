"""The MPC through the paper's day, and its search against plain outer approximation on HiGHS.

python benchmarks/mpc_speed.py [--limit-s 40]

Both methods start cold on the same midday decisions, and stop at the same gap. Outer approximation
also stops at a time limit, which can only flatter it. Exits non-zero on a miss.
"""

import argparse
import sys
import time

import gymnasium as gym
import highspy
import numpy as np
from scipy.sparse import csr_array, hstack

from dcmg_baselines import MPCAgent
from dcmg_baselines.agent import outlook
from dcmg_baselines.mpc.dispatch import dispatch, load_highs
from dcmg_baselines.mpc.matrices import Matrices, Program

GAP = 1e-3
SAMPLE_H = (10.0, 11.0, 12.0, 13.0, 14.0)
COST_UNIT = 1e5


def outer_approximation(program: Program, limit_s: float) -> tuple[float, float]:
    """The best cost and the bound: solve a MILP over tangents, add tangents at its answer, repeat."""
    squared, width = np.flatnonzero(program.square), len(program.linear)
    count, modes = len(squared), program.columns.mode
    highs = load_highs(
        np.concatenate([program.linear, program.square[squared]]) / COST_UNIT,
        np.concatenate([program.lower, np.zeros(count)]),
        np.concatenate([program.upper, np.full(count, np.inf)]),
        hstack([program.matrix, csr_array((len(program.row_lower), count))], format="csr"),
        program.row_lower,
        program.row_upper,
    )
    highs.changeColsIntegrality(modes.size, modes.ravel(), np.full(modes.size, highspy.HighsVarType.kInteger))
    highs.setOptionValue("mip_rel_gap", GAP / 2)

    def touch(x: np.ndarray) -> None:
        for k, (column, at) in enumerate(zip(squared, x[squared], strict=True)):
            highs.addRow(-(at**2), np.inf, 2, [width + k, int(column)], [1.0, -2 * at])

    span = np.where(program.square > 0, program.upper - program.lower, 0.0)
    for share in (0.1, 0.3, 0.6, 1.0):
        touch(program.lower + share * span)
    cost, bound, start = np.inf, 0.0, time.process_time()
    while bound < (1 - GAP) * cost and (left_s := limit_s - (time.process_time() - start)) > 0:
        highs.setOptionValue("time_limit", left_s)
        highs.run()
        bound = max(bound, highs.getInfo().mip_dual_bound * COST_UNIT + program.offset)
        if highs.getSolution().value_valid:
            x = np.array(highs.getSolution().col_value[:width])
            exact = dispatch(program, np.rint(x[modes]).astype(np.int64))
            for point in [x] if exact is None else [x, exact]:
                cost = min(cost, program.cost(point))
                touch(point)
    return cost, bound


def paper_day() -> tuple[bool, dict[float, dict]]:
    """Play the day. Gives whether it met its targets, and the sample's decisions."""
    env = gym.make("dcmg_gym:dcmg/PaperDay-v0")
    observation, _ = env.reset(seed=0)
    start, agent = time.process_time(), MPCAgent(env)
    cases, ems_cost, penalty, lps, ended = {}, 0.0, 0.0, 0, False
    while not ended:
        seen = agent.interface.read(observation)
        if seen.time_h in SAMPLE_H:
            load_kw, pv_kw = outlook(seen)
            cases[seen.time_h] = {"soc": seen.soc, "modes": seen.modes, "load_kw": load_kw, "pv_kw": pv_kw}
        observation, _, ended, _, info = env.step(agent.predict(observation)[0])
        ems_cost += info["ems_cost"]
        penalty += info["penalty"]
        lps += agent.last_plan.lps if agent.last_plan else 0
    proven, share = agent.statistics()["proven"], penalty / (ems_cost + penalty)
    print(f"The paper's day: {time.process_time() - start:.1f} s of CPU, {lps:,} LPs")
    print(f"{proven:.0f} of 96 proven; cost {ems_cost + penalty:.4g}, of which penalties {share:.2%}\n")
    return proven == 96 and share < 0.02, cases


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit-s", type=float, default=40.0, help="for outer approximation, each decision")
    limit_s = parser.parse_args().limit_s
    met, cases = paper_day()
    agent, ours_s, plain_s = MPCAgent("paper_day"), 0.0, 0.0
    print("hour   search: s       cost     gap   outer approximation: s       cost     gap")
    for hour, case in cases.items():
        model = agent.model(**case)
        model.charge_swing.deactivate()
        model.discharge_swing.deactivate()
        program = Matrices(model).program()
        start = time.process_time()
        plan = agent.plan(**case)
        middle = time.process_time()
        cost, bound = outer_approximation(program, limit_s)
        end = time.process_time()
        ours_s, plain_s = ours_s + middle - start, plain_s + end - middle
        print(
            f"{hour:4.0f} {middle - start:11.2f} {plan.cost:10.5g} {plan.gap:7.2%}"
            f" {end - middle:24.1f} {cost:10.5g} {1 - bound / cost:7.2%}",
            flush=True,
        )
        met &= plan.proven and plan.bound <= cost and bound <= plan.cost * (1 + 1e-6)
    print(f"\nThe search takes 1/{plain_s / ours_s:.0f} of the time; the target is 1/10.")
    return 0 if met and ours_s <= plain_s / 10 else 1


if __name__ == "__main__":
    sys.exit(main())
