"""The tie to a public grid."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from dcmg_gym.fields import NonNegativeOrSeries, NumberOrSeries, Place
from dcmg_gym.units.base import BaseUnit, Declared, Given, in_words


class GridTie(BaseUnit):
    """A converter to the public grid. Positive power is imported, and a `unit_trip` is an outage.

    It has one net power at a time, so a sell price above the buy price cannot be milked.
    """

    kind: Literal["grid"] = "grid"
    import_kw: NonNegativeOrSeries
    export_kw: NonNegativeOrSeries = 0.0
    buy_per_kwh: NumberOrSeries
    sell_per_kwh: NumberOrSeries = 0.0

    trades, has_mode = True, False
    initial_mode: ClassVar[int] = 1
    label, plural, topic, colour = "grid", "grid ties", "grid", "#0072B2"
    cost_item = "ems_grid"
    energy_items: ClassVar[dict[str, str]] = {"delivered": "imported_kwh", "taken": "exported_kwh"}

    def limits(self) -> Declared:
        return {"min_kw": Given("export_kw", -1.0), "max_kw": Given("import_kw")}

    def in_money(self, step_h: float) -> Declared:
        return {"buy": Given("buy_per_kwh", step_h), "sell": Given("sell_per_kwh", step_h)}

    def problems(self, step_h: float) -> Iterator[tuple[Place, str]]:
        if not self.import_kw and not self.export_kw:
            yield ("import_kw",), "with export_kw = 0 too, this tie carries nothing: raise one, or remove it"

    def describe(self) -> str:
        return (
            f"imports up to {in_words(self.import_kw)} kW at {in_words(self.buy_per_kwh)} a kWh, "
            f"exports up to {in_words(self.export_kw)} kW at {in_words(self.sell_per_kwh)}"
        )
