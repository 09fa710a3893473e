"""Generators."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from dcmg_gym.fields import NonNegative, NumberOrSeries, Place, Positive
from dcmg_gym.units.base import BaseUnit, Declared, Given


class Dispatchable(BaseUnit):
    """Mode 1 is ON. While OFF, its bus and that bus's lines leave the network."""

    kind: Literal["dispatchable"] = "dispatchable"
    min_kw: NonNegative = 0.0
    max_kw: Positive
    initial_mode: Literal[0, 1] = 1
    power_weight: NonNegative = 254.8  # w_D (paper)
    switch_weight: NonNegative = 1e6  # w_delta_D (paper)
    fuel_per_kwh: NumberOrSeries = 0.0
    running_per_h: NonNegative = 0.0
    start_cost: NonNegative = 0.0

    unplugs = True
    label, plural, topic, colour = "dispatchable", "dispatchable units", "dispatchables", "#D55E00"
    columns = ("dump_kw", "kept_on")
    cost_item = "ems_dispatchable"
    energy_items: ClassVar[dict[str, str]] = {"net": "generated_kwh"}

    def limits(self) -> Declared:
        return {"min_kw": self.min_kw, "max_kw": self.max_kw}

    def in_money(self, step_h: float) -> Declared:
        fuel = Given("fuel_per_kwh", step_h)
        return {"linear": fuel, "running": self.running_per_h * step_h, "start": self.start_cost}

    def in_weights(self, step_h: float) -> Declared:
        return {"square": self.power_weight, "switch": self.switch_weight}

    def problems(self, step_h: float) -> Iterator[tuple[Place, str]]:
        if self.min_kw > self.max_kw:
            yield ("min_kw",), f"must be at most max_kw ({self.max_kw:g})"

    def describe(self) -> str:
        return f"{self.min_kw:g} to {self.max_kw:g} kW"
