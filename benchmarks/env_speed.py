"""The environments' speed, as ratios within one run. Run it on an idle machine.

    python benchmarks/env_speed.py [--rounds 7] [--forms]

Actions are random, drawn beforehand, and resets are included. The contestants take turns, and each figure
is the median over the rounds. --forms compares only the forms for learning with the plain ones, in CPU time.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
from rich.console import Console
from rich.table import Table

from dcmg_gym import SUITE

FEEDER, CUSTOM = "dcmg/Feeder16-v0", "dcmg/Custom-v0"
FIRST_STEP = """
import resource, gymnasium, dcmg_gym
env = gymnasium.make("dcmg/Feeder16-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""

Contestant = Callable[[], float]  # Runs a round, and gives its steps per second.
Clock = Callable[[], float]


def single(env_id: str, steps: int, clock: Clock = time.perf_counter, **options: Any) -> Contestant:
    env = gym.make(env_id, **options)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=0)
    env.step(actions[0])

    def run() -> float:
        start_s = clock()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps / (clock() - start_s)

    return run


def batch(
    count: int, threads: int, env_id: str = FEEDER, clock: Clock = time.perf_counter, **options: Any
) -> Contestant:
    # With same-step resets every call is a real step of every environment.
    envs = gym.make_vec(env_id, count, threads=threads, autoreset_mode="SameStep", **options)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(96)]
    envs.reset(seed=0)

    def run() -> float:
        start_s = clock()
        for action in actions:
            envs.step(action)
        return count * len(actions) / (clock() - start_s)

    return run


def start_up(cache: str) -> tuple[float, float]:
    """Seconds and peak MB of a new process, up to its first step."""
    start_s = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-c", FIRST_STEP], env=os.environ | {"NUMBA_CACHE_DIR": cache}
    )
    return time.perf_counter() - start_s, float(printed)


def batch_kb(count: int) -> float:
    """Peak memory of making and stepping a batch."""
    tracemalloc.start()
    envs = gym.make_vec(FEEDER, count, threads=2)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e3


def forms_table(rounds: int) -> Table:
    table = Table("speed over the plain forms'", "balanced", "batch of 256", "discrete", "batch of 256")
    forms = [{}, *({"action": action, "observation": "features"} for action in ("balanced", "discrete"))]
    for env_id in SUITE:
        singles = [single(env_id, 96 * 20, time.process_time, **form) for form in forms]
        batches = [batch(256, 1, env_id, time.process_time, **form) for form in forms]
        turns = [[[run() for run in runs] for runs in (singles, batches)] for _ in range(rounds)]
        ratios = [
            statistics.median(turn[k][form] / turn[k][0] for turn in turns) for form in (1, 2) for k in (0, 1)
        ]
        table.add_row(env_id, *(f"{ratio:.2f}" for ratio in ratios))
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--forms", action="store_true")
    rounds = (given := parser.parse_args()).rounds
    if given.forms:
        Console().print(forms_table(rounds))
        return

    # A child inherits its parent's peak memory, so these come before the parent grows.
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = start_up(cache), sorted(start_up(cache) for _ in range(3))[1]

    contestants = {
        "CartPole-v1": single("CartPole-v1", 20_000),
        "single": single(FEEDER, 96 * 80),
        "single, safety layer": single(FEEDER, 96 * 80, safety_layer=True),
        "256 on one thread": batch(256, 1),
        "256 on two threads": batch(256, 2),
        "2,560 on two threads": batch(2560, 2),
        "16 buses": batch(64, 1, CUSTOM, scenario="mesh16"),
        "160 buses": batch(8, 1, CUSTOM, scenario="mesh160"),
        "1,000 buses": batch(1, 1, CUSTOM, scenario="mesh1000"),
    }
    if find_spec("cyipopt"):
        contestants["Ipopt"] = single(FEEDER, 32, secondary="ipopt")
    turns = [{name: run() for name, run in contestants.items()} for _ in range(rounds)]

    table = Table("contestant", "steps/s", "over", "ratio", "range")
    against = {
        "2,560 on two threads": "256 on two threads",
        "16 buses": "160 buses",
        "160 buses": "1,000 buses",
    }
    pairs = [(name, against.get(name, "CartPole-v1")) for name in contestants]
    if "Ipopt" in contestants:
        pairs.append(("single", "Ipopt"))
    for name, other in pairs:
        ratios = [turn[name] / turn[other] for turn in turns]
        rate = statistics.median(turn[name] for turn in turns)
        spread = f"{min(ratios):.4g} to {max(ratios):.4g}"
        table.add_row(name, f"{rate:,.0f}", other, f"{statistics.median(ratios):.4g}", spread)
    console = Console()
    console.print(table)
    console.print(f"First start, compiling: {cold[0]:.1f} s, {cold[1]:.0f} MB")
    console.print(f"Later starts: {warm[0]:.2f} s, {warm[1]:.0f} MB")
    console.print(f"Each added environment: {(batch_kb(2560) - batch_kb(256)) / (2560 - 256):.1f} kB")


if __name__ == "__main__":
    main()
