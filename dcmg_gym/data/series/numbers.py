"""Numbers as they are written: decimal commas, thousands separators, units, and marks for "no value"."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dcmg_gym.data.series.cells import Column, Text, is_text, shape_groups, shown
from dcmg_gym.data.series.request import Floats, Ints, Reading, counted
from dcmg_gym.data.series.units import parse_unit

_NO_VALUE = re.compile(
    r"[-\u2013\u2014?.*]*|-?nan|#?n\.?/?[av]\.?|null|none|nil|missing|unknown|unavailable|no data|\\n"
    r"|#(div/[09]!|value!|ref!|num!|name\?|null!|wert!)",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"([+-]?)([9.,' \u2019]*9[.,]?)(e[+-]?9{1,3})? ?(\D*)", re.IGNORECASE)
_BODY_WITH = {
    mark: re.compile(rf"(9*|9{{1,3}}([{groups}' \u2019])(99?9\2)*999)(\{mark}9*)?")
    for mark, groups in ((".", ","), (",", "."))
}
_SENTINELS = (-999, -999.9, -9999, -9999.9, -99999, -999999)


class Form(NamedTuple):
    """What a shape says of its numbers."""

    marks: str  # The decimal marks with which it is a number.
    in_doubt: bool  # It is another number with each.
    unit: str


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a mark for the lack of one."""
    return bool(_NO_VALUE.fullmatch(cell)) or is_number(cell)


def is_number(cell: str) -> bool:
    return _form(re.sub("[0-9]", "9", cell)) is not None


def read_numbers(
    reading: Reading, cells: Column, lines: Ints, *, neighbours: list[str], point_is_usual: bool
) -> tuple[Floats, list[str]]:
    """The numbers, NaN where there is none, and the units written behind them.

    `neighbours` are cells of other columns, which may show the decimal mark where this one does not.
    `point_is_usual` holds for sources in which 1.234 is a thousand only against the odds.
    """
    if is_text(cells):
        values, units = _from_text(reading, np.asarray(cells), lines, neighbours, point_is_usual)
    elif cells.dtype == np.float64:
        values, units = np.array(cells), []
    else:
        raise reading.error(
            f"column {shown(reading.settings.column)} holds times; name one of power or energy"
        )
    if (huge := np.abs(values) > 1e18).any():
        row = huge.argmax()
        raise reading.error(f"{shown(cells[row])} is no reading; correct or empty the cell", lines[row])
    marked = np.isin(values, _SENTINELS)
    if marked.any() and not (values[~marked] < values[marked].max() / 10).any():
        row = marked.argmax()
        reading.notes.append(
            f"Took {values[row]:g} for a missing value in {counted(marked.sum(), 'row')}, "
            f"first on {reading.at(lines[row])}."
        )
        values[marked] = np.nan
    return values, units


@lru_cache(maxsize=1024)
def _form(shape: str) -> Form | None:
    if not (match := _NUMBER.fullmatch(shape)):
        return None
    _, body, exponent, unit = match.groups()
    if unit and parse_unit(unit) is None:
        return None
    if exponent:
        return Form(".,", False, unit) if re.fullmatch(r"9*[.,]?9*", body) else None
    marks = "".join(mark for mark, pattern in _BODY_WITH.items() if pattern.fullmatch(body))
    return Form(marks, len(marks) == 2 and ("." in body or "," in body), unit) if marks else None


def _from_text(
    reading: Reading, cells: Text, lines: Ints, neighbours: list[str], point_is_usual: bool
) -> tuple[Floats, list[str]]:
    parts = defaultdict(list)
    for shape, rows, _ in shape_groups(cells):
        if not _NO_VALUE.fullmatch(shape):
            parts[shape].append(rows)
    rows_of = {shape: np.concatenate(rows) for shape, rows in parts.items()}
    forms = {}
    for shape, rows in rows_of.items():
        if (form := _form(shape)) is None:
            raise reading.error(
                f"{shown(cells[rows[0]])} is not a number; correct the cell, or empty it to leave a gap",
                lines[rows[0]],
            )
        forms[shape] = form

    mark = reading.settings.decimal or _shown_mark(cells, rows_of, forms)
    doubts = [rows_of[shape][0] for shape, form in forms.items() if form.in_doubt]
    if mark is None and doubts:
        example = str(cells[doubts[0]])
        hundreds = any(shape.lstrip("+-") == "999" for shape in forms)
        mark = "." if point_is_usual and "." in example and not hundreds else _neighbours_mark(neighbours)
        if mark is None:
            sign, other = (".", ",") if "." in example else (",", ".")
            raise reading.error(
                f'{shown(example)} is ambiguous; set decimal = "{sign}" if it has three decimals, '
                f'or decimal = "{other}" if it is in the thousands',
                lines[doubts[0]],
            )
        if not point_is_usual or mark == ",":
            reading.notes.append(f'Read {shown(example)} with the decimal mark "{mark}" of other columns.')
    mark = mark or "."

    values = np.full(len(cells), np.nan)
    for shape, rows in rows_of.items():
        if mark not in forms[shape].marks:
            raise reading.error(
                f'{shown(cells[rows[0]])} is no number with the decimal mark "{mark}" of this column; '
                "correct the cell, or the setting decimal",
                lines[rows[0]],
            )
        values[rows] = _convert(cells[rows], shape, forms[shape].unit, mark)
    units = {form.unit: rows_of[shape][0] for shape, form in reversed(forms.items()) if form.unit}
    refuse_mixed_units(reading, units, lines)
    return values, list(units)


def refuse_mixed_units(
    reading: Reading,
    first_row_of: dict[str, int],
    lines: Ints,
    advice: Callable[[Sequence[int]], str | None] = lambda _: None,
) -> None:
    """Stop if the rows of one column come in different units."""
    texts = sorted(first_row_of, key=first_row_of.__getitem__)
    for text in texts[1:]:
        if parse_unit(text) != parse_unit(texts[0]):
            both = (lines[first_row_of[texts[0]]], lines[first_row_of[text]])
            mend = advice(both) or "give the whole column in one unit"
            raise reading.error(f"the unit changes from {texts[0]} to {text}; {mend}", both[1])


def _shown_mark(cells: Text, rows_of: dict[str, Ints], forms: dict[str, Form]) -> str | None:
    """The decimal mark that most of the telling cells have."""
    votes = {".": 0, ",": 0}
    for shape, form in forms.items():
        if len(form.marks) == 1:
            votes[form.marks] += len(rows_of[shape])
        elif form.in_doubt and re.match(r"[+-]?9[.,]", shape):  # No thousand begins with 0.
            unsigned = np.strings.lstrip(cells[rows_of[shape]], "+-")
            votes["," if "," in shape else "."] += int(np.strings.startswith(unsigned, "0").sum())
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _neighbours_mark(cells: list[str]) -> str | None:
    telling = (re.fullmatch(r"-?(?:\d+([.,])(?:\d\d?|\d{4,})|0([.,])\d+)", cell) for cell in cells)
    marks = {match[1] or match[2] for match in telling if match}
    return marks.pop() if len(marks) == 1 else None


def _convert(cells: Text, shape: str, unit: str, mark: str) -> Floats:
    if unit:
        cells, shape = np.strings.replace(cells, unit, ""), shape.removesuffix(unit)
    if "e" in shape.lower():
        mark = "," if "," in shape else "."
    for separator in set(shape) & set(".,' \u2019") - {mark}:
        cells = np.strings.replace(cells, separator, "")
    if mark == ",":
        cells = np.strings.replace(cells, ",", ".")
    with np.errstate(over="ignore"):
        return cells.astype(np.float64)
