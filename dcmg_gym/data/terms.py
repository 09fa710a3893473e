"""The units' limits and prices as arrays, with those that follow a series read from the data."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.data.profiles import Profiles, in_periods, load_profiles
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.prices import unit_costs
from dcmg_gym.scenario.schema import Scenario, Signal, signals
from dcmg_gym.units import Terms

Floats = NDArray[np.float64]


def signal_values(scenario: Scenario, profiles: Profiles) -> Floats:
    """[steps of the data, signals]. Each is held for a step: a price at its mean, a limit at its least."""
    found = signals(scenario)
    columns = profiles.values[:, [profiles.column_of[signal.series] for signal in found]]
    parts = in_periods(columns, profiles.period_min, scenario.timing.step_min)
    return np.where([signal.is_price for signal in found], parts.mean(axis=1), parts.min(axis=1))


def fixed_terms(scenario: Scenario) -> Terms:
    """Arrays [units], with NaN where a term follows a series."""
    return Terms(*np.array(unit_costs(scenario), np.float64).T)


def fill_terms(fixed: Terms, found: Sequence[Signal], values: Floats) -> Terms:
    """Read-only arrays [..., units], from the signals' values [..., signals]."""
    shape = (*values.shape[:-1], len(fixed.max_kw))
    varying = {signal.term: np.empty(shape) for signal in found}
    for term, array in varying.items():
        array[...] = getattr(fixed, term)
    for index, signal in enumerate(found):
        varying[signal.term][..., signal.unit] = signal.factor * values[..., index]
    return Terms(*(np.broadcast_to(array, shape) for array in fixed._replace(**varying)))


def step_terms(scenario: Scenario) -> Terms:
    """Arrays [steps of the data, units]. An agent that reads the rows of val or test days is privileged."""
    values = signal_values(scenario, load_profiles(scenario))
    return fill_terms(fixed_terms(scenario), signals(scenario), values)


def typical_terms(scenario: Scenario) -> Terms:
    """Arrays [units]: the means over the train split."""
    fixed, found = fixed_terms(scenario), signals(scenario)
    if not found:
        return fixed
    profiles = load_profiles(scenario)
    by_day = signal_values(scenario, profiles).reshape(len(profiles.dates), -1, len(found))
    return fill_terms(fixed, found, by_day[profiles.splits["train"]].mean(axis=(0, 1)))


def merit_order(scenario: Scenario) -> list[int]:
    """The generators, cheapest first, all compared at one output: half their mean rating."""
    terms, units = typical_terms(scenario), scenario.units_with("unplugs")
    typical_kw = terms.max_kw[units].sum() / max(2 * len(units), 1) or 1.0
    price = terms.square * typical_kw + terms.linear + terms.running / typical_kw
    return sorted(units, key=lambda u: (price[u], -u))


def ratings_kw(scenario: Scenario) -> tuple[Floats, Floats]:
    """The least and the most that each unit ever delivers."""
    if all(signal.is_price for signal in signals(scenario)):
        return fixed_terms(scenario)[:2]
    terms = step_terms(scenario)
    return terms.min_kw.min(axis=0), terms.max_kw.max(axis=0)


def check_terms(scenario: Scenario) -> None:
    """Refuse what only the data shows: terms that carry nothing, or that would make money from nothing."""
    ties, found = scenario.units_with("trades"), signals(scenario)
    if len(ties) < 2 and not found:
        return
    terms, step_h, dates = step_terms(scenario), scenario.timing.step_h, load_profiles(scenario).dates

    def refuse(u: int, key: str, wrong: NDArray[np.bool_], mend: str) -> None:
        if wrong.any():
            day, minute = divmod(round(wrong.argmax() * step_h * 60), 1440)
            value, when = getattr(scenario.units[u], key), f"{dates[day]} {minute // 60:02}:{minute % 60:02}"
            raise InputError(f"{scenario.name}: units[{u}].{key} = {value!r}: at {when} {mend}")

    for signal in found:
        u = signal.unit
        if scenario.units[u].stores:
            refuse(u, signal.key, terms.linear[:, u] < 0, "it pays for wasting energy: keep it at 0 or more")
        elif not signal.is_price and not (terms.max_kw[:, u] - terms.min_kw[:, u]).any():
            refuse(u, signal.key, np.ones(1, bool), "and ever after the unit carries nothing: raise a limit")
    for seller, buyer in permutations(ties, 2):
        able = (terms.min_kw[:, seller] < 0) & (terms.max_kw[:, buyer] > 0)
        mend = (
            f'it is above the buy price of "{scenario.units[buyer].name}", which would pay for importing '
            "and exporting at once: lower it, or join the ties into one"
        )
        refuse(seller, "sell_per_kwh", able & (terms.sell[:, seller] > terms.buy[:, buyer]), mend)
