"""`dcmg collect`: what Minari loads is what the environment gives."""

import os

import minari
import numpy as np
import pytest

from dcmg_gym import InputError
from dcmg_gym.cli import main
from dcmg_gym.evaluation.datasets import collect


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    return tmp_path / "sets"


def assert_replays(dataset, episode):
    """In the environment that Minari itself makes again."""
    env, (origin,) = dataset.recover_environment(), dataset.storage.get_episode_metadata([episode.id])
    env.reset(seed=int(origin["seed"]), options={"day": int(origin["options"]["day"])})
    actions = episode.actions
    if isinstance(actions, dict):
        actions = [dict(zip(actions, row, strict=True)) for row in zip(*actions.values(), strict=True)]
    steps = [env.step(action) for action in actions]
    assert [step[1] for step in steps] == episode.rewards.tolist()
    assert [step[4]["ems_cost"] for step in steps] == episode.infos["ems_cost"][1:].tolist()
    return steps[-1][0]


def test_the_command_writes_a_data_set_that_loads_and_replays(capsys):
    assert main(["collect", "rl", "--episodes", "2"]) == 0
    assert 'minari.load_dataset("dcmg/feeder16/rl-v0")' in capsys.readouterr().out
    dataset = minari.load_dataset("dcmg/feeder16/rl-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (2, 192)
    assert dataset.env_spec.kwargs["safety_layer"]
    for episode in dataset:
        assert episode.terminations.tolist() == [False] * 95 + [True]
        assert np.array_equal(assert_replays(dataset, episode), episode.observations[96])


def test_a_custom_scenario_with_dictionaries_goes_to_another_root(tmp_path, root):
    forms = {"action": "dict", "observation": "dict"}
    dataset = collect("rule", episodes=1, root=tmp_path / "mine", scenario="four_bus", env_options=forms)
    assert (tmp_path / "mine" / "dcmg" / "four_bus" / "rule-v0").is_dir()
    assert os.environ["MINARI_DATASETS_PATH"] == str(root)
    assert np.array_equal(assert_replays(dataset, dataset[0])["soc"], dataset[0].observations["soc"][-1])


def test_more_episodes_than_days_meet_new_noise():
    first, second = collect("rule", "paper-v0", episodes=2, env_id="PaperDay")
    assert not np.array_equal(first.observations, second.observations)


def test_nothing_is_replaced_and_a_failure_leaves_nothing(root):
    collect("random", "kept-v0", episodes=1)
    with pytest.raises(InputError, match="this data set exists"):
        collect("rule", "kept-v0", episodes=1)
    assert minari.load_dataset("kept-v0").total_episodes == 1
    with pytest.raises(InputError, match=r"failed on day .*ZeroDivisionError"):
        collect(lambda observation: 1 / 0, "broken-v0", episodes=1)
    assert not (root / "broken-v0").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--id", "no-version"], "namespace/name-v0"),
        (["--id", "../up-v0"], "id ="),
        (["--episodes", "0"], "episodes"),
    ],
)
def test_mistakes_are_named(capsys, words, message):
    assert main(["collect", "rule", *words]) == 2
    assert message in capsys.readouterr().err
