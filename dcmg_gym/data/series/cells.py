"""Columns of cells, and their grouping by shape.

A cell's shape is its text with every digit as 9. Millions of dates or numbers have a handful of shapes,
so one regular expression for each shape tells where the fields are, and array operations do the rest.
"""

import unicodedata
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dcmg_gym.data.series.request import Ints

CHUNK_ROWS = 50_000
_LONGEST_SHAPE = 80

Text = NDArray[Any]  # Of `StringDType`.
Column: TypeAlias = Text | pd.DatetimeIndex  # From a DataFrame also float64.
Row = tuple[int, list[str]]  # The line and its cells.


def clean(text: str) -> str:
    """One spelling for full-width digits, no-break spaces and minus signs, without padding."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
        text = "".join(char for char in text if unicodedata.category(char) not in ("Cf", "Cs"))
    return text.strip(" \t\r\n\0")


def text_column(cells: Sequence[str]) -> Text:
    """The cells, each as `clean` leaves it."""
    whole = "".join(cells)
    if not whole.isascii() or "\0" in whole:
        cells = [clean(cell) for cell in cells]
    return np.strings.strip(np.array(cells, dtype=np.dtypes.StringDType()))


def cell_text(value: object) -> str:
    """A cell of a workbook or a DataFrame as text that reads back without doubt."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, float | np.floating):
        # The exponent tells that the point is no thousands separator, whatever the other cells hold.
        text = repr(float(value)).removesuffix(".0")
        return f"{text}e0" if "." in text and "e" not in text else text
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def is_text(column: Column) -> bool:
    return isinstance(column.dtype, np.dtypes.StringDType)


def shown(cell: object) -> str:
    """A cell in quotes for a message: short, and on one line."""
    text = "".join(char if char.isprintable() else " " for char in str(cell))
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


def listed(cells: Sequence[str], most: int = 40) -> str:
    return ", ".join(map(shown, cells[:most])) + (
        f" and {len(cells) - most} more" if len(cells) > most else ""
    )


def shape_groups(cells: Text) -> Iterator[tuple[str, Ints, NDArray[np.uint32]]]:
    """Each shape with its rows and their code points [rows, characters]; a shape may come again."""
    for start in range(0, len(cells), CHUNK_ROWS):
        chunk = cells[start : start + CHUNK_ROWS]
        width = int(np.clip(np.strings.str_len(chunk).max(), 1, _LONGEST_SHAPE))
        points = chunk.astype(f"U{width}").view(np.uint32).reshape(-1, width)
        masked = np.where((points >= ord("0")) & (points <= ord("9")), np.uint32(ord("9")), points)
        codes, shapes = pd.factorize(masked.view(f"U{width}").ravel().astype(object))
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for shape, rows in zip(shapes, groups, strict=True):
            # A cut cell must not pass for a date or a number.
            yield shape + "\0" * (len(shape) == _LONGEST_SHAPE), start + rows, points[rows]
