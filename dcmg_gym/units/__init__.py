"""The kinds of unit. Each has one module, and all other code asks about the traits of `BaseUnit`."""

from typing import Annotated, get_args

from pydantic import Field

from dcmg_gym.units.base import TRAITS, BaseUnit, Converter, Given, Terms
from dcmg_gym.units.battery import Battery
from dcmg_gym.units.charger import Charger, Session
from dcmg_gym.units.dispatchable import Dispatchable
from dcmg_gym.units.grid import GridTie
from dcmg_gym.units.pv import EPSILON_KW, PV, Renewable
from dcmg_gym.units.wind import Wind

Unit = Annotated[Dispatchable | Battery | PV | Wind | GridTie | Charger, Field(discriminator="kind")]

KINDS: dict[str, type[BaseUnit]] = {
    kind.model_fields["kind"].default: kind for kind in get_args(get_args(Unit)[0])
}
PAPER_KINDS = (Dispatchable, Battery, PV)  # Every scenario's `info` has their items.

__all__ = [
    "EPSILON_KW",
    "KINDS",
    "PAPER_KINDS",
    "PV",
    "TRAITS",
    "BaseUnit",
    "Battery",
    "Charger",
    "Converter",
    "Dispatchable",
    "Given",
    "GridTie",
    "Renewable",
    "Session",
    "Terms",
    "Unit",
    "Wind",
]
