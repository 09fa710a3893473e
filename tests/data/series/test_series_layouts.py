"""Tables without times, with a row for each day, with several series, and with uneven periods."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from series_samples import POWER_KW, TIMES, assert_series, saved, table_text

from dcmg_gym import InputError, read_series, read_series_report

HOURS = range(24)
DAY_HEADS = {
    "starts": [f"{hour}:00" for hour in HOURS],
    "ends": [f"{(hour + 1) % 24}:00" for hour in HOURS],
    "ends to 24:00": [f"{hour + 1:02}:00 (kW)" for hour in HOURS],
    "twelve hours": TIMES[:24].strftime("%I:%M %p").tolist(),
    "no colon": [f"{hour:02}00" for hour in HOURS],
    "from 1": [f"Hour {hour + 1}" for hour in HOURS],
    "from 0": [f"h_{hour}" for hour in HOURS],
    "no header": None,
}


def day_rows(heads):
    table = pd.DataFrame(POWER_KW.reshape(3, 24), pd.Index(TIMES[::24].date, name="Date"))
    return table.to_csv(header=heads or False)


@pytest.mark.parametrize("way", DAY_HEADS)
def test_a_row_for_each_day_is_read_whole_or_named(tmp_path, way):
    path = saved(tmp_path, day_rows(DAY_HEADS[way]))
    assert_series(read_series(path, "*", unit="kW"))
    if way in ("from 0", "no header"):  # These may be meters as well.
        assert 'set column = "*"' in read_series_report(path, "#2", unit="kW").notes[0]
    else:
        with pytest.raises(InputError, match=r'set column = "\*".* or period_min = 1440'):
            read_series(path, "#2", unit="kW")
    assert_series(read_series(path, "#2", unit="kW", period_min=1440), TIMES[::24], POWER_KW[::24])


@pytest.mark.parametrize("count", [24, 30, 100])
def test_numbered_meters_with_a_value_a_day_need_no_setting(count):
    meters = pd.DataFrame(24.0, TIMES[::24], range(1, count + 1))
    assert_series(read_series(meters, "3", unit="kWh"), TIMES[::24], 1)


def test_label_does_not_move_numbered_intervals(tmp_path):
    assert_series(read_series(saved(tmp_path, day_rows(DAY_HEADS["from 1"])), "*", unit="kW", label="end"))


def test_days_with_room_for_a_25th_hour_and_ordinary_tables_are_not_read_as_day_rows(tmp_path):
    with pytest.raises(InputError, match="a day of 25 hours"):
        read_series(pd.DataFrame(1.0, TIMES[::24], range(1, 26)), "*", unit="kW")
    with pytest.raises(InputError, match=r'the columns are "Time", "Load \(kW\)"'):
        read_series(saved(tmp_path, table_text()), "*")


def test_where_takes_rows_by_several_columns_and_by_lists():
    tariff = np.where(TIMES.hour < 7, "Night", "Day")
    frame = pd.concat(
        pd.DataFrame({"Time": TIMES, "Meter": meter, "Register": tariff, "kW": POWER_KW * meter})
        for meter in (1, 2)
    ).reset_index(drop=True)
    both = {"meter": 2, "register": ["day", "night"]}
    assert_series(read_series(frame, "kW", where=both), power_kw=2 * POWER_KW)
    with pytest.raises(InputError, match=r'where = {"Meter" = "1"}'):
        read_series(frame, "kW")
    with pytest.raises(InputError, match="add it to the list in where"):
        read_series(frame, "kW", where={"Meter": 2, "Register": "Day"})
    with pytest.raises(InputError, match='no row has "3" in "Meter", only "1", "2"'):
        read_series(frame, "kW", where={"Meter": 3})


def test_nem12_channels_need_where(tmp_path):
    channels = (
        f"200,123,E1B1,1,{suffix},N1,01,Wh,30,\n300,20220814,{f'{wh},' * 48}A,,,20220901000000,\n"
        for suffix, wh in (("E1", 500), ("B1", 100))
    )
    path = saved(tmp_path, f"100,NEM12,202209011135,A,B\n{''.join(channels)}900\n")
    with pytest.raises(InputError, match=r'where = {"Suffix" = "E1"}'):
        read_series(path, "*")
    assert read_series(path, "*", where={"Suffix": "B1"}).tolist() == pytest.approx([0.2] * 48)


VALUES = pd.DataFrame({"kW": POWER_KW})
UNDATED = {
    "one column": (VALUES.to_csv(index=False), {"period_min": 60}),
    "a unit and a footer": (
        VALUES.to_csv().replace("\n", "\n,[kW]\n", 1) + "Made by Acme\n",
        {"period_min": 60},
    ),
    "row numbers": (VALUES.to_csv(), {"period_min": 60}),
    "steps": (VALUES.rename_axis("step").to_csv(), {"period_min": 60}),
    "times of day": (table_text(header="Time,kW", spelling="%H:%M"), {}),
    "months and hours": (VALUES.assign(month=7, hour=TIMES.hour + 1).to_csv(index=False), {}),
    "seconds": (VALUES.assign(time=3600 * np.arange(1, 73)).to_csv(index=False), {}),
}


@pytest.mark.parametrize("way", UNDATED)
def test_start_dates_a_file_that_has_no_dates(tmp_path, way):
    text, settings = UNDATED[way]
    assert_series(read_series(saved(tmp_path, text), "kW", start=date(2024, 1, 11), **settings))


def test_values_without_times_run_evenly_through_a_change_of_clocks(tmp_path):
    path = saved(tmp_path, VALUES.to_csv(index=False, header=["0"]))
    series = read_series(path, "0", unit="kW", start="2024-03-30", period_min=60, timezone="Europe/Berlin")
    assert_series(series, pd.date_range("2024-03-30", periods=72, freq="h", tz="Europe/Berlin"))


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (UNDATED["one column"][0], {}, "beside the 72 values; .* start = .* period_min = "),
        (UNDATED["steps"][0], {}, "beside the 72 values; .* period_min = "),
        (UNDATED["times of day"][0], {}, "days in a row, give the first, as in start"),
        ("kW\n1\n2\n\n3\n4\n", {"period_min": 60}, "line 4: an empty row"),
        ("kW\n\n2\n3\n4\n", {"period_min": 60}, "line 2: an empty row"),
        ("kW\n-\n2\n3\n4\n", {"period_min": 60}, "line 2: an empty row"),
        ("kW\nabout 1\n2\n3\n4\n", {"period_min": 60}, 'line 2: .*"about 1"'),
        (table_text(header="Time,kW"), {"start": "2020-01-01"}, "remove the setting start"),
        (table_text(header="Time,kW"), {"start": "31.01.2024"}, "start = .* like"),
        ("month,hour,kW\n" + "".join(f"{m},{h},1\n" for m in (1, 2, 3) for h in HOURS), {}, "not whole"),
    ],
)
def test_times_are_not_made_up(tmp_path, text, settings, message):
    with pytest.raises(InputError, match=message):
        read_series(saved(tmp_path, text), "kW", **settings)


def test_a_first_value_without_its_time_is_not_lost_for_lack_of_a_header(tmp_path):
    with pytest.raises(InputError, match="line 1: a value has no time"):
        read_series(saved(tmp_path, table_text(header=",5")), "#2", unit="kW")


def test_a_gap_of_years_is_not_advised_to_be_filled(tmp_path):
    times = TIMES.append(TIMES + pd.DateOffset(years=3, months=2))
    with pytest.raises(InputError, match="would make up the data"):
        read_series(saved(tmp_path, table_text(times, [1] * 144)), "Load")


UNEVEN = pd.Timestamp("2024-01-11") + pd.to_timedelta([0, 10, 45, 60, 67, 120], unit="min")


@pytest.mark.parametrize(
    ("values", "settings", "hourly_kw"),
    [
        ([6, 12, 4, 60, 0, 0], {"unit": "kW", "label": "start"}, [9, 7]),
        ([1, 7, 1, 7, 0, 0], {"unit": "kWh", "label": "start"}, [9, 7]),
        ([0, 1, 7, 1, 7, 0], {"unit": "kWh", "label": "end"}, [9, 7]),
        ([100, 101, 108, 109, 116, 116], {"unit": "kWh", "cumulative": True}, [9, 7]),
    ],
)
def test_period_min_puts_uneven_rows_on_a_grid(values, settings, hourly_kw):
    frame = pd.DataFrame({"Time": UNEVEN, "x": values})
    with pytest.raises(InputError, match="set period_min"):
        read_series(frame, "x", **settings)
    series = read_series(frame, "x", period_min=60, **settings)
    assert_series(series["2024-01-11 00:00":"2024-01-11 01:00"], TIMES[:2], hourly_kw)
    assert series.sum() == pytest.approx(16)


@pytest.mark.parametrize("period_min", [7, 15, 1440])
@pytest.mark.parametrize("periods", [("h", "15min"), ("15min", "h")])
def test_a_change_of_period_keeps_the_energy(periods, period_min):
    days = zip(("2024-01-11", "2024-01-12"), periods, strict=True)
    first, second = (pd.date_range(day, f"{day} 23:59", freq=period) for day, period in days)
    energy = pd.Series(np.resize(POWER_KW, 120), first.append(second))
    report = read_series_report(energy, "kWh", period_min=period_min)
    assert report.energy_kwh == pytest.approx(energy.sum())
    assert (report.series.index[0], report.period) == (TIMES[0], pd.Timedelta(minutes=period_min))


@pytest.mark.parametrize("offset", ["+00:00", "+05:30", "-05:00"])
def test_changing_periods_need_label_unless_they_fill_whole_days(offset):
    ends = TIMES[1:25].append(pd.date_range("2024-01-12 00:30", "2024-01-13", freq="30min"))
    power = pd.Series(POWER_KW, ends.tz_localize("+01:00"))
    energy_kwh = POWER_KW[:24].sum() + POWER_KW[24:].sum() / 2
    assert read_series_report(power, "kW", period_min=30).energy_kwh == pytest.approx(energy_kwh)

    moved = power.tz_convert(offset)
    with pytest.raises(InputError, match=r'row 23: the row lasts 30 min .* and 1 h .* label = "end"'):
        read_series(moved, "kW", period_min=30)
    assert read_series_report(moved, "kW", period_min=30, label="end").energy_kwh == pytest.approx(energy_kwh)
    named = read_series_report(moved.rename_axis("Interval end"), "kW", period_min=30)
    assert named.energy_kwh == pytest.approx(energy_kwh)

    moved.iloc[23] = 0  # Now no row's energy depends on the label.
    report = read_series_report(moved, "kW", period_min=30)
    assert report.energy_kwh == pytest.approx(energy_kwh - POWER_KW[23])


def test_with_period_min_a_few_longer_rows_are_no_gaps():
    times = TIMES[:4].append(pd.date_range(TIMES[4], periods=80, freq="15min"))
    assert read_series(pd.Series([4.0] * 4 + [1.0] * 80, times), "kWh", period_min=15).tolist() == [4] * 96


def test_a_log_of_changes_holds_its_value_for_as_long_as_max_gap_min():
    power = pd.Series(
        [1.0, 2, 3, 0], TIMES[0] + pd.to_timedelta([0, 7, 607, 660], unit="min").rename("last_changed")
    )
    with pytest.raises(InputError, match="set period_min"):
        read_series(power, "kW")
    with pytest.raises(InputError, match=r"a gap of .* raise it"):
        read_series(power, "kW", period_min=60)
    series = read_series(power, "kW", period_min=60, max_gap_min=600)
    assert series.sum() == pytest.approx((7 + 2 * 600 + 3 * 53) / 60)


def test_months_keep_their_own_lengths():
    energy = pd.Series(744.0, pd.date_range("2023", periods=12, freq="MS"))
    days = pd.date_range("2023-01-01", "2023-12-31")
    assert_series(read_series(energy, "kWh"), days, 31 / days.days_in_month)
    assert read_series(energy[:3], "kWh", timezone="Europe/Berlin").index[-1].day == 31


@pytest.mark.parametrize(
    "preamble",
    [
        "Min,1,2\nMax,3,4\nMean,2,3\nSum,9,9\n",
        "Peak,2024-01-13 10:00,1\n" * 4,
        "2024-01-20,Report,17\nSite,Home\n",
    ],
)
def test_a_summary_above_the_table_is_no_first_table(tmp_path, preamble):
    table = pd.DataFrame({"Time": TIMES, "kW": POWER_KW, "Volt": 230}).to_csv(index=False)
    assert_series(read_series(saved(tmp_path, f"{preamble}\n{table}"), "#2"))


def test_rows_that_share_their_times_are_not_taken_for_ends():
    phases = pd.Series(1.0, TIMES[:25].repeat(3))
    assert_series(read_series(phases, "kW", duplicates="sum"), TIMES[:25], 3)


def test_a_fixed_zone_is_that_of_the_clock_beside_local_time():
    frame = pd.DataFrame({"time": TIMES, "local_time": TIMES + pd.Timedelta(hours=1), "kW": POWER_KW})
    for zone in ("UTC", "Europe/Berlin"):
        assert_series(read_series(frame, "kW", timezone=zone), TIMES.tz_localize("UTC"))


def test_a_clock_may_keep_the_standard_time_of_the_zone_in_its_header():
    times = pd.date_range("2024-03-30", periods=72, freq="h")
    frame = pd.DataFrame({"Time (Europe/Berlin)": times, "kW": POWER_KW})
    assert_series(read_series(frame, "kW"), times.tz_localize("+01:00"))


@pytest.mark.parametrize(
    "name", ["Main CT kWh", "Ore kWh", "Load at low price (kWh)", "Import (fixed price) [kWh]"]
)
def test_a_load_whose_name_recalls_money_is_no_price(name):
    report = read_series_report(pd.Series(POWER_KW, TIMES), name)
    assert report.energy_kwh == pytest.approx(POWER_KW.sum())
