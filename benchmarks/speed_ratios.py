"""The environments' speed beside that of an earlier commit, and of Grid2Op. Run it in a git checkout.

    python benchmarks/speed_ratios.py [--commit 9ccb8b2] [--rounds 9] [--starts 3] [--grid2op PYTHON]

Each side is a process of its own. They take turns on the same actions, all times are CPU times, and each
figure is the median over the rounds. Resets are included. --starts is how often each side compiles anew.
Grid2Op is timed if it is installed with lightsim2grid, here or for the Python that --grid2op names.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

from sides import Side, now_and_then, report, serve_if_asked

FEEDER, BATCH, STEPS = "dcmg/Feeder16-v0", 256, 96
FIRST_STEP = f"""
import time, gymnasium, dcmg_gym
env = gymnasium.make("{FEEDER}")
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.process_time())
"""

Round = Callable[[], int]  # Gives the number of steps that it took.
_rounds: dict[str, Round] = {}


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


def rate(name: str, maker: Callable[..., Round], *arguments: Any) -> float:
    """A round's steps a second. A case is made, and run once untimed, when its name is new."""
    if name not in _rounds:
        _rounds[name] = maker(*arguments)
        _rounds[name]()
    start_s = time.process_time()
    return _rounds[name]() / (time.process_time() - start_s)


def first_step_s(side: Side) -> float:
    """Of a new process that has nothing cached."""
    with tempfile.TemporaryDirectory() as cache:
        variables = side.variables | {"NUMBA_CACHE_DIR": cache}
        return float(subprocess.check_output([sys.executable, "-c", FIRST_STEP], env=variables, cwd=cache))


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


def compare(now: Side, then: Side, given: argparse.Namespace) -> None:
    from dcmg_gym import SUITE

    rounds, random = range(given.rounds), random_actions(FEEDER)
    one, many = ("One environment", single, random), (f"{BATCH}, random actions", batch, FEEDER, random)
    case: Any
    print(f"Steps a second on {FEEDER}: now, at {given.commit}, their ratio and its range")
    for case in (one, many, (f"{BATCH}, the rule's actions", batch, FEEDER, rule_actions())):
        report(case[0], [(now.call(rate, *case), then.call(rate, *case)) for _ in rounds])

    print(
        f"Steps a second of {BATCH}: the task, {FEEDER}, and their ratio for each bus; then for each tick too"
    )
    feeder = new_batch(FEEDER).scenario
    for env_id in SUITE:
        scenario, case = new_batch(env_id).scenario, (env_id, batch, env_id, random_actions(env_id))
        pairs = [(now.call(rate, *case), now.call(rate, *many)) for _ in rounds]
        report(env_id, pairs, buses := scenario.network.buses / feeder.network.buses)
        ticks = [each.timing.step_min // each.timing.tick_min for each in (scenario, feeder)]
        if ticks[0] != ticks[1]:
            report(f"  with {ticks[0]} ticks a step", pairs, buses * ticks[0] / ticks[1])

    probe = subprocess.run([given.grid2op, "-c", "import grid2op, lightsim2grid"], capture_output=True)
    if probe.returncode:
        print(f"{given.grid2op} lacks grid2op or lightsim2grid")
    else:
        print("Steps a second: now, Grid2Op, their ratio")
        with closing(Side(given.grid2op)) as peer:
            other = "Grid2Op", grid2op_sandbox
            for case in (one, many):
                report(case[0], [(now.call(rate, *case), peer.call(rate, *other)) for _ in rounds])

    if given.starts:
        print(f"Seconds from a new install to the first step: now, at {given.commit}, their ratio")
        report(one[0], [(first_step_s(now), first_step_s(then)) for _ in range(given.starts)])


def main() -> None:
    serve_if_asked()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--commit", default="9ccb8b2")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--starts", type=int, default=3)
    parser.add_argument("--grid2op", default=sys.executable, metavar="PYTHON")
    given = parser.parse_args()
    with now_and_then(given.commit) as sides:
        compare(*sides, given)


if __name__ == "__main__":
    main()
