"""Date spellings, labels, periods, time zones and daylight saving."""

import numpy as np
import pandas as pd
import pytest
from series_samples import POWER_KW, TIMES, assert_series, saved, table_text

from dcmg_gym import InputError, read_series, read_series_report

HOUR = pd.Timedelta(hours=1)
EPOCH_S = (TIMES - pd.Timestamp(0)) // pd.Timedelta(seconds=1)


def read(folder, times, header="Time;Load (kW)", spelling="%Y-%m-%d %H:%M", **settings):
    """A file whose values count its rows, so that a row in the wrong place shows."""
    text = table_text(times, np.arange(len(times)), header, spelling)
    return read_series_report(saved(folder, text), "Load", **settings)


def assert_in_place(report, times):
    assert_series(report.series, times, np.arange(len(times)))
    assert report.filled == 0


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.000",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y %I %p",
        "%d.%m.%Y %H.%M",
        "%d.%m.%y, %H:%M Uhr",
        "%d-%b-%Y %H:%M",
        "%d. Januar %Y %H:%M",
        "%d janv. %Y %Hh%M",
        "%a, %d %b %Y %H:%M:%S",
        "%B %d, %Y %I:%M:%S %p",
        "%Y%m%d:%H%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H",
        "%Y%m%d%H%M%S",
        "%Y年%m月%d日 %H:%M",
        "%d.%m.%Y %H:%M - %d.%m.%Y %H:59",
        "%Y-%m-%d %H:%M CET",
    ],
)
def test_date_spellings(tmp_path, spelling):
    assert_in_place(read(tmp_path, TIMES, spelling=spelling), TIMES)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Date;Time", "%d/%m/%Y;%H:%M"),
        ("Time;Date", "%I:%M %p;%Y-%m-%d"),
        ("Date;Hour", "%Y%m%d;%H"),
        ("Datum;bis;von", "%d.%m.%Y;%H:59;%H:%M"),
        ("Date;Interval", "%Y-%m-%d 00:00:00;%H:%M-%H:59"),
        ("YEAR;MO;DY;HR;Minute", "%Y;%m;%d;%H;%M"),
        ("Interval end;Interval start", "%Y-%m-%d %H:59;%Y-%m-%d %H:%M"),
    ],
)
def test_times_in_several_columns(tmp_path, header, spelling):
    assert_in_place(read(tmp_path, TIMES, f"{header};Load (kW)", spelling), TIMES)


def test_unpadded_dates_whose_midnights_lack_their_time(tmp_path):
    stamps = [f"{t.month}/{t.day}/{t.year}" + (f" {t.hour}:00" if t.hour else "") for t in TIMES]
    assert_in_place(read(tmp_path, stamps), TIMES)


@pytest.mark.parametrize("decimals", [3, 5, 10])
def test_serial_days_rounded_as_a_spreadsheet_shows_them(tmp_path, decimals):
    assert_in_place(read(tmp_path, [f"{s / 86400 + 25569:.{decimals}f}" for s in EPOCH_S]), TIMES)


@pytest.mark.parametrize("per_second", [1, 10**3, 10**9])
def test_epoch_times_are_in_utc(tmp_path, per_second):
    assert_in_place(read(tmp_path, EPOCH_S * per_second), TIMES.tz_localize("UTC"))


def test_an_oddly_named_column_of_numbers_needs_the_setting(tmp_path):
    with pytest.raises(InputError, match="time_column"):
        read(tmp_path, EPOCH_S, "x;Load (kW)")
    assert_in_place(read(tmp_path, EPOCH_S, "x;Load (kW)", time_column="x"), TIMES.tz_localize("UTC"))


def test_ambiguous_dates_need_dayfirst(tmp_path):
    times = pd.date_range("2024-02-01", periods=24, freq="h")
    with pytest.raises(InputError, match=r'line 2: "01/02/2024 00:00" is ambiguous.*dayfirst = true'):
        read(tmp_path, times, spelling="%d/%m/%Y %H:%M")
    assert_in_place(read(tmp_path, times, spelling="%d/%m/%Y %H:%M", dayfirst=True), times)
    assert_in_place(read(tmp_path, times, spelling="%m/%d/%Y %H:%M", dayfirst=False), times)
    assert_in_place(read(tmp_path, times, "Time (MM/DD/YYYY);Load (kW)", "%m/%d/%Y %H:%M"), times)
    assert_in_place(read(tmp_path, times, spelling="%d.%m.%Y %H:%M"), times)


def test_dayfirst_does_not_touch_iso_dates_and_yields_to_no_evidence(tmp_path):
    assert_in_place(read(tmp_path, TIMES, dayfirst=True), TIMES)
    with pytest.raises(InputError, match=r"line 50: .* with the month first"):
        read(tmp_path, TIMES, spelling="%d/%m/%Y %H:%M", dayfirst=False)


@pytest.mark.parametrize(
    "stamp", ["2024-02-30 05:00", "2024-01-11 25:00", "2024-01-11 05:61", "0224-01-11 05:00"]
)
def test_a_time_that_cannot_be_is_refused(tmp_path, stamp):
    stamps = list(TIMES.strftime("%Y-%m-%d %H:%M"))
    stamps[5] = stamp
    with pytest.raises(InputError, match=f'line 7: "{stamp}" is no date'):
        read(tmp_path, stamps)


@pytest.mark.parametrize("spelling", ["%b %d, %I:%M %p", " %m/%d  %H:%M:%S", "%d %b %H:%M"])
def test_dates_without_a_year(tmp_path, spelling):
    report = read(tmp_path, TIMES, spelling=spelling)
    assert report.typical_year
    assert_in_place(report, TIMES - pd.DateOffset(years=1))
    assert_in_place(read(tmp_path, TIMES, spelling=spelling, year=2024), TIMES)


@pytest.mark.parametrize(("header", "step"), [("hour", 1), ("Time (min)", 60), ("t_s", 3600)])
def test_elapsed_time_without_dates(tmp_path, header, step):
    report = read(tmp_path, np.arange(48) * step, f"{header};Load (kW)")
    assert_in_place(report, pd.date_range("2023-01-01", periods=48, freq="h"))


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("Time", [f"{t:%Y-%m-%d} {t.hour + 1:02}:00" for t in TIMES]),
        ("Time", [f"{t:%Y-%m-%d} {(t.hour + 1) % 24:02}:00" for t in TIMES]),
        ("Time", TIMES + HOUR),
        ("Time", list(TIMES.strftime("%Y-%m-%d %H:59:59"))),
        ("Date;Hour", [f"{t:%Y-%m-%d};{t.hour + 1}" for t in TIMES]),
        ("PeriodEnd", (TIMES + HOUR)[:30]),
    ],
)
def test_times_that_mark_the_ends_of_intervals(tmp_path, header, stamps):
    report = read(tmp_path, stamps, f"{header};Load (kW)")
    assert_in_place(report, TIMES[: len(stamps)])
    assert "ends of intervals" in report.notes[0]


def test_the_label_setting_overrides_the_evidence(tmp_path):
    assert_in_place(read(tmp_path, TIMES + HOUR, label="start"), TIMES + HOUR)
    assert_in_place(read(tmp_path, TIMES, label="end"), TIMES - HOUR)


def around_change(zone, day, period):
    start = pd.Timestamp(day, tz=zone) - pd.Timedelta(hours=18)
    return pd.date_range(start, start + pd.Timedelta(days=2), freq=period)


CHANGES = [
    ("Europe/Berlin", "2024-03-31", "+01:00"),
    ("Europe/Berlin", "2024-10-27", "+01:00"),
    ("Europe/Dublin", "2024-10-27", "+00:00"),
    ("America/Denver", "2024-03-10", "-07:00"),
    ("America/Denver", "2024-11-03", "-07:00"),
    ("Australia/Adelaide", "2024-04-07", "+09:30"),
]


@pytest.mark.parametrize("period", ["15min", "h"])
@pytest.mark.parametrize(("zone", "day", "standard"), CHANGES)
def test_daylight_saving(tmp_path, zone, day, standard, period):
    times = around_change(zone, day, period)
    assert_in_place(read(tmp_path, times, timezone=zone), times)
    assert_in_place(read(tmp_path, times, spelling="%Y-%m-%dT%H:%M%z"), times)

    unknown_zone = read(tmp_path, times)
    assert_in_place(unknown_zone, times.tz_convert(standard).tz_localize(None))
    assert "daylight saving" in unknown_zone.notes[0]

    newest_first = table_text(times[::-1], np.arange(len(times))[::-1])
    assert_in_place(read_series_report(saved(tmp_path, newest_first), "Load", timezone=zone), times)

    on_new_clock, on_old_clock = times + times.freq, times.tz_localize(None) + times.freq
    for ends in (on_new_clock, on_old_clock):
        assert_in_place(read(tmp_path, ends, timezone=zone, label="end"), times)


def test_a_repeated_hour_sorted_by_a_spreadsheet(tmp_path):
    times = around_change("Europe/Berlin", "2024-10-27", "15min")
    order = np.argsort(times.tz_localize(None), kind="stable")
    path = saved(tmp_path, table_text(times[order], order))
    assert_in_place(read_series_report(path, "Load", timezone="Europe/Berlin"), times)


def test_a_repeated_hour_under_a_rare_rule_needs_the_zone(tmp_path):
    times = around_change("Africa/Cairo", "2024-11-01", "h")
    with pytest.raises(InputError, match=r"line 19: .* also on line 18.* set timezone"):
        read(tmp_path, times)
    assert_in_place(read(tmp_path, times, timezone="africa/cairo"), times)


def test_a_clock_without_daylight_saving_is_not_bent_to_a_zone(tmp_path):
    times = pd.date_range("2024-03-31", periods=24, freq="h")
    assert_in_place(read(tmp_path, times), times)
    with pytest.raises(InputError, match=r'line 4: .* does not exist .* timezone = "UTC\+01:00"'):
        read(tmp_path, times, timezone="Europe/Berlin")
    assert_in_place(read(tmp_path, times, timezone="UTC+01:00"), times.tz_localize("+01:00"))


def test_an_empty_row_may_stand_in_the_skipped_hour(tmp_path):
    text = table_text(pd.date_range("2024-03-31", periods=5, freq="h"), [0, 1, "", 2, 3])
    report = read_series_report(saved(tmp_path, text), "Load", timezone="Europe/Berlin")
    assert_in_place(report, pd.date_range("2024-03-31", periods=4, freq="h", tz="Europe/Berlin"))


@pytest.mark.parametrize(
    ("header", "spelling"), [("Time", "%Y-%m-%dT%H:%MZ"), ("time_utc", "%Y-%m-%d %H:%M")]
)
def test_utc_is_converted_to_the_zone(tmp_path, header, spelling):
    report = read(tmp_path, TIMES, f"{header};Load (kW)", spelling, timezone="Asia/Kolkata")
    assert_in_place(report, TIMES.tz_localize("UTC"))
    assert f"{report.series.index[0]:%H:%M}" == "05:30"


def test_offsets_on_some_rows_only_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 3: .* offset"):
        read(tmp_path, ["2024-01-01 00:00Z", "2024-01-01 01:00", "2024-01-01 02:00"])


@pytest.mark.parametrize("period", ["1s", "7min", "90min", "3h", "24h"])
def test_any_regular_period(tmp_path, period):
    times = pd.date_range("2024-03-30", periods=20, freq=period)
    report = read(tmp_path, times, spelling="%Y-%m-%d %H:%M:%S")
    assert_in_place(report, times)
    assert report.period == pd.Timedelta(period)


def test_a_logger_that_is_some_seconds_late(tmp_path):
    times = pd.date_range("2024-01-01", periods=50, freq="5min")
    late = times + pd.to_timedelta(np.random.default_rng(0).integers(-5, 20, 50), unit="s")
    report = read(tmp_path, late, spelling="%Y-%m-%d %H:%M:%S")
    assert_in_place(report, times)
    assert report.notes[0].startswith("Moved")


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (TIMES[:1], "period is unknown"),
        (TIMES.insert(9, TIMES[8] + HOUR / 2), "line 11: .* does not fit the period of 1 h"),
        (TIMES[:10].append(pd.date_range(TIMES[10], periods=40, freq="15min")), "line 2: the period is 1 h"),
        (
            pd.date_range("2024", periods=9, freq="min").append(pd.DatetimeIndex(["2124"])),
            "line 11: .* limit",
        ),
    ],
)
def test_irregular_times_are_refused(tmp_path, times, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, times)


def test_rows_of_one_time_with_different_values_need_the_setting(tmp_path):
    path = saved(tmp_path, table_text(TIMES.append(TIMES), [*POWER_KW, *(3 * POWER_KW)]))
    with pytest.raises(InputError, match=r"line 74: 2024-01-11 00:00 is also on line 2.*set duplicates"):
        read_series(path, "Load")
    for rule, factor in {"first": 1, "last": 3, "mean": 2, "sum": 4}.items():
        assert_series(read_series(path, "Load", duplicates=rule), power_kw=factor * POWER_KW)
