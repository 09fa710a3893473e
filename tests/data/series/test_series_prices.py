"""Prices: their units, and that they are held, may be negative and are never taken for energy."""

import numpy as np
import pandas as pd
import pytest
from series_samples import TIMES, saved, table_text

from dcmg_gym import InputError, read_series, read_series_report, resample_series
from dcmg_gym.data.table import series_table
from dcmg_gym.scenario.series import Series

PRICES = np.arange(72.0) - 20  # Rising, as a counter would.


def price_file(folder, heading, values=PRICES, times=TIMES):
    return str(saved(folder, table_text(times, values, f"Time,{heading}"), "prices.csv"))


@pytest.mark.parametrize(
    ("heading", "unit", "scale"),
    [
        ("price_eur_per_mwh", None, 1e-3),
        ("price_eur_mwh", None, 1e-3),
        ("SpotPriceEURPerMWh", None, 1e-3),
        ("Day-ahead Price [EUR/MWh]", None, 1e-3),
        ("Deutschland [€/MWh] Originalauflösungen", None, 1e-3),
        ("LMP $/MWHr", None, 1e-3),
        ("Rate ($/kWh)", None, 1),
        ("Preis in ct/kWh", None, 0.01),
        ("Unit rate (p/kWh)", None, 0.01),
        ("Pris (øre/kWh)", None, 0.01),
        ("buy_per_kwh", None, 1),
        ("Price per kWh (cents)", None, 0.01),
        ("Price per MWh", None, 1e-3),
        ("RRP", "AUD/MWh", 1e-3),
        ("Price (kWh)", "per kWh", 1),
    ],
)
def test_a_price_comes_as_money_per_kwh_whatever_the_period(tmp_path, heading, unit, scale):
    times = pd.date_range("2024-01-11", periods=72, freq="15min")
    report = read_series_report(price_file(tmp_path, heading, times=times), heading, unit=unit)
    np.testing.assert_allclose(report.series, PRICES * scale)
    assert "is a price" in report.describe()


@pytest.mark.parametrize("heading", ["Price", "Price (kWh)", "co2_g_per_kwh", "Tarif (Rp/kWh)", "Cost (EUR)"])
def test_a_price_without_a_clear_unit_asks_for_one(tmp_path, heading):
    with pytest.raises(InputError, match='"EUR/MWh" or "ct/kWh" for a price'):
        read_series(price_file(tmp_path, heading), heading)


@pytest.mark.parametrize("heading", ["Phase C kWh", "p_kwh", "Tariff 1 (kWh)"])
def test_energies_with_names_like_prices_stay_energies(tmp_path, heading):
    assert not read_series_report(price_file(tmp_path, heading, PRICES % 3), heading).price


@pytest.mark.parametrize(
    ("long_gaps", "filled"), [("interpolate", np.full(8, 9.0)), ("adjacent_days", PRICES[6:14])]
)
def test_gaps_hold_a_price_that_the_file_has(tmp_path, long_gaps, filled):
    values, expected = PRICES.copy(), PRICES.copy()
    values[2:4] = values[30:38] = np.nan
    expected[2:4], expected[30:38] = PRICES[1], filled
    series = read_series(price_file(tmp_path, "$/kWh", values), "$/kWh", long_gaps=long_gaps)
    np.testing.assert_array_equal(series, expected)


def test_resampling_holds_a_price_to_its_ends(tmp_path):
    series = read_series(price_file(tmp_path, "$/kWh", PRICES[1:], TIMES[1:]), "$/kWh")
    np.testing.assert_array_equal(resample_series(series, 15), np.repeat(PRICES[1:], 4))
    assert resample_series(series, 120).iloc[:2].tolist() == [-19, -17.5]


def test_a_year_of_day_ahead_prices_keeps_its_negative_hours(shared):
    path = shared / "sites/day_ahead_de_2025.csv"
    spot = Series(file=str(path), column="price_eur_per_mwh", timezone="Europe/Berlin")
    table = series_table({"spot": spot, "load": Series(points=((0, 1),))}, {"spot"})
    assert (table.dates[0], len(table.dates)) == ("2025-01-01", 365)
    np.testing.assert_allclose(table.columns["spot"], np.repeat(pd.read_csv(path).iloc[:, 1], 4) / 1000)
    assert table.columns["spot"].min() < -0.25


def test_prices_and_power_cannot_stand_for_each_other(tmp_path):
    spot = Series(file=price_file(tmp_path, "EUR/MWh"), column="EUR/MWh")
    load = Series(file=str(saved(tmp_path, table_text())), column="Load")
    for series, prices, message in (
        (spot, set(), "is in EUR/MWh, and the series is used as power"),
        (load, {"x"}, "is in kW, and the series is used as a price"),
        (Series(shipped="pv"), {"x"}, "is power, and is used as a price"),
        (spot.model_copy(update={"unit": "kWh"}), set(), "cannot turn a price into power"),
        (load.model_copy(update={"unit": "$/kWh"}), {"x"}, "cannot turn a price into power"),
        (spot.model_copy(update={"cumulative": True}), {"x"}, "EUR/MWh; remove cumulative"),
    ):
        with pytest.raises(InputError, match=f"series.x: .*{message}"):
            series_table({"x": series}, prices)


def test_steps_hold_to_the_minute_and_through_midnight(tmp_path):
    tariff = Series(points=((7 + 10 / 60, 0.3), (13, -0.05), (22, 0.1)), steps=True)
    load = Series(file=str(saved(tmp_path, table_text())), column="Load")
    table = series_table({"tariff": tariff, "load": load}, {"tariff"})
    minutes = np.repeat(table.columns["tariff"], table.period_min)[:1440]
    np.testing.assert_allclose(minutes, np.repeat([0.1, 0.3, -0.05, 0.1], [430, 350, 540, 120]))
    assert [place for place, _ in tariff.model_copy(update={"smooth": True}).problems()] == [("steps",)]
