"""`dcmg init` and `dcmg check`, and a user's export from a scenario file to a benchmark."""

import numpy as np
import pandas as pd
import pytest

from dcmg_gym import load_scenario
from dcmg_gym.cli import main
from dcmg_gym.data.profiles import load_profiles
from dcmg_gym.review import least_unserved_kwh, scenario_warnings, voltage_spread_v

ENPHASE = """\
format_version = 1
network = {{ buses = 3, nominal_v = 380, min_v = 360, max_v = 400 }}
costs = {{ model = "money" }}
lines = [{{ from = 1, to = 2, resistance_ohm = 0.05 }}, {{ from = 2, to = 3, resistance_ohm = 0.05 }}]
units = [
    {{ name = "genset", kind = "dispatchable", bus = 1, max_kw = 8, fuel_per_kwh = 0.4 }},
    {{ name = "pack", kind = "battery", bus = 2, capacity_kwh = 10, charge_kw = 5, discharge_kw = 5 }},
    {{ name = "roof", kind = "pv", bus = 3, peak_kw = 6, series = "produced" }},
]
loads = [{{ name = "house", bus = 3, series = "consumed" }}]

[series.produced]
file = '{file}'
column = "Energy Produced (Wh)"

[series.consumed]
file = '{file}'
column = "Energy Consumed (Wh)"
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_init_writes_a_scenario_that_checks_clean_and_runs(tmp_path, capsys):
    assert main(["init"]) == 0
    assert main(["check", "scenario.toml", "--strict"]) == 0
    shown = capsys.readouterr().out
    assert "B2 at bus 2: battery, 40 kWh" in shown
    assert "366 days, 2016-01-01 to 2016-12-31, every 15 min; 268 train, 49 val, 49 test" in shown
    assert (tmp_path / "scenario-network.png").read_bytes().startswith(b"\x89PNG")
    assert main(["run", "--scenario", "scenario.toml", "--agent", "rule", "--out", "day"]) == 0


def test_init_never_overwrites(tmp_path, capsys):
    (tmp_path / "mine.toml").write_text("mine")
    assert main(["init", "mine.toml"]) == 2
    assert "exists already" in capsys.readouterr().err
    assert (tmp_path / "mine.toml").read_text() == "mine"
    assert main(["init", "new/site.toml", "--like", "site380"]) == 0
    assert load_scenario("new/site.toml").units == load_scenario("site380").units


@pytest.mark.parametrize("name", ["net.png", "net.svg", "net.pdf"])
def test_check_replaces_its_own_drawing_and_no_other_file(tmp_path, name):
    assert main(["check", "four_bus", "--figure", name]) == 0
    assert main(["check", "four_bus", "--figure", name]) == 0
    (tmp_path / name).write_text("mine")
    assert main(["check", "four_bus", "--figure", name]) == 2
    assert (tmp_path / name).read_text() == "mine"


def test_check_refuses_unstable_gains_and_strict_fails_on_a_warning(tmp_path, capsys):
    text = 'format_version = 1\nextends = "four_bus"\nunits = [{ name = "B2", converter = { k1 = 2 } }]'
    (tmp_path / "wild.toml").write_text(text)
    assert main(["check", "wild.toml"]) == 2
    assert "wild.toml: units[1].converter.k1 = 2: must be below 1" in capsys.readouterr().err
    assert main(["check", "site380", "--no-draw"]) == 0
    assert main(["check", "site380", "--no-draw", "--strict"]) == 1
    assert "uniqueness condition fails at bus 11:" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["paper_day", "feeder16", "feeder16_faults", "four_bus"])
def test_shipped_scenarios_draw_no_warning(name):
    assert scenario_warnings(load_scenario(name)) == []


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"loads": [{"name": "L4", "scale": 30}]}, "supply cannot meet demand on"),
        ({"loads": [{"name": "L4", "scale": 0}]}, "there is no load"),
        ({"loads": [{"name": "L4", "zip": [0.52, 0, 0.48]}]}, "uniqueness condition fails at bus 4"),
        ({"lines": [{"from": 1, "to": 2, "resistance_ohm": 20}]}, "which is in ohms"),
        ({"units": [{"name": "PV3", "scale": 15000}]}, "PV3: its series reaches 15,000 kW"),
        ({"units": [{"name": "PV3", "scale": 1}]}, "PV3: its series reaches 1 kW, but peak_kw = 15"),
        ({"series": {"sun": {"shipped": "load_c"}}}, "between 22:00 and 02:00"),
        ({"series": {"spare": {"shipped": "pv"}}}, "names the series spare"),
        ({"costs": {"model": "paper"}}, 'stored_per_kwh: without effect while [costs] has model = "paper"'),
        (
            {"units": [{"name": "D1", "remove": ["fuel_per_kwh", "running_per_h"]}]},
            "D1: running costs nothing",
        ),
    ],
)
def test_each_doubt_draws_its_warning(changes, warning):
    (found,) = scenario_warnings(load_scenario({"extends": "four_bus", **changes}))
    assert warning in found


def test_shortfall_and_voltage_drop_match_their_closed_forms():
    scenario = load_scenario(
        {
            "extends": "four_bus",
            "units": [{"name": "PV3", "remove": True}],
            "loads": [{"name": "L4", "scale": 17, "remove": ["series"]}],
        }
    )
    profiles = load_profiles(scenario)
    np.testing.assert_allclose(least_unserved_kwh(scenario, profiles), [(17 - 15) * 24 - 0.4 * 40 * 0.95])
    amperes, ring_ohm = 17e3 / 380, 1 / (1 / 0.06 + 1 / 0.1)
    assert voltage_spread_v(scenario, profiles) == pytest.approx(amperes * (15 / 25 * 0.02 + ring_ohm))


def test_the_enphase_export_is_benchmarked_from_a_short_scenario(shared, tmp_path, capsys):
    text = ENPHASE.format(file=shared / "user_exports" / "enphase_pv_and_load.csv")
    assert len(text.splitlines()) < 30
    (tmp_path / "home.toml").write_text(text)
    assert main(["check", "home.toml", "--no-draw"]) == 0
    shown = capsys.readouterr().out
    for understood in ("679 days", "every 60 min", "10,014.2 kWh in all", "10,254.9 kWh in all"):
        assert understood in shown
    assert main(["benchmark", "rule", "mpc", "--scenario", "home.toml", "--days", "1", "--out", "out"]) == 0
    episodes = pd.read_csv(tmp_path / "out" / "episodes.csv")
    assert set(episodes["agent"]) == {"rule", "mpc"}
    assert np.isfinite(episodes["return"]).all()
    assert (episodes["load_kwh"] > 1).all()
    assert (episodes["unserved_kwh"] < 0.01 * episodes["load_kwh"]).all()
    assert (tmp_path / "out" / "report.html").is_file()
