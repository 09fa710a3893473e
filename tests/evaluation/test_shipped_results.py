"""The results that ship with the package: they are still true, and serve only where they are."""

import runpy
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import dcmg_gym
from dcmg_gym.evaluation import store, workers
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


@pytest.mark.parametrize(("agent", "env_id", "split"), store.SHIPPED_SETS)
def test_every_shipped_day_replays_to_its_cost(agent, env_id, split):
    protocol, entrant, episodes = shipped(agent, env_id, split)
    env = protocol.make_env(entrant.options)
    assert [each.day for each in episodes if not replays_alike(env, each)] == [], REMAKE


@pytest.mark.parametrize("split", ["val", "test"])
def test_the_mpc_recomputes_a_shipped_day(split):
    protocol, entrant, episodes = shipped("mpc", "dcmg/Feeder16-v0", split)
    sunny = [each for each in episodes if each.figures["switches"] >= 4]
    chosen = min(sunny, key=lambda each: each.figures["decision_cpu_ms"])  # Not trivial, and still quick.
    again = attempt(protocol, entrant, chosen.day)
    assert again.figures["total_cost"] == pytest.approx(chosen.figures["total_cost"], rel=1e-4), REMAKE
    assert again.statistics["proven"] == chosen.statistics["proven"]


@pytest.fixture
def random_ships(tmp_path, monkeypatch):
    """The script ships `random` on the paper's day into an empty folder."""
    monkeypatch.setattr(store, "SHIPPED", tmp_path / "shipped")
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "ship_results.py"))
    monkeypatch.setitem(script["make"].__globals__, "Workers", lambda *_: workers.Workers("inline", 1))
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
    header, (true,) = store.read_episodes(saved)
    for stale in (
        replace(true, actions=true.actions[::-1]),
        replace(true, observed_sum=true.observed_sum + 1),
    ):
        store.write_episodes(saved, header, [stale])
        assert random_ships()
        (made,) = store.read_episodes(next(store.SHIPPED.iterdir()))[1]
        assert np.array_equal(made.actions, true.actions)
        assert made.observed_sum == true.observed_sum
