"""`dcmg train`, on runs of a few days."""

import csv
import sys
from unittest.mock import Mock

import gymnasium as gym
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from dcmg_baselines.rl import training
from dcmg_baselines.rl.policy import load_policy, unpack
from dcmg_baselines.rl.training import train
from dcmg_gym import InputError, benchmark
from dcmg_gym.cli import main

TINY = {"envs": 4, "sample_days": 8, "validate_every": 1, "imitate": ""}
DAY = 4 * 96
OWN = {
    "es": {},
    "ppo": {"batch_size": 100, "epochs": 1},
    "sac": {"batch_size": 8, "buffer_size": 600, "critic_steps": 300},
}


def tiny(algorithm, folder, **more):
    return train(algorithm, folder, env_id="PaperDay", **TINY | OWN[algorithm] | more)


def val_costs(folder):
    return [float(row["val_cost"]) for row in csv.DictReader((folder / "progress.csv").read_text().split())]


def last_parameters(folder):
    return unpack("dcmg-checkpoint", folder / "checkpoint.npz")[1].parameters


@pytest.fixture
def config(tmp_path):
    (file := tmp_path / "tiny.toml").write_text("envs = 4\nsample_days = 8\nvalidate_every = 1\n")
    return str(file)


def test_the_command_trains_logs_scores_and_feeds_the_benchmark(tmp_path, config, capsys):
    out = tmp_path / "run"
    words = ["train", "es", "--scenario", "four_bus", "--config", config, "--out", str(out)]
    assert main([*words, "--steps", str(2 * DAY), "--score-days", "1"]) == 0
    printed = capsys.readouterr().out
    assert "trained es" in printed
    assert "mpc" in printed

    record = load_policy(out).record
    rows = list(csv.DictReader((out / "progress.csv").read_text().splitlines()))
    assert [int(row["steps"]) for row in rows] == [0, DAY, 2 * DAY]
    assert record["val_cost"] == min(float(row["val_cost"]) for row in rows)
    assert record["commands"][0].startswith(f"dcmg train es --seed 0 --steps {2 * DAY} ")
    logged = EventAccumulator(str(out / "tensorboard")).Reload().Scalars("val/cost")
    assert [event.value for event in logged] == pytest.approx([float(row["val_cost"]) for row in rows])

    results = benchmark([out, out / "policy.npz"], scenario="four_bus", split="val", days=2, reference=None)
    first, second = (score.cost for score in results.scores.values())
    assert first == second > 0


@pytest.mark.parametrize("algorithm", ["es", "ppo", "sac"])
def test_a_stopped_run_resumes_to_the_result_of_an_unbroken_one(tmp_path, monkeypatch, algorithm):
    whole = tiny(algorithm, tmp_path / "whole", steps=3 * DAY)

    def stop_after_two(folder, rows):
        if len(rows) == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(training, "write_progress", stop_after_two)
        with pytest.raises(KeyboardInterrupt):
            tiny(algorithm, tmp_path / "parts", steps=3 * DAY)
    halfway = last_parameters(tmp_path / "parts")
    resumed = train(algorithm, tmp_path / "parts", env_id="PaperDay", resume=True, threads=2)

    assert np.array_equal(last_parameters(tmp_path / "parts"), last_parameters(tmp_path / "whole"))
    assert not np.array_equal(last_parameters(tmp_path / "parts"), halfway)
    assert resumed.record["val_cost"] == whole.record["val_cost"]
    assert resumed.record["steps"] == 3 * DAY


@pytest.mark.parametrize(("scenario", "steps", "teacher"), [("farm", 168, ""), ("building", 96, "rule")])
def test_weeks_ties_and_chargers_train_and_score_as_recorded(tmp_path, scenario, steps, teacher):
    settings = TINY | {"imitate": teacher, "imitate_days": 1, "imitate_updates": 20, "steps": 8 * steps}
    policy = train("es", tmp_path, scenario=scenario, **settings)
    assert (policy.record["steps"], len(val_costs(tmp_path)), load_policy(tmp_path).version) == (
        8 * steps,
        3,
        3,
    )
    if not teacher:
        (score,) = benchmark(tmp_path, scenario=scenario, split="val", reference=None).scores.values()
        assert score.cost == pytest.approx(policy.record["val_cost"], rel=1e-5)
    with pytest.raises(InputError, match=r"policy\.env_options"):
        policy(gym.make("dcmg/Custom-v0", scenario=scenario))


def test_a_locked_progress_file_does_not_end_a_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("dcmg_baselines.rl.logs.write_atomically", Mock(side_effect=PermissionError))
    assert tiny("es", tmp_path, steps=4 * 96).record["steps"] == 4 * 96
    assert "progress.csv is in use" in capsys.readouterr().out


def test_evolution_learns(tmp_path):
    tiny("es", tmp_path, envs=32, steps=15 * 32 * 96, validate_every=15, noise=0.2, learning_rate=0.1)
    before, after = val_costs(tmp_path)
    assert after < 0.7 * before


def test_imitation_starts_far_ahead_of_an_untrained_network(tmp_path):
    def first_cost(name, **more):
        tiny("ppo", tmp_path / name, steps=1, **more)
        return val_costs(tmp_path / name)[0]

    assert first_cost("taught", imitate="rule", imitate_days=3, imitate_updates=300) < 0.7 * first_cost("new")


def test_a_run_is_never_overwritten_or_resumed_as_another(tmp_path):
    tiny("es", tmp_path, steps=1)
    kept = (tmp_path / "policy.npz").read_bytes()
    for change, message in [
        ({}, "holds a run. Add --resume"),
        ({"resume": True, "seed": 1}, "has seed = 0, not 1"),
        ({"resume": True, "envs": 6}, "has envs = 4, not 6"),
    ]:
        with pytest.raises(InputError, match=message):
            tiny("es", tmp_path, **change)
    assert (tmp_path / "policy.npz").read_bytes() == kept
    assert tiny("es", tmp_path, resume=True, steps=2 * DAY).record["steps"] == 2 * DAY

    (tmp_path / "checkpoint.npz").unlink()
    with pytest.raises(InputError, match=r"policy.npz: training would replace it"):
        tiny("es", tmp_path)


@pytest.mark.parametrize(
    ("words", "text", "message"),
    [
        (["dqn"], "", "choose one of es, ppo, sac"),
        (["es", "--steps", "0"], "", "steps = 0: must be at least 1"),
        (["es", "--seed", "-1"], "", "seed"),
        (["es", "--resume"], "", "checkpoint.npz: no such file"),
        (["es", "--reference", "mcp"], "", "agent 'mcp': no such name"),
        (["es", "--imitate", "rlue"], "", "agent 'rlue': no such name"),
        (["es"], "envs = 3", "mine.toml: envs = 3: must be even"),
        (["es"], "hidden = [0]", "mine.toml: hidden[0] = 0: must be at least 1"),
        (["es"], "format_version = 2", "format_version = 2: must be 1"),
        (["ppo"], "learning_rat = 0.1", 'ppo has no such setting; did you mean "learning_rate"?'),
        (["sac"], "gamma = 1.5", "gamma = 1.5: must be at most 1"),
    ],
)
def test_mistakes_are_named_before_any_training(tmp_path, capsys, words, text, message):
    (file := tmp_path / "mine.toml").write_text(text)
    options = ["--env", "PaperDay", "--config", str(file), "--out", str(tmp_path / "run")]
    assert main(["train", "--reference", "none", *options, *words]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("run/*"))


def test_without_the_extra_es_trains_and_ppo_says_how_to_install_it(tmp_path, monkeypatch, capsys):
    for name in ("sb3", "imitation"):
        monkeypatch.delitem(sys.modules, f"dcmg_baselines.rl.{name}", raising=False)
        monkeypatch.delattr(f"dcmg_baselines.rl.{name}", raising=False)
    for name in ("torch", "stable_baselines3", "tensorboard.summary.writer.event_file_writer"):
        monkeypatch.setitem(sys.modules, name, None)
    assert main(["train", "ppo", "--reference", "none", "--out", str(tmp_path)]) == 2
    assert 'pip install ".[rl]"' in capsys.readouterr().err
    assert tiny("es", tmp_path, steps=1).record["steps"] == DAY
