"""The choices of modes that a plan weighs. Their number does not grow exponentially with the units."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from dcmg_baselines.agent import Ints
from dcmg_baselines.stochastic.arrays import CHOICE
from dcmg_baselines.stochastic.stores import Stores
from dcmg_gym.data.terms import typical_terms
from dcmg_gym.scenario.graph import Split
from dcmg_gym.scenario.schema import EPSILON_KW, Scenario
from dcmg_gym.task.interface import Observed
from dcmg_gym.units import Terms

_ALL_SUBSETS = 3  # With more generators, they stop in merit order.
_MOST_COMMITMENTS = 8
_MOST_CHOICES = 16  # Past this, coming stages take the generators to start and stop for nothing.
_RUN_H = 2.0  # The present step then bears a switch's share of a run this long.
_HURDLE = 1.05  # On a present switch of a store or renewable, while waiting may bring news.


class Choices(NamedTuple):
    table: Any  # [choices] of CHOICE
    modes: Ints  # [choices, units]
    may_run: Ints  # [commitments, units]
    must_run: Ints  # [commitments, units]: those that give their least power, and cost their running.


class Modes:
    def __init__(self, scenario: Scenario, stores: Stores, splits: Sequence[Split]) -> None:
        self._stores, terms = stores, typical_terms(scenario)
        self._renewables, units = scenario.units_with("follows"), scenario.units_with("unplugs")
        self._unplugs = np.isin(range(len(scenario.units)), units)
        typical_kw = terms.max_kw[units].mean() if units else 1.0
        per_kw = terms.linear + terms.square * typical_kw + terms.running / np.maximum(terms.max_kw, 1e-9)
        self._dearest_first = sorted(units, key=lambda u: -per_kw[u])
        self._curtailing_is_priced = bool(terms.switch[self._renewables].any())
        curtails = (0, 1) if self._curtailing_is_priced else (1,)

        everywhere = np.ones(len(scenario.units), np.int64)
        runs = self._commitments(everywhere, everywhere > 0, splits)
        runs = runs[np.unique(np.linspace(0, len(runs) - 1, _MOST_COMMITMENTS).round().astype(int))]
        self.coming, self._start_share = self._choices(runs, runs, curtails), 1.0
        if len(self.coming.table) > _MOST_CHOICES:
            self.coming = self._choices(everywhere[None], runs[[np.argmin(runs @ terms.min_kw)]], curtails)
            self._start_share = min(scenario.timing.step_h / _RUN_H, 1.0)
        self.coming.table["needs_power"] *= self._curtailing_is_priced
        change = self.coming.modes - self.coming.modes[:, None]
        self.switch = np.abs(change) @ terms.switch + (change > 0) @ terms.start  # [before, after]

    def present(
        self, observed: Observed, here: Any, splits: Sequence[Split], terms: Terms, unsure: bool
    ) -> Choices:
        """The choices for the units that are `here`, with their cost of switching.

        `terms` are [units]. `unsure` says that a surplus may yet come.
        """
        runs = self._commitments(observed.modes, here, splits)
        if not any(here[split.off[0]] and split.happens(observed.modes.tolist()) for split in splits):
            runs = np.unique(np.vstack([runs, observed.modes | ~self._unplugs]), axis=0)
        choices = self._choices(runs, runs, (0, 1))
        table, renewables = choices.table, self._renewables
        choices.modes[:, renewables] |= observed.renewable_kw < EPSILON_KW
        change = choices.modes - observed.modes
        weights = np.where(self._unplugs, self._start_share, _HURDLE if unsure else 1.0)
        table["switch"] = np.abs(change) @ (weights * terms.switch) + (change > 0) @ (weights * terms.start)

        coming = self.coming.table
        apart = np.abs(runs[:, None] - self.coming.may_run) @ (terms.max_kw * self._unplugs)
        match = apart.argmin(axis=1)[table["commitment"], None] == coming["commitment"]
        match &= (table["signs"][:, None] == coming["signs"]).all(axis=-1)
        match &= (table["curtails"][:, None] == coming["curtails"]) | (not self._curtailing_is_priced)
        table["then"] = match.argmax(axis=1)
        return choices

    def _commitments(self, modes: Ints, here: Any, splits: Sequence[Split]) -> Ints:
        """[commitments, units] that keep the network whole. A generator that is not here keeps its mode."""
        free = [u for u in self._dearest_first if here[u]]
        splits = [split for split in splits if here[split.off[0]]]

        def without(off: Sequence[int]) -> list[int]:
            return [
                int(u not in off and (here[u] or modes[u] or not self._unplugs[u])) for u in range(len(here))
            ]

        def whole(off: Sequence[int]) -> bool:
            return not any(map(Split.happens, splits, [without(off)] * len(splits)))

        if len(free) <= _ALL_SUBSETS:
            subsets = [
                [u for u, off in zip(free, flags, strict=True) if off]
                for flags in product((0, 1), repeat=len(free))
            ]
            return np.array([without(off) for off in subsets if whole(off)])
        stopped: list[list[int]] = [[]]
        for u in free:
            if whole([*stopped[-1], u]):
                stopped.append([*stopped[-1], u])
        return np.array([without(off) for off in stopped])

    def _choices(self, may_run: Ints, must_run: Ints, curtails: Sequence[int]) -> Choices:
        signs = product(*((-1, 1) if priced else (0,) for priced in self._stores.priced))
        rows = [(c, cut, cut, sign, 0.0, 0) for cut, c, sign in product(curtails, range(len(may_run)), signs)]
        table = np.array(rows, CHOICE)
        modes = may_run[table["commitment"]]
        modes[:, self._stores.units] = table["signs"] @ self._stores.members.T > 0
        modes[:, self._renewables] = 1 - table["curtails"][:, None]
        return Choices(table, modes, may_run, must_run)
