"""Invented values in the forms of real exports: each reads right, at once or by following its message."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from dcmg_gym import InputError, read_series_report

FOLDER = Path(__file__).parent / "faults"

# The file, a user's first arguments, the energy in kWh, and the first time.
READ = [
    ("bare_8760", {"column": "#1", "unit": "kW"}, 43726.1, "2023-01-01"),
    ("dash_in_unit_column", {"column": "Usage"}, 12.0, "2024-06-14"),
    ("dst_repeat_dropped", {"column": "PV (kW)"}, 1747.08, "2022-03-20"),
    ("elapsed_seconds", {"column": "Roof", "unit": "kW"}, 30.5558, "2023-01-01"),
    ("elapsed_seconds", {"column": "Roof", "unit": "kW", "period_min": 15}, 30.5558, "2023-01-01"),
    ("headless_yyyymmdd", {"column": "#2", "unit": "Wh"}, 57.488, "2021-03-14"),
    ("joined_days_by_position", {"column": "#2"}, 34.113, "2024-05-14"),
    (
        "local_time_taken_as_end",
        {"column": "electricity", "unit": "kW", "time_column": "local_time", "timezone": "Europe/Vienna"},
        60.764,
        "2019-01-07 01:00+01:00",
    ),
    ("month_hour_no_day", {"column": "non_shiftable_load", "unit": "kWh"}, 34.752, "2023-01-01"),
    ("month_names_in_column", {"column": "Energy Production [kWh]"}, 61.292, "2023-01-01"),
    ("nem12", {"column": "#3", "unit": "kWh"}, 102.079, "2022-08-14"),
    ("nem12", {"column": "#3", "time_column": "#2"}, 102.079, "2022-08-14"),
    ("nem12", {"column": "*", "label": "end"}, 102.079, "2022-08-14"),
    ("nem12", {"column": "*", "timezone": "Australia/Adelaide"}, 102.079, "2022-08-13 23:30+09:30"),
    ("phase_letter_as_ampere", {"column": "Active energy Wh (A)"}, 0.3977, "2024-02-14 00:00Z"),
    ("typical_year_mixed_years", {"column": "P (W)"}, 313.644, "2023-01-01 00:00Z"),
    ("typical_year_mixed_years", {"column": "P", "long_gaps": "adjacent_days"}, 313.644, "2023-01-01 00:00Z"),
    ("typical_year_mixed_years", {"column": "P (W)", "year": 2019}, 313.644, "2019-01-01 00:00Z"),
    (
        "utc_beside_local_time",
        {"column": "electricity", "unit": "kW", "timezone": "America/Toronto"},
        60.764,
        "2019-01-06 19:00-05:00",
    ),
    ("utc_beside_local_time", {"column": "electricity"}, 60.764, "2019-01-07 00:00Z"),
]

# The same, with the words of the message that describe the file. The advice follows them.
ADVISED = [
    (
        "blank_means_zero",
        {"column": "Genset to consumers"},
        "no value means zero",
        7.361,
        "2024-06-14 00:00+03:00",
    ),
    ("day_rows_numeric_heads", {"column": "0.0", "unit": "kWh"}, "a row for each day", 102.079, "2022-08-14"),
    (
        "day_rows_time_heads",
        {"column": "00:00-00:30", "unit": "kWh"},
        "a row for each day",
        102.079,
        "2022-08-14",
    ),
    ("day_rows_time_heads", {"column": "#2", "unit": "kWh"}, "a row for each day", 102.079, "2022-08-14"),
    ("day_rows_time_heads", {"column": "Energy", "unit": "kWh"}, "a row for each day", 102.079, "2022-08-14"),
    ("nem12", {"column": "Energy"}, "a NEM12 file", 102.079, "2022-08-14"),
    (
        "period_changes",
        {"column": "Valeur", "unit": "W"},
        "period changes",
        111.082,
        "2024-02-14 00:00+01:00",
    ),
    (
        "register_rows",
        {"column": "Volume", "timezone": "Europe/Brussels"},
        "kinds of row",
        148.311,
        "2023-10-28 00:00+02:00",
    ),
    ("register_rows", {"column": "Volume"}, "kinds of row", 148.311, "2023-10-27 23:00"),
    (  # The first reading, at 00:00:07, lies in this interval.
        "state_changes",
        {"column": "state", "unit": "kWh", "cumulative": True},
        "irregular",
        7.319,
        "2024-02-14 00:00Z",
    ),
]


def read(name, **arguments):
    return read_series_report(FOLDER / f"{name}.csv", **arguments)


def assert_right(report, energy_kwh, first):
    assert report.energy_kwh == pytest.approx(energy_kwh, abs=5e-4)
    assert report.series.index[0].isoformat() == pd.Timestamp(first).isoformat()


@pytest.mark.parametrize(("name", "arguments", "energy_kwh", "first"), READ)
def test_an_export_reads_right(name, arguments, energy_kwh, first):
    assert_right(read(name, **arguments), energy_kwh, first)


@pytest.mark.parametrize(("name", "arguments", "words", "energy_kwh", "first"), ADVISED)
def test_following_the_message_gives_the_right_energy(name, arguments, words, energy_kwh, first):
    with pytest.raises(InputError, match=words) as refusal:
        read(name, **arguments)
    setting = r'\w+ = (?:"[^"]*"|\{.*\}|\d+)'
    advice = re.search(rf"{setting}(?:, {setting})*", str(refusal.value).split(words)[1])[0]
    settings = tomllib.loads(f"settings = {{{advice}}}")["settings"]
    assert_right(read(name, **arguments | settings), energy_kwh, first)


@pytest.mark.parametrize("column", ["#2", "Usage (kWh)"])
def test_three_tables_in_a_file_are_refused_at_the_line_where_to_cut(tmp_path, column):
    with pytest.raises(InputError, match=r"line 30: another table.*keep one table in a file"):
        read("three_tables_last_taken", column=column)
    lines = (FOLDER / "three_tables_last_taken.csv").read_text().splitlines()
    (tmp_path / "first.csv").write_text("\n".join(lines[:29]))
    assert_right(read_series_report(tmp_path / "first.csv", column), 11.561, "2024-05-14")


def test_daylight_saving_is_seen_without_its_repeated_hour():
    unzoned = read("dst_repeat_dropped", column="PV")
    zoned = read("dst_repeat_dropped", column="PV", timezone="Europe/Berlin")
    assert unzoned.series.tolist() == zoned.series.tolist()
    assert "daylight saving" in unzoned.notes[0]


def test_zeros_for_long_gaps_say_that_short_ones_are_interpolated():
    notes = read("blank_means_zero", column="Genset to consumers", long_gaps="zero").notes
    assert any("by interpolation (max_gap_min = 0 makes them zeros too)" in note for note in notes)


def test_adding_up_registers_is_not_advised_and_not_silent():
    with pytest.raises(InputError) as refusal:
        read("register_rows", column="Volume")
    assert "sum" not in str(refusal.value).split("line 3")[1]
    assert any(
        "different series" in note for note in read("register_rows", column="Volume", duplicates="sum").notes
    )
