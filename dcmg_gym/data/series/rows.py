"""Telling the rows of data from totals, repeated headers and footers, and reading their values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from dcmg_gym.data.series.cells import Column, cell_text, is_text, shown, text_column
from dcmg_gym.data.series.header import Table, one_column
from dcmg_gym.data.series.layouts import day_heads, doubt_whole_days
from dcmg_gym.data.series.numbers import is_number, is_value, read_numbers, refuse_mixed_units
from dcmg_gym.data.series.request import DAY_S, Floats, Ints, Mask, Reading, counted
from dcmg_gym.data.series.selection import selected, several_series
from dcmg_gym.data.series.time_columns import TimeColumns, choose_time_columns
from dcmg_gym.data.series.times import Times, counted_times, read_times
from dcmg_gym.data.series.undated import elapsed_seconds, value_rows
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
    several_series: Callable[[Sequence[int]], str | None]  # See `selection.several_series`.


def read_rows(reading: Reading, table: Table) -> Rows:
    settings, heads = reading.settings, day_heads(table.names)
    by_day = settings.column == "*" and bool(heads)
    value_places = list(heads) if by_day else [table.target]
    chosen = choose_time_columns(reading, table, value_places)
    unit_places = _unit_column(table, by_day)
    # Without times, a second column tells a total or a missing value from an empty line.
    labels = chosen.places or [place for place in range(len(table.names)) if place != table.target][:1]
    where = [one_column(reading, table.names, name, table.header_line) for name in settings.where or ()]
    places = [*value_places, *labels, *unit_places, *where]
    advice = partial(several_series, reading, table, places)
    lines, columns = table.load(places)
    if settings.where:
        taken = selected(reading, settings.where, columns[-len(where) :])
        lines, columns = lines[taken], [column[taken] for column in columns]
    cells = dict(zip(places, columns, strict=True))
    time_columns = tuple(table.names[k] or f"#{k + 1}" for k in chosen.places)
    if by_day:
        table, lines = _unfolded(reading, table, chosen, heads, cells, lines)

    if chosen.places:
        times = read_times(reading, table, chosen, cells, lines)
    else:
        times = _times_by_row(reading, table, cells[table.target], cells[(labels or places)[0]], lines)
    daily = not by_day and settings.period_s != DAY_S and not (times.wall_s % DAY_S).any()
    if daily and table.target in heads:
        doubt_whole_days(reading, [table.names[place] for place in heads], table.header_line)
    _account_for_untimed(reading, table, times.timed, [cells[k] for k in (table.target, *labels)], lines)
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
        texts = pd.Series(cells[place][times.timed].astype(object))[~np.isnan(values)].drop_duplicates()
        first_row_of = {text: row for row, text in texts.items() if not is_value(cell_text(text))}
        if any(map(parse_unit, map(str, first_row_of))):
            refuse_mixed_units(reading, first_row_of, lines, advice)
            stated += first_row_of
    names = [name, settings.column]
    unit = choose_unit(reading, names, table.headings[table.target] + stated, table.header_line)
    return Rows(lines, times, values, unit, time_columns, advice)


def _unit_column(table: Table, anywhere: bool) -> list[int]:
    """The column beside the values that may give their unit on every row, if there is one."""
    places = range(len(table.names)) if anywhere else (table.target + 1, table.target - 1)
    named = [k for k in places if 0 <= k < len(table.names) and _UNIT_COLUMN.fullmatch(table.names[k])]
    return sorted(named, key=lambda place: not parse_unit(table.sample[place][0]))[:1]


def _unfolded(
    reading: Reading,
    table: Table,
    chosen: TimeColumns,
    heads: dict[int, str],
    cells: dict[int, Column],
    lines: Ints,
) -> tuple[Table, Ints]:
    """Turn `cells` with a row for each day into a row for each interval, timed by a column that is added."""
    if not all(heads.values()):
        raise reading.error(
            f"the {len(heads)} columns have room for a day of 25 hours, and do not tell which hours they are "
            'when the clocks change; name each by its time, like "02:00"',
            table.header_line,
        )
    if ":" not in table.names[table.target]:  # `heads` gives numbered intervals by their starts.
        reading.settle(label="start")
    dates = cells[chosen.places[0]]
    days = np.flatnonzero(dates != table.names[chosen.places[0]] if is_text(dates) else pd.notna(dates))
    rows, parts = np.repeat(days, len(heads)), [cells.pop(place)[days] for place in heads]
    if len({part.dtype for part in parts}) > 1:
        parts = [text_column([cell_text(value) for value in part]) for part in parts]
    cells.update({place: column[rows] for place, column in cells.items()})
    cells[table.target] = np.column_stack(parts).ravel()
    chosen.time = len(table.names)
    cells[chosen.time] = text_column(list(heads.values()))[np.arange(len(rows)) % len(heads)]
    if is_text(dates):
        cells[chosen.time] = np.where(dates[rows] == "", "", cells[chosen.time])
    reading.limit_rows(len(rows))
    more = {"names": [*table.names, ""], "headings": [*table.headings, []], "sample": [*table.sample, []]}
    return replace(table, **more), lines[rows]  # type: ignore[arg-type]


def _times_by_row(reading: Reading, table: Table, values: Column, beside: Column, lines: Ints) -> Times:
    whole = all(re.fullmatch(r"-?\d*", cell) for sample in table.sample for cell in sample)
    split = whole and table.header_line is None and table.point_is_usual and is_text(values)
    if split and (len(table.names), table.target, reading.settings.decimal) == (2, 0, None):
        raise reading.error(
            f'"{table.sample[0][0]},{table.sample[1][0]}" is ambiguous; set decimal = "," if it is one '
            'number, or decimal = "." if it is two',
            lines[0],
        )
    timed = value_rows(reading, values, beside, lines)
    if is_text(beside) and beside is not values:
        timed &= ~pd.Series(beside.astype(object)).str.match(_SUMMARY).to_numpy(bool)
    if not timed.any():
        raise reading.error(f"column {shown(reading.settings.column)} has no numbers", table.header_line)
    return counted_times(reading, timed, elapsed_seconds(reading, np.arange(timed.sum(), dtype=float), None))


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
            f"Left out {counted(len(set(skipped)), 'row')} without a time (totals, headers or footers), "
            f"first on {reading.at(skipped[0])}."
        )
