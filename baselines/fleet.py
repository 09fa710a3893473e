"""The generators and the batteries for the rule and the policies: merit order, limits and shares."""

from collections.abc import Sequence

import numpy as np

from dcmg_baselines.agent import Floats, Ints, Mask
from dcmg_gym.data.terms import merit_order, typical_terms
from dcmg_gym.scenario.graph import Split
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.units import Terms

_ROUNDING_KW = 1e-9


def fill(total: float, limits: Floats, rank: Floats) -> Floats:
    """Share a total by filling each limit in turn, lowest rank first."""
    order = np.argsort(rank, kind="stable")
    shares = np.empty(len(limits))
    shares[order] = np.clip(total - (limits[order].cumsum() - limits[order]), 0.0, limits[order])
    return shares


def level(total: float, limits: Floats) -> Floats:
    """Share a total equally, as far as the limits allow."""
    heights = np.append(0.0, np.sort(limits))
    return np.minimum(limits, np.interp(total, np.minimum.outer(heights, limits).sum(axis=1), heights))


def _typical(scenario: Scenario, trait: str) -> list[Terms]:
    """The terms of each unit with a trait. One that follows a series counts at its mean on train days."""
    terms = typical_terms(scenario)
    return [Terms(*(float(term[unit]) for term in terms)) for unit in scenario.units_with(trait)]


class Generators:
    """The dispatchable units. Arrays have an entry for each; `here` and `modes` one for every unit."""

    def __init__(self, scenario: Scenario, loading: float = 1.0) -> None:
        """`commit` counts on the share `loading` of each rating."""
        self._units, costs = scenario.units_with("unplugs"), _typical(scenario, "unplugs")
        self._min_kw = np.array([cost.min_kw for cost in costs])
        self._max_kw = np.array([cost.max_kw for cost in costs])
        self._firm_kw = loading * self._max_kw
        self._linear = np.array([cost.linear for cost in costs])
        self._running = np.array([cost.running for cost in costs])
        # A slight curvature shares the load among units of one price.
        self._square = np.array([cost.square or 1e-9 * (cost.linear or 1.0) for cost in costs])
        # With a square cost and none for running, each further unit makes the same power cheaper.
        self._free_to_run = [cost.square > 0 and not cost.running for cost in costs]
        rated = self._linear + self._square * self._max_kw + self._running / self._max_kw
        self.cheapest_per_kwh = float(rated.min(initial=np.inf)) / scenario.timing.step_h
        self._merit = [self._units.index(unit) for unit in merit_order(scenario)]

    def rungs(self, here: Mask, splits: Sequence[Split]) -> list[Ints]:
        """Sets of running generators, from the fewest that keep the network whole to all, in merit order."""
        modes = np.ones(len(here), dtype=np.int64)
        rungs = [(modes * here)[self._units]]
        for index in reversed(self._merit):
            if here[self._units[index]]:
                self._try_mode(modes, index, 0, splits)
                if not modes[self._units[index]]:
                    rungs.insert(0, (modes * here)[self._units])
        return rungs

    def floor_kw(self, here: Mask, splits: Sequence[Split]) -> float:
        """The least generation, with every unit off that may be."""
        return float(self._min_kw @ self.rungs(here, splits)[0])

    def most_kw(self, here: Mask) -> float:
        return float(self._max_kw @ here[self._units])

    def commit(
        self, modes: Ints, here: Mask, splits: Sequence[Split], start_kw: float, stop_kw: float, margin: float
    ) -> None:
        """Start units until `start_kw` is covered; stop those that `stop_kw`, no smaller, does not need."""
        units, start_kw, stop_kw = self._units, start_kw - _ROUNDING_KW, stop_kw - _ROUNDING_KW
        merit = [index for index in self._merit if here[units[index]]]

        def total(limits_kw: Floats) -> float:
            return float(limits_kw @ (modes * here)[units])

        while split := next((s for s in splits if here[s.off[0]] and s.happens(modes.tolist())), None):
            modes[units[next(index for index in merit if units[index] in split.off)]] = 1
        for index in merit:
            floor_kw = total(self._min_kw) + self._min_kw[index]
            cheaper = self._free_to_run[index] and start_kw > margin * floor_kw
            if not modes[units[index]] and (cheaper or start_kw > total(self._firm_kw)):
                self._try_mode(modes, index, 1, splits)
        for index in reversed(merit):
            idle = not self._free_to_run[index] or stop_kw < total(self._min_kw)
            if modes[units[index]] and idle and stop_kw <= total(self._firm_kw) - self._firm_kw[index]:
                self._try_mode(modes, index, 0, splits)

    def share(self, on: Mask, total_kw: float) -> Floats:
        """The powers, at one marginal cost, whose sum is nearest to the total."""
        if not on.any():
            return np.zeros(len(on))
        low_kw, high_kw = self._min_kw * on, self._max_kw * on
        margins = np.sort(self._linear + 2 * self._square * np.stack([low_kw, high_kw]), axis=None)
        table_kw = np.clip((margins[:, None] - self._linear) / (2 * self._square), low_kw, high_kw)
        return np.array([np.interp(total_kw, table_kw.sum(axis=1), column) for column in table_kw.T])

    def _try_mode(self, modes: Ints, index: int, mode: int, splits: Sequence[Split]) -> None:
        unit = self._units[index]
        modes[unit] = mode
        listed = modes.tolist()
        if any(unit in split.off + split.on and split.happens(listed) for split in splits):
            modes[unit] = 1 - mode


class Storage:
    """The batteries. Energies are at their terminals, so with the efficiencies counted."""

    def __init__(self, scenario: Scenario, fuel_per_kwh: float) -> None:
        def column(name: str) -> Floats:
            return np.array([getattr(battery, name) for battery in scenario.having("stores")], dtype=float)

        self.step_h = scenario.timing.step_h
        self.capacity_kwh, self.soc_nominal = column("capacity_kwh"), column("soc_nominal")
        self.soc_min, self._soc_max = column("soc_min"), column("soc_max")
        self.in_share, self.out_share = column("charge_efficiency"), column("discharge_efficiency")
        self._charge_kw, self._discharge_kw = column("charge_kw"), column("discharge_kw")
        self.swing_kwh = (self._soc_max - self.soc_min) * self.capacity_kwh
        self._tolerance = scenario.penalties.soc_tolerance_percent / 100

        costs = _typical(scenario, "stores")
        self.prices_modes = scenario.costs.model == "paper"
        # The distance from the nominal charge at which the terminal cost equals one switch.
        self.break_even = np.array([(c.switch / c.soc_square) ** 0.5 if c.soc_square else 0.0 for c in costs])
        self.worth_per_kwh = [c.soc_linear for c in costs] / self.capacity_kwh  # Of what is left at the end.
        self.wear_per_kwh = np.array([c.linear for c in costs]) / self.step_h
        per_kwh = self.delivery_price(self.worth_per_kwh)
        self.cheaper_than_fuel = (per_kwh < fuel_per_kwh) & np.array([not c.soc_square for c in costs], bool)

    def delivery_price(self, inside_per_kwh: Floats) -> Floats:
        """What a delivered kWh costs, given the worth of one inside."""
        return inside_per_kwh / self.out_share + self.wear_per_kwh

    def filling_price(self, taken_per_kwh: float) -> Floats:
        """What a kWh inside costs, given the price of one at the terminals."""
        return (taken_per_kwh + self.wear_per_kwh) / self.in_share

    def room_kwh(self, soc: Floats) -> Floats:
        return np.maximum(self._soc_max - soc, 0.0) * self.capacity_kwh / self.in_share

    def stored_kwh(self, soc: Floats) -> Floats:
        return np.maximum(soc - self.soc_min, 0.0) * self.capacity_kwh * self.out_share

    def spare_kwh(self, soc: Floats, reserve: float) -> Floats:
        """What may be spent to save fuel."""
        return np.maximum(self.stored_kwh(soc) - reserve * self.swing_kwh, 0.0) * self.cheaper_than_fuel

    def rescue_kw(self, soc: Floats) -> Floats:
        """The power that brings each back within its limits of charge, where it is penalised outside them."""
        take_kw, give_kw = self.limits_kw(soc)
        below, above = self.soc_min - soc, soc - self._soc_max
        full_kw = self.capacity_kwh / self.step_h
        up_kw = np.minimum(below * full_kw / self.in_share, take_kw) * (below > self._tolerance)
        return np.minimum(above * full_kw * self.out_share, give_kw) * (above > self._tolerance) - up_kw

    def limits_kw(self, soc: Floats) -> tuple[Floats, Floats]:
        """The most that each can take, and give, throughout a step."""
        return (
            np.minimum(self._charge_kw, self.room_kwh(soc) / self.step_h),
            np.minimum(self._discharge_kw, self.stored_kwh(soc) / self.step_h),
        )

    def charging_tiers(self, soc: Floats, spread: float) -> list[Floats]:
        """The charge that each should take first, without a need to turn round later, and then at all."""
        return [self.soc_nominal + spread * self.break_even - soc, self._soc_max - soc]

    def take(
        self, total_kw: float, wish_kw: Floats, limits_kw: Floats, ready: Mask, tiers: list[Floats]
    ) -> Floats:
        """Share a total in one direction: by wish, then among those in that mode, then among the rest.

        Each tier is a change in the state of charge that is used up before the next is begun.
        """
        wish_kw = np.clip(wish_kw, 0.0, limits_kw)
        shares_kw = fill(total_kw, wish_kw, -self.capacity_kwh)
        free = ready | (wish_kw > 0) | (self.break_even == 0)
        for allowed_kw in (
            *(np.clip(tier * self.capacity_kwh / self.step_h, 0.0, limits_kw) * free for tier in tiers[:-1]),
            limits_kw * free,
            limits_kw,
        ):
            if (left_kw := total_kw - shares_kw.sum()) < 1e-3:
                break
            shares_kw += fill(left_kw, np.maximum(allowed_kw - shares_kw, 0.0), self._rank(free, tiers[-1]))
        return shares_kw

    def _rank(self, free: Mask, reach: Floats) -> Floats:
        """With prices on modes the largest goes first, so that at most one need turn round later.

        In money the most efficient does, and of equals the one that can go furthest.
        """
        if self.prices_modes:
            return -self.capacity_kwh if free.all() else -reach * self.capacity_kwh
        return np.argsort(np.lexsort([-reach * self.capacity_kwh, -self.in_share * self.out_share])).astype(
            float
        )
