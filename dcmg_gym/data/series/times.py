"""From the cells of the time columns to each row's time on the file's own clock."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from dcmg_gym.data.series.cells import Column, is_text, shown
from dcmg_gym.data.series.header import Table
from dcmg_gym.data.series.request import DAY_S, HOUR_S, Floats, Ints, Mask, Reading
from dcmg_gym.data.series.stamps import ABSENT, NO_OFFSET, Stamps, parse_stamps
from dcmg_gym.data.series.time_columns import TimeColumns, heading_words, marks_ends

TYPICAL_YEAR = 2023
TYPICAL_LEAP_YEAR = 2024
_PART_S = {"hour": HOUR_S, "minute": 60, "second": 1}


@dataclass
class Times:
    """The rows that have a time, and those times."""

    timed: Mask  # Over all rows; the other arrays are over these.
    wall_s: Ints  # Seconds since 1970 on the file's clock.
    offset_s: Ints | None  # Of that clock from UTC, if the file says.
    zone: tzinfo | None  # Of a DataFrame's column.
    end_evidence: str | None  # Why the times seem to be the ends of intervals.
    typical_year: bool


def read_times(
    reading: Reading, table: Table, chosen: TimeColumns, cells: dict[int, Column], lines: Ints
) -> Times:
    """Join the time columns. A row with a date that cannot be is refused; one with none is left out."""
    stamps = _joined(chosen, cells, len(lines))
    timed = stamps.day != ABSENT
    if chosen.time is not None or chosen.parts.keys() & _PART_S.keys():
        timed &= stamps.time_s != ABSENT

    def quoted(row: int | np.integer) -> str:
        texts = (cells[place][row] for place in chosen.places)
        return shown(" ".join(f"{text:g}" if isinstance(text, float) else str(text) for text in texts))

    if not timed.any():
        raise reading.error(f'{quoted(0)} is no date and time; write it like "2024-01-31 13:00"', lines[0])
    words = " ".join(heading_words(table, place) for place in chosen.places)
    if stamps.spelling:
        reading.notes.append(f"Read the times as {stamps.spelling}.")
    order = ""
    if (unordered := stamps.unordered & timed).any():
        dayfirst = _dayfirst(reading, stamps, unordered, words)
        if dayfirst is None:
            row = (unordered & (stamps.day != stamps.month)).argmax()
            raise reading.error(
                f"{quoted(row)} is ambiguous, and so is every other date; set dayfirst = true if the day "
                "comes first, or dayfirst = false if the month does",
                lines[row],
            )
        if not dayfirst:
            stamps.day[unordered], stamps.month[unordered] = stamps.month[unordered], stamps.day[unordered]
        order = f" with the {'day' if dayfirst else 'month'} first (see the setting dayfirst)"

    rows = np.flatnonzero(timed)
    month, day, time_s = stamps.month[rows], stamps.day[rows], np.maximum(stamps.time_s[rows], 0)
    typical_year = bool((stamps.year[rows] == ABSENT).all())
    year = _assumed_years(reading, month, day) if typical_year else stamps.year[rows]
    if reading.settings.year is not None and not typical_year:
        raise reading.error("the dates have years of their own; remove the setting year")
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    undated = chosen.date is None and "day" not in chosen.parts
    sound = (days.astype("datetime64[M]") == months) & (month >= 1) & (month <= 12)
    sound &= (year >= 1900) & (year <= 2200) & ((time_s <= DAY_S) | undated)
    if not sound.all():
        row = rows[sound.argmin()]
        raise reading.error(f"{quoted(row)} is no date and time{order}; correct the cell", lines[row])

    # Some meters close each day with 00:00 under that day's own date.
    closing = np.flatnonzero(time_s == 0)
    if (closing > 0).all() and (
        (days[closing - 1] == days[closing]) & (time_s[closing - 1] >= 23 * HOUR_S)
    ).all():
        time_s[closing] = DAY_S

    offset_s = stamps.offset_s[rows]
    if (known := offset_s != NO_OFFSET).any() and not known.all():
        row = rows[(known != known[0]).argmax()]
        raise reading.error(
            f"only one of {quoted(rows[0])} and {quoted(row)} has an offset from UTC; give it on all "
            "rows or on none",
            lines[row],
        )
    stated_s = offset_s if known[0] else _offset_in_heading(words, len(rows))
    end_evidence = None
    if any(marks_ends(table, place) for place in chosen.places):
        end_evidence = "the column's name says so"
    elif time_s.max() == DAY_S and time_s.min() > 0:
        end_evidence = "the days run to 24:00"
    zone = getattr(cells[chosen.places[0]], "tz", None)
    return Times(timed, days.astype(np.int64) * DAY_S + time_s, stated_s, zone, end_evidence, typical_year)


def _joined(chosen: TimeColumns, cells: dict[int, Column], count: int) -> Stamps:
    parts = {name: _whole_or_fraction(cells[place]) for name, place in chosen.parts.items()}
    stamps = Stamps.blank(count) if chosen.date is None else parse_stamps(cells[chosen.date], numeric=True)
    if chosen.date is None:
        for name in ("year", "month", "day"):
            default = ABSENT if name == "year" else 1
            setattr(
                stamps, name, np.nan_to_num(parts.get(name, np.full(count, default)), nan=ABSENT).astype(int)
            )
        stamps.day[stamps.month == ABSENT] = ABSENT

    if chosen.time is not None:
        clock = parse_stamps(cells[chosen.time], numeric=True)
        stamps.time_s = clock.time_s
        stamps.offset_s = np.minimum(stamps.offset_s, clock.offset_s)
    elif terms := [parts[name] * size for name, size in _PART_S.items() if name in parts]:
        stamps.time_s = np.rint(np.nan_to_num(np.sum(terms, axis=0), nan=ABSENT)).astype(np.int64)
    else:
        return stamps

    if chosen.date is not None and is_text(cells[chosen.date]):  # Merged cells: a date on its first row only.
        inherits = (cells[chosen.date] == "") & (stamps.time_s != ABSENT)
        source = np.maximum.accumulate(np.where(cells[chosen.date] == "", 0, np.arange(count)))[inherits]
        for values in (stamps.year, stamps.month, stamps.day, stamps.unordered):
            values[inherits] = values[source]
    return stamps


def _whole_or_fraction(column: Column) -> Floats:
    if is_text(column):
        column = np.strings.replace(np.asarray(column), ",", ".").astype(object)
    numbers = np.asarray(pd.to_numeric(column, errors="coerce"), np.float64)
    return np.where((numbers >= 0) & (numbers < 1e8), numbers, np.nan)


def _dayfirst(reading: Reading, stamps: Stamps, unordered: Mask, words: str) -> bool | None:
    if reading.settings.dayfirst is not None:
        return reading.settings.dayfirst
    first, second = stamps.day[unordered], stamps.month[unordered]
    for_day, for_month = (first > 12).sum(), (second > 12).sum()
    if for_day or for_month or (first == second).all():
        return bool(for_day >= for_month)
    if spelled := re.search(r"\b(dd?|tt|jj)[-/.]mm?\b|\bmm?[-/.]dd?\b", words):
        return spelled[1] is not None
    if stamps.dotted:
        reading.notes.append(
            "Read dates like 01.02.2024 with the day first; dayfirst = false turns that round."
        )
        return True
    return None


def _assumed_years(reading: Reading, month: Ints, day: Ints) -> Ints:
    turns = np.diff(month, prepend=month[0])
    later = np.cumsum(turns == -11) - np.cumsum(turns == 11)
    later -= later.min()
    year = reading.settings.year
    if year is None:
        leap_day = (month == 2) & (day == 29)
        year = TYPICAL_LEAP_YEAR - int(later[leap_day][0]) if leap_day.any() else TYPICAL_YEAR
        year -= int(not leap_day.any() and later.max() > 0)
        reading.notes.append(f"The file has no year, so it begins in {year}; the setting year moves it.")
    return year + later


def _offset_in_heading(words: str, count: int) -> Ints | None:
    stated = re.search(r"\b(?:utc|gmt) ?(?:([+-]) ?(\d\d?)(?::?(\d\d))?)?(?![\w/])", words)
    if stated is None or "local" in words:
        return None
    offset_s = int(stated[2] or 0) * HOUR_S + int(stated[3] or 0) * 60
    return np.full(count, -offset_s if stated[1] == "-" else offset_s)
