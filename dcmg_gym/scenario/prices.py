"""A scenario's costs as plain coefficients, so that the reward and any optimiser share one source."""

import math
from collections import namedtuple
from typing import Any

from dcmg_gym.scenario.schema import OfUnserved, Penalties, Scenario, Signal, declared_terms
from dcmg_gym.units import Terms

DEFAULT_SHARES = {
    name: mark.share
    for name, field in Penalties.model_fields.items()
    for mark in field.metadata
    if isinstance(mark, OfUnserved)
}

# `Penalties` with every price filled in, and the divisor of the reward.
Prices: Any = namedtuple("Prices", [*Penalties.model_fields, "reward_scale"])  # type: ignore[misc]


def prices(scenario: Scenario) -> Any:
    """The scenario's own `Prices`, and for the rest a fixed share of the price of unserved load."""
    money = scenario.costs.model == "money"
    unserved = scenario.costs.lost_load_per_kwh * scenario.timing.step_h if money else 1e8
    values = {name: share * unserved for name, share in DEFAULT_SHARES.items()}
    values |= scenario.penalties.model_dump(exclude_none=True)
    values["reward_scale"] = scenario.costs.reward_scale or (1.0 if money else 1e7)
    return Prices(**{name: float(value) for name, value in values.items()})


def unit_costs(scenario: Scenario) -> tuple[Terms, ...]:
    """The terms of each unit. One that follows a series is NaN here: `data.terms` has its values."""
    found: list[dict[str, float]] = [{} for _ in scenario.units]
    for index, term, value in declared_terms(scenario):
        found[index][term] = math.nan if isinstance(value, Signal) else value
    return tuple(Terms(**terms) for terms in found)
