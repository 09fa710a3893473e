"""The speed of the rule and the MPC beside that of an earlier commit. Run it in a git checkout.

    python benchmarks/planner_speed.py [--commit 9ccb8b2] [--rounds 3] [--only rule mpc stochastic]

Each side is a process of its own, and they take turns. Times are the CPU time of the agent alone, while it
plays, and each is the median over the rounds. It ends with days of mesh160 under `mpc-stochastic`.
"""

import argparse
import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
from sides import Side, now_and_then, report, serve_if_asked

import dcmg_baselines
import dcmg_gym

BATCH, SEEDS = 256, (0, 1, 2, 3)
PARTS = ["rule", "mpc", "stochastic"]

Played = dict[str, float]


def play(agent_class: str, scenario: str, seeds: Sequence[int] = (0,), batch: int = 0) -> Played:
    """96 steps from each seed. Making the agent is timed apart from its decisions."""
    custom = "dcmg/Custom-v0"
    env: Any = (
        gym.make_vec(custom, batch, scenario=scenario, threads=1)
        if batch
        else gym.make(custom, scenario=scenario)
    )
    kind, start_s = getattr(dcmg_baselines, agent_class), time.process_time()
    agent = kind(env)
    played = {"make_s": time.process_time() - start_s, "agent_s": 0.0, "step_s": 0.0, "cost": 0.0}
    for seed in seeds:
        observation, _ = env.reset(seed=seed)
        for _ in range(96):
            start_s = time.process_time()
            action, _ = agent.predict(observation)
            middle_s = time.process_time()
            observation, reward, *_ = env.step(action)
            played["step_s"] += time.process_time() - middle_s
            played["agent_s"] += middle_s - start_s
            played["cost"] -= float(reward.mean() if batch else reward)
    return played | getattr(agent, "statistics", dict)()


def time_rule(now: Side, then: Side, rounds: int) -> None:
    print("The rule, microseconds a decision: then, now, how many times as fast, and its range")
    for side in (now, then):
        side.call(play, "RuleAgent", "feeder16")  # It may have to compile.
    turns = [
        [side.call(play, "RuleAgent", "feeder16", SEEDS) for side in (now, then)] for _ in range(3 * rounds)
    ]
    each = 1e6 / (len(SEEDS) * 96)
    report("dcmg/Feeder16-v0", [(each * old["agent_s"], each * new["agent_s"]) for new, old in turns])
    print(f"On a batch of {BATCH}, microseconds for each environment: the rule, the step, their ratio")
    for env_id in ("dcmg/Feeder16-v0", *dcmg_gym.SUITE):
        scenario = dcmg_gym.SHIPPED_SCENARIO_OF[env_id]
        now.call(play, "RuleAgent", scenario)
        days = [now.call(play, "RuleAgent", scenario, [0], BATCH) for _ in range(rounds)]
        each = 1e6 / (BATCH * 96)
        report(env_id, [(each * day["agent_s"], each * day["step_s"]) for day in days])


def time_mpc(now: Side, then: Side, rounds: int) -> None:
    print("The MPC, seconds a day: then, now, how many times as fast, and its range")
    now.call(play, "MPCAgent", "paper_day")  # It may have to compile.
    for scenario in ("paper_day", "site380"):
        turns = [[side.call(play, "MPCAgent", scenario) for side in (now, then)] for _ in range(rounds)]
        report(scenario, [(a["make_s"] + a["agent_s"], b["make_s"] + b["agent_s"]) for b, a in turns])
        for name, day in zip(("now", "then"), turns[0], strict=True):
            proof = f"{day['proven']:.0f} of 96 proven, worst gap {day['worst_gap']:.2%}"
            print(f"    {name}: cost {day['cost']:.4f}, {proof}")


def time_stochastic(now: Side) -> None:
    now.call(play, "StochasticMPCAgent", "four_bus")  # It may have to compile.
    print("Days of mesh160: the seed, the seconds and the cost of mpc-stochastic, and the rule's cost")
    for seed in SEEDS:
        day, rule = (
            now.call(play, agent, "mesh160", [seed]) for agent in ("StochasticMPCAgent", "RuleAgent")
        )
        print(f"  {seed}{day['make_s'] + day['agent_s']:9.1f}{day['cost']:9.1f}{rule['cost']:9.1f}")


def main() -> None:
    serve_if_asked()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--commit", default="9ccb8b2")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    given = parser.parse_args()
    with now_and_then(given.commit) as (now, then):
        if "rule" in given.only:
            time_rule(now, then, given.rounds)
        if "mpc" in given.only:
            time_mpc(now, then, given.rounds)
        if "stochastic" in given.only:
            time_stochastic(now)


if __name__ == "__main__":
    main()
