"""What a scenario holds. Power is positive when a unit delivers it; buses count from 1.

Defaults marked "paper" are from the tables of arXiv:1910.05107, and those marked "run" from its
authors' public simulation.
"""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, model_validator

from dcmg_gym.fields import Count, Name, Noise, NonNegative, Positive, Share, Table
from dcmg_gym.scenario.series import Series
from dcmg_gym.units import EPSILON_KW as EPSILON_KW
from dcmg_gym.units import KINDS, Given, Renewable
from dcmg_gym.units import PV as PV
from dcmg_gym.units import Battery as Battery
from dcmg_gym.units import Converter as Converter
from dcmg_gym.units import Dispatchable as Dispatchable
from dcmg_gym.units import Unit as Unit
from dcmg_gym.units.base import LIMIT_TERMS

FORMAT_VERSION = 2
# Format 2 differs from format 1 in these defaults alone.
FORMAT_1_DEFAULTS = {
    ("uncertainty", "forecasts"): "perturbed",
    ("network", "restore_voltage"): False,
    ("costs", "lost_load_once"): False,
}
SERIES_FIELDS = ("series", "z_series", "i_series", "p_series", "forecast")  # They name a series.

MAX_BUSES = 10_000
MAX_LINES = 40_000
MAX_UNITS = 5_000
MAX_LOADS = 20_000
MAX_SERIES = 1_000
MAX_EVENTS = 1_000
MAX_EVENT_H = 100_000
MAX_DAYS = 3660  # Of an episode.
MAX_HORIZON_STEPS = 672  # A week of quarter hours.

Hours = Annotated[Positive, Field(le=MAX_EVENT_H)]


class Network(Table):
    buses: Annotated[Count, Field(le=MAX_BUSES)]
    nominal_v: Positive
    min_v: Positive
    max_v: Positive
    bus_capacitance_f: Positive = 3.0  # At a bus without a unit (run).
    positions: tuple[tuple[float, float], ...] | None = None  # For drawing, one for each bus.
    restore_voltage: bool = True  # The SCPF keeps each island's mean voltage near nominal.


class Timing(Table):
    step_min: Count = 15  # The agent's period.
    secondary_min: Count = 3  # The SCPF's period.
    tick_min: Count = 1  # Loads and PV move once a tick.
    horizon_steps: Annotated[Count, Field(le=MAX_HORIZON_STEPS)] = (
        20  # The present step and the forecast ones.
    )

    episode_days: Annotated[Count, Field(le=MAX_DAYS)] = 1  # Unless the environment is given `days`.

    @property
    def step_h(self) -> float:
        return self.step_min / 60

    @property
    def steps_per_day(self) -> int:
        return 1440 // self.step_min


class Line(Table):
    from_bus: int = Field(alias="from")
    to_bus: int = Field(alias="to")
    resistance_ohm: Positive
    inductance_h: Positive = 2e-9  # (run)


class Load(Table):
    """A ZIP load. At nominal voltage it takes `scale * series` kW, or `scale` kW without a series.

    `zip` divides that among the constant-impedance, -current and -power parts, in proportion.
    Alternatively `z_series`, `i_series` and `p_series` give the parts one by one.
    """

    name: Name
    bus: int
    series: Name | None = None
    scale: NonNegative = 1.0
    zip: tuple[NonNegative, NonNegative, NonNegative] = (0.0, 0.0, 1.0)
    z_series: Name | None = None
    i_series: Name | None = None
    p_series: Name | None = None
    forecast: Name | None = None  # The user's own forecast of the sum of the parts, before `scale`.

    @property
    def part_series(self) -> tuple[str | None, str | None, str | None]:
        return self.z_series, self.i_series, self.p_series


class Uncertainty(Table):
    """Standard deviations, as shares of the true value."""

    forecasts: Literal["causal", "perturbed"] = "causal"
    load_noise: Noise = 0.01  # Of each load, each tick.
    pv_noise: Noise = 0.0
    wind_noise: Noise = 0.0
    # Of the weather report if forecasts are causal; else what the error grows to at a long lead.
    load_forecast_error: Share = 0.08
    pv_forecast_error: Share = 0.25
    wind_forecast_error: Share = 0.35
    forecast_memory_h: Positive = 4.0  # The correlation time of perturbed forecasts' errors.


class OfUnserved(NamedTuple):
    """Marks the price `<item>_per_<unit>` of `info["penalty_<item>"]`, with its default."""

    share: float  # Of the price of unserved load.


_Full = Annotated[NonNegative | None, OfUnserved(1.0)]
_Tenth = Annotated[NonNegative | None, OfUnserved(0.1)]


class Penalties(Table):
    """Prices, each for one step, and tolerances. An absent price follows from `Costs`."""

    limit_per_kw: _Tenth = None
    imbalance_per_kw: _Full = None  # At a tenth, 10 kW of it would cost no more than one PV switch.
    forced_per_kw: _Tenth = None
    dump_per_kw: _Tenth = None
    overload_per_kw: _Tenth = None
    unserved_per_kw: _Full = None
    voltage_per_v: _Tenth = None
    soc_per_percent: _Full = None
    split_per_unit: _Full = None
    tolerance_kw: NonNegative = 0.05
    overload_tolerance_kw: NonNegative = 1.0
    voltage_tolerance_v: NonNegative = 0.5
    soc_tolerance_percent: NonNegative = 0.5


class Costs(Table):
    """`paper` uses the units' weights; `money` their fuel, running, start, wear and stored prices."""

    model: Literal["paper", "money"] = "paper"
    lost_load_per_kwh: Positive = 10.0
    lost_load_once: bool = True  # A deficit that no unit could cover is not also an imbalance.
    reward_scale: Positive | None = None  # 1e7 for `paper`, 1 for `money`.


FaultKind = Literal["unit_trip", "line_open", "load_surge", "forecast_error"]


class Event(Table):
    """A scripted contingency. It starts and ends with a step."""

    kind: FaultKind
    start_h: Annotated[NonNegative, Field(le=MAX_EVENT_H)]  # From the start of the episode.
    duration_h: Hours
    target: str | tuple[int, int] | None = None  # A unit, a load (all if absent) or a line's buses.
    factor: NonNegative | None = None  # Multiplies the load, or the PV forecast.


class Contingencies(Table):
    """Seeded contingencies, as mean counts a day, and scripted ones."""

    unit_trips_per_day: NonNegative = 0.0
    tripping_units: tuple[Name, ...] | None = Field(default=None, min_length=1)  # By default, all.
    line_openings_per_day: NonNegative = 0.0
    load_surges_per_day: NonNegative = 0.0
    forecast_errors_per_day: NonNegative = 0.0
    duration_h: tuple[Hours, Hours] = (1.0, 4.0)  # Uniform between the two.
    surge_factor: NonNegative = 2.5  # On one load.
    forecast_factor: Positive = 2.5  # The PV forecast is multiplied or divided by it.
    events: tuple[Event, ...] = Field(default=(), max_length=MAX_EVENTS)

    @property
    def rates_per_day(self) -> tuple[float, float, float, float]:
        """In the order of `FaultKind`."""
        return (
            self.unit_trips_per_day,
            self.line_openings_per_day,
            self.load_surges_per_day,
            self.forecast_errors_per_day,
        )

    @property
    def enabled(self) -> bool:
        return bool(self.events) or any(self.rates_per_day)


class Splits(Table):
    """The first and last date of each run of held-out days. Training has all others, unless it is given."""

    train: tuple[tuple[date, date], ...] | None = None
    val: tuple[tuple[date, date], ...] = Field(min_length=1, max_length=MAX_DAYS)
    test: tuple[tuple[date, date], ...] = Field(min_length=1, max_length=MAX_DAYS)


class Scenario(Table):
    """A microgrid, its data and its prices. `load_scenario` reads and validates one."""

    format_version: Literal[1, 2]
    name: Name
    network: Network
    lines: tuple[Line, ...] = Field(default=(), max_length=MAX_LINES)
    units: tuple[Unit, ...] = Field(max_length=MAX_UNITS)
    loads: tuple[Load, ...] = Field(default=(), max_length=MAX_LOADS)
    series: dict[str, Series] = Field(default_factory=dict, max_length=MAX_SERIES)
    timing: Timing = Timing()
    uncertainty: Uncertainty = Uncertainty()
    costs: Costs = Costs()
    penalties: Penalties = Penalties()
    contingencies: Contingencies = Contingencies()
    splits: Splits | None = None  # By default, evenly spaced weeks are held out.

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, content: Any) -> Any:
        """Read format 1 by writing out its defaults."""
        if not isinstance(content, Mapping) or content.get("format_version") != 1:
            return content
        content = dict(content)
        for (name, key), value in FORMAT_1_DEFAULTS.items():
            table = content.get(name, None if cls.model_fields[name].is_required() else {})
            if isinstance(table, Table):
                table = table.model_dump(exclude_unset=True)
            if isinstance(table, Mapping):
                content[name] = {key: value, **table}
        return content

    def units_with(self, trait: str) -> list[int]:
        """The indices of the units with a trait. Those that follow a series stand kind by kind."""
        found = [index for index, unit in enumerate(self.units) if getattr(unit, trait)]
        kinds = list(KINDS)
        return sorted(found, key=lambda u: kinds.index(self.units[u].kind)) if trait == "follows" else found

    def having(self, trait: str) -> tuple[Any, ...]:
        """The units with a trait, in the same order."""
        return tuple(self.units[index] for index in self.units_with(trait))

    @property
    def tripping(self) -> list[int]:
        """The indices of the units that share the seeded trips."""
        names = self.contingencies.tripping_units
        return [index for index, unit in enumerate(self.units) if names is None or unit.name in names]

    @property
    def renewables(self) -> tuple[Renewable, ...]:
        return self.having("follows")

    @property
    def dispatchables(self) -> tuple[Dispatchable, ...]:
        return tuple(unit for unit in self.units if isinstance(unit, Dispatchable))

    @property
    def batteries(self) -> tuple[Battery, ...]:
        return tuple(unit for unit in self.units if isinstance(unit, Battery))

    @property
    def pvs(self) -> tuple[PV, ...]:
        return tuple(unit for unit in self.units if isinstance(unit, PV))


class Signal(NamedTuple):
    """A unit's price or limit that follows a series: the term is `factor` times its value."""

    unit: int
    term: str  # A field of `Terms`.
    key: str  # The unit's key that names the series.
    series: str
    factor: float

    @property
    def is_price(self) -> bool:
        return self.term not in LIMIT_TERMS


def declared_terms(scenario: Scenario) -> Iterator[tuple[int, str, float | Signal]]:
    """Each unit's index with the name and value of each of its terms."""
    step_h, money = scenario.timing.step_h, scenario.costs.model == "money"
    for index, unit in enumerate(scenario.units):
        for term, value in (unit.limits() | (unit.in_money if money else unit.in_weights)(step_h)).items():
            if not isinstance(value, Given):
                yield index, term, value
            elif isinstance(given := getattr(unit, value.key), str):
                yield index, term, Signal(index, term, value.key, given, value.factor)
            else:
                yield index, term, value.factor * given


def signals(scenario: Scenario) -> list[Signal]:
    return [value for _, _, value in declared_terms(scenario) if isinstance(value, Signal)]


def rating_kw(unit: Unit) -> tuple[float, float]:
    """The least and the most that a connected unit delivers. For limits that are series, see `data.terms`."""
    limits = unit.limits()
    low, high = (limits.get(term, 0.0) for term in LIMIT_TERMS)
    low, high = (x.factor * getattr(unit, x.key) if isinstance(x, Given) else x for x in (low, high))
    return low, high


def series_in_use(scenario: Scenario) -> dict[str, Series]:
    """The series that some load or unit names."""
    used = {
        getattr(user, field, None) for user in (*scenario.loads, *scenario.units) for field in SERIES_FIELDS
    }
    used |= {signal.series for signal in signals(scenario)}
    return {name: series for name, series in scenario.series.items() if name in used}
