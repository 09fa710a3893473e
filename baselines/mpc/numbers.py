"""Many Pyomo expressions in mutable parameters, evaluated at once.

Pyomo walks each expression's tree anew. But a model repeats a few shapes of tree for each unit and step,
so here each shape is walked once, with an array in each leaf.
"""

import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core import expr
from pyomo.core.base.expression import ExpressionData
from pyomo.core.expr.numeric_expr import NPV_MaxExpression

from dcmg_baselines.agent import Floats

Shape = tuple[Any, ...] | None  # An operation and the shapes of its arguments, or None for a leaf.


def _sum(*terms: Floats) -> Any:
    return sum(terms)


def _max(*terms: Floats) -> Floats:
    return reduce(np.maximum, terms)


_OPERATIONS: dict[type, Any] = {
    expr.NPV_SumExpression: _sum,
    expr.NPV_ProductExpression: operator.mul,
    expr.NPV_DivisionExpression: operator.truediv,
    expr.NPV_NegationExpression: operator.neg,
    NPV_MaxExpression: _max,
}


class Leaves:
    """The ends of the trees, as one vector: constants, parameters, and whatever is left to Pyomo."""

    def __init__(self) -> None:
        self._nodes: list[Any] = []
        self._places: dict[Any, int] = {}

    def place(self, node: Any) -> int:
        key = repr(node) if isinstance(node, int | float) else id(node)
        if key not in self._places:
            self._places[key] = len(self._nodes)
            self._nodes.append(node)
        return self._places[key]

    def values(self) -> Floats:
        return np.array([node() if callable(node) else node for node in self._nodes], float)


class Numbers:
    """An array of constants and of expressions in the parameters."""

    def __init__(self, entries: Iterable[Any], leaves: Leaves) -> None:
        entries = list(entries)
        self._constants = np.array([e if isinstance(e, int | float) else 0.0 for e in entries], dtype=float)
        alike = defaultdict(list)
        for place, entry in enumerate(entries):
            if not isinstance(entry, int | float):
                places = [place]  # The entry's own, and then its leaves'.
                alike[_shape(entry, leaves, places)].append(places)
        self._groups = [(shape, np.array(places).T) for shape, places in alike.items()]

    def at(self, leaf_values: Floats) -> Floats:
        values = self._constants.copy()
        for shape, places in self._groups:
            values[places[0]] = _evaluate(shape, iter(leaf_values[places[1:]]))
        return values


def _shape(node: Any, leaves: Leaves, places: list[int]) -> Shape:
    """It adds the place of each leaf to `places`."""
    if isinstance(node, ExpressionData):
        return _shape(node.expr, leaves, places)
    if operation := _OPERATIONS.get(type(node)):
        return operation, *(_shape(argument, leaves, places) for argument in node.args)
    places.append(leaves.place(node))
    return None


def _evaluate(shape: Shape, leaves: Iterator[Floats]) -> Floats:
    return next(leaves) if shape is None else shape[0](*[_evaluate(part, leaves) for part in shape[1:]])
