"""The shipped data, the splits and the scenario hash."""

import subprocess
import sys
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline

from dcmg_gym import load_scenario
from dcmg_gym.data.curves import day_curve_kw
from dcmg_gym.data.profiles import load_profiles, scenario_hash
from dcmg_gym.data.splits import split_days
from dcmg_gym.review import available_pv_kw
from dcmg_gym.scenario import schema
from dcmg_gym.scenario.files import shipped_path


def by_day(name):
    scenario = load_scenario(name)
    profiles = load_profiles(scenario)
    days = len(profiles.dates)
    return profiles.total_load_kw().reshape(days, -1), available_pv_kw(scenario, profiles).reshape(days, -1)


def test_the_paper_day_passes_through_the_published_values():
    (load_kw,), (pv_kw,) = by_day("paper_day")
    totals_kw = [96, 87, 87, 94, 113, 103, 103, 94, 93, 115, 122, 120, 102]
    np.testing.assert_allclose([*load_kw[::120], load_kw[-1]], totals_kw, atol=0.1)
    assert pv_kw.max() == pytest.approx(146.45, abs=0.02)
    assert pv_kw[15 * 60 + 31] == pytest.approx(107.7, abs=0.5)  # The cloud that the forecast misses.
    profiles = load_profiles(load_scenario("paper_day"))
    assert profiles.values[15 * 60 + 30, profiles.pv_forecast_column[0]] == pytest.approx(124.1, abs=0.1)
    mean_zip_kw = profiles.load_scale * profiles.values.mean(axis=0)[profiles.load_column]
    np.testing.assert_allclose(
        mean_zip_kw[[0, 3, 6]], [[7.5, 1.5, 0.9], [6.4, 1, 1.2], [8.6, 2.5, 0.6]], rtol=0.02
    )


def test_a_smooth_curve_is_the_cubic_hermite_spline():
    hours, power_kw = np.array([0, 3, 10, 12, 24.0]), np.array([5, 4, 9, 7, 6.0])
    series = schema.Series(points=list(zip(hours, power_kw, strict=True)), smooth=True)
    spline = CubicHermiteSpline(hours, power_kw, np.gradient(power_kw, hours))
    np.testing.assert_allclose(day_curve_kw(series, 1), spline((np.arange(1440) + 0.5) / 60))


def test_the_year_resembles_the_paper_day_and_can_always_be_supplied():
    load_kw, pv_kw = by_day("feeder16")
    assert load_kw.shape == (366, 96)
    assert load_kw.mean() == pytest.approx(102.3, abs=0.01)
    assert 50 < load_kw.min() < load_kw.max() < 2 * 80
    assert pv_kw.max() == 147
    clear = pv_kw.sum(axis=1) > np.median(pv_kw.sum(axis=1))
    assert (pv_kw > load_kw)[clear].any(axis=1).all()
    assert not pv_kw[:, :16].any()


def test_the_shipped_sun_does_not_jump_with_daylight_saving():
    _, pv_kw = by_day("feeder16")
    hour = (np.arange(96) + 0.5) / 4
    for change in (70, 308):  # 11 March and 4 November 2012
        before, after = pv_kw[change - 14 : change].max(axis=0), pv_kw[change + 1 : change + 15].max(axis=0)
        assert abs(np.average(hour, weights=before) - np.average(hour, weights=after)) < 0.3


def test_the_benchmark_holds_out_49_days_twice_over_all_seasons():
    profiles = load_profiles(load_scenario("feeder16"))
    for split in ("val", "test"):
        days = [date.fromisoformat(profiles.dates[day]) for day in profiles.splits[split]]
        assert np.bincount([day.weekday() for day in days]).tolist() == [7] * 7
        assert {day.month % 12 // 3 for day in days} == {0, 1, 2, 3}


@given(st.integers(1, 4000))
def test_splits_share_out_whole_weeks(days):
    splits = split_days(days)
    if days < 21:
        assert all(chosen.tolist() == list(range(days)) for chosen in splits.values())
        return
    assert sorted(np.concatenate(list(splits.values()))) == list(range(days))
    assert len(splits["train"]) >= len(splits["val"]) == len(splits["test"]) >= 7
    for split in ("val", "test"):
        assert set(np.unique(splits[split] // 7, return_counts=True)[1]) == {7}


def test_profiles_are_cached_and_read_only():
    profiles = load_profiles(load_scenario("feeder16"))
    assert load_profiles(load_scenario("feeder16_faults")) is profiles
    for array in (profiles.values, profiles.load_scale, profiles.splits["test"]):
        assert not array.flags.writeable


def test_shipped_data_loads_without_heavy_libraries():
    code = (
        "import sys, dcmg_gym; from dcmg_gym.data.profiles import load_profiles;"
        "[load_profiles(dcmg_gym.load_scenario(name)) for name in ('paper_day', 'feeder16', 'mesh20')];"
        "sys.exit(bool({'pandas', 'scipy', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("paper_day", "0c8c1df3ebc137b4"),
        ("feeder16", "89fcf6bd975677da"),
        ("feeder16_faults", "2596802e48c1f4a9"),
        ("village21", "4a294f7e26efbd18"),
        ("farm", "544a81f7bbb631b8"),
        ("depot", "be141620ce4dbfa1"),
        ("mesh17_seed2", "c9661291295fa5a4"),
    ],
)
def test_regression_hashes_that_stored_results_rest_on(name, expected):
    assert scenario_hash(load_scenario(name)) == expected


def test_regression_defaults_of_format_1():
    """Hashes leave defaults out, so a changed default needs a new format version. New fields may be added."""
    pinned = {
        schema.Network: {"bus_capacitance_f": 3},
        schema.Line: {"inductance_h": 2e-9},
        schema.Converter: {"resistance_ohm": 2e-4, "inductance_h": 1.9e-6, "capacitance_f": 2.2},
        schema.Timing: {"step_min": 15, "secondary_min": 3, "tick_min": 1, "horizon_steps": 20},
        schema.Dispatchable: {"min_kw": 0, "initial_mode": 1, "power_weight": 254.8, "switch_weight": 1e6},
        schema.Battery: {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, "initial_mode": 0}
        | {"soc_min": 0.1, "soc_max": 0.9, "soc_nominal": 0.5}
        | {"power_weight": 0.1, "switch_weight": 5e7, "soc_weight": 2.5e9},
        schema.PV: {"scale": 1, "initial_mode": 1, "curtail_weight": 5e4, "switch_weight": 1e8},
        schema.Load: {"scale": 1, "zip": (0, 0, 1)},
        schema.Uncertainty: {"load_noise": 0.01, "pv_noise": 0, "forecast_memory_h": 4}
        | {"load_forecast_error": 0.08, "pv_forecast_error": 0.25},
        schema.Penalties: {"tolerance_kw": 0.05, "overload_tolerance_kw": 1}
        | {"voltage_tolerance_v": 0.5, "soc_tolerance_percent": 0.5},
        schema.Costs: {"model": "paper", "lost_load_per_kwh": 10},
        schema.Contingencies: {"duration_h": (1, 4), "surge_factor": 2.5, "forecast_factor": 2.5},
    }
    for table, defaults in pinned.items():
        assert {key: table.model_fields[key].default for key in defaults} == defaults


def test_the_hash_ignores_names_comments_positions_and_new_defaulted_fields(tmp_path):
    trip = '\n[[contingencies.events]]\nkind = "unit_trip"\ntarget = "D1"\nstart_h = 1\nduration_h = 1\n'
    text = shipped_path("four_bus").read_text("utf-8") + trip
    (tmp_path / "a.toml").write_text(text)
    for old, new in {
        "D1": "diesel",
        "L4": "house",
        "sun": "roof",
        "# ": "# note: ",
        "min_v": "positions = [[0, 0], [1, 0], [2, 0], [1, 1]]\nmin_v",
        "max_kw = 15": "max_kw = 15.0\ninitial_mode = 1",
    }.items():
        text = text.replace(old, new)
    (tmp_path / "b.toml").write_text(text)
    first = load_scenario(tmp_path / "a.toml")

    class Later(schema.Scenario):
        added: float = 1.0

    assert scenario_hash(load_scenario(tmp_path / "b.toml")) == scenario_hash(first)
    assert scenario_hash(Later.model_validate(first.model_dump())) == scenario_hash(first)


def test_the_hash_follows_everything_that_changes_an_episode():
    changes = [
        {},
        {"units": [{"name": "B2", "capacity_kwh": 41}]},
        {"units": [{"name": "B2", "converter": {"k1": -2}}]},
        {"units": [{"name": "PV3", "forecast": "sun"}]},
        {"loads": [{"name": "L4", "zip": [0.2, 0.6, 0.2]}]},
        {"loads": [{"name": "L4", "series": "sun"}]},
        {"lines": [{"from": 1, "to": 2, "resistance_ohm": 0.03}]},
        {"series": {"demand": {"shipped": "load_b"}}},
        {"uncertainty": {"load_noise": 0}},
        {"penalties": {"dump_per_kw": 0}},
        {"contingencies": {"unit_trips_per_day": 1}},
    ]
    hashes = {scenario_hash(load_scenario({"extends": "four_bus", **change})) for change in changes}
    assert len(hashes) == len(changes)
