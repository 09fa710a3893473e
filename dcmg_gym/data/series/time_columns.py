"""Choosing the columns that tell a row's time."""

import re
from dataclasses import dataclass, field

import numpy as np

from dcmg_gym.data.series.cells import text_column
from dcmg_gym.data.series.header import Table, one_column
from dcmg_gym.data.series.numbers import is_number
from dcmg_gym.data.series.request import DAY_S, Reading
from dcmg_gym.data.series.stamps import ABSENT, parse_stamps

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
_END_NAME = re.compile(r"\b(end|ending|ende|endtime|fin|he)\b|\b(to|until|bis)\s*($|[(\[])")


@dataclass
class TimeColumns:
    """Places in the table. `date` may hold the time of day too; `parts` are numbers, by their names."""

    date: int | None = None
    time: int | None = None
    parts: dict[str, int] = field(default_factory=dict)

    @property
    def places(self) -> list[int]:
        return [place for place in (self.date, self.time, *self.parts.values()) if place is not None]


def heading_words(table: Table, place: int) -> str:
    """All that the header says of a column, as lower-case words."""
    text = " ".join([table.names[place], *table.headings[place]])
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", text).casefold()


def marks_ends(table: Table, place: int) -> bool:
    """Whether a column's name says that it holds the ends of intervals, and not a range."""
    words = heading_words(table, place)
    return bool(_END_NAME.search(words)) and not re.search(r"\b(start|begin\w*|from|von)\b", words)


def choose_time_columns(reading: Reading, table: Table) -> TimeColumns:
    """A column of full stamps if there is one; else a date and a time, each whole or in parts."""
    named = reading.settings.time_column
    if named is None:
        places = [place for place in range(len(table.names)) if place != table.target]
    else:
        wanted = [named] if isinstance(named, str) else named
        places = [one_column(reading, table.names, name, table.header_line) for name in wanted]

    kinds: dict[str, list[int]] = {"stamp": [], "date": [], "time": [], "fixed": []}
    parts: dict[str, int] = {}
    for place in sorted(places, key=lambda place: marks_ends(table, place)):
        if part := _part(table, place):
            parts.setdefault(part, place)
        elif kind := _kind(table, place, numeric=named is not None):
            kinds[kind].append(place)

    if kinds["stamp"]:
        return TimeColumns(date=kinds["stamp"][0])
    clock: dict[str, int] = {name: parts[name] for name in ("hour", "minute", "second") if name in parts}
    if kinds["date"] and "hour" not in clock:  # "Min" beside a date is a minimum.
        clock = {}
    chosen = TimeColumns(time=kinds["time"][0]) if kinds["time"] else TimeColumns(parts=clock)
    if kinds["date"]:
        chosen.date = kinds["date"][0]
    elif "month" in parts and "day" in parts:
        chosen.parts = {
            name: parts[name] for name in ("year", "month", "day") if name in parts
        } | chosen.parts
    elif kinds["fixed"]:
        return TimeColumns(date=kinds["fixed"][0])
    elif not chosen.places or any(_unread_date(table, place) for place in set(places) - set(chosen.places)):
        raise reading.error(
            'no column of dates was recognised; write them like "2024-01-31 13:00", or name a column of '
            'serial days or epoch times with time_column = "..."',
            table.header_line,
        )
    return chosen


def _unread_date(table: Table, place: int) -> bool:
    return bool(re.search(r"date|datum|fecha|\b(day|month|year)\b", heading_words(table, place)))


def _part(table: Table, place: int) -> str | None:
    cells = [cell for cell in table.sample[place] if cell]
    if 2 * sum(is_number(cell) and len(cell.split(".")[0]) <= 6 for cell in cells) <= len(cells):
        return None
    name = table.names[place].casefold()
    if elapsed := re.fullmatch(r"(?:time|t)[ _(\[]+(h|min|s)(?:ours?|utes?|ec|econds?)?[)\]]?", name):
        return {"h": "hour", "min": "minute", "s": "second"}[elapsed[1]]
    name = re.sub(r"[(\[].*", "", name).strip("# ")
    part = next((part for part, names in _PART_NAMES.items() if re.fullmatch(names, name)), None)
    return None if part == "day" and len(cells[0]) == 5 else part  # Five digits are a serial day.


def _kind(table: Table, place: int, *, numeric: bool) -> str | None:
    cells = [cell for cell in table.sample[place] if cell]
    numeric = numeric or bool(_TIME_NAME.search(heading_words(table, place)))
    stamps = parse_stamps(text_column(cells), numeric=numeric)
    dated, timed = stamps.day != ABSENT, stamps.time_s != ABSENT
    if not cells or 2 * (dated | timed).sum() < len(cells):
        return None
    if not dated.any():
        return "time" if len(np.unique(stamps.time_s[timed])) > 1 else None
    if not (stamps.time_s[dated & timed] % DAY_S).any():
        return "date"
    return "stamp" if len(set(cells)) > 1 else "fixed"  # The time of the export, say, on every row.
