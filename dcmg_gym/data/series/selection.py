"""Tables that hold several series in one column, and a further column that says which a row is of."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dcmg_gym.data.series.cells import Column, cell_text, clean, listed, shown
from dcmg_gym.data.series.header import Table
from dcmg_gym.data.series.numbers import is_number
from dcmg_gym.data.series.request import Ints, Mask, Reading, counted
from dcmg_gym.data.series.stamps import is_date

_NAMES_A_SERIES = re.compile(
    r"(?<![a-z])id\b|entity|sensor|meter|register|channel|device|customer|suffix|nmi|direction", re.IGNORECASE
)


def selected(reading: Reading, where: Mapping[str, str | tuple[str, ...]], columns: list[Column]) -> Mask:
    """The rows that the setting `where` takes, given its columns."""
    taken = np.ones(len(columns[0]), bool)
    for (name, wanted), column in zip(where.items(), columns, strict=True):
        codes, labels = _labels(column)
        keys = [label.casefold() for label in labels]
        values = [clean(value).casefold() for value in ([wanted] if isinstance(wanted, str) else wanted)]
        if absent := [value for value in values if value not in keys]:
            raise reading.error(
                f"where: no row has {shown(absent[0])} in {shown(name)}, only {listed(labels)}"
            )
        taken &= np.isin(keys, values)[codes]
        if others := [label for label in labels if label.casefold() not in (*values, name.casefold(), "")]:
            reading.notes.append(f"Left out the rows whose {shown(name)} is {listed(others, 8)}.")
    if not taken.any():
        raise reading.error("where: no row has all of these values at once; remove or change one")
    return taken


def several_series(reading: Reading, table: Table, used: list[int], lines: Sequence[int]) -> str | None:
    """Advice, if a column tells the rows on these two lines apart, or, without lines, names several."""
    named = [place for place, name in enumerate(table.names) if _NAMES_A_SERIES.search(name)]
    texts = [
        place
        for place, cells in enumerate(table.sample)
        if lines and not any(is_date(cell) or (is_number(cell) and not cell.isdigit()) for cell in cells[:20])
    ]
    places = [place for place in dict.fromkeys(named + texts) if place not in used]
    if not places:
        return None
    all_lines, columns = table.load(places)
    for place, column in zip(places, columns, strict=True):
        codes, labels = _labels(column)
        name = table.names[place] or f"#{place + 1}"
        counts = np.bincount(codes)
        kinds = (counts > 1) & ~np.isin(labels, (name, ""))  # A footer comes once.
        labels_of_rows, counts = np.array(labels)[kinds].tolist(), counts[kinds]
        differ = len(set(codes[np.searchsorted(all_lines, lines)])) > 1 if lines else len(labels_of_rows) > 1
        # Other readings differ too, but are numbers, and each value of a label is about as rare as the next.
        numbers = all(map(is_number, labels_of_rows[:20]))
        if differ and 2 * counts.sum() > len(codes) and not (numbers and counts.max() > 2 * counts.min()):
            return (
                f"column {shown(name)} tells {counted(len(counts), 'kind')} of row apart "
                f"({listed(labels_of_rows, 8)}); choose one, or a list of those that make one series, "
                f"as in where = {{{shown(name)} = {shown(labels_of_rows[0])}}}"
            )
    return None


def _labels(column: Column) -> tuple[Ints, list[str]]:
    codes, values = pd.factorize(np.asarray(column.astype(object)), use_na_sentinel=False)
    return codes, [cell_text(value) for value in values]
