"""LDL' of a network's Laplacian plus a diagonal, at a cost in proportion to its lines.

`analyse` orders the buses and finds the fill once. The compiled functions take buses in that order.
"""

import heapq
from collections.abc import Iterable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import by_reference, compiled

ENTRY = np.dtype([("row", "u4"), ("column", "u4")], align=True)


@by_reference
class Pattern(NamedTuple):
    """Where the factor has entries below its diagonal."""

    entries: NDArray[Any]  # ENTRY, by column and then by row.
    ends: NDArray[Any]  # For each column, one past its last entry.
    fills: NDArray[Any]  # For each pair of entries in one column, the entry that they update.


@by_reference
class Matrix(NamedTuple):
    """A symmetric matrix, which `factorise` replaces with L and the inverse of D."""

    diagonal: NDArray[Any]
    lower: NDArray[Any]
    free: NDArray[Any]  # Where false, the unknown is held at zero and its equation is dropped.


def analyse(size: int, edges: Iterable[tuple[int, int]]) -> tuple[list[int], Pattern]:
    """Each node's place in a minimum-degree order, and the factor's pattern in that order."""
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for a, b in edges:
        neighbours[a].add(b)
        neighbours[b].add(a)

    # Among equal degrees the node touched longest ago goes first: the processor overlaps
    # eliminations that do not depend on each other.
    touched = [0] * size
    queue = [(len(others), 0, node) for node, others in enumerate(neighbours)]
    heapq.heapify(queue)
    order: list[int] = []
    while queue:
        _, when, node = heapq.heappop(queue)
        if when != touched[node]:
            continue
        order.append(node)
        for other in neighbours[node]:
            neighbours[other] |= neighbours[node]
            neighbours[other] -= {node, other}
            touched[other] = len(order)
            heapq.heappush(queue, (len(neighbours[other]), len(order), other))

    place = np.argsort(order).tolist()
    columns = [sorted(place[other] for other in neighbours[node]) for node in order]
    entries = [(row, column) for column, rows in enumerate(columns) for row in rows]
    index = {entry: i for i, entry in enumerate(entries)}
    return place, Pattern(
        entries=np.array(entries, ENTRY),
        ends=np.cumsum([len(rows) for rows in columns]).astype(np.uint32),
        fills=np.array([index[b, a] for rows in columns for a, b in combinations(rows, 2)], np.uint32),
    )


def new_matrix(pattern: Pattern) -> Matrix:
    size = len(pattern.ends)
    return Matrix(np.zeros(size), np.zeros(len(pattern.entries)), np.ones(size, np.bool_))


@compiled
def factorise(pattern: Pattern, matrix: Matrix, least_pivot: float) -> None:
    """Factor in place. A pivot nearer to zero than `least_pivot` is moved out to it."""
    diagonal, lower = matrix.diagonal, matrix.lower
    one = np.uint64(1)
    entry = fill = np.uint64(0)
    for column in range(len(diagonal)):
        pivot = diagonal[column]
        inverse = 1.0 / pivot
        if not matrix.free[column]:
            inverse = 0.0
        elif abs(pivot) < least_pivot:
            inverse = 1.0 / (-least_pivot if pivot < 0 else least_pivot)
        diagonal[column] = inverse
        end = pattern.ends[column]
        while entry < end:
            factor = lower[entry] * inverse
            diagonal[pattern.entries[entry].row] -= factor * lower[entry]
            other = entry + one
            while other < end:
                lower[pattern.fills[fill]] -= factor * lower[other]
                fill += one
                other += one
            lower[entry] = factor
            entry += one


@compiled
def solve(pattern: Pattern, matrix: Matrix, x: NDArray[Any]) -> None:
    """Replace the right-hand side `x` with the solution."""
    entries, lower = pattern.entries, matrix.lower
    count = len(entries)
    for i in range(count):
        x[entries[i].row] -= lower[i] * x[entries[i].column]
    for i in range(len(x)):
        x[i] *= matrix.diagonal[i]
    for i in range(count):
        back = np.uint64(count - 1 - i)
        x[entries[back].column] -= lower[back] * x[entries[back].row]
