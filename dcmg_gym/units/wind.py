"""Wind turbines."""

from typing import ClassVar, Literal

from dcmg_gym.units.pv import Renewable


class Wind(Renewable):
    """Its series is the turbine's power, not the wind's speed."""

    kind: Literal["wind"] = "wind"

    label, plural, topic, colour = "wind", "wind turbines", "wind", "#56B4E9"
    energy_items: ClassVar[dict[str, str]] = {"net": "wind_kwh"}
