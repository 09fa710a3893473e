"""From the cells of the time columns to each row's time on the file's own clock."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from dcmg_gym.data.series import undated
from dcmg_gym.data.series.cells import Column, is_text, shown, text_column
from dcmg_gym.data.series.header import Table
from dcmg_gym.data.series.request import DAY_S, HOUR_S, Floats, Ints, Mask, Reading, named_zone
from dcmg_gym.data.series.stamps import ABSENT, NO_OFFSET, Stamps, month_number, parse_stamps
from dcmg_gym.data.series.time_columns import TimeColumns, heading_words, marks_ends, marks_starts

_PART_S = {"hour": HOUR_S, "minute": 60, "second": 1}


@dataclass
class Times:
    """The rows that have a time, and those times."""

    timed: Mask  # Over all rows; the other arrays are over these.
    wall_s: Ints  # Seconds since 1970 on the file's clock.
    offset_s: Ints | None  # Of that clock from UTC, if the file says.
    zone: tzinfo | None  # Of a DataFrame's column, or as the header names it.
    end_evidence: str | None  # Why the times seem to be the ends of intervals.
    typical_year: bool
    start_evidence: bool = False  # They seem to be starts, wherever in the day the first and last lie.
    even: bool = False  # They were counted from a start, and know no daylight saving.


def counted_times(reading: Reading, timed: Mask, elapsed_s: Ints) -> Times:
    """The times of rows that tell only how long after the start they come."""
    wall_s, start = undated.from_start(reading, elapsed_s), reading.settings.start
    zone = start.tzinfo if start else None
    return Times(timed, wall_s, None, zone, None, start is None, start_evidence=bool(start), even=True)


def read_times(
    reading: Reading, table: Table, chosen: TimeColumns, cells: dict[int, Column], lines: Ints
) -> Times:
    """Join the time columns. A row with a date that cannot be is refused; one with none is left out."""
    if chosen.count is not None:
        numbers = _whole_or_fraction(cells[chosen.count], 1e10)
        timed = ~np.isnan(numbers)
        elapsed_s = undated.elapsed_seconds(reading, numbers[timed], table.header_line)
        return counted_times(reading, timed, elapsed_s)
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
    dateless = chosen.date is None and not {"month", "day"} & chosen.parts.keys()
    year = stamps.year[rows]
    if (start := reading.settings.start) is not None:
        if not dateless:
            raise reading.error("the file has dates of its own; remove the setting start")
        time_s += DAY_S * np.cumsum(np.diff(time_s, prepend=0) < -DAY_S // 2)  # The clock begins a new day.
        if chosen.time is None:
            return counted_times(reading, timed, time_s)
        year, month, day = (np.full(len(rows), part) for part in (start.year, start.month, start.day))
    if "month" in chosen.parts and "day" not in chosen.parts:
        day = undated.counted_days(reading, month, time_s, lines[rows])
    if mixed := undated.mixes_years(year, month, day) and (year != ABSENT).any():
        reading.notes.append("The months come from different years, so they were taken as one typical year.")
    if typical_year := bool(mixed or (year == ABSENT).all()):
        year = undated.assumed_years(reading, month, day)
    elif reading.settings.year is not None:
        raise reading.error("the dates have years of their own; remove the setting year")
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    sound = (days.astype("datetime64[M]") == months) & (month >= 1) & (month <= 12)
    sound &= (year >= 1900) & (year <= 2200) & ((time_s <= DAY_S) | dateless)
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
    zone, stated_s = getattr(cells[chosen.places[0]], "tz", None), offset_s if known[0] else None
    if stated_s is None and not (zone := _named_zone(reading, table, chosen)):
        stated_s = _stated_offset(reading, table, words, len(rows))
    end_evidence = None
    if any(marks_ends(table, place) for place in chosen.places):
        end_evidence = "the column's name says so"
    elif time_s.max() == DAY_S and time_s.min() > 0:
        end_evidence = "the days run to 24:00"
    starts = _midnight_beside(table, chosen) or all(marks_starts(table, place) for place in chosen.places)
    wall_s = days.astype(np.int64) * DAY_S + time_s
    return Times(timed, wall_s, stated_s, zone, end_evidence, typical_year, starts)


def _midnight_beside(table: Table, chosen: TimeColumns) -> bool:
    """Whether the file begins at midnight on a second clock, such as UTC beside local time."""
    for place, cells in enumerate(table.sample):
        if chosen.date not in (None, place) and len(cells) > 1:
            stamps = parse_stamps(text_column(cells[:2]), numeric=True)
            midnight = stamps.day[0] != ABSENT and stamps.time_s[0] <= 0 < stamps.time_s[1]
            words = heading_words(table, place) + heading_words(table, chosen.places[0])
            if midnight and "local" in words and not marks_ends(table, chosen.places[0]):
                return True
    return False


def _joined(chosen: TimeColumns, cells: dict[int, Column], count: int) -> Stamps:
    parts = {
        name: (_month_numbers if name == "month" else _whole_or_fraction)(cells[place])
        for name, place in chosen.parts.items()
    }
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


def _whole_or_fraction(column: Column, limit: float = 1e8) -> Floats:
    if is_text(column):
        column = np.strings.replace(np.asarray(column), ",", ".").astype(object)
    numbers = np.asarray(pd.to_numeric(column, errors="coerce"), np.float64)
    return np.where((numbers >= 0) & (numbers < limit), numbers, np.nan)


def _month_numbers(column: Column) -> Floats:
    numbers = _whole_or_fraction(column)
    if is_text(column):
        names = pd.Series(column[np.isnan(numbers)].astype(object))
        months = {name: month_number(name.rstrip(".")) or np.nan for name in names.unique()}
        numbers[np.isnan(numbers)] = names.map(months)
    return numbers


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


def _named_zone(reading: Reading, table: Table, chosen: TimeColumns) -> tzinfo | None:
    heading = " ".join(
        text for place in chosen.places for text in (table.names[place], *table.headings[place])
    )
    for name in re.findall(r"\b(?:A[a-z]+|Europe|Indian|Pacific)(?:/[\w-]+)+", heading):
        if zone := named_zone(name):
            if str(reading.zone) != name:
                used = (
                    f"but timezone says {reading.zone}" if reading.zone else "which was taken as their zone"
                )
                reading.notes.append(f"The file says that the times are in {name}, {used}.")
            return zone
    return None


def _stated_offset(reading: Reading, table: Table, words: str, count: int) -> Ints | None:
    """The offset from UTC that the header gives."""
    stated = re.search(r"\b(?:utc|gmt) ?(?:([+-]) ?(\d\d?)(?::?(\d\d))?)?(?![\w/])", words)
    if "local" in words or not (stated or table.in_utc):
        return None
    if stated is None:
        reading.notes.append("Took the times as UTC, as the lines above the table say.")
        return np.zeros(count, np.int64)
    offset_s = int(stated[2] or 0) * HOUR_S + int(stated[3] or 0) * 60
    return np.full(count, -offset_s if stated[1] == "-" else offset_s)
