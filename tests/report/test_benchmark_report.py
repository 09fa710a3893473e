"""What `dcmg benchmark`, `dcmg run` and `dcmg leaderboard` print and write."""

import base64
import contextlib
import io
import json
import os
import re
import shutil
import subprocess
import sys
from html import escape
from xml.etree import ElementTree

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dcmg_gym
from dcmg_gym.cli import COMMANDS, main
from dcmg_gym.evaluation.runner import applicable_agents
from dcmg_gym.report.files import write_csv
from dcmg_gym.report.tables import number

NAMES = ["<b>x</b>", "=1+1", "[red]$a_{$[/]"]
SMALL = ["--scenario", "four_bus"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    out = tmp_path_factory.mktemp("benchmark")
    specs = ["toy_agents:Steady", "toy_agents:lower", "toy_agents:Unlucky"]
    agents = [f"{name}={spec}" for name, spec in zip(NAMES, specs, strict=True)]
    command = ["benchmark", *agents, *SMALL, "--days", "4", "--reference", "=1+1", "--backend", "inline"]
    with contextlib.redirect_stdout(printed := io.StringIO()):
        assert main([*command, "--out", str(out)]) == 0
    return out, printed.getvalue()


def test_the_files_agree_and_say_where_they_come_from(written):
    summary = json.loads((written[0] / "summary.json").read_text(), parse_constant=pytest.fail)
    episodes = pd.read_csv(written[0] / "episodes.csv")
    assert len(episodes) == 12
    for key in ("format_version", "env_id", "scenario_hash", "version"):
        assert set(episodes[key]) == {summary[key]}
    assert summary["version"] == dcmg_gym.__version__
    assert set(episodes["solver"]) == {f"HiGHS {summary['versions']['highspy']}"}
    ours, theirs = (episodes[start : start + 4] for start in (0, 4))
    score = summary["agents"]["<b>x</b>"]
    assert score["cost"] == pytest.approx((ours["ems_cost"] + ours["penalty"]).mean())
    assert score["ratio"] == pytest.approx(ours["return"].sum() / theirs["return"].sum())
    assert score["interval"][0] <= score["ratio"] <= score["interval"][1]
    assert score["worst_tenth"] == pytest.approx(ours["total_cost"].max())
    assert ours.filter(regex="^penalty_").sum().sum() == pytest.approx(ours["penalty"].sum())
    assert summary["agents"][NAMES[2]]["failed_days"] == [0]


def test_names_and_errors_stay_text_everywhere(written):
    out, printed = written
    page = (out / "report.html").read_text()
    for name in NAMES:
        assert name in printed
        assert escape(name) in page
    assert "\x1b" not in printed
    assert "<b>" not in page
    assert "<i>out" not in page
    assert set(pd.read_csv(out / "episodes.csv")["agent"]) == {"<b>x</b>", "'=1+1", NAMES[2]}


def test_a_privileged_agent_and_a_failed_day_are_marked(written):
    page = (written[0] / "report.html").read_text()
    assert page.count(NAMES[2]) == page.count(f"{NAMES[2]} (privileged)") >= 7
    assert "failed on 1 of 4 days" in page
    assert "failed on day 0: step 0: RuntimeError" in written[1]


def test_the_report_holds_all_that_it_shows(written):
    page = (written[0] / "report.html").read_text()
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 1 + len(NAMES)
    for source in sources:
        kind, content = source.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(content)).tag.endswith("svg")
    assert not re.search(r"<script|@import|url\(", page)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the path")
def test_a_browser_reads_the_names_as_text(written, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path}",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    page = (written[0] / "report.html").as_uri()
    document = subprocess.run([*command, page], capture_output=True, text=True, timeout=120).stdout
    assert document.count("<th>&lt;b&gt;x&lt;/b&gt;</th>") == 6
    assert "<b>" not in document


def test_formulas_are_disarmed_in_titles_and_cells_and_numbers_are_not(tmp_path):
    write_csv(tmp_path / "a.csv", pd.DataFrame({"@x_kw": [-1.5], "name": [" -1+1"]}))
    assert (tmp_path / "a.csv").read_text() == "'@x_kw,name\n-1.5,' -1+1\n"


@pytest.mark.parametrize(
    ("value", "text"), [(None, "-"), (-0.0, "0"), (1.0, "1.00"), (0.98765, "0.988"), (-12345.6, "-12,346")]
)
def test_numbers_keep_three_digits(value, text):
    assert number(value) == text


def test_run_repeats_a_row_of_the_benchmark_and_keeps_the_earlier_run(written, tmp_path, capsys):
    row = pd.read_csv(written[0] / "episodes.csv").iloc[2]
    command = ["run", "--agent", "toy_agents:Steady", *SMALL, "--split", "test", "--out", str(tmp_path)]
    command += ["--day", str(row["day"]), "--seed", str(row["seed"])]
    assert main(command) == 0
    assert number(row["total_cost"]) in capsys.readouterr().out
    assert main([*command, "--forecast", "perfect", "--safety-layer"]) == 0
    plain, guarded = (
        json.loads((tmp_path / name / "summary.json").read_text()) for name in ("earlier/1", "")
    )
    assert plain["return"] == pytest.approx(row["return"], rel=1e-12)
    assert guarded["penalty"] < plain["penalty"]
    assert guarded["env_options"]["forecast"] == "perfect"
    assert pd.read_csv(tmp_path / "steps.csv")["reward"].sum() == pytest.approx(guarded["return"])
    assert len(pd.read_csv(tmp_path / "minutes.csv")) == 1440
    assert (tmp_path / "episode.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["run", "--day", "1"], "has the days 0 to 0"),
        (["run", "--env", "dcmg/Custom-v0"], "needs a scenario"),
        (["run", "--scenario", "missing.toml"], "missing.toml"),
        (["run", "--agent", "toy_agents:Unlucky"], "failed at step 0: RuntimeError"),
        (["run", "--agent", "random", "--out", "."], "did not write this file"),
        (["run", "--agent", "random", "--out", "summary.json"], "this is a file"),
        (["run", "--agent", "random", "--out", "summary.json/below"], "Not a directory"),
        (["benchmark", "random", "--reference", "none", "--out", "."], "did not write this file"),
        (["run", "--scenario", "four_bus", "--days", "100"], "days in a row"),
        (["benchmark", "random", "--suite", "--env", "Feeder16"], "leave out --env"),
        (["benchmark", "random", "--agent-option", "safety_layer"], "write NAME:OPTION=VALUE"),
        (["leaderboard", "--page", "summary.json"], "did not write this file"),
        (["leaderboard", "--readme", "summary.json"], "put the lines <!-- leaderboard -->"),
    ],
)
def test_a_mistake_is_one_message_and_harms_no_file(tmp_path, monkeypatch, capsys, command, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "summary.json").write_text("[1]")
    assert main(command) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert (tmp_path / "summary.json").read_text() == "[1]"


def test_a_run_of_many_days_has_the_tables_of_one_unbroken_episode(tmp_path, monkeypatch):
    monkeypatch.setattr("dcmg_gym.report.long_run.PART_DAYS", 1)
    (site := tmp_path / "site.toml").write_text(
        'format_version = 2\nextends = "building"\n'
        "[series.tariff]\npoints = [[0, -0.1], [7, 0.3]]\nsteps = true\n"
    )
    command = [
        "run",
        "--agent",
        "toy_agents:Steady",
        "--scenario",
        str(site),
        "--split",
        "all",
        "--days",
        "3",
    ]
    assert main([*command, "--safety-layer", "--out", str(tmp_path)]) == 0
    env = gym.make("dcmg/Custom-v0", scenario=site, split="all", days=3, safety_layer=True)
    env.reset(seed=0, options={"day": 0})
    for _ in range(3 * 96):
        env.step(np.zeros(12))
    history = env.unwrapped.history()
    steps, minutes, days = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("steps", "minutes", "days"))
    expected = history.steps.assign(curtailed_kwh=history.steps["curtailed_kwh"].clip(lower=0))
    pd.testing.assert_frame_equal(steps, expected, check_dtype=False)
    pd.testing.assert_frame_equal(minutes, history.minutes, check_dtype=False)
    assert steps["grid_buy_per_kwh"].min() == pytest.approx(-0.1)
    assert days["imported_kwh"].tolist() == pytest.approx(
        steps["imported_kwh"].to_numpy().reshape(3, -1).sum(1)
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (
        summary["totals"]["total_cost"] == pytest.approx(3 * summary["total_cost"]) == -steps["reward"].sum()
    )


def test_agents_that_do_not_fit_a_table_share_a_note():
    names, (note,) = applicable_agents("dcmg/Feeder16Faults-v1", ["rule", "es-0", "rl"])
    assert names == ["rule"]
    assert note == "Left out, since they cannot be built for this task: es-0, rl."


def test_help_and_version_load_nothing_heavy():
    code = (
        "import sys; from dcmg_gym.cli import main\n"
        "for words in '--help', '--version', 'run -h', 'benchmark -h', 'leaderboard -h':\n"
        "    assert main(words.split()) == 0\n"
        "assert not {'numba', 'pandas', 'matplotlib', 'pyomo', 'scipy'} & set(sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert all(name in printed for name in COMMANDS)
    assert f"dcmg-gym {dcmg_gym.__version__}" in printed
