"""Where to draw each bus."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from dcmg_gym.scenario.schema import Scenario

_PIVOTS = 50  # Buses whose distances give the first layout.
_PAIR_UPDATES = 2e7  # The work spent on refining it, which large networks use up in a few passes.


def bus_positions(scenario: Scenario) -> NDArray[np.float64]:
    """The scenario's own positions, or else a layout in which each line is about 1 long. [buses, 2]"""
    if scenario.network.positions is not None:
        return np.array(scenario.network.positions, dtype=float)
    buses = scenario.network.buses
    if buses <= 2:
        return np.column_stack([np.arange(buses, dtype=float), np.zeros(buses)])
    ends = line_ends(scenario)
    graph = coo_array((np.ones(len(ends)), tuple(ends.T.astype(np.int32))), shape=(buses, buses)).tocsr()
    pivots = np.unique(np.linspace(0, buses - 1, _PIVOTS).astype(int))
    passes = min(int(_PAIR_UPDATES / buses**2), 300)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=None if passes else pivots)
    positions = _project(hops[pivots] if passes else hops)
    if passes:
        positions = _relax(positions, hops, passes)
    positions -= positions.mean(axis=0)
    return positions @ np.linalg.svd(positions, full_matrices=False).Vh.T  # The long side lies flat.


def line_ends(scenario: Scenario) -> NDArray[np.int64]:
    """Each line's two buses, counted from 0. [lines, 2]"""
    return np.array([(line.from_bus, line.to_bus) for line in scenario.lines], dtype=int).reshape(-1, 2) - 1


def _project(hops: NDArray[np.float64]) -> NDArray[np.float64]:
    """Classical scaling of the distances from a few pivots."""
    squares = hops.T**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    left, weights, _ = np.linalg.svd(centred, full_matrices=False)
    positions = left[:, :2] * np.sqrt(weights[:2])
    positions *= hops.max() / np.ptp(positions[:, 0])
    # Leaves on one bus are at the same distances from all others, and would coincide.
    return positions + np.random.default_rng(0).normal(0, 0.1, positions.shape)


def _relax(positions: NDArray[np.float64], hops: NDArray[np.float64], passes: int) -> NDArray[np.float64]:
    """Stress majorisation: move each bus towards where its distances to the others would put it."""
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    points = positions[:, 0] + 1j * positions[:, 1]
    for _ in range(passes):
        apart = points[:, None] - points
        wanted = points + hops * apart / np.maximum(np.abs(apart), 1e-9)
        points = 0.2 * points + 0.8 * (weight * wanted).sum(axis=1) / weight.sum(axis=1)
    return np.column_stack([points.real, points.imag])
