"""The results that ship with the package: they are still true, and serve only where they are."""

import runpy
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import dcmg_gym
from dcmg_gym.evaluation import store
from dcmg_gym.evaluation.agents import enter_agent
from dcmg_gym.evaluation.episode import attempt, replays_alike
from dcmg_gym.evaluation.protocol import make_protocol
from dcmg_gym.evaluation.runner import is_shipped, score

REMAKE = "run `python benchmarks/ship_results.py`"


def shipped(agent, env_id, split):
    protocol = make_protocol(env_id, split=split)
    entrant = enter_agent(agent, protocol)
    episodes = store.load_shipped(protocol, entrant)[1]
    assert [each.day for each in episodes] == protocol.spread_days(None), f"missing or outdated: {REMAKE}"
    return protocol, entrant, episodes


def test_every_promised_set_ships_and_they_are_small():
    assert set(store.SHIPPED_SETS) - set(store.shipped_sets()) == set(), REMAKE
    assert sum(file.stat().st_size for file in store.SHIPPED.iterdir()) < 1.5e6


@pytest.mark.parametrize(("agent", "env_id", "split"), store.shipped_sets())
def test_shipped_actions_replay_to_their_cost(agent, env_id, split):
    protocol, entrant, episodes = shipped(agent, env_id, split)
    env, whole = protocol.make_env(entrant.options), [each for each in episodes if each.actions.size]
    assert whole
    assert [each.day for each in whole if not replays_alike(env, each)] == [], REMAKE


@pytest.mark.parametrize("split", ["val", "test"])
def test_the_mpc_recomputes_a_shipped_day(split):
    protocol, entrant, episodes = shipped("mpc", "dcmg/Feeder16-v0", split)
    sunny = [each for each in episodes if each.figures["switches"] >= 4]
    chosen = min(sunny, key=lambda each: each.figures["decision_cpu_ms"])  # Not trivial, and still quick.
    again = attempt(protocol, entrant, chosen.day)
    assert again.figures["total_cost"] == pytest.approx(chosen.figures["total_cost"], rel=1e-4), REMAKE
    assert again.statistics["proven"] == chosen.statistics["proven"]


@pytest.fixture
def script(tmp_path, monkeypatch):
    """It ships into an empty folder."""
    monkeypatch.setattr(store, "SHIPPED", tmp_path / "shipped")
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "ship_results.py"))


@pytest.fixture
def random_ships(script, tmp_path):
    make = partial(script["make"], "random", "dcmg/PaperDay-v0", "test", 1, tmp_path / "saved")
    assert make()
    return make


@pytest.mark.parametrize(
    ("settings", "used"),
    [
        ({}, True),
        ({"scenario": {"extends": "paper_day"}, "env_options": {"forecast": "noisy"}}, True),
        ({"scenario": {"extends": "paper_day", "units": [{"name": "D1", "max_kw": 79}]}}, False),
        ({"env_options": {"forecast": "persistence"}}, False),
        ({"env_options": {"safety_layer": True}}, False),
        ({"seed": 1}, False),
        ({"split": "val"}, False),
        ({"recompute": True}, False),
        ({"agents": "dcmg_baselines:RandomAgent"}, False),
    ],
)
def test_shipped_results_serve_only_their_own_conditions(random_ships, settings, used):
    results = dcmg_gym.benchmark(**{"agents": "random", "scenario": "paper_day", **settings}, reference=None)
    assert results.episodes["shipped"].tolist() == [used]


def test_shipped_results_are_those_of_a_fresh_run_and_end_with_the_ids_version(random_ships):
    settings = {"env_id": "dcmg/PaperDay-v0", "split": "test"}
    assert is_shipped("random", **settings)
    assert score("dcmg_baselines:RandomAgent", reference="random", **settings).ratio == 1
    protocol = make_protocol(**settings)
    entrant = enter_agent("random", protocol)
    assert store.load_shipped(replace(protocol, env_id="dcmg/PaperDay-v1"), entrant) == ({}, [])


def test_the_script_makes_again_what_no_longer_replays(random_ships, tmp_path):
    (saved,) = tmp_path.glob("saved/episodes/*/*.npz")
    (shipped_file,) = store.SHIPPED.iterdir()
    header, (true,) = store.read_episodes(saved)
    for stale in (
        replace(true, actions=true.actions[::-1]),
        replace(true, observed_sum=true.observed_sum + 1),
    ):
        store.write_episodes(saved, header, [stale])
        store.write_episodes(shipped_file, store.read_episodes(shipped_file)[0], [stale])
        assert random_ships()
        (made,) = store.read_episodes(shipped_file)[1]
        assert np.array_equal(made.actions, true.actions)
        assert made.observed_sum == true.observed_sum


def test_a_shipped_set_has_every_figure_and_the_actions_that_a_report_draws(script, tmp_path):
    assert script["make"]("random", "dcmg/Feeder16-v1", "val", 1, tmp_path / "saved")
    results = dcmg_gym.benchmark("random", env_id="Feeder16-v1", split="val", reference=None)
    assert results.episodes["shipped"].tolist() == [True] * 49
    ranked = sorted(results.runs[0].episodes, key=lambda each: each.figures["total_cost"])
    whole = [each for each in ranked if each.actions.size]
    assert {ranked[24].day, ranked[48].day} < {each.day for each in whole}
    assert len(whole) <= 6
    assert all(replays_alike(results.protocol.make_env(), each) for each in whole)


def test_the_script_takes_any_agents_and_ids(script):
    choose = script["chosen_sets"]
    assert choose([], [], None) == list(store.SHIPPED_SETS)
    assert choose(["mpc"], [], "val") == [("mpc", "dcmg/Feeder16-v0", "val")]
    assert choose(["random"], ["suite"], "val") == [("random", env_id, "val") for env_id in dcmg_gym.SUITE]
    with pytest.raises(dcmg_gym.InputError, match="only these can ship"):
        choose(["mine.py:Agent"], ["suite"], None)
