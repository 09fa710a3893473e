import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from dcmg_gym.cli import main
from dcmg_gym.reproduce import tertiary_layer
from dcmg_gym.reproduce.comparison import Comparison, compare
from dcmg_gym.reproduce.published import FILE_NAME, read_published_run
from dcmg_gym.reproduce.setting import feeder
from dcmg_gym.reproduce.tertiary_layer import published_day


@pytest.fixture(scope="module")
def run_file(shared):
    return shared / "published_run" / FILE_NAME


@pytest.fixture(scope="module")
def run(run_file):
    return read_published_run(run_file)


def test_the_published_run_is_reproduced(run_file, tmp_path, capsys):
    assert main(["reproduce", str(run_file), "--out", str(tmp_path)]) == 0
    assert "MISS" not in capsys.readouterr().out
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")
    summary = json.loads((tmp_path / "summary.json").read_text())
    found = {check["quantity"]: check["found"].split() for check in summary["checks"]}
    assert float(found["worst voltage"][0]) <= 0.01
    near, _, samples = found["samples within 0.01 V"]
    assert samples == "480"
    assert int(near) >= 0.95 * 480
    assert len(summary["scpf_misses"]) == 480 - int(near)
    for miss in summary["scpf_misses"]:
        assert miss["ours_admissible"]
        assert miss["our_cost_kw"] < miss["run_cost_kw"]
        assert miss["retraced_v"] < 1e-3
    assert int(found["decisions within 0.5 kW"][0]) >= 90
    off, on = found["D1 off"][0].split("-")
    assert off in ("09:15", "09:30", "09:45")
    assert on in ("17:30", "17:45", "18:00")
    assert float(found["curtailed energy"][0]) == pytest.approx(61.5, rel=0.05)
    assert float(found["stored energy, RMS"][0]) <= 3


def test_the_network_of_the_text_misses_and_has_no_excuse(run_file, tmp_path, capsys):
    command = ["reproduce", str(run_file), "--out", str(tmp_path), "--layer", "flow", "--layer", "scpf"]
    assert main([*command, "--as-in-text"]) == 1
    assert capsys.readouterr().out.count("MISS") == 3
    assert main(command) == 0
    assert json.loads((tmp_path / "earlier" / "1" / "summary.json").read_text())["passed"] is False


def test_the_weights_of_the_text_miss_the_ems_decisions(run, monkeypatch):
    """The late morning alone has more misses than the whole day may have."""
    monkeypatch.setattr(tertiary_layer, "STEP_MINUTES", np.arange(9 * 60, 12 * 60, 15))
    monkeypatch.setattr(tertiary_layer, "GAP", 1e-4)
    as_run, as_text = (compare(run, ["ems"], as_in_text=text).decisions.error_kw for text in (False, True))
    assert (as_text > 0.5).sum() > 6 >= (as_run > 0.5).sum()


@pytest.mark.parametrize("quantity", ["D1 off", "curtailed energy", "stored energy, RMS"])
def test_each_closed_loop_target_can_be_missed(run, quantity):
    day = published_day(run)
    wrong = {
        "D1 off": day._replace(voltage_v=np.roll(day.voltage_v, 30, axis=0)),
        "curtailed energy": day._replace(curtailed_kw=1.06 * day.curtailed_kw),
        "stored energy, RMS": day._replace(soc=day.soc + 3.1 / 550),
    }
    right = Comparison(feeder(), run, None, None, None, day)
    assert right.passed
    assert [check.quantity for check in replace(right, day=wrong[quantity]).checks if not check.passed] == [
        quantity
    ]


def test_the_file_is_read_in_our_order(run):
    np.testing.assert_array_equal(run.soc[0], [0.5, 0.6, 0.4])
    np.testing.assert_allclose(run.high_kw[0, :5], [80, 80, 40, 50, 60])
    np.testing.assert_allclose(run.reference_kw[::15].sum(axis=1), run.load_zip_kw[::15].sum(axis=(1, 2)))


WRONG_FILES = {
    "no such file": lambda path, real: None,
    "is a folder": lambda path, real: path.mkdir(),
    "not a whole MATLAB 5 file": lambda path, real: path.write_text("<!DOCTYPE html>" + " " * 500),
    "a broken download": lambda path, real: path.write_bytes(real.read_bytes()[:100_000]),
    "a web page": lambda path, real: path.touch(),
    "has no array realProfiles": lambda path, real: savemat(path, {"x": np.eye(2)}),
    "has the shape (3,), not (1440,)": lambda path, real: savemat(
        path, {"realProfiles": {"L": np.array([{"YL": np.ones(3)}] * 2)}}
    ),
}


@pytest.mark.parametrize("message", WRONG_FILES)
def test_a_wrong_file_is_named_with_where_to_get_the_right_one(run_file, tmp_path, capsys, message):
    WRONG_FILES[message](tmp_path / "run.mat", run_file)
    assert main(["reproduce", str(tmp_path / "run.mat"), "--out", str(tmp_path / "out")]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert "github.com/DecodEPFL" in error
    assert not (tmp_path / "out").exists()


def test_a_run_of_another_controller_is_named(run, run_file, tmp_path, capsys, monkeypatch):
    other = replace(run, reference_kw=run.reference_kw + 8.3 / 6)
    monkeypatch.setattr("dcmg_gym.reproduce.report.read_published_run", lambda path: other)
    command = ["reproduce", str(run_file), "--out", str(tmp_path / "out")]
    assert main(command) == 2
    error = " ".join(capsys.readouterr().err.split())
    assert "another controller: its references miss the measured load by 8.3 kW" in error
    assert not (tmp_path / "out").exists()
    assert main([*command, "--layer", "flow"]) == 0
    assert "another controller" in " ".join(capsys.readouterr().out.split())


def test_other_mistakes_are_named(run_file, tmp_path, capsys):
    assert main(["reproduce", str(run_file), "--layer", "mpc"]) == 2
    assert "choose from flow, scpf, ems, loop" in capsys.readouterr().err
    (tmp_path / "comparison.png").write_text("mine")
    assert main(["reproduce", str(run_file), "--out", str(tmp_path)]) == 2
    assert (tmp_path / "comparison.png").read_text() == "mine"
