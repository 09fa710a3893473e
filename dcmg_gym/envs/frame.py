"""The forms for learning: compiled calls before and after a step, which only their users compile."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.data.profiles import Profiles
from dcmg_gym.data.terms import merit_order, typical_terms
from dcmg_gym.envs.bound import Bound
from dcmg_gym.scenario.graph import topology
from dcmg_gym.scenario.schema import Scenario, signals
from dcmg_gym.task.balance import balance, find_heeded
from dcmg_gym.task.features import COMMON, OWN, SERIES, Summary, feature_places, summarise
from dcmg_gym.task.offers import OFFER, OFFERS_PER_UNIT, WORTH, Market

run_balance, run_find_heeded, run_summarise = map(Bound, (balance, find_heeded, summarise))


def new_market(scenario: Scenario, seen: NDArray[Any], leanings: NDArray[Any]) -> Market:
    terms, step_h = typical_terms(scenario), scenario.timing.step_h
    worths = np.zeros(len(scenario.units), WORTH)
    capacity_kwh = np.array([getattr(unit, "capacity_kwh", np.inf) for unit in scenario.units])
    fuel = terms.linear + 2 * terms.square * terms.max_kw
    usual = [
        *fuel[scenario.units_with("unplugs")],
        *np.abs(terms.buy),
        *terms.soc_linear / capacity_kwh * step_h,
    ]
    top = 2 * float(max(usual)) or step_h
    worths["top"] = top * np.where(np.isfinite(capacity_kwh), capacity_kwh / step_h, 1.0)
    worths["middle"] = np.where(terms.soc_linear > 0, terms.soc_linear, worths["top"] / 2)
    offers = np.zeros(OFFERS_PER_UNIT * len(scenario.units) + 1, OFFER)
    largest_kwh = max(
        (one.capacity_kwh / one.charge_efficiency for one in scenario.having("stores")), default=1
    )
    merit = np.array(merit_order(scenario), np.int64)
    return Market(merit, worths, top, _floor_kw(scenario), float(largest_kwh), seen, leanings, offers)


def new_summary(scenario: Scenario, profiles: Profiles) -> Summary:
    parts = (COMMON, 1), (OWN, len(scenario.units)), (SERIES, len(signals(scenario)))
    ends = np.cumsum([len(kind.names or ()) * count for kind, count in parts])
    numbers = np.zeros(ends[-1])
    views: list[NDArray[Any]] = [
        piece.view(kind) for piece, (kind, _) in zip(np.split(numbers, ends[:-1]), parts, strict=True)
    ]
    power_kw = float(profiles.total_load_kw().max()) or 1.0
    swing_kwh = sum(
        (store.soc_max - store.soc_min) * store.capacity_kwh / store.charge_efficiency
        for store in scenario.having("stores")
    )
    shown = np.array(list(feature_places(scenario).values()))
    return Summary(
        numbers, views[0], views[1], views[2], shown, power_kw, swing_kwh or power_kw, _floor_kw(scenario)
    )


def _floor_kw(scenario: Scenario) -> float:
    """The least generation, with every unit off that may be, the dearest first."""
    modes, splits, generators = [1] * len(scenario.units), topology(scenario).splits, merit_order(scenario)
    for u in reversed(generators):
        modes[u] = 0
        modes[u] = any(u in split.off and split.happens(modes) for split in splits)
    return float(typical_terms(scenario).min_kw[generators] @ np.array(modes)[generators])
