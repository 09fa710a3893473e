"""The same numbers from every backend, and from a run that was killed."""

import os
import signal
import subprocess
import sys
import threading
from functools import partial
from importlib.util import find_spec
from unittest.mock import Mock

import gymnasium as gym
import pandas as pd
import pytest
import toy_agents
from toy_agents import Crashing, Drifting, Steady

import dcmg_gym
from dcmg_gym import InputError
from dcmg_gym.cli import main
from dcmg_gym.errors import MissingExtraError
from dcmg_gym.evaluation import workers
from dcmg_gym.evaluation.fingerprint import fingerprint

benchmark = partial(dcmg_gym.benchmark, scenario="four_bus", days=3, reference=None)
needs_ray = pytest.mark.skipif(find_spec("ray") is None, reason="needs the ray extra")


def untimed(episodes):
    return episodes.drop(columns=["decision_ms", "decision_cpu_ms"])


@pytest.fixture(scope="module")
def agents():
    remembering = Drifting(gym.make("dcmg/Custom-v0", scenario="four_bus"))
    return ["random", remembering, f"{toy_agents.__file__}:Drifting", lambda observation: observation[:6]]


@pytest.fixture
def played(monkeypatch):
    """The days that are run in this process. The report, which has its own tests, is left blank."""
    days, attempt = [], workers.attempt
    monkeypatch.setattr(workers, "attempt", lambda *task: days.append(task[-1]) or attempt(*task))
    monkeypatch.setattr("dcmg_gym.report.page.report_page", lambda results: "")
    return days


@pytest.mark.parametrize("backend", ["processes", pytest.param("ray", marks=needs_ray)])
def test_two_jobs_give_the_numbers_of_one_and_a_crash_fails_only_its_day(agents, backend, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "local")  # A Ray of its own on loopback, whatever else is running.
    alone = benchmark(agents, reference="random")
    together = benchmark([Crashing, *agents], reference="random", jobs=2, backend=backend)
    assert not alone.episodes["failed"].any()
    others = together.episodes.query("agent != 'Crashing'").reset_index(drop=True)[alone.episodes.columns]
    pd.testing.assert_frame_equal(untimed(others), untimed(alone.episodes), check_exact=True)
    assert together.scores["Drifting"].interval == alone.scores["Drifting"].interval
    assert together.scores["Crashing"].failed_days == (0,)
    assert "the worker failed" in together.episodes["error"][0]


def test_a_missing_ray_or_cluster_is_one_message(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(MissingExtraError, match="pip install"):
        benchmark(Steady, backend="ray")
    refusing = Mock(**{"is_initialized.return_value": False, "init.side_effect": ConnectionError("refused")})
    monkeypatch.setitem(sys.modules, "ray", refusing)
    monkeypatch.setenv("RAY_ADDRESS", "auto")
    with pytest.raises(InputError, match="RAY_ADDRESS = 'auto': no cluster answers"):
        benchmark(Steady, backend="ray")


def test_an_agent_that_does_not_pickle_runs_inline_and_is_refused_by_workers():
    agent = Steady(gym.make("dcmg/Custom-v0", scenario="four_bus"))
    agent.lock = threading.Lock()
    assert benchmark(agent, days=1).scores["Steady"].cost > 0
    with pytest.raises(InputError, match="cannot be sent to a worker"):
        benchmark(agent, jobs=2)


@pytest.mark.skipif(os.name != "posix", reason="kills a process group")
def test_a_run_killed_half_way_and_resumed_equals_an_unbroken_one(tmp_path, monkeypatch, played):
    monkeypatch.setenv("EPISODE_LOG", str(log := tmp_path / "log"))
    command = ["benchmark", f"{toy_agents.__file__}:Killer", "--scenario", "four_bus", "--days", "6"]
    command += ["--reference", "none", "--out"]
    killed = subprocess.run(
        [sys.executable, "-m", "dcmg_gym.cli", *command, tmp_path / "broken"],
        env=os.environ | {"KILL_AT": "4"},
        start_new_session=True,
        capture_output=True,
    )
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert len(list(tmp_path.glob("broken/episodes/*/*.npz"))) == 3
    assert main([*command, str(tmp_path / "broken"), "--backend", "inline"]) == 0
    assert len(played) == 3
    assert len(log.read_text()) == 7
    assert main([*command, str(tmp_path / "whole"), "--backend", "inline"]) == 0
    resumed, unbroken = (pd.read_csv(tmp_path / name / "episodes.csv") for name in ("broken", "whole"))
    pd.testing.assert_frame_equal(untimed(resumed), untimed(unbroken), check_exact=True)


def test_saved_episodes_serve_only_the_same_agent_under_the_same_settings(tmp_path, played):
    def runs(agent=Steady, **settings):
        played.clear()
        benchmark({"mine": agent}, **{"days": 2, "out": tmp_path, **settings})
        return len(played)

    assert [runs(), runs(), runs(days=4)] == [2, 0, 2]
    assert runs(partial(Steady, level=0.1)) == 2
    assert runs(seed=1) == 2
    assert runs(split="val") == 2
    assert runs(env_options={"forecast": "persistence"}) == 2
    assert runs(scenario={"extends": "four_bus", "uncertainty": {"load_noise": 0}}) == 2
    assert runs(env_options={"forecast": "noisy"}) == 0
    assert len(list(tmp_path.glob("earlier/*/episodes.csv"))) == 8


def test_a_damaged_or_failed_episode_is_run_again(tmp_path, played):
    first = benchmark(toy_agents.Unlucky, out=tmp_path)
    (saved,) = tmp_path.glob("episodes/*/day-16.npz")
    saved.write_bytes(saved.read_bytes()[:200])
    played.clear()
    second = benchmark(toy_agents.Unlucky, out=tmp_path)
    assert played == [0, 16]
    pd.testing.assert_frame_equal(untimed(first.episodes), untimed(second.episodes))


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [("edited.py", "* 6", "* 6 + []"), ("edited_helper.py", "0.1", "0.25"), ("gain.txt", "1", "2")],
)
def test_an_edit_to_code_helper_or_weights_is_another_agent(tmp_path, monkeypatch, played, file, old, new):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "gain.txt").write_text("1")
    (tmp_path / "edited_helper.py").write_text("LEVEL = 0.1\n")
    (tmp_path / "edited.py").write_text(
        "import numpy as np\nfrom edited_helper import LEVEL\nGAIN = np.loadtxt('gain.txt')\n"
        "def policy(observation):\n    return [GAIN * LEVEL] * 6\n"
    )

    def runs():
        played.clear()
        benchmark("edited:policy", days=1, out="out")
        del sys.modules["edited"], sys.modules["edited_helper"]
        return len(played)

    assert [runs(), runs()] == [1, 0]
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    assert runs() == 1


def test_the_fingerprint_sees_closures_and_shapes():
    def make(level):
        return lambda observation: level

    assert fingerprint(make([1.0])) == fingerprint(make([1.0])) != fingerprint(make([1.5]))
    assert fingerprint([[1], [2, 3]]) != fingerprint([[1, 2], [3]])
