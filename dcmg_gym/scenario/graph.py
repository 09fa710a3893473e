"""The islands of a network, and which dispatchable units may not be off together.

A dispatchable unit that is off takes its bus and that bus's lines out of the network. Units and
loads are named here by their index in the scenario.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, islice, product
from typing import NamedTuple

from dcmg_gym.scenario.schema import Scenario

MAX_SPLITS = 200

Graph = dict[int, set[int]]


class Island(NamedTuple):
    """The units and loads of one connected part of the network."""

    units: tuple[int, ...]
    loads: tuple[int, ...]


class Split(NamedTuple):
    """The network falls apart if all of `off` are off while all of `on` are on."""

    off: tuple[int, ...]
    on: tuple[int, ...] = ()

    def happens(self, modes: Sequence[int]) -> bool:
        return not any(modes[unit] for unit in self.off) and all(modes[unit] for unit in self.on)


class Topology(NamedTuple):
    """The islands with every available unit on, and the choices of modes that would cut one of them.

    Some meshes can be cut in exponentially many ways. Past `MAX_SPLITS`, the units that stand in
    most of them may not be off at all: that is safe, but forbids too much, and `exact` is False.
    """

    islands: tuple[Island, ...]
    splits: tuple[Split, ...]
    exact: bool = True


def topology(
    scenario: Scenario,
    unit_available: Iterable[bool] | None = None,
    line_closed: Iterable[bool] | None = None,
) -> Topology:
    """The topology with some units tripped and some lines open; by default, with none."""
    available = [True] * len(scenario.units) if unit_available is None else list(unit_available)
    closed = [True] * len(scenario.lines) if line_closed is None else list(line_closed)
    unit_at = {unit.bus: i for i, unit in enumerate(scenario.units) if unit.unplugs}
    graph: Graph = {
        bus: set()
        for bus in range(1, scenario.network.buses + 1)
        if bus not in unit_at or available[unit_at[bus]]
    }
    for line, is_closed in zip(scenario.lines, closed, strict=True):
        if is_closed and line.from_bus in graph and line.to_bus in graph:
            graph[line.from_bus].add(line.to_bus)
            graph[line.to_bus].add(line.from_bus)
    islands = tuple(
        Island(
            units=tuple(i for i, unit in enumerate(scenario.units) if unit.bus in buses),
            loads=tuple(i for i, load in enumerate(scenario.loads) if load.bus in buses),
        )
        for buses in _components(graph, set(graph))
    )

    switchable = {bus: unit for bus, unit in unit_at.items() if bus in graph}
    pinned: list[Split] = []
    while len(splits := list(islice(_splits(graph, switchable), MAX_SPLITS + 1))) > MAX_SPLITS:
        unit = Counter(unit for split in splits for unit in split.off).most_common(1)[0][0]
        del switchable[scenario.units[unit].bus]
        pinned.append(Split(off=(unit,)))
    return Topology(islands, tuple(sorted({*splits, *pinned})), exact=not pinned)


def _components(graph: Graph, nodes: set[int]) -> Iterator[set[int]]:
    """The connected parts of the graph on `nodes`, in the order of their least node."""
    left = set(nodes)
    for first in sorted(nodes):
        if first in left:
            part, frontier = {first}, {first}
            while frontier := _neighbours(graph, frontier) & left - part:
                part |= frontier
            left -= part
            yield part


def _neighbours(graph: Graph, nodes: set[int]) -> set[int]:
    return set().union(*(graph[node] for node in nodes)) - nodes


def _splits(graph: Graph, unit_at: dict[int, int]) -> Iterator[Split]:
    """Every minimal way in which the switchable buses, `unit_at`, can part two other buses."""
    # Each group of buses that cannot leave becomes one node, with its neighbours joined to one
    # another. No minimal separator holds such a node, so all of them are made of switchable buses.
    reduced: Graph = {bus: graph[bus] & unit_at.keys() for bus in unit_at}
    for group in _components(graph, graph.keys() - unit_at.keys()):
        clique = _neighbours(graph, group) | {min(group)}
        for node in clique:
            reduced.setdefault(node, set()).update(clique - {node})

    for island in _components(reduced, set(reduced)):
        for separator in _minimal_separators(reduced, island):
            # What must be on for a side to exist: nothing if it has a fixed bus, else one of its units.
            sides = [
                [(unit_at[bus],) for bus in sorted(side)] if side <= unit_at.keys() else [()]
                for side in _components(reduced, island - separator)
                if _neighbours(reduced, side) == separator
            ]
            off = tuple(sorted(unit_at[bus] for bus in separator))
            for one, other in combinations(sides, 2):
                yield from (Split(off, a + b) for a, b in product(one, other))


def _minimal_separators(graph: Graph, nodes: set[int]) -> Iterator[frozenset[int]]:
    """Grow each separator past each of its nodes in turn, starting from the nodes' neighbourhoods."""
    removals = [graph[node] | {node} for node in sorted(nodes)]
    found: set[frozenset[int]] = set()
    while removals:
        for part in _components(graph, nodes - removals.pop()):
            separator = frozenset(_neighbours(graph, part))
            if separator not in found:
                found.add(separator)
                removals += [graph[node] | separator for node in sorted(separator)]
                yield separator
