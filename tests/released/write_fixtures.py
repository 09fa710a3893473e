"""Write stored/ with the released product. Nothing else may write it.

git worktree add ../released 9ccb8b2 && make -C ../released .venv/dev.stamp
../released/.venv/bin/python tests/released/write_fixtures.py [PART...]
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from released_rollouts import CASES, SCENARIOS, STORED, column_sums, hash_of, rollouts

import dcmg_gym
from dcmg_baselines import RuleAgent
from dcmg_gym.cli import main

COMMIT = "9ccb8b2"
CHECKOUT = Path(dcmg_gym.__file__).parents[1]


def write_json(name, content):
    Path(name).write_text(json.dumps(content, indent=1) + "\n")


def scenarios():
    times = pd.date_range("2023-06-01", periods=10 * 24, freq="h", name="time")
    hour, generator = times.hour.to_numpy(), np.random.default_rng(0)
    pv_kw = 6 * np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * generator.uniform(0.5, 1, len(hour))
    load_kw = 1.5 + 2 * (hour > 16) + generator.random(len(hour))
    pd.DataFrame({"PV (kW)": pv_kw, "Load (kW)": load_kw}, times).round(2).to_csv("meter.csv")
    for name, like in (("init.toml", "four_bus"), ("init_faults.toml", "feeder16_faults")):
        Path(name).unlink(missing_ok=True)
        assert main(["init", name, "--like", like]) == 0
    write_json("hashes.json", {name: hash_of(name) for name in SCENARIOS})


def episodes():
    """The rule acts in a case's first episode, and chance in its second."""
    arrays = {}
    for case in CASES:
        arrays |= {f"{case}/{name}": value for name, value in _record(case).items()}
    np.savez_compressed("episodes.npz", **arrays)


def _record(case):
    actions, agents, generator = ([], []), [], np.random.default_rng(0)

    def choose(env, episode, step, observation):
        agents[:] = agents or [RuleAgent(env)]
        env.action_space.seed(int(generator.integers(2**31)))
        action = env.action_space.sample() if episode else agents[0].predict(observation)[0]
        flat = np.concatenate([action["mode"], action["power_kw"]]) if isinstance(action, dict) else action
        actions[episode].append(np.float32(np.round(flat * 8) / 8 if episode else flat))  # Eighths pack well.
        return actions[episode][step]

    found, tables = rollouts(case, choose)
    for name, table in tables.items():
        found |= {f"{name}/columns": list(table), f"{name}/sums": column_sums(table, list(table))}
    return found | {"actions": actions}


PARTS = {part.__name__: part for part in (scenarios, episodes)}

if __name__ == "__main__":
    head = subprocess.check_output(["git", "-C", CHECKOUT, "rev-parse", "HEAD"], text=True)
    if not head.startswith(COMMIT):
        sys.exit(f"{CHECKOUT} is at {head[:7]}: use the Python of a checkout of {COMMIT}")
    os.chdir(STORED)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
