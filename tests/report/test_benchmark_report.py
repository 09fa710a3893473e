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
    assert document.count("<th>&lt;b&gt;x&lt;/b&gt;</th>") == 5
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


def test_the_leaderboard_replaces_only_its_own_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dcmg_gym.report.page.report_page", lambda results: "")
    readme = tmp_path / "README.md"
    readme.write_text("Above\n<!-- leaderboard -->\nstale\n<!-- /leaderboard -->\nBelow\n")
    command = ["leaderboard", "a|<b>=toy_agents:Steady", "--reference", "random", "--backend", "inline"]
    assert main([*command, "--days", "2"]) == 0
    page, first = (tmp_path / "docs/leaderboard.md").read_text(), readme.read_text()
    assert re.findall("^## (.*)", page, re.M) == ["dcmg/Feeder16-v0", "dcmg/Feeder16Faults-v0", "Protocol"]
    cost = pd.read_csv("runs/leaderboard/Feeder16-v0/episodes.csv")["total_cost"][:2].mean()
    for text in (page, first):
        assert rf"| a\|\<b\> | {number(cost / 1e7)} |" in text
    assert first.startswith("Above\n<!-- leaderboard -->\n| agent")
    assert first.endswith("\n<!-- /leaderboard -->\nBelow\n")
    assert "stale" not in first
    assert main([*command, "--days", "2"]) == 0
    assert readme.read_text() == first


def test_agents_that_do_not_fit_a_table_share_a_note():
    names, (note,) = applicable_agents("dcmg/Feeder16Faults-v0")
    assert sorted(names) == ["mpc", "mpc-perfect", "mpc-stochastic", "oracle", "random", "rule"]
    assert re.match(r"Left out es-0, .*sac-2: this policy was trained on the scenario 'feeder16'", note)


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
