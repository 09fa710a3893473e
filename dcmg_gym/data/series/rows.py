"""Telling the rows of data from totals, repeated headers and footers, and reading their values."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dcmg_gym.data.series.cells import Column, cell_text, is_text, shown
from dcmg_gym.data.series.header import Table
from dcmg_gym.data.series.numbers import is_number, is_value, read_numbers, refuse_mixed_units
from dcmg_gym.data.series.request import Floats, Ints, Mask, Reading, counted
from dcmg_gym.data.series.time_columns import choose_time_columns
from dcmg_gym.data.series.times import Times, read_times
from dcmg_gym.data.series.units import Unit, choose_unit, parse_unit

_SUMMARY = re.compile(
    r"total|totaal|sum|som|gesamt|average|avg|mean|mittel|\bmin|\bmax|合计|合計", re.IGNORECASE
)
_UNIT_COLUMN = re.compile(r"units?|uom|unit of measure\w*|einheit|unité|unidad|eenheid", re.IGNORECASE)
_MOST_FOOTER_NUMBERS = 12


class Rows(NamedTuple):
    """The rows of data, in the file's order."""

    lines: Ints
    times: Times
    values: Floats
    unit: Unit
    time_columns: tuple[str, ...]


def read_rows(reading: Reading, table: Table) -> Rows:
    chosen = choose_time_columns(reading, table)
    unit_places = _unit_column(table)
    places = [table.target, *chosen.places, *unit_places]
    lines, columns = table.load(places)
    cells = dict(zip(places, columns, strict=True))

    times = read_times(reading, table, chosen, cells, lines)
    _account_for_untimed(
        reading, table, times.timed, [cells[k] for k in places[: 1 + len(chosen.places)]], lines
    )
    lines = lines[times.timed]
    neighbours = [cell for place, sample in enumerate(table.sample) if place not in places for cell in sample]
    values, stated = read_numbers(
        reading,
        cells[table.target][times.timed],
        lines,
        neighbours=neighbours,
        point_is_usual=table.point_is_usual,
    )
    name = table.names[table.target] or reading.settings.column
    if np.isnan(values).all():
        raise reading.error(f"column {shown(name)} has no numbers", table.header_line)

    for place in unit_places:
        texts = pd.Series(cells[place][times.timed].astype(object)).drop_duplicates()
        first_row_of = {text: row for row, text in zip(texts.index, texts, strict=True) if text}
        refuse_mixed_units(reading, first_row_of, lines)
        stated += first_row_of
    names = [name, reading.settings.column]
    unit = choose_unit(reading, names, table.headings[table.target] + stated, table.header_line)
    return Rows(lines, times, values, unit, tuple(table.names[k] or f"#{k + 1}" for k in chosen.places))


def _unit_column(table: Table) -> list[int]:
    """The column beside the values that gives their unit on every row, if there is one."""
    for place in (table.target + 1, table.target - 1):
        named = 0 <= place < len(table.names) and _UNIT_COLUMN.fullmatch(table.names[place])
        if named and parse_unit(table.sample[place][0]):
            return [place]
    return []


def _account_for_untimed(
    reading: Reading, table: Table, timed: Mask, columns: list[Column], lines: Ints
) -> None:
    """Refuse any row without a time that may hold a reading, and note the others."""
    filled = np.any([column != "" if is_text(column) else pd.notna(column) for column in columns], axis=0)
    last = np.flatnonzero(timed)[-1]
    header = {text.casefold() for text in (table.names[table.target], *table.headings[table.target])}
    skipped, footer_numbers = [], 0
    for row in np.flatnonzero(filled & ~timed):
        value, *texts = (cell_text(column[row]) for column in columns)
        time = " ".join(texts).strip()
        if is_number(value) and not _SUMMARY.search(time):
            footer_numbers += 1
            if row < last or re.match(r"\d.*\d", time) or footer_numbers > _MOST_FOOTER_NUMBERS:
                cause = f"{shown(time)} is no date and time" if time else "a value has no time"
                raise reading.error(
                    f'{cause}; write it like "2024-01-31 13:00", or remove the row', lines[row]
                )
        elif row < last and not is_value(value) and value.casefold() not in header:
            raise reading.error(
                f"another table seems to begin, with {shown(value)} in this column; keep one table in a file",
                lines[row],
            )
        skipped.append(lines[row])
    if skipped:
        reading.notes.append(
            f"Left out {counted(len(skipped), 'row')} without a time (totals, headers or footers), "
            f"first on {reading.at(skipped[0])}."
        )
