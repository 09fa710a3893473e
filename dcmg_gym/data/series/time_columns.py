"""Choosing the columns that tell a row's time."""

import re
from dataclasses import dataclass, field

import numpy as np

from dcmg_gym.data.series.cells import shown, text_column
from dcmg_gym.data.series.header import Table, one_column
from dcmg_gym.data.series.numbers import is_number
from dcmg_gym.data.series.request import DAY_S, Reading
from dcmg_gym.data.series.stamps import ABSENT, NO_OFFSET, month_number, parse_stamps
from dcmg_gym.data.series.undated import GIVE_TIMES

_PART_NAMES = {
    "year": "year|yr|yyyy|jahr|ann[ée]e|año|anno|jaar",
    "month": "month|mo|mon|monat|mois|mes|mese|maand",
    "day": "day|dy|tag|jour|d[íi]a|giorno|dag",
    "hour": r"hour|hr|h|he|hour.?(ending|beginning|of.?(day|year))|stunde|heure|hora|ora|uur",
    "minute": "minutes?|min|minuto|minuut",
    "second": "seconds?|sec|sekunde",
}
_TIME_NAME = re.compile(
    r"time|date|datum|zeit|stamp|epoch|unix|utc|fecha|hora|heure|tijd|\b(ts|t|dt|day|data|start|end|index)\b"
)
_COUNT_NAME = re.compile(r"t|(elapsed ?)?time( ?steps?|stamp)?|steps?|elapsed|zeit")
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}")
_START_NAME = re.compile(r"\b(start|begin\w*|changed)\b|\b(from|von)\s*($|[(\[])")
_END_NAME = re.compile(r"\b(end|ending|ende|endtime|fin|he)\b|\b(to|until|bis)\s*($|[(\[])")


@dataclass
class TimeColumns:
    """Places in the table. `date` may hold the time of day too; `parts` are numbers, by their names.

    `count` counts time in no stated unit. A file without times has no places.
    """

    date: int | None = None
    time: int | None = None
    parts: dict[str, int] = field(default_factory=dict)
    count: int | None = None

    @property
    def places(self) -> list[int]:
        return [
            place for place in (self.date, self.time, self.count, *self.parts.values()) if place is not None
        ]


def heading_words(table: Table, place: int) -> str:
    """All that the header says of a column, as lower-case words."""
    text = " ".join([table.names[place], *table.headings[place]])
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", text).casefold()


def marks_ends(table: Table, place: int) -> bool:
    """Whether a column's name says that it holds the ends of intervals, and not a range."""
    words = heading_words(table, place)
    return bool(_END_NAME.search(words)) and not re.search(r"\b(start|begin\w*|from|von)\b", words)


def marks_starts(table: Table, place: int) -> bool:
    """Whether a column's name says that it holds the starts of intervals, or the moments of changes."""
    return bool(_START_NAME.search(heading_words(table, place)))


def _stamp_column(reading: Reading, table: Table, stamps: list[int]) -> int:
    """The first column of stamps. If it names no clock and another is called local, it is likely UTC."""
    first = stamps[0]
    local = next((place for place in stamps if "local" in heading_words(table, place)), first)
    has_offset = parse_stamps(text_column(table.sample[first][:1]), numeric=True).offset_s[0] != NO_OFFSET
    if local == first or has_offset or table.in_utc or re.search(r"\b(utc|gmt)", heading_words(table, first)):
        return first
    # A zone without daylight saving, such as UTC itself, is rather that of the first.
    place = local if reading.zone is None or reading.zone.utcoffset(None) is None else first
    reading.notes.append(f"Of two clocks, took that of {shown(table.names[place])}; time_column chooses.")
    return place


def choose_time_columns(reading: Reading, table: Table, values: list[int]) -> TimeColumns:
    """A column of full stamps if there is one; else a date and a time, each whole or in parts.

    `values` are the columns to be read. Several are the times of a day, which need only a date.
    """
    settings, named = reading.settings, reading.settings.time_column
    if named is None:
        places = [place for place in range(len(table.names)) if place not in values]
    else:
        wanted = [named] if isinstance(named, str) else named
        places = [one_column(reading, table.names, name, table.header_line) for name in wanted]

    kinds: dict[str, list[int]] = {"stamp": [], "date": [], "time": [], "fixed": [], "count": []}
    parts: dict[str, int] = {}
    for place in sorted(places, key=lambda place: marks_ends(table, place)):
        if part := _part(table, place):
            parts.setdefault(part, place)
        elif kind := _kind(table, place, numeric=named is not None):
            kinds[kind].append(place)

    if len(values) > 1:
        kinds["time"], parts = [], {name: parts[name] for name in ("year", "month", "day") if name in parts}
    elif kinds["stamp"]:
        return TimeColumns(date=_stamp_column(reading, table, kinds["stamp"]))
    clock: dict[str, int] = {name: parts[name] for name in ("hour", "minute", "second") if name in parts}
    if kinds["date"] and "hour" not in clock:  # "Min" beside a date is a minimum.
        clock = {}
    chosen = TimeColumns(time=kinds["time"][0]) if kinds["time"] else TimeColumns(parts=clock)
    if kinds["date"]:
        chosen.date = kinds["date"][0]
    elif "month" in parts and ("day" in parts or (chosen.places and settings.start is None)):
        chosen.parts = {
            name: parts[name] for name in ("year", "month", "day") if name in parts
        } | chosen.parts
    elif kinds["fixed"]:
        return TimeColumns(date=kinds["fixed"][0])
    elif len(values) > 1:
        raise reading.error(
            'no column of dates was recognised; write them like "2024-01-31"', table.header_line
        )
    elif not chosen.places or any(_unread_date(table, place) for place in set(places) - set(chosen.places)):
        if kinds["count"] and not any(_unread_date(table, place) for place in places):
            return TimeColumns(count=kinds["count"][0])
        if (settings.start and settings.period_s) or not any(any(table.sample[place]) for place in places):
            return TimeColumns()
        if settings.start and chosen.places:
            return chosen
        raise reading.error(
            'no column of dates was recognised; write them like "2024-01-31 13:00", or name a column of '
            f'serial days or epoch times with time_column = "..."; {GIVE_TIMES}',
            table.header_line,
        )
    return chosen


def _unread_date(table: Table, place: int) -> bool:
    return bool(re.search(r"date|datum|fecha|\b(day|month|year)\b", heading_words(table, place)))


def _part(table: Table, place: int) -> str | None:
    cells = [cell for cell in table.sample[place] if cell]
    name = table.names[place].casefold()
    if re.fullmatch(_PART_NAMES["month"], name) and cells and month_number(cells[0].rstrip(".")):
        return "month"
    if 2 * sum(is_number(cell) and len(cell.split(".")[0]) <= 6 for cell in cells) <= len(cells):
        return None
    if elapsed := re.fullmatch(r"(?:time|t)[ _(\[]+(h|min|s)(?:ours?|utes?|ec|econds?)?[)\]]?", name):
        return {"h": "hour", "min": "minute", "s": "second"}[elapsed[1]]
    name = re.sub(r"[(\[].*", "", name).strip("# ")
    part = next((part for part, names in _PART_NAMES.items() if re.fullmatch(names, name)), None)
    return None if part == "day" and len(cells[0]) == 5 else part  # Five digits are a serial day.


def _counts_up(cells: list[str]) -> bool:
    """Whether numbers rise from below any date to beyond the fractions of one day."""
    numbers = [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(r"\d+([.,]\d+)?(e0)?", cell)]
    most = 2 * len(numbers) > len(cells) and numbers == sorted(numbers)
    return most and numbers[0] < 20_000 and numbers[-1] > 1


def _kind(table: Table, place: int, *, numeric: bool) -> str | None:
    cells = [cell for cell in table.sample[place] if cell]
    words = heading_words(table, place).strip()
    if (numeric or _COUNT_NAME.fullmatch(words)) and _counts_up(cells):
        return "count"
    nameless_dates = not words and 10 * sum(map(bool, map(_PACKED_DATE.fullmatch, cells))) >= 9 * len(cells)
    numeric = numeric or nameless_dates or bool(_TIME_NAME.search(words))
    stamps = parse_stamps(text_column(cells), numeric=numeric)
    dated, timed = stamps.day != ABSENT, stamps.time_s != ABSENT
    if not cells or 2 * (dated | timed).sum() < len(cells):
        return None
    if not dated.any():
        return "time" if len(np.unique(stamps.time_s[timed])) > 1 else None
    if not (stamps.time_s[dated & timed] % DAY_S).any():
        return "date"
    return "stamp" if len(set(cells)) > 1 else "fixed"  # The time of the export, say, on every row.
