"""The choices of `action="balanced"`, and their enumeration for `action="discrete"`.

Compiled code reads them like any action, as a flag and a value for each unit. A unit lacks those that
could change nothing, and they stay at zero.
"""

import math
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.data.terms import fixed_terms, merit_order
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.schema import Scenario

VALUES = (0.0, -1.0, -0.3, 0.3, 1.0)  # Those that a discrete action can give.
MAX_DISCRETE = 100_000
_MOST_SEPARATE_STORES = 2
_MOST_RUNGS = 4


class Choices:
    def __init__(self, scenario: Scenario) -> None:
        switch, columns = fixed_terms(scenario).switch, {}
        for u, unit in enumerate(scenario.units):
            # Where turning a store is free, its mode follows its power.
            if unit.has_mode and (switch[u] > 0 or not unit.stores):
                columns[f"{unit.name}_mode"] = 2 * u
            if unit.stores or unit.takes_sessions:
                columns[f"{unit.name}_value"] = 2 * u + 1
        # No library takes a space without entries.
        self.names = tuple(columns) or ("unused",)
        self.columns = np.array(list(columns.values()) or [0])
        self.width = 2 * len(scenario.units)


class Menu:
    """A discrete action takes one row of each of four tables, and is their sum. Action 0 chooses nothing."""

    def __init__(self, scenario: Scenario, choices: Choices) -> None:
        stores, chargers = (
            2 * np.array(scenario.units_with(t), int) + 1 for t in ("stores", "takes_sessions")
        )
        generators = [2 * u for u in merit_order(scenario)]
        turns: list[dict[int, float]] = [{}]
        turns += [{2 * u: -1.0} for u in scenario.units_with("follows")]
        turns += [{at - 1: side} for at in stores if at - 1 in choices.columns for side in (1.0, -1.0)]
        if len(stores) <= _MOST_SEPARATE_STORES:
            values = [dict(zip(stores, some, strict=True)) for some in product(VALUES, repeat=len(stores))]
        else:
            values = [dict.fromkeys(stores, value) for value in VALUES]
            values += [dict.fromkeys(stores, -1.0) | {first: 1.0} for first in stores]
        running = np.unique(np.linspace(0, len(generators), _MOST_RUNGS).round()) if generators else ()
        rungs = [{}, *({at: 1.0 if k < n else -1.0 for k, at in enumerate(generators)} for n in running)]
        bids = [dict.fromkeys(chargers, value) for value in VALUES[: None if len(chargers) else 1]]

        self._shape = tuple(map(len, (turns, rungs, bids, values)))
        self.size = math.prod(self._shape)
        if self.size > MAX_DISCRETE:
            raise InputError(
                f'action="discrete": {scenario.name} would have {self.size:,} actions, and the limit is '
                f'{MAX_DISCRETE:,}: use action="balanced"'
            )
        self._tables = [_table(rows, choices.width) for rows in (turns, rungs, bids, values)]
        self._whole = self._sum(np.arange(self.size)) if self.size * choices.width < 10**6 else None

    def rows(self, action: Any, batch: tuple[int, ...]) -> NDArray[Any]:
        """[*batch, 2 * units], from a whole number for each environment."""
        if (
            type(action) in (int, np.int64)
            and not batch
            and self._whole is not None
            and 0 <= action < self.size
        ):
            return self._whole[action].copy()  # The checks below would take a tenth of a step.
        numbers = np.asarray(action)
        if numbers.dtype.kind not in "iu" or numbers.size != math.prod(batch):
            each = f" for each of the {batch[0]} environments" if batch else ""
            raise InputError(f'with action="discrete", an action is one whole number{each}')
        try:
            if self._whole is not None and numbers.min() >= 0:
                return self._whole.take(numbers.reshape(batch), axis=0)
            return self._sum(numbers.reshape(batch))
        except (IndexError, ValueError):
            raise InputError(f"action = {action!r}: must be from 0 to {self.size - 1}") from None

    def _sum(self, numbers: NDArray[Any]) -> NDArray[Any]:
        places = np.unravel_index(numbers, self._shape)
        return np.asarray(sum(table[place] for table, place in zip(self._tables, places, strict=True)))

    def masks(self, heeded: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """[envs, size], from whether a choice below and above zero would be heeded [envs, 2 * units, 2].

        A turn that would be ignored is masked, and so are bids while no vehicle is there.
        """
        turns, _, bids, _ = self._tables
        masks = np.ones((len(heeded), *self._shape), np.bool_)
        for axis, table in ((1, turns), (3, bids)):
            some = heeded[..., 0] @ (table < 0).T | heeded[..., 1] @ (table > 0).T | ~table.any(axis=1)
            masks &= np.expand_dims(some, tuple({1, 2, 3, 4} - {axis}))
        return masks.reshape(len(heeded), -1)


def _table(rows: list[dict[int, float]], width: int) -> NDArray[np.float64]:
    table = np.zeros((len(rows), width))
    for row, entries in zip(table, rows, strict=True):
        row[list(entries)] = list(entries.values())
    return table
