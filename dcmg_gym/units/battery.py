"""Batteries, and any other store with a fixed efficiency."""

from collections.abc import Iterator
from typing import Literal

from dcmg_gym.fields import Efficiency, NonNegative, NonNegativeOrSeries, Place, Positive, Share
from dcmg_gym.units.base import BaseUnit, Declared, Given


class Battery(BaseUnit):
    """Mode 1 is discharging, mode 0 charging."""

    kind: Literal["battery"] = "battery"
    capacity_kwh: Positive
    charge_kw: Positive
    discharge_kw: Positive
    charge_efficiency: Efficiency = 0.9  # (paper)
    discharge_efficiency: Efficiency = 0.9  # (paper)
    soc_min: Share = 0.1  # (paper)
    soc_max: Share = 0.9  # (paper)
    soc_nominal: Share = 0.5
    initial_mode: Literal[0, 1] = 0
    power_weight: NonNegative = 0.1  # w_B (paper)
    switch_weight: NonNegative = 5e7  # w_delta_B (paper)
    soc_weight: NonNegative = 2.5e9  # w_S (paper)
    wear_per_kwh: NonNegativeOrSeries = 0.0  # For each kWh in or out.
    stored_per_kwh: NonNegative = 0.0  # What a kWh left in the battery is worth.

    stores = True
    label, plural, topic, colour = "battery", "batteries", "batteries", "#009E73"
    columns = ("soc",)
    cost_item = "ems_battery"

    def limits(self) -> Declared:
        return {"min_kw": -self.charge_kw, "max_kw": self.discharge_kw}

    def in_money(self, step_h: float) -> Declared:
        return {
            "linear": Given("wear_per_kwh", step_h),
            "soc_linear": self.stored_per_kwh * self.capacity_kwh,
        }

    def in_weights(self, step_h: float) -> Declared:
        return {"square": self.power_weight, "switch": self.switch_weight, "soc_square": self.soc_weight}

    def problems(self, step_h: float) -> Iterator[tuple[Place, str]]:
        if self.soc_min >= self.soc_max:
            yield ("soc_min",), f"must be below soc_max ({self.soc_max:g})"
        elif not self.soc_min <= self.soc_nominal <= self.soc_max:
            ends = f"{self.soc_min:g} and {self.soc_max:g}"
            yield ("soc_nominal",), f"must lie between soc_min and soc_max ({ends})"

    def describe(self) -> str:
        return f"{self.capacity_kwh:g} kWh, {self.charge_kw:g} kW in, {self.discharge_kw:g} kW out"
