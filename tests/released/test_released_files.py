"""Results, policies and checkpoints that the released commit wrote open whole, and resume."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released_commands import BENCHMARK, RUN, STEPS, TRAININGS
from released_rollouts import STORED

import dcmg_gym
from dcmg_baselines.rl.training import train
from dcmg_gym.cli import main

MAY_DIFFER = {"format_version", "version", "versions", "solver", "notes", "decision_ms", "decision_cpu_ms"}


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def read(path):
    if path.suffix == ".csv":
        return pd.read_csv(path, keep_default_na=False, na_values=[""]).to_dict("list")
    return json.loads(path.read_text())


def assert_holds(new, old, place):
    """All that `old` says, `new` says too."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), place
        for key in old.keys() - MAY_DIFFER:
            assert_holds(new[key], old[key], f"{place}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{place}/{index}")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-5, abs=1e-6, nan_ok=True), place
    else:
        assert new == old, place


@pytest.mark.parametrize("command", [RUN, BENCHMARK], ids=["run", "benchmark"])
def test_the_same_command_keeps_the_old_files_and_gives_their_figures(command):
    assert main(command) == 0
    folder = Path(command[-1])
    for old in (STORED / folder).rglob("*.*"):
        name = old.relative_to(STORED / folder)
        if old.suffix == ".npz":
            assert (folder / name).read_bytes() == old.read_bytes()
        else:
            assert (folder / "earlier/1" / name).read_bytes() == old.read_bytes()
            assert_holds(read(folder / name), read(old), str(name))


def test_saved_episodes_are_resumed():
    """Their folder's name covers the versions of Python and the libraries, so it is learnt afresh."""
    shutil.rmtree("benchmark/episodes")
    assert main(BENCHMARK) == 0
    (folder,) = Path("benchmark/episodes").iterdir()
    first, _ = sorted(STORED.glob("benchmark/episodes/*/*.npz"))
    shutil.rmtree(folder)
    folder.mkdir()
    shutil.copy(first, folder)
    assert main(BENCHMARK) == 0

    new, old = read(Path("benchmark/episodes.csv")), read(STORED / "benchmark/episodes.csv")
    assert_holds(new, old, "episodes.csv")
    reused = [a == b for a, b in zip(new["decision_ms"], old["decision_ms"], strict=True)]
    assert reused == [True, False]  # No two runs take the same time.


def test_a_trained_policy_costs_what_it_did():
    results = dcmg_gym.benchmark("trained.npz", split="val", days=3, reference=None)
    assert_holds(results.episodes.to_dict("list"), read(STORED / "trained.json"), "episodes")


@pytest.mark.parametrize("algorithm", TRAININGS)
def test_a_checkpoint_opens_whole_and_resumes(algorithm):
    env_id = TRAININGS[algorithm]["env_id"]
    train(algorithm, algorithm, env_id=env_id, resume=True)  # With no steps left, it is only written back.
    with np.load(f"{algorithm}/checkpoint.npz") as new, np.load(STORED / algorithm / "checkpoint.npz") as old:
        for name in old:
            if old[name].dtype.kind == "f":
                np.testing.assert_array_equal(new[name], old[name], err_msg=name)

    assert (
        train(algorithm, algorithm, env_id=env_id, resume=True, steps=2 * STEPS).record["steps"] == 2 * STEPS
    )
    costs, expected = (
        read(Path(algorithm, "progress.csv"))["val_cost"],
        read(STORED / "val_costs.json")[algorithm],
    )
    assert len(costs) == len(expected) == 3
    # Torch's single precision differs between processors, so only evolution's next step is known.
    known = 3 if algorithm == "es" else 2
    assert costs[:known] == pytest.approx(expected[:known], rel=1e-5)
