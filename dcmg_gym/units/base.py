"""What every kind of unit declares. Power is positive when a unit delivers it.

Defaults marked "paper" are from the tables of arXiv:1910.05107, and those marked "run" from its
authors' public simulation.
"""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

from dcmg_gym.fields import Name, NonNegative, Place, Positive, Table

TRAITS = ("holds_voltage", "has_mode", "unplugs", "stores", "follows", "trades", "takes_sessions")


class Terms(NamedTuple):
    """A unit's limits, and the coefficients of its cost for one step::

        square x^2 + linear |x| + running mode' + switch |mode' - mode| + start max(mode' - mode, 0)
        + soc_square ((S' - S_nominal)^2 - (S - S_nominal)^2) - soc_linear (S' - S)
        + buy imported - sell exported + missing E

    `x` is the step's mean power in kW; for a unit that follows a series, the mean curtailed power.
    `imported` and `exported` are the means of the power's positive and negative parts, S is the state
    of charge, and E the kWh that a leaving vehicle lacks. An entry is a number, or an array with a
    column for each unit.
    """

    min_kw: Any = 0.0
    max_kw: Any = 0.0
    square: Any = 0.0
    linear: Any = 0.0
    running: Any = 0.0
    switch: Any = 0.0
    start: Any = 0.0
    soc_square: Any = 0.0
    soc_linear: Any = 0.0
    buy: Any = 0.0
    sell: Any = 0.0
    missing: Any = 0.0


LIMIT_TERMS = ("min_kw", "max_kw")


class Given(NamedTuple):
    """A term that is `factor` times a key which holds a number, or the name of a series."""

    key: str
    factor: float = 1.0


Declared = dict[str, float | Given]  # Some fields of `Terms`.


class Converter(Table):
    """A unit's RLC filter (run) and the gains of its PI controller, derived when absent."""

    resistance_ohm: NonNegative = 2e-4
    inductance_h: Positive = 1.9e-6
    capacitance_f: Positive = 2.2
    k1: float | None = None
    k2_ohm: float | None = None
    k3_per_s: float | None = None


class BaseUnit(Table):
    name: Name
    bus: int
    converter: Converter = Converter()

    holds_voltage: ClassVar[bool] = True  # Its converter can set its bus's voltage.
    has_mode: ClassVar[bool] = True  # Without one, its flag in an action is not read, and shows as 1.
    unplugs: ClassVar[bool] = False  # In mode 0 its bus and that bus's lines leave the network.
    stores: ClassVar[bool] = False  # It has a state of charge. Mode 1 discharges, and mode 0 charges.
    follows: ClassVar[bool] = False  # A series says what it has. Mode 1 gives all of it, mode 0 less.
    trades: ClassVar[bool] = False  # It buys what it delivers, and sells what it takes.
    takes_sessions: ClassVar[bool] = False  # It draws what visitors want, before they leave.

    label: ClassVar[str]
    plural: ClassVar[str]
    topic: ClassVar[str]  # Of `episode_figure`.
    colour: ClassVar[str]
    columns: ClassVar[tuple[str, ...]] = ()  # Its own in `history().minutes`, after its name.
    cost_item: ClassVar[str]  # The key of `info` for its cost, apart from switching and charge.
    energy_items: ClassVar[dict[str, str]] = {}  # Those for its energy: net, delivered, taken, missing.

    def limits(self) -> Declared:
        """The least and the most that it delivers while it is connected."""
        raise NotImplementedError

    def in_money(self, step_h: float) -> Declared:
        """Its cost under `costs.model = "money"`."""
        return {}

    def in_weights(self, step_h: float) -> Declared:
        """Its cost under the paper's model. A kind that the paper lacks keeps its prices."""
        return self.in_money(step_h)

    def problems(self, step_h: float) -> Iterator[tuple[Place, str]]:
        """Each of its keys that contradicts another, and the mend."""
        return iter(())

    def describe(self) -> str:
        """Its size in words, for `dcmg check`."""
        raise NotImplementedError

    @property
    def firm(self) -> bool:
        """Whether it can hold the voltage in any weather."""
        return self.holds_voltage and not self.follows


def in_words(value: float | str) -> str:
    return f"the series {value}" if isinstance(value, str) else f"{value:g}"
