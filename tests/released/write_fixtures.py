"""Write stored/ with the released product. Nothing else may write it.

git worktree add ../released 9ccb8b2 && make -C ../released .venv/dev.stamp
../released/.venv/bin/python tests/released/write_fixtures.py [PART...]
"""

import importlib
import inspect
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd
import typer
from released_commands import BENCHMARK, RUN, STEPS, TRAININGS
from released_names import fields, find, parameters, samples
from released_rollouts import CASES, SCENARIOS, STORED, column_sums, hash_of, rollouts

import dcmg_gym
from dcmg_baselines import RuleAgent
from dcmg_baselines.rl.training import train
from dcmg_gym.cli import COMMANDS, _application, main

COMMIT = "9ccb8b2"
CHECKOUT = Path(dcmg_gym.__file__).parents[1]


def write_json(name, content):
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    Path(name).write_text(f"{{\n{lines}\n}}\n")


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


def names():
    """All that is exported or that the manual names, with members; of samples, those that it mentions."""
    pages = [CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md"), *CHECKOUT.glob("examples/*.py")]
    manual = "\n".join(page.read_text() for page in pages)
    code = " ".join(re.findall(r"`[^`\n]+`|\.\w+", manual))
    public = set(re.findall(r"dcmg_(?:gym|baselines)(?:\.\w+)+", manual))
    public -= {"dcmg_gym.agents", "dcmg_gym.agent_loaders", "dcmg_gym.series"}  # Two groups and a logger.
    for module, imported in re.findall(r"from (dcmg_[\w.]+) import (.+)", manual):
        public |= {f"{module}.{name}" for name in imported.split(", ")}
    for top in map(importlib.import_module, ("dcmg_gym", "dcmg_baselines")):
        below = [each.name for each in pkgutil.walk_packages(top.__path__, f"{top.__name__}.") if each.ispkg]
        for package in (top, *map(importlib.import_module, below)):
            public |= {f"{package.__name__}.{name}" for name in getattr(package, "__all__", ())}
    public.add("dcmg_gym.cli.main")
    for name in list(public):
        if inspect.isclass(thing := find(name, {})):
            public |= {f"{name}.{member}" for member in _members(thing)}
    for name, sample in (objects := samples()).items():
        members = _members(type(sample)) | {key for key in getattr(sample, "__dict__", ()) if key[0] != "_"}
        public |= {f"{name}.{member}" for member in members if re.search(rf"\b{member}\b", code)}
    write_json("names.json", {name: parameters(find(name, objects)) for name in sorted(public)})

    flags = {}
    for name in COMMANDS:
        options = typer.main.get_command(_application(name)).commands[name].params
        options = [each for each in options if each.param_type_name == "option"]
        flags[name] = [
            flag + ("" if each.is_flag else "=x")
            for each in options
            for flag in each.opts + each.secondary_opts
        ]
    write_json("flags.json", flags)
    points = distribution("dcmg-gym").entry_points
    write_json(
        "plugins.json", {group: sorted(points.select(group=group).names) for group in sorted(points.groups)}
    )


def _members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("dcmg_")]
    found = {*fields(cls), *(name for base in own for name in vars(base))}
    return {name for name in found if not name.startswith(("_", "model_"))}


def results():
    for command in (RUN, BENCHMARK):
        shutil.rmtree(command[-1], ignore_errors=True)
        assert main(command) == 0
    for large in ("run/episode.png", "benchmark/report.html"):  # Nothing reads them back.
        Path(large).unlink()
    summary = Path("benchmark/summary.json")  # Its notes give the data's full path.
    summary.write_text(summary.read_text().replace(f"{Path.cwd()}/", ""))


def policies():
    """Each run stops after one iteration. The record also has the cost of a second."""
    costs = {}
    for algorithm, settings in TRAININGS.items():
        with tempfile.TemporaryDirectory() as folder:
            train(algorithm, folder, steps=STEPS, **settings)
            shutil.rmtree(algorithm, ignore_errors=True)
            shutil.copytree(folder, algorithm, ignore=shutil.ignore_patterns("tensorboard"))
            train(algorithm, folder, env_id=settings["env_id"], resume=True, steps=2 * STEPS)
            costs[algorithm] = pd.read_csv(Path(folder, "progress.csv"))["val_cost"].tolist()
    write_json("val_costs.json", costs)
    shutil.copy(CHECKOUT / "baselines/rl/policies/es-2.npz", "trained.npz")
    scores = dcmg_gym.benchmark("trained.npz", split="val", days=3, reference=None)
    write_json("trained.json", {"total_cost": scores.episodes["total_cost"].tolist()})


PARTS = {part.__name__: part for part in (scenarios, episodes, names, results, policies)}

if __name__ == "__main__":
    head = subprocess.check_output(["git", "-C", CHECKOUT, "rev-parse", "HEAD"], text=True)
    if not head.startswith(COMMIT):
        sys.exit(f"{CHECKOUT} is at {head[:7]}: use the Python of a checkout of {COMMIT}")
    os.chdir(STORED)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
