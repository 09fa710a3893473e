"""The suite and the leaderboard, on two small tasks with cheap agents in the places of the baselines."""

import json
import re
from dataclasses import replace
from functools import partial
from importlib.metadata import EntryPoint
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from toy_agents import Guarded, Steady, Unlucky

import dcmg_gym
from dcmg_gym import InputError
from dcmg_gym.cli import main
from dcmg_gym.evaluation import protocol, specs, store, workers
from dcmg_gym.evaluation.episode import Episode
from dcmg_gym.report import standing
from dcmg_gym.report.tables import number

DAILY, WEEKLY = "dcmg/Daily-v0", "dcmg/Weekly-v0"
SCENARIOS = {
    DAILY: "four_bus",
    WEEKLY: {"extends": "four_bus", "name": "weekly", "timing": {"episode_days": 7}},
}
BASELINES = {"rule": "toy_agents:Steady", "oracle": "toy_agents:Guarded", "mpc": "toy_agents:lower"}


@pytest.fixture(autouse=True)
def played(tmp_path, monkeypatch):
    """Sets the small suite up, and gives the agent of each episode that is run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dcmg_gym, "SUITE", tuple(SCENARIOS))
    monkeypatch.setattr(protocol.full_id, "__defaults__", ((*dcmg_gym.ENV_IDS, *SCENARIOS),))
    for env_id, scenario in SCENARIOS.items():
        monkeypatch.setitem(dcmg_gym.SHIPPED_SCENARIO_OF, env_id, scenario)
        monkeypatch.setitem(gym.registry, env_id, replace(gym.spec("dcmg/Custom-v0"), id=env_id))
    points = [EntryPoint(name, target, specs.AGENT_GROUP) for name, target in BASELINES.items()]
    monkeypatch.setattr(specs, "entry_points", lambda group: points if group == specs.AGENT_GROUP else [])
    monkeypatch.setattr(store, "SHIPPED", tmp_path / "shipped")
    monkeypatch.setattr("dcmg_gym.report.page._image", lambda *_: "")
    monkeypatch.setattr("dcmg_gym.report.page._two_days", lambda *_: "")
    names, attempt = [], workers.attempt
    monkeypatch.setattr(workers, "attempt", lambda *task: names.append(task[1].label) or attempt(*task))
    return names


def test_the_command_scores_each_task_by_the_formula_and_resumes(played, capsys):
    command = ["benchmark", "<b>=toy_agents:lower", "--suite", "--days", "8", "--backend", "inline"]
    assert main(command) == 0
    assert played.count("<b>") == 8 + 2
    episodes = pd.read_csv("runs/benchmark/episodes.csv")
    means = episodes.pivot_table("total_cost", "env_id", "agent")
    scores = 100 * (means["rule"] - means["<b>"]) / (means["rule"] - means["oracle"])
    summary = json.loads(Path("runs/benchmark/summary.json").read_text(), parse_constant=pytest.fail)
    ours = summary["agents"]["<b>"]
    assert ours["tasks"] == pytest.approx(scores.to_dict())
    assert ours["interval"][0] < ours["score"] == pytest.approx(scores.mean())
    assert [summary["agents"][name]["score"] for name in ("rule", "oracle")] == pytest.approx([0, 100])
    assert summary["tasks"][DAILY]["unavoidable"]["total_cost"] == pytest.approx(means["oracle"][DAILY])
    page = Path("runs/benchmark/report.html").read_text()
    for text in (page, capsys.readouterr().out):
        assert standing.points(scores.mean()) in text
    assert "<b>" not in page
    played.clear()
    assert main(command) == 0
    assert played == []


def test_weeks_fill_the_split_without_overlap_and_are_costed_by_the_day():
    daily, weekly = (protocol.make_protocol(env_id, split="train") for env_id in SCENARIOS)
    starts = np.array([weekly.dates[day] for day in weekly.spread_days(None)], "datetime64[D]")
    covered = [str(day) for day in (starts[:, None] + np.arange(7)).ravel()]
    assert len(covered) == len(set(covered)) > len(daily.dates) - 7
    assert set(covered) <= set(daily.dates)
    row = dcmg_gym.benchmark(Steady, env_id=WEEKLY, days=1, reference=None).episodes.iloc[0]
    env = gym.make(WEEKLY, scenario=SCENARIOS[WEEKLY], split="test")
    env.reset(seed=int(row["seed"]), options={"day": int(row["day"])})
    assert row["total_cost"] == pytest.approx(-sum(env.step(np.zeros(6))[1] for _ in range(7 * 96)) / 7)


def test_an_agent_may_be_one_for_each_task():
    for env_id, name in ((DAILY, "Steady"), (WEEKLY, "Guarded")):
        Path(f"{env_id.removeprefix('dcmg/')}.py").write_text(f"from toy_agents import {name} as Agent\n")
    agents = {"objects": {DAILY: Steady, "Weekly": Guarded}, "files": "{task}.py:Agent", "bad": Unlucky}
    scores = dcmg_gym.benchmark_suite(agents, days=1).scores
    assert scores["objects"].tasks == scores["files"].tasks == pytest.approx({DAILY: 0, WEEKLY: 100})
    assert scores["bad"].score is None
    with pytest.raises(InputError, match=f"has none for {WEEKLY}"):
        dcmg_gym.benchmark_suite({DAILY: Steady})


def test_a_user_waits_only_for_their_own_agent(played):
    for env_id in SCENARIOS:
        task = protocol.make_protocol(env_id)
        for run in dcmg_gym.benchmark(list(BASELINES), env_id=env_id, days=1).runs:
            one = run.episodes[0]
            store.ship(task, run.entrant, [replace(one, day=day) for day in task.spread_days(None)])
    played.clear()
    results = dcmg_gym.benchmark_suite({"mine": Guarded}, days=1)
    assert played == ["mine", "mine"]
    assert list(results.scores) == ["mine", "rule", "oracle", "mpc"]
    alone = partial(dcmg_gym.benchmark, Guarded, env_id=DAILY, days=1, reference=None)
    assert alone().scores["Guarded"].score == pytest.approx(100)
    assert alone(env_options={"forecast": "persistence"}).scores["Guarded"].score is None


@pytest.mark.parametrize(
    ("swing", "claim"), [(0.1, "It leads b by 1.00 a day"), (3, "a tie is not ruled out")]
)
def test_a_lead_is_claimed_only_if_its_interval_excludes_a_tie(swing, claim):
    results = dcmg_gym.benchmark({"a": Steady, "b": Steady}, env_id=DAILY, days=4, reference=None)
    costs = [[10, 20, 30, 40], np.array([11, 21, 31, 41]) + swing * np.array([1, -1, 1, -1])]
    runs = [
        replace(run, episodes=[Episode(day, day, {"total_cost": cost}) for day, cost in enumerate(row)])
        for run, row in zip(results.runs, costs, strict=True)
    ]
    sentence = standing.standing(replace(results, runs=runs))
    assert claim in sentence
    assert ("leads" in sentence) != ("tie" in sentence)


def test_the_leaderboard_leads_with_the_suite_and_replaces_only_its_own_text():
    readme = Path("README.md")
    readme.write_text("Above\n<!-- leaderboard -->\nstale\n<!-- /leaderboard -->\nBelow\n")
    assert main(["leaderboard", "a|<b>=toy_agents:lower", "--backend", "inline", "--days", "2"]) == 0
    page, text = Path("docs/leaderboard.md").read_text(), readme.read_text()
    boards = ["The suite", DAILY, WEEKLY, "dcmg/Feeder16-v0", "dcmg/Feeder16Faults-v0", "Protocol"]
    assert re.findall("^## (.*)", page, re.M) == boards
    cost = pd.read_csv("runs/leaderboard/Feeder16-v0/episodes.csv")["total_cost"][:2].mean()
    assert rf"| a\|\<b\> | {number(cost / 1e7)} |" in page
    assert "| oracle | 100.0 | - | 100.0 | 100.0 |" in text
    assert text.startswith("Above\n<!-- leaderboard -->\n| agent")
    assert text.endswith("\n<!-- /leaderboard -->\nBelow\n")
    assert "stale" not in text
