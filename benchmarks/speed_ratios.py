"""The environments' speed beside that of an earlier commit, and of Grid2Op. Run it in a git checkout.

    python benchmarks/speed_ratios.py [--commit 9ccb8b2] [--rounds 9] [--starts 3] [--grid2op PYTHON]

Each side is a process of its own. They take turns on the same actions, all times are CPU times, and each
figure is the median over the rounds. Resets are included. --starts is how often each side compiles anew.
Grid2Op is timed if it is installed with lightsim2grid, here or for the Python that --grid2op names.
"""

import argparse
import io
import os
import pickle
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
FEEDER, BATCH, STEPS = "dcmg/Feeder16-v0", 256, 96
FIRST_STEP = f"""
import time, gymnasium, dcmg_gym
env = gymnasium.make("{FEEDER}")
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.process_time())
"""

Round = Callable[[], int]  # Gives the number of steps that it took.


def single(actions: Any) -> Round:
    import gymnasium as gym

    env = gym.make(f"dcmg_gym:{FEEDER}")

    def run() -> int:
        for seed in range(64):
            env.reset(seed=seed)
            for action in actions[:, seed]:
                env.step(action)
        return 64 * len(actions)

    return run


def new_batch(env_id: str) -> Any:
    """With same-step resets every call is a real step of every environment."""
    import gymnasium as gym

    envs = gym.make_vec(f"dcmg_gym:{env_id}", BATCH, threads=1, autoreset_mode="SameStep")
    envs.reset(seed=0)
    return envs


def batch(env_id: str, actions: Any) -> Round:
    envs = new_batch(env_id)
    start = envs.snapshot()

    def run() -> int:
        envs.restore(start)  # Recorded actions fit only their own episodes.
        for action in actions:
            envs.step(action)
        return BATCH * len(actions)

    return run


def grid2op_sandbox() -> Round:
    """Its 14-bus case on the data that it ships. The agent does nothing, which costs it least."""
    import grid2op
    from lightsim2grid import LightSimBackend

    env = grid2op.make("l2rpn_case14_sandbox", test=True, backend=LightSimBackend())
    nothing = env.action_space({})
    env.reset()

    def run() -> int:
        for _ in range(500):
            if env.step(nothing)[2]:
                env.reset()
        return 500

    return run


def serve() -> None:
    """Be one side: take a case's name and arguments, and answer with a round's steps a second."""
    answers, rounds = os.fdopen(os.dup(1), "w", 1), {}
    os.dup2(2, 1)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        name, maker, arguments = pickle.load(sys.stdin.buffer)
        if name not in rounds:
            rounds[name] = globals()[maker](*arguments)
            rounds[name]()
        start_s = time.process_time()
        print(rounds[name]() / (time.process_time() - start_s), file=answers)


class Side:
    def __init__(self, python: str, source: Path | None = None) -> None:
        self.python, self.variables = (
            python,
            os.environ | {"OMP_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore"},
        )
        if source:
            self.variables["PYTHONPATH"] = str(source)
        self.process: Any = subprocess.Popen(
            [python, __file__, "--serve"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=self.variables
        )

    def rate(self, name: str, maker: Callable[..., Round], *arguments: Any) -> float:
        pickle.dump((name, maker.__name__, arguments), self.process.stdin)
        self.process.stdin.flush()
        return float(self.process.stdout.readline() or sys.exit(f"{name}: {self.python} failed"))

    def first_step_s(self) -> float:
        """Of a new process that has nothing cached."""
        with tempfile.TemporaryDirectory() as cache:
            variables = self.variables | {"NUMBA_CACHE_DIR": cache}
            return float(subprocess.check_output([self.python, "-c", FIRST_STEP], env=variables, cwd=cache))


def export(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit, "dcmg_gym", "configs"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    (folder / "configs").rename(folder / "dcmg_configs")
    return folder


def random_actions(env_id: str) -> Any:
    import numpy as np

    space = new_batch(env_id).action_space
    space.seed(0)
    return np.array([space.sample() for _ in range(STEPS)])


def rule_actions() -> Any:
    import numpy as np

    from dcmg_baselines import RuleAgent

    envs = new_batch(FEEDER)
    agent, observation, actions = RuleAgent(envs), envs.reset(seed=0)[0], []
    for _ in range(STEPS):
        actions.append(agent.predict(observation)[0])
        observation = envs.step(actions[-1])[0]
    return np.array(actions)


def report(name: str, pairs: list[tuple[float, float]], scale: float = 1.0) -> None:
    ratios = [scale * ours / theirs for ours, theirs in pairs]
    ours, theirs = (statistics.median(side) for side in zip(*pairs, strict=True))
    digits = 0 if ours > 1000 else 1
    figures = f"{ours:10,.{digits}f} {theirs:10,.{digits}f} {statistics.median(ratios):7.2f}"
    print(f"  {name:34} {figures}   {min(ratios):.2f} to {max(ratios):.2f}", flush=True)


def compare(now: Side, then: Side, given: argparse.Namespace) -> None:
    from dcmg_gym import SUITE

    rounds, random = range(given.rounds), random_actions(FEEDER)
    one, many = ("One environment", single, random), (f"{BATCH}, random actions", batch, FEEDER, random)
    case: Any
    print(f"Steps a second on {FEEDER}: now, at {given.commit}, their ratio and its range")
    for case in (one, many, (f"{BATCH}, the rule's actions", batch, FEEDER, rule_actions())):
        report(case[0], [(now.rate(*case), then.rate(*case)) for _ in rounds])

    print(
        f"Steps a second of {BATCH}: the task, {FEEDER}, and their ratio for each bus; then for each tick too"
    )
    feeder = new_batch(FEEDER).scenario
    for env_id in SUITE:
        scenario, case = new_batch(env_id).scenario, (env_id, batch, env_id, random_actions(env_id))
        pairs = [(now.rate(*case), now.rate(*many)) for _ in rounds]
        report(env_id, pairs, buses := scenario.network.buses / feeder.network.buses)
        ticks = [each.timing.step_min // each.timing.tick_min for each in (scenario, feeder)]
        if ticks[0] != ticks[1]:
            report(f"  with {ticks[0]} ticks a step", pairs, buses * ticks[0] / ticks[1])

    probe = subprocess.run([given.grid2op, "-c", "import grid2op, lightsim2grid"], capture_output=True)
    if probe.returncode:
        print(f"{given.grid2op} lacks grid2op or lightsim2grid")
    else:
        print("Steps a second: now, Grid2Op, their ratio")
        peer = Side(given.grid2op)
        for case in (one, many):
            report(case[0], [(now.rate(*case), peer.rate("Grid2Op", grid2op_sandbox)) for _ in rounds])
        peer.process.communicate()

    if given.starts:
        print(f"Seconds from a new install to the first step: now, at {given.commit}, their ratio")
        report(one[0], [(now.first_step_s(), then.first_step_s()) for _ in range(given.starts)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--commit", default="9ccb8b2")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--starts", type=int, default=3)
    parser.add_argument("--grid2op", default=sys.executable, metavar="PYTHON")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    if (given := parser.parse_args()).serve:
        serve()
        return
    with tempfile.TemporaryDirectory() as folder:
        sides = Side(sys.executable), Side(sys.executable, export(given.commit, Path(folder)))
        try:
            compare(*sides, given)
        finally:
            for side in sides:
                side.process.communicate()


if __name__ == "__main__":
    main()
