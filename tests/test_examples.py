"""The examples run, and print what they are there to show."""

import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def figures(monkeypatch, capsys, tmp_path):
    def run(name, pattern, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return [float(text) for text in re.search(pattern, capsys.readouterr().out).groups()]

    return run


def test_stepping_by_hand(figures):
    ems_cost, penalty = figures("step_by_hand.py", r"EMS cost (\S+), penalty (\S+)")
    assert penalty < 0.1 * ems_cost


def test_an_own_agent_is_scored(figures):
    (ratio,) = figures("own_agent.py", r"EveningAgent: \S+ a day, (\S+) of")
    assert 0.5 < ratio < 3


def test_a_look_ahead_comes_true(figures):
    foreseen, earned = figures("look_ahead.py", r"foreseen to return (\S+), and returned (\S+)")
    assert foreseen == earned < 0


def test_a_larger_battery_lowers_the_bill(figures):
    small, large = figures("size_battery.py", r"(?s) 25 +(\d+).* 100 +(\d+)", "3")
    assert 0.5 * small < large < small


def test_training_with_stable_baselines(figures):
    train, val = figures("train_sb3.py", r"(?s)a train day costs (\S+).*A val day costs (\S+)", "1")
    assert 0.5 * train < val < 2 * train  # Both are in euros.


def test_the_single_file_ppo_learns(figures):
    before, after = figures("train_ppo.py", r"cost (\S+) euros untrained and costs (\S+) now", "240000")
    assert after < 0.95 * before
    assert Path("depot_actor.pt").is_file()


def test_a_team_learns_from_local_observations(figures):
    pytest.importorskip("pettingzoo")
    before, after = figures("train_team.py", r"cost (\S+) untrained and costs (\S+) now", "4", "4")
    assert after < 0.8 * before
    assert Path("team.npz").is_file()


def test_training_with_an_own_reward_and_observation(figures):
    (cost,) = figures("own_reward.py", r"carbon: a val day costs (\S+)", "1", "1")
    assert cost > 0
    assert Path("carbon.zip").is_file()
