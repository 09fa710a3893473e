"""Whatever way a series is written, it reads back as it was, or is refused with a message."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from series_samples import assert_series, saved, table_text

from dcmg_gym import InputError, read_series_report, resample_series

seeds = st.integers(0, 2**32 - 1)
SPELLINGS = ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M", "%d %b %Y %H:%M"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("series")


@settings(max_examples=150)
@given(
    seed=seeds,
    day=st.sampled_from(["2023-12-31", "2024-02-28", "2024-03-09", "2024-03-30", "2024-10-26", "2024-11-02"]),
    zone=st.sampled_from(["UTC", "Europe/Madrid", "America/Chicago", "Asia/Kathmandu"]),
    period_min=st.sampled_from([5, 12, 15, 30, 60]),
    unit=st.sampled_from(["W", "kW", "MW", "Wh", "kWh", "counter"]),
    spelling=st.sampled_from(SPELLINGS),
    marks=st.sampled_from([",.", ";.", ";,", "\t,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newest_first=st.booleans(),
    framed=st.booleans(),
)
def test_a_written_series_reads_back(
    folder, seed, day, zone, period_min, unit, spelling, marks, encoding, newest_first, framed
):
    count = 2 * 1440 // period_min
    times = pd.date_range(day, periods=count + 1, freq=f"{period_min}min", tz=zone)
    power_kw = np.random.default_rng(seed).uniform(0, 500, count)
    energy_kwh = power_kw * period_min / 60
    values = {
        "W": power_kw * 1000,
        "kW": power_kw,
        "MW": power_kw / 1000,
        "Wh": energy_kwh * 1000,
        "kWh": energy_kwh,
        "counter": np.cumsum([7000, *energy_kwh]),
    }[unit]
    order = slice(None, None, -1 if newest_first else 1)
    separator, decimal = marks
    cells = [str(value).replace(".", decimal) for value in values]
    header = f"Zeit{separator}Zähler ({unit.replace('counter', 'kWh')})"
    text = table_text(times[: len(values)][order], cells[order], header, spelling)
    if framed:
        text = f"Site report\nCreated{separator}2025-01-01\n\n{text}\nTotal{separator}1\n"
    report = read_series_report(
        saved(folder, text.encode(encoding)),
        "zähler",
        timezone=zone,
        cumulative=unit == "counter",
        dayfirst=spelling.startswith("%d"),
    )
    assert_series(report.series, times[:-1], power_kw)


@settings(max_examples=400)
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 330), st.integers(0, 30), st.text('0123456789,;.:-+ \n"eTZ/#\0ä', max_size=4)
        ),
        min_size=1,
        max_size=4,
    ),
    form=st.sampled_from([("Time,E (kWh)", "%Y-%m-%d %H:%M"), ("Date;Hour;E (kWh)", "%d/%m/%Y;%H")]),
    cumulative=st.booleans(),
    timezone=st.sampled_from([None, "Europe/Berlin"]),
)
def test_a_damaged_file_gives_a_sound_series_or_a_message(folder, edits, form, cumulative, timezone):
    values = np.cumsum([1.5] * 14) if cumulative else [1.5, 2.25] * 7
    text = table_text(pd.date_range("2024-10-26 20:00", periods=14, freq="h"), values, *form)
    for at, cut, new in edits:
        text = text[:at] + new + text[at + cut :]
    try:
        report = read_series_report(saved(folder, text), "E", cumulative=cumulative, timezone=timezone)
    except InputError:
        return
    assert np.isfinite(report.series).all()
    assert (report.series.index[1:] - report.series.index[:-1] == report.period).all()


@given(seed=seeds, share=st.floats(0, 0.3))
def test_missing_rows_leave_the_others_as_they_were_and_are_counted(seed, share):
    rng = np.random.default_rng(seed)
    series = pd.Series(rng.uniform(1, 2, 300), pd.date_range("2024-01-01", periods=300, freq="5min"))
    kept = rng.random(300) >= share
    kept[[0, -1]] = True
    report = read_series_report(series[kept], "Load", unit="kW")
    assert report.filled == (~kept).sum()
    assert report.series[kept].tolist() == series[kept].tolist()
    assert report.series.between(1, 2).all()


@given(seed=seeds, old_s=st.integers(1, 7200), new_min=st.integers(1, 1440), start_s=st.integers(0, 86400))
def test_resampling_keeps_the_energy_up_to_every_new_edge(seed, old_s, new_min, start_s):
    start = pd.Timestamp("2024-03-30", tz="Europe/Berlin") + pd.Timedelta(seconds=start_s)
    times = pd.date_range(start, periods=40, freq=f"{old_s}s")
    old = pd.Series(np.random.default_rng(seed).uniform(-1, 9, 40), times)
    new = resample_series(old, new_min)
    ends_s = (new.index - start).total_seconds() + 60 * new_min
    expected = np.interp(ends_s, np.arange(41) * old_s, np.cumsum([0, *old]) * old_s)
    np.testing.assert_allclose(new.cumsum() * 60 * new_min, expected, rtol=1e-9, atol=1e-6)
    assert ends_s[-1] >= 40 * old_s
