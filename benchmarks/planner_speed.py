"""The speed of the rule and the MPC beside that of an earlier commit. Run it in a git checkout.

    python benchmarks/planner_speed.py [--commit 9ccb8b2] [--rounds 3] [--only rule mpc stochastic]

Each side is a process of its own, and they take turns. Times are the CPU time of the agent alone, while it
plays, and each is the median over the rounds. It ends with days of mesh160 under `mpc-stochastic`.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Any

import gymnasium as gym

import dcmg_baselines
import dcmg_gym

ROOT = Path(__file__).resolve().parents[1]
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


class Side:
    """A process that plays on request: this checkout, or the source in a folder."""

    def __init__(self, source: Path | None = None) -> None:
        variables = os.environ | {"OMP_NUM_THREADS": "1"} | ({"PYTHONPATH": str(source)} if source else {})
        self.process: Any = subprocess.Popen(
            [sys.executable, __file__, "--serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=variables,
            text=True,
        )

    def play(self, *arguments: Any) -> Played:
        print(json.dumps(arguments), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline() or sys.exit(f"{arguments}: a side failed"))


def export(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(
        ["git", "archive", commit, "dcmg_gym", "baselines", "configs"], cwd=ROOT
    )
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    for name in ("baselines", "configs"):
        (folder / name).rename(folder / f"dcmg_{name}")
    return folder


def report(name: str, pairs: list[tuple[float, float]], scale: float = 1.0) -> None:
    ours, theirs = (scale * median(side) for side in zip(*pairs, strict=True))
    ratios = [b / a for a, b in pairs]
    print(
        f"  {name:24}{ours:9.2f}{theirs:9.2f}{median(ratios):7.2f}   {min(ratios):.2f} to {max(ratios):.2f}"
    )


def time_rule(now: Side, then: Side, rounds: int) -> None:
    print("The rule, microseconds a decision: now, then, how many times as fast, and its range")
    for side in (now, then):
        side.play("RuleAgent", "feeder16")  # It may have to compile.
    turns = [[side.play("RuleAgent", "feeder16", SEEDS) for side in (now, then)] for _ in range(3 * rounds)]
    report("dcmg/Feeder16-v0", [(a["agent_s"], b["agent_s"]) for a, b in turns], 1e6 / (len(SEEDS) * 96))
    print(f"On a batch of {BATCH}, microseconds for each environment: the rule, the step, their ratio")
    for env_id in ("dcmg/Feeder16-v0", *dcmg_gym.SUITE):
        scenario = dcmg_gym.SHIPPED_SCENARIO_OF[env_id]
        now.play("RuleAgent", scenario)
        days = [now.play("RuleAgent", scenario, [0], BATCH) for _ in range(rounds)]
        report(env_id, [(day["agent_s"], day["step_s"]) for day in days], 1e6 / (BATCH * 96))


def time_mpc(now: Side, then: Side, rounds: int) -> None:
    print("The MPC, seconds a day: now, then, how many times as fast, and its range")
    for scenario in ("paper_day", "site380"):
        turns = [[side.play("MPCAgent", scenario) for side in (now, then)] for _ in range(rounds)]
        report(scenario, [(a["make_s"] + a["agent_s"], b["make_s"] + b["agent_s"]) for a, b in turns])
        for name, day in zip(("now", "then"), turns[0], strict=True):
            proof = f"{day['proven']:.0f} of 96 proven, worst gap {day['worst_gap']:.2%}"
            print(f"    {name}: cost {day['cost']:.4f}, {proof}")


def time_stochastic(now: Side) -> None:
    now.play("StochasticMPCAgent", "four_bus")  # It may have to compile.
    print("Days of mesh160: the seed, the seconds and the cost of mpc-stochastic, and the rule's cost")
    for seed in SEEDS:
        day, rule = (now.play(agent, "mesh160", [seed]) for agent in ("StochasticMPCAgent", "RuleAgent"))
        print(f"  {seed}{day['make_s'] + day['agent_s']:9.1f}{day['cost']:9.1f}{rule['cost']:9.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--commit", default="9ccb8b2")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    if (given := parser.parse_args()).serve:
        for line in sys.stdin:
            print(json.dumps(play(*json.loads(line))), flush=True)
        return
    with tempfile.TemporaryDirectory() as folder:
        now, then = Side(), Side(export(given.commit, Path(folder)))
        try:
            if "rule" in given.only:
                time_rule(now, then, given.rounds)
            if "mpc" in given.only:
                time_mpc(now, then, given.rounds)
            if "stochastic" in given.only:
                time_stochastic(now)
        finally:
            for side in (now, then):
                side.process.communicate()


if __name__ == "__main__":
    main()
