"""The measured sites' series, against figures taken from their raw files, and the splits of their tasks."""

from datetime import date, datetime, timedelta
from typing import get_args

import numpy as np
import pytest

from dcmg_gym import InputError, load_scenario
from dcmg_gym.data.profiles import load_profiles, scenario_hash
from dcmg_gym.data.year import COLUMNS_OF, shipped_year
from dcmg_gym.scenario.series import Shipped


def start_of(track, row):
    return datetime.min + timedelta(minutes=track.start_min + int(row) * track.period_min)


def test_every_series_that_a_scenario_may_name_is_stored():
    assert set(get_args(Shipped)) == {column for columns in COLUMNS_OF.values() for column in columns}


@pytest.mark.parametrize(
    ("column", "raw_kwh"),
    [
        ("ausgrid_load", 5_226_880.6),
        ("ausgrid_pv", 1_914_827.0),
        ("rye_load", 157_076.3),
        ("rye_pv", 71_852.7),
        ("aargau_load", 132_396.5),
        ("aargau_pv", 201_704.1),
    ],
)
def test_the_raw_files_energy_is_kept(column, raw_kwh):
    track = shipped_year(column)
    assert track.power_kw.sum() * track.period_min / 60 == pytest.approx(raw_kwh, abs=0.2)


@pytest.mark.parametrize("column", ["ausgrid_pv", "rye_pv", "aargau_pv"])
def test_the_sun_keeps_standard_time_in_both_halves_of_the_year(column):
    track = shipped_year(column)
    by_day = track.power_kw.reshape(-1, 1440 // track.period_min)
    hours = (np.arange(by_day.shape[1]) + 0.5) * track.period_min / 60
    for days in (by_day[:80], by_day[130:210]):
        assert 11.8 < np.average(hours, weights=days.sum(axis=0)) < 12.9


def test_the_homes_have_no_hole_or_spike_where_the_clocks_change():
    load_kw = shipped_year("ausgrid_load").power_kw
    assert 0.6 < (load_kw[1:] / load_kw[:-1]).min() < (load_kw[1:] / load_kw[:-1]).max() < 1.7


def test_prices_keep_their_hour_and_weekday():
    """The raw file's lowest is at 11:00 UTC on Sunday 11 May 2025."""
    track = shipped_year("day_ahead_price")
    lowest = start_of(track, track.power_kw.argmin())
    assert (f"{lowest:%a %d %b %H:%M}", track.power_kw.min()) == ("Sun 12 May 12:00", -0.25032)


def test_a_fee_is_added_to_a_price_from_any_source():
    profiles = load_profiles(load_scenario("depot"))
    tariff, spot = (profiles.values[:, profiles.column_of[name]] for name in ("tariff", "spot"))
    np.testing.assert_allclose(tariff - spot, 0.08)
    flat = {"extends": "depot", "series": {"tariff": {"points": [[0, 0.1]], "fee_per_kwh": 0.05}}}
    profiles = load_profiles(load_scenario(flat))
    np.testing.assert_allclose(profiles.values[:, profiles.column_of["tariff"]], 0.15)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"series": {"sun": {"shipped": "day_ahead_price"}}}, "is a price, and is used as power"),
        ({"series": {"spot": {"shipped": "rye_wind"}}}, "is power, and is used as a price"),
        ({"series": {"sun": {"fee_per_kwh": 0.1}}}, "series.sun.fee_per_kwh = 0.1: this series is a power"),
        ({"contingencies": {"tripping_units": ["grd"]}}, 'must name one of the units; did you mean "grid"'),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        load_profiles(load_scenario({"extends": "depot", **change}))


def test_the_hash_follows_which_units_trip_and_not_their_order():
    first, second, third = (
        scenario_hash(load_scenario({"extends": "depot", "contingencies": {"tripping_units": names}}))
        for names in (["grid"], ["grid", "roof"], ["roof", "grid"])
    )
    assert first != second == third


@pytest.mark.parametrize(("name", "least_test_days"), [("village21", 140), ("farm", 49), ("depot", 49)])
def test_held_out_days_are_whole_weeks_of_every_season(name, least_test_days):
    profiles = load_profiles(load_scenario(name))
    for split, least in (("val", 49), ("test", least_test_days)):
        days = [date.fromisoformat(profiles.dates[day]) for day in profiles.splits[split]]
        assert len(days) >= least
        assert [day.weekday() for day in days] == list(range(7)) * (len(days) // 7)
        assert {day.month % 12 // 3 for day in days} == {0, 1, 2, 3}
