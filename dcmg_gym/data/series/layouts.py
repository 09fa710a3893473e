"""Tables with a row for each day, whose columns are the times of the day."""

import re
from collections.abc import Iterator

import numpy as np

from dcmg_gym.data.series.cells import Row, clean
from dcmg_gym.data.series.request import PER_DAY, Reading
from dcmg_gym.data.series.stamps import is_date

DAY_ROWS = 'the table has a row for each day and a column for each time of day; set column = "*" to read all'

_CLOCK = re.compile(r"\D*(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)(?:\D.*)?", re.IGNORECASE)
_NUMBERED = re.compile(
    r"(?:h[ehr]?|(?:half.?)?hour\D*|qh?|sp|[tvx]|int\D*|period|slot|stunde|heure|hora|kwh?|value)?[ _.-]*"
    r"(\d+(?:[.,]\d+)?)(?:e0)?\D*",
    re.IGNORECASE,
)
_PLAIN_NUMBER = re.compile(r"(?:[hvx]|kwh?|value)?[ _.-]*(\d+)\D*", re.IGNORECASE)
_LEAST_CLOCKS = 12


def day_heads(cells: list[str]) -> dict[int, str]:
    """The time of day of each column whose name is one, or whose number counts a day's intervals.

    Numbered columns that go on to a 25th hour have "": which hours they mean differs by day and by meter.
    """
    if len(cells) < _LEAST_CLOCKS or any(is_date(cell) and not _CLOCK.fullmatch(cell) for cell in cells):
        return {}
    clocks = {place: match[1] for place, cell in enumerate(cells) if (match := _CLOCK.fullmatch(cell))}
    if len(set(clocks.values())) >= _LEAST_CLOCKS:
        return clocks
    found = {place: match[1] for place, cell in enumerate(cells) if (match := _NUMBERED.fullmatch(cell))}
    numbers, count = np.array([float(text.replace(",", ".")) for text in found.values()]), len(found)
    if count and numbers[-1] >= 2300:  # Like 0030 for 00:30.
        numbers -= numbers // 100 * 40
    if count < 24 or (step := (numbers[-1] - numbers[0]) / (count - 1)) <= 0:
        return {}
    if np.abs(numbers / step - np.arange(count) - (numbers[0] > 0)).max() > 0.1:
        return {}
    if count in (25, 50, 100):
        return dict.fromkeys(found, "")
    starts = (divmod(k * 1440 // count, 60) for k in range(count) if count in PER_DAY)
    return {place: f"{hour:02}:{minute:02}" for place, (hour, minute) in zip(found, starts, strict=False)}


def doubt_whole_days(reading: Reading, names: list[str], line: int | None) -> None:
    """One column of a row for each day holds no days, unless the plain numbers in `names` are of meters."""
    if not (plain := _PLAIN_NUMBER.fullmatch(names[-1])) or int(plain[1]) > len(names):
        raise reading.error(f"{DAY_ROWS}, or period_min = 1440 if each value here is a whole day's", line)
    reading.notes.append(
        f"Took each value as a whole day's, and the {len(names)} numbered columns as meters. If they are the "
        'times of the day, this is wrong: set column = "*" to read all. period_min = 1440 confirms the days.'
    )


def unwritten_names(cells: list[str]) -> list[str]:
    """Names for a table without a header: none, unless a row is a date and a day's worth of values."""
    by_day = len(cells) - 1 in PER_DAY and ":" not in cells[0]
    return [str(place) if by_day and place else "" for place in range(len(cells))]


def is_nem12(head: list[Row]) -> bool:
    """Whether the rows are the numbered records in which Australian meter data are sent."""
    records = [(clean(cells[0]), len(cells) > 8) for _, cells in head[:20] if cells]
    return any(records[k : k + 2] == [("200", True), ("300", True)] for k in range(len(records)))


def nem12_rows(reading: Reading, rows: Iterator[Row]) -> Iterator[Row]:
    """A NEM12 file as an ordinary table. A record 200 names a channel, and each 300 below it is a day."""
    offset = "+10:00" if reading.zone else ""
    yield 1, ["NMI", "Suffix", "Time", "*", "Unit"]
    channel: list[str] = []
    for line, raw in rows:
        cells = [clean(cell) for cell in raw] or [""]
        if cells[0] == "200":
            channel = cells
            if len(cells) < 9 or cells[8] not in ("1", "5", "10", "15", "30", "60"):
                raise reading.error("the ninth cell of a record 200 must be its period in minutes", line)
        elif cells[0] == "300" and channel:
            minutes = range(0, 1440, int(channel[8]))
            quality = "".join(cells[2 + len(minutes) :][:1])
            if not quality[:1].isalpha():
                raise reading.error(f"a record 300 needs {len(minutes)} values and then their quality", line)
            for minute, value in zip(minutes, cells[2:], strict=False):
                time = f"{cells[1]} {minute // 60:02}:{minute % 60:02}{offset}"
                yield line, [channel[1], channel[4], time, "" if quality == "N" else value, channel[7]]
