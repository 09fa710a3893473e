"""Solar arrays, and what they share with every source that follows the weather."""

from typing import ClassVar, Literal

from dcmg_gym.fields import Name, NonNegative, Positive
from dcmg_gym.units.base import BaseUnit, Declared

EPSILON_KW = 0.01  # The least curtailment: the paper's epsilon.


class Renewable(BaseUnit):
    """Mode 1 is MPPT, mode 0 curtailed. Available power is `scale * series`, at most `peak_kw`.

    The observation has the fields `<kind>_kw` and `<kind>_forecast_kw`, and `[uncertainty]` the keys
    `<kind>_noise` and `<kind>_forecast_error`.
    """

    kind: str
    peak_kw: Positive
    series: Name
    scale: NonNegative = 1.0
    forecast: Name | None = None  # The user's own forecast of `series`.
    initial_mode: Literal[0, 1] = 1
    curtail_weight: NonNegative = 5e4  # w_PV (paper)
    switch_weight: NonNegative = 1e8  # w_delta_PV (paper)

    follows = True
    columns = ("available_kw", "forced_kw")
    cost_item = "ems_curtailment"

    def limits(self) -> Declared:
        return {"max_kw": self.peak_kw}

    def in_weights(self, step_h: float) -> Declared:
        return {"square": self.curtail_weight, "switch": self.switch_weight}

    def describe(self) -> str:
        return f"{self.scale:g} x {self.series}, at most {self.peak_kw:g} kW"


class PV(Renewable):
    kind: Literal["pv"] = "pv"

    label, plural, topic, colour = "PV", "PV units", "pv", "#E69F00"
    energy_items: ClassVar[dict[str, str]] = {"net": "pv_kwh"}
