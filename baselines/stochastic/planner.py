"""One island's decision: the stages as arrays, the backward sweep, and the present step's choice."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats, Ints
from dcmg_baselines.stochastic import arrays
from dcmg_baselines.stochastic.arrays import (
    AXES,
    BALANCES,
    GIVES_ALL,
    LOAD,
    RENEWABLES,
    TAKES_ALL,
    Rows,
    Stages,
    Work,
)
from dcmg_baselines.stochastic.cases import Case, Cases
from dcmg_baselines.stochastic.chargers import Schedule
from dcmg_baselines.stochastic.lattice import Weather, outage_chain
from dcmg_baselines.stochastic.modes import Choices, Modes
from dcmg_baselines.stochastic.stores import Stores
from dcmg_baselines.stochastic.values import choose, sweep
from dcmg_gym.scenario.prices import prices
from dcmg_gym.scenario.schema import EPSILON_KW, Scenario
from dcmg_gym.units import Terms

_PRESENT_LEVELS = np.arange(1, 17) / 16
_LEVELS = np.array([0.125, 0.25, 0.5, 0.75, 1.0])
_FEW_LEVELS = np.array([0.3, 1.0])  # With all axes in use.


class Outlook(NamedTuple):
    """What all islands' plans share at a step. Stage 0 is that step."""

    edges: Ints
    weather: Weather
    terms: Terms  # [stages, units]
    chargers: Schedule
    now_kw: Floats  # [1 + renewables]
    swings_kw: Floats  # [samples, 1 + renewables]: how far they may move within the step.
    soc: Floats


def _patterns(fixed: bool, opposed: bool) -> Ints:
    """[patterns, AXES + 1]: each axis's role, and whether those that balance give power.

    Args:
        fixed: an axis may give or take all that it can while others balance,
        opposed: and even do so against them.
    """
    return np.array(
        [
            (*roles, upwards)
            for roles in product(range(4 if fixed else 2), repeat=AXES)
            for upwards in (0, 1)
            if BALANCES in roles and (opposed or (TAKES_ALL if upwards else GIVES_ALL) not in roles)
        ]
    )


class Planner:
    """`size` is about the number of values in a stage's table, for each kind of weather."""

    def __init__(self, scenario: Scenario, stores: Stores, modes: Modes, cases: Cases) -> None:
        self._scenario, self._stores, self._modes, self._cases = scenario, stores, modes, cases
        self._chargers = scenario.units_with("takes_sessions")
        price = prices(scenario)
        both, surplus = (
            price.unserved_per_kw + price.imbalance_per_kw,
            price.imbalance_per_kw + price.forced_per_kw,
        )
        rest = surplus, price.unserved_per_kw, price.forced_per_kw, cases.give, EPSILON_KW
        self._rules = np.array(
            [(price.unserved_per_kw if scenario.costs.lost_load_once else both, *rest)], arrays.RULES
        )
        # To hold energy back from a present shortage is an imbalance too, and saves no load.
        self._present_rules = np.array([(1.01 * both, *rest)], arrays.RULES)
        grid = stores.grid(float(bool(self._chargers)))[0]
        self.size = grid.points * len(modes.switch) * (1 + (cases.outages_per_h > 0))
        crowded, opposed = grid.axes["size"].min() > 1, bool(self._chargers) or not stores.alike
        self._patterns = _patterns(bool(self._chargers) or not crowded, opposed)
        self._levels = _FEW_LEVELS if crowded else _LEVELS
        self._present_patterns = _patterns(True, opposed or stores.priced.any())
        channels, most = cases.parts.shape[1], 2 + len(self._present_patterns) * (3 + len(_PRESENT_LEVELS))
        self._work = Work(
            np.zeros(channels), np.zeros(channels), np.zeros(AXES), np.zeros((most, AXES)), np.zeros(4**AXES)
        )

    def decide(self, outlook: Outlook, case: Case, choices: Choices) -> tuple[int, Floats]:
        """The best of the present `choices` for a case, and the setpoint of each channel."""
        stores, weather, steps = self._stores, outlook.weather, np.diff(outlook.edges)
        faulty = case is not self._cases.intact
        cases = [
            self._cases.intact,
            *[self._cases.outage] * (self._cases.outages_per_h > 0),
            *[case] * faulty,
        ]
        outages = outage_chain(
            self._scenario, steps * self._scenario.timing.step_h, self._cases.outages_per_h, faulty
        )
        nodes = len(cases) * weather.chain.shape[1]
        chain = np.einsum("sab,sij->saibj", outages, weather.chain).reshape(len(steps), nodes, nodes)

        grid, final = stores.grid(outlook.chargers.ahead_kwh.max())
        shape = nodes, len(self._modes.switch), grid.points + 2 * grid.margin
        rows = Rows(*(np.zeros(size, np.float32) for size in (shape, shape, (AXES + 1, shape[2]))))
        rows.values[..., grid.margin : grid.margin + grid.points] = final
        coming = self._stages(outlook, weather.mean_kw, cases, self._modes.coming, stores.rated_kw)
        sweep(coming, chain, self._modes.switch, grid, rows, self._work)

        now = self._stages(outlook, outlook.now_kw[None, None], [case], choices, stores.reach_kw(outlook.soc))
        now = now._replace(rules=self._present_rules, patterns=self._present_patterns, levels=_PRESENT_LEVELS)
        swings_kw = np.sort(
            outlook.swings_kw @ np.append(case.load_share, -1.0 * case.available[self._cases.renewables])
        )
        swings_kw = np.array([part.mean() for part in np.array_split(swings_kw, min(len(swings_kw), 24))])
        stored_kwh = stores.stored_kwh(outlook.soc) @ stores.members
        best = choose(now, stored_kwh, swings_kw, grid, rows.expected[-1 if faulty else 0], self._work)
        return best, self._work.set_kw.copy()

    def _stages(
        self, outlook: Outlook, mean_kw: Floats, cases: list[Case], choices: Choices, reach_kw: Floats
    ) -> Stages:
        """The first stages, as many as `mean_kw` [stages, kinds, 1 + renewables] has."""
        count, parts, renewables = len(mean_kw), self._cases.parts, self._cases.renewables
        terms = Terms(*(term[:count] for term in outlook.terms))
        available = np.array([case.available for case in cases], float)
        channels = np.zeros((count, parts.shape[1]), arrays.CHANNEL)
        channels["square"] = terms.square @ parts**2
        channels["delivered"], channels["taken"] = (
            (terms.linear + terms.buy) @ parts,
            (terms.linear - terms.sell) @ parts,
        )

        given_kw = np.zeros((count, len(cases), mean_kw.shape[1], parts.shape[1]))
        factors = np.column_stack([[-case.load_share for case in cases], available[:, renewables]])
        given_kw[..., LOAD : RENEWABLES + len(renewables)] = mean_kw[:, None] * factors[:, None]
        axes = np.tile(self._stores.axes(reach_kw, available), (count, 1, 1))
        if self._chargers:
            latest_kw, most_kw, ahead_kwh = (values[:count, None] for values in outlook.chargers)
            own, share = axes[..., -1], available[:, self._chargers] @ parts[self._chargers, AXES - 1]
            own["low_kw"], own["high_kw"] = np.minimum(latest_kw - most_kw, 0) * share, latest_kw * share
            own["top_kwh"], own["missing_per_kwh"] = ahead_kwh, (terms.missing @ parts)[:, [AXES - 1]]
            own["drawn_h"] = own["stored_h"] = self._scenario.timing.step_h
            given_kw[..., AXES - 1] = -own["high_kw"][..., None]

        most_rows = max(len(rows) for case in cases for rows in case.limits)
        limits = np.zeros((len(cases), 2, most_rows, parts.shape[1]))
        for c, tier in product(range(len(cases)), range(2)):
            limits[c, tier, : len(cases[c].limits[tier])] = cases[c].limits[tier]
        return Stages(
            np.diff(outlook.edges[: count + 1]).astype(float),
            channels,
            axes,
            given_kw.reshape(count, -1, parts.shape[1]),
            *_merit_order(terms, self._cases.sources, available, choices),
            limits,
            np.array([case.extra_per_kw2 for case in cases]),
            self._rules,
            choices.table,
            self._patterns,
            self._levels,
        )


def _merit_order(terms: Terms, units: list[int], available: Floats, choices: Choices) -> tuple[Floats, Any]:
    """`Stages.supply_kw` and `Stages.sources`: the sources' powers at each corner of their marginal cost."""
    terms = Terms(*(term[:, None, None, units] for term in terms))
    may, must = ((available[:, None] * runs)[..., units] for runs in (choices.may_run, choices.must_run))
    least_kw, most_kw = terms.min_kw * must, terms.max_kw * may
    # Each source is two segments, below zero and above. A sell price above the buy price must not order them.
    low_kw = np.concatenate([np.minimum(least_kw, 0), np.maximum(least_kw, 0)], axis=-1)
    high_kw = np.concatenate([0 * most_kw, most_kw], axis=-1)
    price = np.concatenate([np.minimum(terms.sell, terms.buy), terms.buy + terms.linear], axis=-1)
    # A slight curvature shares the power among sources of one price.
    slight = 1e-7 * (np.abs(price).max(initial=0.0) or 1.0)
    slope = np.maximum(2 * np.tile(terms.square, 2), slight / (1 + (high_kw - low_kw).max(initial=0.0)))
    free = np.full((*low_kw.shape[:-1], 2), -slight)
    margins = np.concatenate([free, price + slope * low_kw, price + slope * high_kw], axis=-1)
    low_kw, high_kw, price, slope = (values[..., None, :] for values in (low_kw, high_kw, price, slope))
    segments_kw = np.clip((margins[..., None] - price) / slope, low_kw, high_kw)
    parts_kw = segments_kw[..., : len(units)] + segments_kw[..., len(units) :]
    supply_kw = np.concatenate([parts_kw.sum(axis=-1, keepdims=True), parts_kw], axis=-1)

    sources = np.zeros(supply_kw.shape[:3], arrays.SOURCES)
    sources["low_kw"], sources["high_kw"] = least_kw.sum(axis=-1), most_kw.sum(axis=-1)
    sources["idle_kw"], sources["free_kw"] = np.maximum(least_kw, 0).sum(axis=-1), supply_kw[..., 0, 0]
    sources["running"], sources["holders"] = (terms.running * must).sum(axis=-1), may.sum(axis=-1)
    order = np.argsort(margins, axis=-1, kind="stable")[..., None]
    return np.ascontiguousarray(np.take_along_axis(supply_kw, order, axis=-2)), sources
