"""Train the policies of `rl-suite`, ship the best seed of each task, and draw the learning curves.

    python benchmarks/train_suite.py [--runs runs/suite] [--only Farm-v0 ...]

A run that is already in the folder is resumed. With --only it trains those tasks and ships nothing.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dcmg_baselines.rl.policy import POLICY_FILE, load_policy
from dcmg_baselines.rl.shipped import suite_file
from dcmg_baselines.rl.training import CHECKPOINT_FILE, train
from dcmg_gym import SUITE, benchmark
from dcmg_gym.evaluation.protocol import full_id, make_protocol
from dcmg_gym.evaluation.suite import task_name
from dcmg_gym.figures.style import COLOURS, INK, figure_style
from dcmg_gym.scenario.prices import prices

SEEDS = range(3)
ROOT = Path(__file__).parents[1]
CURVES = ROOT / "docs" / "learning-curves.png"
# Other tasks take the defaults.
CONFIGS = {
    "dcmg/Village21-v0": "configs/train/es-village.toml",
    "dcmg/Depot-v0": "configs/train/es-fine.toml",
}


def train_seed(env_id: str, seed: int, folder: Path) -> None:
    command, config = f"dcmg train es --env {task_name(env_id)} --seed {seed} --threads 1", None
    if env_id in CONFIGS:
        command, config = f"{command} --config {CONFIGS[env_id]}", ROOT / CONFIGS[env_id]
    resume = (folder / CHECKPOINT_FILE).exists()
    recorded = None if resume else command
    train("es", folder, env_id=env_id, seed=seed, config=config, resume=resume, threads=1, command=recorded)


def draw(folders: dict[str, list[Path]]) -> None:
    with figure_style():
        figure = Figure(figsize=(10, 2.8), layout="constrained")
        for axes, (env_id, seeds) in zip(figure.subplots(1, len(folders)), folders.items(), strict=True):
            rule = benchmark("rule", env_id=env_id, split="val", reference=None, backend="inline").scores[
                "rule"
            ]
            for seed, folder in zip(SEEDS, seeds, strict=True):
                curve = pd.read_csv(folder / "progress.csv")
                axes.plot(
                    curve["steps"] / 1e6,
                    curve["val_cost"] / rule.cost,
                    color=COLOURS[seed],
                    label=f"seed {seed}",
                )
            axes.axhline(1, color=INK, linestyle="--", linewidth=0.8, label="rule")
            axes.set(title=task_name(env_id), xlabel="million steps")
            lowest = min(np.min(line.get_ydata()) for line in axes.lines)
            highest = max(np.quantile(line.get_ydata(), 0.8) for line in axes.lines)
            axes.set_ylim(lowest - 0.05 * (reach := highest - lowest), highest + 0.5 * reach)
        figure.axes[0].set_ylabel("val cost over the rule's")
        figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=len(SEEDS) + 1)
        figure.savefig(CURVES, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=Path, default=Path("runs/suite"))
    parser.add_argument("--only", nargs="+", type=lambda name: full_id(name, SUITE))
    given = parser.parse_args()

    folders = {
        env_id: [given.runs / f"{task_name(env_id)}-{seed}" for seed in SEEDS]
        for env_id in given.only or SUITE
    }
    for env_id, seeds in folders.items():
        for seed, folder in zip(SEEDS, seeds, strict=True):
            train_seed(env_id, seed, folder)
        records = [load_policy(folder).record for folder in seeds]
        scale = prices(make_protocol(env_id).scenario).reward_scale
        costs = [record["val_cost"] / scale for record in records]
        seconds = max(record["cpu_s"] for record in records)
        print(
            f"{env_id}: {', '.join(f'{cost:.5g}' for cost in costs)}; up to {seconds:.0f} CPU s", flush=True
        )
        if not given.only:
            shutil.copy(seeds[costs.index(min(costs))] / POLICY_FILE, suite_file(env_id))
    if not given.only:
        draw(folders)


if __name__ == "__main__":
    main()
