"""Users' series in a scenario: several files on one grid of whole days."""

import numpy as np
import pandas as pd
import pytest

from dcmg_gym import InputError, load_scenario
from dcmg_gym.data import recorded, table
from dcmg_gym.data.profiles import load_profiles, scenario_hash
from dcmg_gym.data.year import shipped_year


@pytest.fixture
def export(tmp_path):
    """Writes a CSV file, and returns its table for a scenario."""

    def export(name, start, period, values, zone=None, **options):
        times = pd.date_range(start, periods=len(values), freq=period, tz=zone)
        path = tmp_path / f"{name}.csv"
        pd.DataFrame({"time": times, "power (kW)": values}).to_csv(path, index=False)
        return {"file": str(path), "column": "power (kW)", **options}

    return export


def site(sun, demand, **changes):
    content = {"units": [{"name": "PV3", "scale": 1}], "loads": [{"name": "L4", "scale": 1}]} | changes
    series = {"sun": sun, "demand": demand} | content.pop("series", {})
    return load_scenario({"extends": "four_bus", "series": series, **content})


def read(sun, demand):
    profiles = load_profiles(site(sun, demand))
    return profiles, profiles.values[:, profiles.pv_column[0]], profiles.total_load_kw()


def noise(count, seed=0):
    return np.random.default_rng(seed).uniform(1, 5, count).round(3)


FLAT = {"points": [[0, 2]]}


@pytest.mark.parametrize(
    ("sun_min", "load_min", "common_min"), [(60, 15, 15), (10, 15, 5), (0.5, 120, 1), (7, 60, 1)]
)
def test_different_periods_keep_their_energy(export, sun_min, load_min, common_min):
    sun, demand = noise(int(7 * 1440 / sun_min)), noise(7 * 1440 // load_min, 1)
    profiles, sun_kw, load_kw = read(
        export("sun", "2024-01-13", f"{sun_min * 60:g}s", sun),
        export("load", "2024-01-13", f"{load_min}min", demand),
    )
    assert (profiles.period_min, len(profiles.dates)) == (common_min, 7)
    assert sun_kw.sum() * common_min == pytest.approx(sun.sum() * sun_min)
    np.testing.assert_allclose(load_kw.reshape(len(demand), -1).mean(axis=1), demand)


def test_only_the_whole_days_of_all_series_are_kept(export):
    sun, demand = noise(24 * 6), noise(24 * 6, 1)
    profiles, sun_kw, load_kw = read(
        export("sun", "2024-01-13 10:00", "h", sun), export("load", "2024-01-15", "h", demand)
    )
    assert profiles.dates == ("2024-01-15", "2024-01-16", "2024-01-17", "2024-01-18")
    np.testing.assert_allclose(sun_kw, sun[38 : 38 + 96])
    np.testing.assert_allclose(load_kw, demand[:96])
    assert any(note.startswith("series.sun: 48.0 h lie outside") for note in profiles.notes)


def test_zones_meet_on_the_sites_standard_time_across_a_clock_change(export):
    values = noise(24 * 5)
    in_utc = export("sun", "2024-03-28 23:00", "h", values, "UTC")
    local = export("load", "2024-03-29", "h", values, "Europe/Berlin", timezone="Europe/Berlin")
    profiles, sun_kw, load_kw = read(in_utc, local)
    assert (profiles.dates[0], len(profiles.dates)) == ("2024-03-29", 5)
    np.testing.assert_allclose(sun_kw, values)
    np.testing.assert_allclose(load_kw, values)


def test_a_summer_day_keeps_all_its_energy(export):
    values = noise(24)
    profiles, sun_kw, _ = read(export("sun", "2024-07-15", "h", values, timezone="Europe/Berlin"), FLAT)
    assert profiles.dates == ("2024-07-15",)
    np.testing.assert_allclose(sun_kw[::4], np.roll(values, -1))
    assert any("60 min that the first or last day lacks" in note for note in profiles.notes)


def test_a_day_of_counter_readings_is_a_day(tmp_path):
    times = pd.date_range("2024-01-15", periods=96, freq="15min")
    pd.DataFrame({"time": times, "kWh": 500 + 0.5 * np.arange(96)}).to_csv(
        tmp_path / "meter.csv", index=False
    )
    _, _, load_kw = read(FLAT, {"file": str(tmp_path / "meter.csv"), "column": "kWh", "cumulative": True})
    np.testing.assert_allclose(load_kw, np.full(96, 2.0))


def test_series_without_a_common_day_say_how_to_match_them(export):
    sun = export("sun", "2019-02-26", "h", np.repeat([1.0, 2, 3, 4, 5], 24))
    demand = export("load", "2024-02-27", "h", noise(24 * 4))
    with pytest.raises(InputError, match=r"series.sun covers 2019-02-26 00:00 to .*any_year = true"):
        read(sun, demand)
    profiles, sun_kw, _ = read(sun | {"any_year": True}, demand)
    assert profiles.dates[2] == "2024-02-29"
    assert sun_kw[::24].tolist() == [2, 3, 3, 4]
    with pytest.raises(InputError, match="nothing for 03 March"):
        read(sun | {"any_year": True}, export("later", "2024-03-01", "h", noise(24 * 4)))
    with pytest.raises(InputError, match="needs a day from midnight to midnight"):
        read(export("short", "2024-03-13 06:00", "h", noise(24)), FLAT)


def test_the_shipped_year_follows_a_users_dates(export):
    profiles, sun_kw, _ = read({"shipped": "pv"}, export("load", "2022-12-31", "h", noise(48)))
    year = shipped_year("pv").power_kw
    assert profiles.dates == ("2022-12-31", "2023-01-01")
    np.testing.assert_array_equal(sun_kw, np.concatenate([year[-96:], year[:96]]))


def test_a_file_of_one_day_without_dates_repeats(export, tmp_path):
    values = noise(24)
    pd.DataFrame({"time": [f"{hour}:00" for hour in range(24)], "kW": values}).to_csv(
        tmp_path / "day.csv", index=False
    )
    daily = {"file": str(tmp_path / "day.csv"), "column": "kW"}
    _, _, load_kw = read(export("sun", "2024-05-15", "h", noise(72)), daily)
    np.testing.assert_allclose(load_kw, np.tile(values, 3))
    assert len(read({"shipped": "pv"}, daily)[0].dates) == 366


def test_a_typical_year_stands_alone_or_follows_dated_series(shared):
    typical = {"file": str(shared / "user_exports/pvwatts_hourly.csv"), "column": "AC System Output (W)"}
    alone, year_kw, _ = read(typical, FLAT)
    assert len(alone.dates) == 365
    assert year_kw.sum() * alone.period_min / 60 == pytest.approx(1657.3, abs=0.05)
    dated = {"file": str(shared / "user_exports/enphase_pv_and_load.csv"), "column": "Energy Consumed (Wh)"}
    both, sun_kw, load_kw = read(typical, dated)
    assert load_kw.sum() == pytest.approx(10_014.152)
    start = 24 * both.dates.index("2023-01-01")
    np.testing.assert_allclose(sun_kw[start : start + 8760], year_kw[::4])


def test_negative_power_is_standby_or_needs_a_setting(export):
    values = noise(24)
    values[3] = -0.01
    profiles, sun_kw, _ = read(export("standby", "2024-01-15", "h", values), FLAT)
    assert sun_kw.min() == 0
    assert any("1 negative values" in note for note in profiles.notes)
    reversed_sign = export("reversed", "2024-01-15", "h", -values)
    with pytest.raises(InputError, match=r'series\.sun: .*reversed\.csv.* at 2024-01-15 .*negative = "flip"'):
        read(reversed_sign, FLAT)
    np.testing.assert_array_equal(read(reversed_sign | {"negative": "flip"}, FLAT)[1], sun_kw)
    assert read(reversed_sign | {"negative": "zero"}, FLAT)[1].max() == pytest.approx(0.01)


def test_own_forecasts_and_zip_parts_reach_the_profiles(export):
    values = {name: noise(48, seed) for seed, name in enumerate(("sun", "z", "p", "sun_ahead", "load_ahead"))}
    series = {name: export(name, "2024-01-15", "h", column) for name, column in values.items()}
    load = {"name": "L4", "remove": ["series", "zip"], "scale": 2, "z_series": "z", "p_series": "p"}
    scenario = site(
        series["sun"],
        FLAT,
        series=series,
        units=[{"name": "PV3", "forecast": "sun_ahead"}],
        loads=[load | {"forecast": "load_ahead"}],
    )
    profiles = load_profiles(scenario)
    zip_kw = profiles.load_scale[0] * profiles.values[:, profiles.load_column[0]]
    np.testing.assert_allclose(zip_kw.T, [2 * values["z"], np.zeros(48), 2 * values["p"]])
    forecast_kw = profiles.load_forecast_scale[0] * profiles.values[:, profiles.load_forecast_column[0]]
    np.testing.assert_allclose(forecast_kw, 2 * values["load_ahead"])
    np.testing.assert_allclose(profiles.values[:, profiles.pv_forecast_column[0]], values["sun_ahead"])


def test_the_hash_follows_a_files_data_and_not_its_form(export, tmp_path):
    values = noise(48)
    first = export("first", "2024-01-15", "h", values)
    before = scenario_hash(site(first, FLAT))
    frame = pd.DataFrame({"t": pd.date_range("2024-01-15", periods=48, freq="h"), "PV [W]": 1000 * values})
    frame.to_csv(tmp_path / "other.csv", sep=";", index=False)
    assert scenario_hash(site({"file": str(tmp_path / "other.csv"), "column": "PV [W]"}, FLAT)) == before
    export("first", "2024-01-15", "h", values + 10)
    assert scenario_hash(site(first, FLAT)) != before


def test_a_missing_file_and_too_many_values_are_refused(export, tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"series\.sun: .*absent\.csv"):
        read({"file": str(tmp_path / "absent.csv"), "column": "x"}, FLAT)
    monkeypatch.setattr(table, "MAX_VALUES", 383)
    with pytest.raises(InputError, match="384 values and the limit is 383"):
        read(export("sun", "2024-01-15", "h", noise(48)), FLAT)


def test_too_many_values_are_refused_before_any_series_is_read(tmp_path, monkeypatch):
    hours = pd.date_range("2010", "2020", freq="h", inclusive="left", name="time")
    pd.DataFrame(1, hours, [f"c{k}_kw" for k in range(20)]).to_csv(tmp_path / "a.csv")
    pd.DataFrame({"Time (min)": range(1440), "pv_kw": 0.5}).to_csv(tmp_path / "b.csv", index=False)
    series = {f"s{k}": {"file": str(tmp_path / "a.csv"), "column": f"c{k}_kw"} for k in range(20)}
    loads = [{"name": name, "bus": 4, "series": name} for name in series]
    scenario = site({"file": str(tmp_path / "b.csv"), "column": "pv_kw"}, FLAT, series=series, loads=loads)
    monkeypatch.setattr(recorded, "read_series_report", lambda *_, **__: pytest.fail("read in full"))
    with pytest.raises(InputError, match=r"about 3,650 days, every 1 min, .* the limit is 100,000,000"):
        load_profiles(scenario)


def test_start_period_and_where_are_keys_of_a_series(tmp_path):
    rows = "".join(f"{meter},{meter * hour}\n" for hour in range(48) for meter in (1, 2))
    (tmp_path / "meters.csv").write_text(f"Meter,kW\n{rows}")
    (tmp_path / "site.toml").write_text(
        'format_version = 1\nextends = "four_bus"\nloads = [{ name = "L4", scale = 1 }]\n'
        "[series.sun]\npoints = [[0, 2]]\n"
        '[series.demand]\nfile = "meters.csv"\ncolumn = "kW"\n'
        "start = 2024-05-01\nperiod_min = 60\nwhere = { Meter = 2 }\n"
    )
    scenario = load_scenario(tmp_path / "site.toml")
    profiles = load_profiles(scenario)
    assert profiles.dates == ("2024-05-01", "2024-05-02")
    assert profiles.total_load_kw().sum() * profiles.period_min / 60 == 2 * sum(range(48))
    assert type(scenario).model_validate_json(scenario.model_dump_json(by_alias=True)) == scenario
