"""Dates and times of day in their many spellings.

pandas infers one format from the first row, and knows neither 24:00 nor a column whose midnights lack
their time, so the fields are read here by shape (see `cells`).
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dcmg_gym.data.series.cells import Column, Text, is_text, shape_groups
from dcmg_gym.data.series.request import DAY_S, HOUR_S, Floats, Ints, Mask

ABSENT = -1
NO_OFFSET = 1 << 30

# English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTHS = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>99?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>9999|99(?![:9]))"
_DATES = (
    r"(?P<year>9999)[-/.年년] ?(?P<month>99?)[-/.月월] ?(?P<day>99?)[.日일]?",
    rf"(?P<first>99?)(?P<mark>[-/.]) ?(?P<second>99?)(?P=mark) ?{_YEAR}",
    rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ]*{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>9999)[-/ ]{_NAME}[-/ ]{_DAY}",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)(?=[T :_])",
    rf"{_DAY}[-/. ]*{_NAME}",
    rf"{_NAME}[-/ ]*{_DAY}",
    r"(?P<first>99?)(?P<mark>[/-]|\.(?=99?\.))(?P<second>99?)\.?(?= )",
)
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\.?)"
_ZONE = r"(?: ?(?P<zone>[a-z]{1,5}))?(?: ?(?P<sign>[+-])(?P<zone_h>99?)(?::?(?P<zone_min>99))?)?"
_UNTIL = r"(?: ?(?:-|\u2013|to|bis) ?[9 ./-]*9:99(?::99)?(?: ?[ap]m)?)?(?: ?[(\[][\w/ +-]+[)\]])?"
_SECONDS = r"(?P<sec>99)(?:[.,](?P<tenth>9)9*)?"
_TIMES = (
    rf"(?P<hour>99?)[:h](?P<minute>99)(?::{_SECONDS})?{_HALF}?",
    rf"(?P<hour>99?)(?:{_HALF}|h)",
    rf"(?P<hour>99?)[.-]?(?P<minute>99)(?:[.-]?{_SECONDS})?{_HALF}?",
    r"(?P<hour>99)",
)
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        *(time + _UNTIL for time in _TIMES[:2]),
        _TIMES[0] + _ZONE,
        *(
            rf"(?:[^\W\d_]{{2,10}}\.?,? )??{date}{time}"
            for date in _DATES
            for time in ("", *(rf"(?:[T_:]|,? +(?:- |at )?|,){time}{_ZONE}{_UNTIL}" for time in _TIMES))
        ),
    )
]
_SERIAL_OF_1970 = 25569


@dataclass
class Stamps:
    """The fields of a column of dates, times or both; `ABSENT` where a cell has none."""

    year: Ints
    month: Ints
    day: Ints
    time_s: Ints  # Since midnight; 24:00 is a whole day.
    offset_s: Ints  # From UTC, or `NO_OFFSET`.
    unordered: Mask  # Like 01/02/2024, kept as day first until `times` settles it.
    dotted: bool = False  # Such dates are written 01.02.2024.
    spelling: str = ""  # Where the cells are plain numbers, what they were taken for.

    @classmethod
    def blank(cls, count: int) -> "Stamps":
        year, month, day, time_s = (np.full(count, ABSENT) for _ in range(4))
        return cls(year, month, day, time_s, np.full(count, NO_OFFSET), np.zeros(count, bool))

    def set_seconds(self, rows: Ints, seconds: Ints) -> None:
        """Fill rows from seconds since 1970."""
        days = (seconds // DAY_S).astype("datetime64[D]")
        months = days.astype("datetime64[M]")
        self.year[rows] = months.astype(np.int64) // 12 + 1970
        self.month[rows] = months.astype(np.int64) % 12 + 1
        self.day[rows] = (days - months).astype(np.int64) + 1
        self.time_s[rows] = seconds % DAY_S


def is_date(cell: str) -> bool:
    """Whether a cell spells a date with its year, or a time of day. "Gen 1" is rather a name."""
    match = _match(re.sub("[0-9]", "9", cell))
    return match is not None and any(match.groupdict().get(name) for name in ("year", "minute", "half"))


def parse_stamps(column: Column, *, numeric: bool) -> Stamps:
    """Read what can be read. With `numeric`, plain numbers are serial days, epoch times or yyyymmdd."""
    stamps = Stamps.blank(len(column))
    if isinstance(column, pd.DatetimeIndex):
        rows = np.flatnonzero(column.notna())
        wall = _seconds(column[rows].tz_localize(None))
        stamps.set_seconds(rows, wall)
        if column.tz is not None:
            stamps.offset_s[rows] = wall - _seconds(column[rows].tz_convert(None))
    elif is_text(column):
        _from_text(stamps, column, numeric)
    elif numeric:
        _from_numbers(stamps, np.arange(len(column)), column)
    return stamps


def _seconds(index: pd.DatetimeIndex) -> Ints:
    return index.round("s").to_numpy().astype("datetime64[s]").astype(np.int64)


@lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    if "9" in shape and len(shape) < 80:
        for pattern in _PATTERNS:
            match = pattern.fullmatch(shape)
            if match and ("name" not in pattern.groupindex or month_number(match["name"])):
                return match
    return None


def month_number(name: str) -> int:
    """The one month that has a name beginning so, or 0."""
    start = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    months = [k for k, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]
    return months[0] if len(months) == 1 and len(start) >= 3 else 0


def _from_text(stamps: Stamps, cells: Text, numeric: bool) -> None:
    zone_names = set()
    for shape, rows, points in shape_groups(cells):
        if match := _match(shape):
            _fill(stamps, rows, match, points)
            zone_names.add((match.groupdict().get("zone") or "").upper())
        elif numeric and re.fullmatch(r"9+([.,]9*)?(e[+-]?99?)?", shape, re.IGNORECASE):
            _from_numbers(stamps, rows, np.strings.replace(cells[rows], ",", ".").astype(np.float64))
    # Names like CST or IST stand for several zones, so they only tell that this is a local clock. So do
    # offsets that change with every row: those are the ends of ranges, as in 00:15-00:30.
    local = "GMT" in zone_names and zone_names - {"", "Z", "UTC", "GMT"}
    if local or len(pd.unique(stamps.offset_s)) > 5:
        stamps.offset_s[:] = NO_OFFSET


def _fill(stamps: Stamps, rows: Ints, match: re.Match[str], points: NDArray[np.uint32]) -> None:
    found = {name: text for name, text in match.groupdict().items() if text}

    def number(name: str) -> Ints:
        start, end = match.span(name) if name in found else (0, 0)
        return (points[:, start:end].astype(np.int64) - ord("0")) @ 10 ** np.arange(end - start)[::-1]

    if "first" in found:
        stamps.day[rows], stamps.month[rows], stamps.unordered[rows] = number("first"), number("second"), True
        stamps.dotted = found["mark"] == "."
    elif "day" in found:
        stamps.day[rows] = number("day")
        stamps.month[rows] = month_number(found["name"]) if "name" in found else number("month")
    if "year" in found:
        year = number("year")
        stamps.year[rows] = year if len(found["year"]) == 4 else year + np.where(year < 70, 2000, 1900)
    if "hour" in found:
        hour, minute, second = number("hour"), number("minute"), number("sec")
        if "half" in found:
            hour = np.where(hour > 12, hour, hour % 12 + 12 * (found["half"] in "pP"))
        time_s = hour * HOUR_S + minute * 60 + second + (number("tenth") >= 5)
        stamps.time_s[rows] = np.where((minute < 60) & (second <= 60), time_s, 2 * DAY_S)
    if "sign" in found or found.get("zone", "").upper() in ("Z", "UTC", "GMT"):
        sign = -1 if found.get("sign") == "-" else 1
        stamps.offset_s[rows] = sign * (number("zone_h") * HOUR_S + number("zone_min") * 60)


def _from_numbers(stamps: Stamps, rows: Ints, numbers: Floats) -> None:
    """The ranges of the spellings do not overlap for dates from 1980 to 2031."""
    fraction = (numbers >= 0) & (numbers <= 1)
    stamps.time_s[rows[fraction]] = np.rint(numbers[fraction] * DAY_S)

    if (serial := (numbers >= 20_000) & (numbers < 80_000)).any():
        stamps.set_seconds(
            rows[serial], np.rint((numbers[serial] - _SERIAL_OF_1970) * DAY_S).astype(np.int64)
        )
        stamps.spelling = "spreadsheet serial numbers (days since 1899-12-30)"

    for per_second in (1, 1e3, 1e6, 1e9):
        if (epoch := (numbers >= 3e8 * per_second) & (numbers < 1.97e9 * per_second)).any():
            stamps.set_seconds(rows[epoch], np.rint(numbers[epoch] / per_second).astype(np.int64))
            stamps.offset_s[rows[epoch]] = 0
            stamps.spelling = "epoch times, in UTC"

    for time_digits in (0, 2, 4, 6):
        packed = (numbers >= 1.97e7 * 10**time_digits) & (numbers < 2.1e7 * 10**time_digits)
        date, time = np.divmod(numbers[packed].astype(np.int64) * 10 ** (6 - time_digits), 10**6)
        at = rows[packed]
        stamps.year[at], stamps.month[at], stamps.day[at] = date // 10_000, date // 100 % 100, date % 100
        stamps.time_s[at] = time // 10_000 * HOUR_S + time // 100 % 100 * 60 + time % 100
