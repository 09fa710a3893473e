"""A linear program, written down an array of columns or rows at a time."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from dcmg_baselines.agent import Ints
from dcmg_baselines.mpc.dispatch import load_highs

ABSENT = -1


class Sparse:
    """Arguments broadcast against each other. Where `where` is false, the index given back is `ABSENT`."""

    def __init__(self) -> None:
        self._columns: list[Any] = []
        self._rows: list[Any] = []
        self._entries: list[Any] = []

    def columns(self, cost: ArrayLike, low: ArrayLike, high: ArrayLike, where: ArrayLike = True) -> Ints:
        return self._add(self._columns, where, cost, low, high)

    def rows(self, low: ArrayLike, high: ArrayLike, where: ArrayLike = True) -> Ints:
        return self._add(self._rows, where, low, high)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        kept = (rows != ABSENT) & (columns != ABSENT) & (np.abs(values) > 1e-8)
        self._entries.append((rows[kept], columns[kept], values[kept]))

    def load(self, cost_unit: float) -> highspy.Highs:
        (cost, low, high), (row_low, row_high), (rows, columns, values) = (
            map(np.concatenate, zip(*parts, strict=True))
            for parts in (self._columns, self._rows, self._entries)
        )
        matrix = coo_array((values, (rows, columns)), (len(row_low), len(cost))).tocsr()
        return load_highs(cost / cost_unit, low, high, matrix, row_low, row_high)

    @staticmethod
    def _add(parts: list[Any], where: ArrayLike, *arrays: ArrayLike) -> Ints:
        kept, *full = np.broadcast_arrays(where, *arrays)
        indices = np.full(kept.shape, ABSENT)
        indices[kept] = sum(len(part[0]) for part in parts) + np.arange(kept.sum())
        parts.append([array[kept].astype(float) for array in full])
        return indices
