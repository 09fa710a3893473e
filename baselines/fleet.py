"""The generators and the batteries for the rule and the policies: merit order, limits and shares."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dcmg_baselines.agent import Floats, Ints, Mask
from dcmg_gym.compiler import compiled, entry_point
from dcmg_gym.data.terms import merit_order, typical_terms
from dcmg_gym.scenario.graph import Split
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.units import Terms


def record(floats: str, whole: str = "", flags: str = "") -> np.dtype[Any]:
    """The type of a row with named columns, for compiled code."""
    kinds = (floats, "f8"), (whole, "i8"), (flags, "?")
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


def table(kind: np.dtype[Any], count: int, **columns: Any) -> Any:
    """Rows with these columns filled in, and the others zero."""
    rows = np.zeros(count, kind)
    for name, values in columns.items():
        rows[name] = values
    return rows


def typical(scenario: Scenario, trait: str) -> Terms:
    """The terms of the units with a trait. One that follows a series counts at its mean on train days."""
    return Terms(*(term[scenario.units_with(trait)] for term in typical_terms(scenario)))


# `here` is whether it is available in the island at hand, `on` whether it runs there, and `kw` its power.
GENERATOR = record("min_kw max_kw linear square kw", "unit", "free_to_run here on")


class Generators:
    """The dispatchable units. Arrays have an entry for each; `here` has one for every unit."""

    def __init__(self, scenario: Scenario) -> None:
        self._units, costs = scenario.units_with("unplugs"), typical(scenario, "unplugs")
        self.table = table(
            GENERATOR,
            len(self._units),
            unit=self._units,
            min_kw=costs.min_kw,
            max_kw=costs.max_kw,
            linear=costs.linear,
            # A slight curvature shares the load among units of one price.
            square=np.where(costs.square, costs.square, 1e-9 * np.where(costs.linear, costs.linear, 1.0)),
            # With a square cost and none for running, each further unit makes the same power cheaper.
            free_to_run=(costs.square > 0) & (costs.running == 0),
        )
        rated = costs.linear + self.table["square"] * costs.max_kw + costs.running / costs.max_kw
        self.cheapest_per_kwh = float(rated.min(initial=np.inf)) / scenario.timing.step_h
        self.merit = np.array([self._units.index(unit) for unit in merit_order(scenario)], np.int64)

    def rungs(self, here: Mask, splits: Sequence[Split]) -> list[Ints]:
        """Sets of running generators, from the fewest that keep the network whole to all, in merit order."""
        modes = [1] * len(here)
        rungs = [(modes * here)[self._units]]
        for unit in (self._units[index] for index in self.merit[::-1] if here[self._units[index]]):
            modes[unit] = 0
            if any(unit in split.off and split.happens(modes) for split in splits):
                modes[unit] = 1
            else:
                rungs.insert(0, (modes * here)[self._units])
        return rungs

    def share(self, on: Mask, total_kw: float) -> Floats:
        """The powers, at one marginal cost, whose sum is nearest to the total."""
        generators = self.table.copy()
        generators["on"] = on
        share_load(generators, float(total_kw))
        return generators["kw"]


@compiled
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@compiled
def _output_kw(generator: Any, margin: float) -> float:
    free_kw = (margin - generator.linear) / (2 * generator.square)
    return clip(free_kw, generator.min_kw, generator.max_kw) if generator.on else 0.0


@entry_point
def share_load(generators: Any, total_kw: float) -> float:
    """Set the running ones to one marginal cost, as near to a total as can be. Gives their sum.

    The powers are linear in the marginal cost between the values at which a unit reaches a limit.
    """
    below, above, below_kw, above_kw = -np.inf, np.inf, 0.0, np.inf
    for corner in range(2 * len(generators)):
        one = generators[corner // 2]
        margin = one.linear + 2 * one.square * (one.max_kw if corner % 2 else one.min_kw) * one.on
        sum_kw = 0.0
        for other in generators:
            sum_kw += _output_kw(other, margin)
        if sum_kw <= total_kw and margin > below:
            below, below_kw = margin, sum_kw
        elif sum_kw > total_kw and margin < above:
            above, above_kw = margin, sum_kw
    sum_kw = 0.0
    for one in generators:
        if below == -np.inf:
            one.kw = _output_kw(one, above)
        else:
            from_kw = _output_kw(one, below)
            one.kw = (_output_kw(one, above) - from_kw) / (above_kw - below_kw) * (
                total_kw - below_kw
            ) + from_kw
        sum_kw += one.kw
    return sum_kw


class Storage:
    """The batteries. Energies are at their terminals, so with the efficiencies counted."""

    def __init__(self, scenario: Scenario) -> None:
        def column(name: str) -> Floats:
            return np.array([getattr(battery, name) for battery in scenario.having("stores")], dtype=float)

        self.step_h = scenario.timing.step_h
        self.capacity_kwh, self.soc_nominal = column("capacity_kwh"), column("soc_nominal")
        self.soc_min, self.soc_max = column("soc_min"), column("soc_max")
        self.in_share, self.out_share = column("charge_efficiency"), column("discharge_efficiency")
        self.max_charge_kw, self.max_discharge_kw = column("charge_kw"), column("discharge_kw")
        self.swing_kwh = (self.soc_max - self.soc_min) * self.capacity_kwh

    def room_kwh(self, soc: Floats) -> Floats:
        return np.maximum(self.soc_max - soc, 0.0) * self.capacity_kwh / self.in_share

    def stored_kwh(self, soc: Floats) -> Floats:
        return np.maximum(soc - self.soc_min, 0.0) * self.capacity_kwh * self.out_share

    def limits_kw(self, soc: Floats) -> tuple[Floats, Floats]:
        """The most that each can take, and give, throughout a step."""
        return (
            np.minimum(self.max_charge_kw, self.room_kwh(soc) / self.step_h),
            np.minimum(self.max_discharge_kw, self.stored_kwh(soc) / self.step_h),
        )
