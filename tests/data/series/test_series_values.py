"""Units, counters, gaps, resampling, and the exports of real devices."""

import numpy as np
import pandas as pd
import pytest
from series_samples import POWER_KW, TIMES, assert_series

from dcmg_gym import InputError, read_series, read_series_report, resample_series
from dcmg_gym.data.series import to_standard_time

SUN_KW = np.tile(np.maximum(0, -np.cos(np.arange(96) / 96 * 2 * np.pi)).round(6), 3)


def read(values, name="Load (kW)", period="15min", **settings):
    times = pd.date_range("2024-01-11", periods=len(values), freq=period)
    return read_series_report(pd.DataFrame({name: values}, times), name, **settings)


def counter(readings, **settings):
    return read(readings, "Meter (kWh)", "h", cumulative=True, **settings)


def without(values, first, end):
    values = np.array(values, float)
    values[first:end] = np.nan
    return values


@pytest.mark.parametrize(
    ("name", "power_kw"),
    [
        ("Load (W)", 0.002),
        ("LOAD [KW]", 2),
        ("load_mw", 2000),
        ("loadKW", 2),
        ("Load in Watts", 0.002),
        ("Load (Wh)", 0.008),
        ("Load / kWh", 8),
        ("Load kW·h", 8),
        ("Load kilowatt hours", 8),
        ("Load (MWh)", 8000),
        ("Load (kWh/h)", 2),
        ("Load (kWh/15min)", 8),
        ("Load (kWh/day)", 2 / 24),
        ("Load (MJ)", 8 / 3.6),
        ("PV 10 kW (W)", 0.002),
    ],
)
def test_two_of_a_unit_each_quarter_hour(name, power_kw):
    np.testing.assert_allclose(read([2.0] * 4, name).series, power_kw)


@pytest.mark.parametrize(
    "name",
    [
        "Load",
        "Load w pump",
        "Load (kVA)",
        "Sun (W/m2)",
        "Sun (W m-2)",
        "Load (0.1 kW)",
        "Load (mW)",
        "kW or kWh",
    ],
)
def test_a_doubtful_unit_needs_the_setting(name):
    with pytest.raises(InputError, match='set unit = "'):
        read([2.0] * 4, name)
    assert (read([2.0] * 4, name, unit="kw").series == 2).all()


def test_the_unit_setting_overrides_the_header_and_says_so():
    report = read([2.0] * 4, "Load (W)", unit="kW")
    assert (report.series == 2).all()
    assert "the file says W" in report.notes[0]


@pytest.mark.parametrize(
    ("readings", "energy_kwh"),
    [
        ([500, 501, 503, 506], [1, 2, 3]),
        ([500, 502, 504, 1, 3], [2, 2, 1, 2]),  # A reset within the hour.
        ([500, 502, 504, 0, 2], [2, 2, 2, 2]),  # A reset on the hour.
        ([0, 3, 6, 6, 0, 0, 3], [3, 3, 0, 0, 0, 3]),  # A daily yield.
        ([99995, 99998, 1, 4], [3, 3, 3]),  # A rollover.
        ([500.0, 500.4, 500.3, 500.4, 501.0], [0.4, 0, 0, 0.6]),  # Rounding.
        ([500, 502, 0, 0, 508, 510], [2, 2, 2, 2, 2]),  # The meter was out of reach.
        ([500, 501, np.nan, 507], [1, 3, 3]),
        ([500, 501, *[np.nan] * 9, 501, 503], [1, *[0] * 10, 2]),
    ],
)
def test_a_counter_gives_the_energy_from_each_reading_to_the_next(readings, energy_kwh):
    assert_series(counter(readings).series, TIMES[: len(energy_kwh)], energy_kwh)


@pytest.mark.parametrize("new_start", [300, 90_000])
def test_a_changed_meter_needs_the_setting(new_start):
    readings = [500, 502, 504, 506, new_start, new_start + 2]
    with pytest.raises(InputError, match=f"row 4: the counter goes from 506 to {new_start}.*long_gaps"):
        counter(readings)
    assert counter(readings, long_gaps="interpolate").series.tolist() == [2] * 5


def test_a_counter_that_runs_slowly_backwards_does_not_pass_for_rounding():
    with pytest.raises(InputError, match="row 4: the counter goes from 500 to 499"):
        counter([500, 502, 501, 500, 499, 498])


def test_a_long_gap_in_a_counter_needs_the_setting_and_keeps_its_energy():
    readings = without(np.cumsum(POWER_KW), 10, 20)
    with pytest.raises(InputError, match="a gap of 11 h"):
        counter(readings)
    assert counter(readings, long_gaps="zero").energy_kwh == pytest.approx(POWER_KW[1:].sum())


def test_a_counter_without_its_first_reading_starts_later_and_says_so():
    report = counter([np.nan, 5, 6, 7])
    assert_series(report.series, TIMES[1:3], 1)
    assert "Left out 1 interval" in report.notes[0]


def test_counters_and_interval_energies_are_not_mistaken_for_each_other():
    daily_yield = np.cumsum(SUN_KW.reshape(3, -1), axis=1).ravel()
    for readings in (np.cumsum(POWER_KW), daily_yield, [9000, 9001, 9003]):
        with pytest.raises(InputError, match="set cumulative = true"):
            read(readings, "Meter (kWh)")
    assert read(np.arange(24), "Meter", unit="kWh per interval").energy_kwh == 276
    with pytest.raises(InputError, match="remove cumulative"):
        counter(POWER_KW)


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "-", "null", "#N/A", "#DIV/0!", "-9999"])
def test_a_short_gap_is_interpolated_and_reported(mark):
    report = read(["1", "2", mark, mark, "5"])
    assert report.series.tolist() == [1, 2, 3, 4, 5]
    assert report.filled == 2
    assert "1 short gap (2 intervals)" in report.notes[-1]
    assert "2024-01-11 00:30, near row 2" in report.describe()


def test_read_series_logs_its_notes_and_keeps_them(caplog):
    series = read_series(pd.Series(POWER_KW, TIMES).drop(TIMES[5]), "Load", unit="kW")
    assert "Filled 1 short gap" in caplog.text
    assert series.attrs["notes"][0] in caplog.text


def test_a_long_gap_needs_a_setting():
    day_kw = 5 + SUN_KW
    values = without(day_kw, 120, 168)
    with pytest.raises(InputError, match=r"row 120: a gap of 12 h from 2024-01-12 06:00 .*long_gaps"):
        read(values)
    np.testing.assert_allclose(read(values, long_gaps="adjacent_days").series, day_kw)
    np.testing.assert_allclose(read(values, long_gaps="zero").series, np.nan_to_num(values))
    for settings in ({"long_gaps": "interpolate"}, {"max_gap_min": 720}):
        np.testing.assert_allclose(read(values, **settings).series[120:168], 5)


def test_a_sleeping_inverter_gives_zeros_but_a_dead_one_does_not():
    asleep = np.where(SUN_KW > 0, SUN_KW, np.nan)
    report = read(asleep)
    np.testing.assert_allclose(report.series, SUN_KW)
    assert "4 nights" in report.notes[0]
    with pytest.raises(InputError, match="a gap of"):
        read(without(SUN_KW, 118, 170))
    with pytest.raises(InputError, match="a gap of"):
        read(np.where(SUN_KW > 0, 1 + SUN_KW, np.nan))  # A load, which goes on at night.


def test_long_empty_ends_are_left_out():
    report = read(without(without(POWER_KW, 0, 10), 60, 72), period="h")
    assert_series(report.series, TIMES[10:60], POWER_KW[10:60])
    assert len(report.notes) == 2


def test_resampling_by_hand():
    series = pd.Series([6.0, 12.0, 3.0], pd.date_range("2024-01-01", periods=3, freq="10min"))
    assert resample_series(series, 15).tolist() == pytest.approx([8, 6])
    assert resample_series(series, 5).tolist() == [6, 6, 12, 12, 3, 3]
    assert resample_series(series, 60).tolist() == pytest.approx([3.5])
    assert resample_series(series, 60, hold_ends=True).tolist() == pytest.approx([7])
    with pytest.raises(InputError, match="regular period"):
        resample_series(pd.Series(POWER_KW, TIMES).drop(TIMES[5]), 15)
    with pytest.raises(InputError, match="period_min = 0"):
        resample_series(series, 0)


def test_resampled_days_have_24_hours_of_standard_time():
    series = pd.Series(1.0, pd.date_range("2024-03-30", periods=72, freq="h", tz="Europe/Berlin"))
    days = to_standard_time(resample_series(series, 1440))
    assert_series(days, pd.date_range("2024-03-30", periods=3), 1)


@pytest.mark.parametrize("timezone", [None, "Europe/Amsterdam"])
@pytest.mark.parametrize(("column", "energy_kwh"), [("Produced", 10_254.891), ("Consumed", 10_014.152)])
def test_enphase_export(shared, column, energy_kwh, timezone):
    path = shared / "user_exports/enphase_pv_and_load.csv"
    report = read_series_report(path, f"Energy {column} (Wh)", timezone=timezone)
    assert report.series.sum() == pytest.approx(energy_kwh, abs=5e-4)
    assert (len(report.series), report.period, report.filled) == (16_296, pd.Timedelta(hours=1), 0)


def test_sma_export(shared):
    path = shared / "user_exports/sma_5min.csv"
    power = read_series(path, "GridMs.TotW (Avg)", label="end")
    from_counter = read_series(path, "Metering.TotWhOut", cumulative=True)
    assert read_series(path, "GridMs.TotW (Avg)").sum() / 12 == pytest.approx(600.5, abs=0.05)
    assert from_counter.sum() / 12 == pytest.approx(600.5, abs=0.05)
    assert (power - from_counter).abs().mean() < 0.012  # One step of the counter, 1 Wh in 5 minutes.


@pytest.mark.parametrize("timezone", [None, "Africa/Nairobi", "America/Denver"])
def test_pvwatts_export(shared, timezone):
    series = read_series(
        shared / "user_exports/pvwatts_hourly.csv", "AC System Output (W)", timezone=timezone
    )
    assert series.sum() == pytest.approx(1657.3, abs=0.05)
    assert (len(series), f"{series.index[0]:%m-%d %H:%M}") == (8760, "01-01 00:00")
