"""Finding the table among a file's rows: its header, the wanted column, and where the data begin."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from dcmg_gym.data.series.cells import (
    CHUNK_ROWS,
    Column,
    Row,
    Text,
    cell_text,
    clean,
    listed,
    shown,
    text_column,
)
from dcmg_gym.data.series.layouts import DAY_ROWS, day_heads, is_nem12, nem12_rows, unwritten_names
from dcmg_gym.data.series.numbers import is_number, is_value
from dcmg_gym.data.series.request import Ints, Reading
from dcmg_gym.data.series.stamps import is_date
from dcmg_gym.data.series.units import parse_unit, without_unit

HEAD_ROWS = 500  # The header must be among these.
_SAMPLE_ROWS = 200
_MOST_HEADER_ROWS = 12
_ALL_IN_UTC = re.compile(
    r"\b(?:time ?zone|times|timestamps|dates)(?: are| is)?(?: in)?[ :=]+(?:utc|gmt)\b(?! ?[+-])",
    re.IGNORECASE,
)


@dataclass
class Table:
    """What the first rows show of a table, and the means to load some of its columns in full."""

    names: list[str]
    headings: list[list[str]]  # For each column, what else the file says of it: units, formats, zones.
    sample: list[list[str]]  # For each column, its first cells.
    target: int
    header_line: int | None
    point_is_usual: bool
    load: Callable[[list[int]], tuple[Ints, list[Column]]]  # Gives the lines too.
    in_utc: bool = False  # The lines above the header say so of all times.


def matching_columns(names: list[str], wanted: str) -> list[int]:
    """The columns that a name fits best. "Name#2" is the second of that name, "#2" the second of all."""
    names, wanted = [clean(name) for name in names], clean(wanted)
    if wanted not in names and (numbered := re.fullmatch(r"(.*)#([1-9]\d*)", wanted)):
        among = matching_columns(names, numbered[1]) if numbered[1] else list(range(len(names)))
        return among[int(numbered[2]) - 1 : int(numbered[2])]
    key, bare = _key(wanted), _key(without_unit(wanted))
    tests: tuple[Callable[[str], bool], ...] = (
        lambda name: name == wanted,
        lambda name: name.casefold() == wanted.casefold(),
        lambda name: _key(name) == key != "",
        lambda name: key in _key(name) and _key(without_unit(name)) == key != "",
        lambda name: _key(name) == bare != "",
    )
    for test in tests:
        if found := [k for k, name in enumerate(names) if test(name)]:
            return found
    return []


def _key(name: str) -> str:
    """A name without case, spacing and punctuation, but for the sign of "A+" and "A-"."""
    return re.sub(r"-(?=\w| \w)|[^\w+-]|_", "", name.casefold())


def find_header(reading: Reading, head: list[Row]) -> int | None:
    """The place in `head` of the row that names the wanted column above its data; -1 if it has no name."""
    wanted = reading.settings.column
    if is_nem12(head):
        return 0
    if wanted == "*" and (places := [place for place, (_, cells) in enumerate(head) if day_heads(cells)]):
        return places[0] if any(_is_data(cells) for _, cells in head[places[0] :]) else None
    if (first := _lone_column(head)) is not None:
        above = (place for place in reversed(range(first + ("#" not in wanted))) if any(head[place][1]))
        nameless = -1 if matching_columns([""] * len(head[first][1]), wanted) else None
        return next((place for place in above if matching_columns(head[place][1], wanted)), nameless)
    if re.fullmatch(r"\*|#\d+", wanted):
        first = _first_data_row(head, None if wanted == "*" else int(wanted[1:]) - 1)
        if first is None or not (wanted == "*" or matching_columns(head[first][1], wanted)):
            return None
        return _likely_header(head, first)
    header: int | None = None
    columns: list[int] = []
    for place, (_, cells) in enumerate(head):
        data = _is_data(cells)
        if data and any(is_value(_cell(cells, k)) for k in columns):
            return header
        # Names that are numbers, as of meters, make a header look like data.
        if len(cells) > 1 and not (data and (columns or any(is_date(clean(cell)) for cell in cells))):
            found = matching_columns(cells, wanted)
            header, columns = (place, found) if found else (header, columns)
    return None


def _cell(cells: list[str], column: int) -> str:
    return clean(cells[column]) if column < len(cells) else ""


def _is_data(cells: list[str]) -> bool:
    cells = [clean(cell) for cell in cells]
    readings = len(cells) > 1 and (any(map(is_date, cells)) or sum(map(is_number, cells)) > 1)
    return readings and not day_heads(cells)


def _lone_column(head: list[Row]) -> int | None:
    """Where the values begin, if the rows hold one column of numbers and nothing else."""
    if any(sum(bool(cell.strip()) for cell in cells) > 1 for _, cells in head):
        return None
    texts = {place: text for place, (_, cells) in enumerate(head) if (text := clean("".join(cells)))}
    values = [place for place, text in texts.items() if is_value(text)]
    return values[0] if 2 * len(values) > len(texts) else None


def _first_data_row(head: list[Row], column: int | None = None) -> int | None:
    """Where the first table begins. Dates and numbers in a preamble are few, and lie in other columns."""
    blocks: list[list[int]] = [[]]
    for place, (_, cells) in enumerate(head):
        if _is_data(cells):
            blocks[-1].append(place)
        elif blocks[-1] and sum(bool(cell.strip()) for cell in cells) > 1:
            blocks.append([])
    if not (blocks := [block for block in blocks if block]):
        return None

    def dates(cells: list[str]) -> list[int]:
        return [k for k, cell in enumerate(cells) if is_date(cell)]

    usual = dates([clean(cell) for cell in head[max(reversed(blocks), key=len)[-1]][1]])
    for block in blocks:
        rows = [cells for at in block if any(map(is_number, cells := [clean(cell) for cell in head[at][1]]))]
        if column is not None and len(rows) <= _MOST_HEADER_ROWS:
            rows = [cells for cells in rows if is_value(_cell(cells, column))]
        own = dates(rows[-1]) if rows else []
        if (usual and own == usual) or (len(rows) > 3 and (own or not usual)):
            return block[0]
    return blocks[-1][0]


def _likely_header(head: list[Row], first: int) -> int:
    """Of the rows just above the data, the one with the most different cells."""
    above = range(first - 1, max(first - _MOST_HEADER_ROWS, 0) - 1, -1)
    variety = {place: len({cell for cell in head[place][1] if cell.strip()}) for place in above}
    best = max(variety.values(), default=0)
    return next((place for place in above if variety[place] == best > 1), -1)


def rows_table(reading: Reading, source: Callable[[], Iterator[Row]], separator: str | None) -> Table:
    """The table in the rows of a text file or, without a separator, of a sheet."""
    head = list(islice(source(), HEAD_ROWS))
    if is_nem12(head):
        if not re.fullmatch(r"\*|#\d+", reading.settings.column):
            raise reading.error('a NEM12 file, with a row for each day; set column = "*"')
        reading.settle(column="*", time_column=None, label="start")
        reading.notes.append("Read all intervals of a NEM12 file, whose clock is UTC+10:00 all year.")
        return rows_table(reading, lambda: nem12_rows(reading, source()), separator)
    header = find_header(reading, head)
    if header is None:
        raise _no_table(reading, head)
    if (first := _lone_column(head)) is None:
        first = next(place for place in range(header + 1, len(head)) if _is_data(head[place][1]))
    elif header >= 0:  # Only its unit may stand between a lone column's name and its first interval.
        below = range(header + 1, len(head))
        first = next((place for place in below if not parse_unit("".join(head[place][1]))), first)
    sample = [cells for _, cells in head[first : first + _SAMPLE_ROWS]]
    header_line, header_cells = head[header] if header >= 0 else (None, unwritten_names(sample[0]))
    columns = range(max(len(header_cells), len(sample[0])))
    names = [_cell(header_cells, k) for k in columns]
    target = _target(reading, names, header_line)

    # A number under the name ends the header, so that a row with a broken date is not lost in it.
    below = range(header + 1 if header >= 0 else max(first - 1, 0), first)
    numbered = [target] if any(is_date(clean(cell)) for cell in sample[0]) else columns
    start = next((at for at in below if any(is_number(_cell(head[at][1], k)) for k in numbered)), first)
    headings = [cells for _, cells in head[header + 1 : start]] if header >= 0 else []
    width = max(len(cells) for cells in (header_cells, *headings)) if separator else None

    def load(wanted: list[int]) -> tuple[Ints, list[Column]]:
        return _load(reading, islice(source(), start, None), wanted, width)

    preamble = "\n".join(" ".join(map(clean, cells)) for _, cells in head[: header if header >= 0 else first])

    return Table(
        names=names,
        headings=[
            [text for cells in headings if (text := _cell(cells, k))] + _said_of(names[k], preamble)
            for k in columns
        ],
        sample=[[_cell(cells, k) for cells in sample] for k in columns],
        target=target,
        header_line=header_line,
        point_is_usual=separator == "," or len(columns) == 1,
        load=load,
        in_utc=bool(_ALL_IN_UTC.search(preamble)),
    )


def _said_of(name: str, preamble: str) -> list[str]:
    """The units and zones that a line like "Units: time in UTC, power in kW" gives a column."""
    if not name or not re.search(r"\bunits\b", preamble, re.IGNORECASE):
        return []
    return re.findall(rf"(?i)(?<!\w)(?<!local ){re.escape(name)} in ([\w/+:$€£-]+)", preamble)


def _target(reading: Reading, names: list[str], line: int | None) -> int:
    if reading.settings.column == "*" and (heads := day_heads(names)):
        return min(heads)
    return one_column(reading, names, reading.settings.column, line)


def one_column(reading: Reading, names: list[str], wanted: str, line: int | None) -> int:
    """The one column that a name means."""
    found = matching_columns(names, wanted)
    if len(found) > 1:
        raise reading.error(
            f"{len(found)} columns fit the name {shown(wanted)} ({listed([names[k] for k in found])}); "
            f"choose one, as in {shown(f'{wanted}#2')} for the second",
            line,
        )
    if not found:
        raise reading.error(_no_column(names, wanted), line)
    return found[0]


def _no_column(names: list[str], wanted: str) -> str:
    if day_heads(names):
        return f"no column {shown(wanted)}; {DAY_ROWS}"
    cause = 'no columns named like "00:30" or 1 to 24' if wanted == "*" else f"no column {shown(wanted)}"
    return f"{cause}; the columns are {listed([name or f'#{k}' for k, name in enumerate(names, 1)])}"


def _no_table(reading: Reading, head: list[Row]) -> Exception:
    wanted = reading.settings.column
    for place, (line, cells) in enumerate(head):
        if len(cells) > 1 and (found := matching_columns(cells, wanted)):
            below = [text for _, cells in head[place + 1 :] if (text := _cell(cells, found[0]))]
            cause = f"holds text like {shown(below[-1])}, not numbers" if below else "has no data below it"
            if below and is_number(below[-1]):
                cause = 'has no dates beside it; add a column of times like "2024-01-31 13:00"'
            return reading.error(f"column {shown(wanted)} {cause}", line)
    lone = _lone_column(head)
    if (first := _first_data_row(head) if lone is None else lone) is None or len(head) < 2:
        return reading.error(
            f"no table of times and numbers in the first {HEAD_ROWS} {reading.row_word}s; it needs a column "
            f"of times and the column {shown(wanted)}, separated in text by commas, semicolons or tabs"
        )
    if (header := _likely_header(head, first) if lone is None else lone - 1) < 0:
        example = f"#{min(len(head[first][1]), 2)}"
        return reading.error(
            f'the table has no header; give the column by its place, as in column = "{example}"'
        )
    line, cells = head[header]
    names = [clean(cell) for cell in cells]
    doubt = "" if wanted.isascii() else '; if they look garbled, set encoding, as in encoding = "cp1250"'
    return reading.error(_no_column(names, wanted) + doubt, line)


def _load(
    reading: Reading, rows: Iterator[Row], wanted: list[int], width: int | None
) -> tuple[Ints, list[Column]]:
    """The wanted cells of all rows, packed into arrays a chunk at a time to spare memory."""
    needed = max(wanted) + 1
    all_lines: list[Ints] = []
    chunks: list[Text] = []
    while True:
        lines: list[int] = []
        picked: list[str] = []
        for line, cells in islice(rows, CHUNK_ROWS):
            if width is not None and len(cells) > width:
                _refuse_spill(reading, line, cells, width)
            if len(cells) < needed:
                cells = cells + [""] * needed
            lines.append(line)
            picked.extend(map(cells.__getitem__, wanted))
        if not lines:
            return np.concatenate(all_lines), list(np.concatenate(chunks).T)
        reading.limit_rows(max(lines[-1], len(chunks) * CHUNK_ROWS))
        all_lines.append(np.array(lines, np.int64))
        chunks.append(text_column(picked).reshape(len(lines), -1))


def _refuse_spill(reading: Reading, line: int, cells: list[str], width: int) -> None:
    if any(cell.strip() for cell in cells[width:]) and (width == 1 or _is_data(cells)):
        raise reading.error(
            f"{len(cells)} cells under a header of {width}; if a number or a text holds the separator, "
            "put it in quotes or save the file with semicolons",
            line,
        )


def frame_table(reading: Reading, frame: pd.DataFrame) -> Table:
    """The table of a DataFrame, its index included. Rows count from 0, as `iloc` has them."""
    reading.row_word = "row"
    reading.limit_rows(len(frame))
    if not len(frame):
        raise reading.error("the table has no rows")
    parts = [(name, pd.Index(column, dtype=column.dtype)) for name, column in frame.items()]
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
        parts += [("index" if level.name is None else level.name, level) for level in levels]
    labels = [[str(text) for text in (name if isinstance(name, tuple) else [name])] for name, _ in parts]
    names = [clean(label[0]) for label in labels]

    def load(wanted: list[int]) -> tuple[Ints, list[Column]]:
        return np.arange(len(frame)), [_frame_column(parts[k][1]) for k in wanted]

    return Table(
        names=names,
        headings=[label[1:] for label in labels],
        sample=[[clean(cell_text(value)) for value in _plain(values[:_SAMPLE_ROWS])] for _, values in parts],
        target=_target(reading, names, None),
        header_line=None,
        point_is_usual=True,
        load=load,
    )


def _plain(values: pd.Index) -> pd.Index:
    return values.to_timestamp() if isinstance(values, pd.PeriodIndex) else values


def _frame_column(values: pd.Index) -> Column:
    values = _plain(values)
    if isinstance(values, pd.DatetimeIndex):
        return values
    if values.dtype.kind in "iuf":
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    return text_column([cell_text(value) for value in values.tolist()])
