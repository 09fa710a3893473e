"""What a scenario holds. Power is positive when a unit delivers it; buses count from 1.

Defaults marked "paper" are from the tables of arXiv:1910.05107, and those marked "run" from its
authors' public simulation.
"""

from typing import Annotated, Literal

from pydantic import Field

from dcmg_gym.fields import Count, Efficiency, Name, Noise, NonNegative, Positive, Share, Table
from dcmg_gym.scenario.series import Series

FORMAT_VERSION = 1  # A changed default needs a new version: hashes leave defaults out.
EPSILON_KW = 0.01  # The least curtailment: the paper's epsilon.
SERIES_FIELDS = ("series", "z_series", "i_series", "p_series", "forecast")  # They name a series.

MAX_BUSES = 10_000
MAX_LINES = 40_000
MAX_UNITS = 5_000
MAX_LOADS = 20_000
MAX_SERIES = 1_000
MAX_EVENTS = 1_000
MAX_EVENT_H = 100_000
MAX_HORIZON_STEPS = 672  # A week of quarter hours.

Hours = Annotated[Positive, Field(le=MAX_EVENT_H)]


class Network(Table):
    buses: Annotated[Count, Field(le=MAX_BUSES)]
    nominal_v: Positive
    min_v: Positive
    max_v: Positive
    bus_capacitance_f: Positive = 3.0  # At a bus without a unit (run).
    positions: tuple[tuple[float, float], ...] | None = None  # For drawing, one for each bus.


class Timing(Table):
    step_min: Count = 15  # The agent's period.
    secondary_min: Count = 3  # The SCPF's period.
    tick_min: Count = 1  # Loads and PV move once a tick.
    horizon_steps: Annotated[Count, Field(le=MAX_HORIZON_STEPS)] = (
        20  # The present step and the forecast ones.
    )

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


class Converter(Table):
    """A unit's RLC filter (run) and the gains of its PI controller, derived when absent."""

    resistance_ohm: NonNegative = 2e-4
    inductance_h: Positive = 1.9e-6
    capacitance_f: Positive = 2.2
    k1: float | None = None
    k2_ohm: float | None = None
    k3_per_s: float | None = None


class _Unit(Table):
    name: Name
    bus: int
    converter: Converter = Converter()


class Dispatchable(_Unit):
    """Mode 1 is ON. While OFF, its bus and that bus's lines leave the network."""

    kind: Literal["dispatchable"] = "dispatchable"
    min_kw: NonNegative = 0.0
    max_kw: Positive
    initial_mode: Literal[0, 1] = 1
    power_weight: NonNegative = 254.8  # w_D (paper)
    switch_weight: NonNegative = 1e6  # w_delta_D (paper)
    fuel_per_kwh: NonNegative = 0.0
    running_per_h: NonNegative = 0.0
    start_cost: NonNegative = 0.0


class Battery(_Unit):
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
    wear_per_kwh: NonNegative = 0.0  # For each kWh in or out.
    stored_per_kwh: NonNegative = 0.0  # What a kWh left in the battery is worth.


class PV(_Unit):
    """Mode 1 is MPPT, mode 0 curtailed. Available power is `scale * series`, at most `peak_kw`."""

    kind: Literal["pv"] = "pv"
    peak_kw: Positive
    series: Name
    scale: NonNegative = 1.0
    forecast: Name | None = None  # The user's own forecast of `series`.
    initial_mode: Literal[0, 1] = 1
    curtail_weight: NonNegative = 5e4  # w_PV (paper)
    switch_weight: NonNegative = 1e8  # w_delta_PV (paper)


Unit = Annotated[Dispatchable | Battery | PV, Field(discriminator="kind")]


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

    load_noise: Noise = 0.01  # Of each load, each tick.
    pv_noise: Noise = 0.0
    load_forecast_error: Share = 0.08  # What the error grows to at a long lead time.
    pv_forecast_error: Share = 0.25
    forecast_memory_h: Positive = 4.0  # The errors' correlation time.


class Penalties(Table):
    """Prices, each for one step, and tolerances. An absent price follows from `Costs`."""

    limit_per_kw: NonNegative | None = None
    imbalance_per_kw: NonNegative | None = None
    forced_per_kw: NonNegative | None = None
    dump_per_kw: NonNegative | None = None
    overload_per_kw: NonNegative | None = None
    unserved_per_kw: NonNegative | None = None
    voltage_per_v: NonNegative | None = None
    soc_per_percent: NonNegative | None = None
    split_per_unit: NonNegative | None = None
    tolerance_kw: NonNegative = 0.05
    overload_tolerance_kw: NonNegative = 1.0
    voltage_tolerance_v: NonNegative = 0.5
    soc_tolerance_percent: NonNegative = 0.5


class Costs(Table):
    """`paper` uses the units' weights; `money` their fuel, running, start, wear and stored prices."""

    model: Literal["paper", "money"] = "paper"
    lost_load_per_kwh: Positive = 10.0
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


class Scenario(Table):
    """A microgrid, its data and its prices. `load_scenario` reads and validates one."""

    format_version: Literal[1]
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

    @property
    def dispatchables(self) -> tuple[Dispatchable, ...]:
        return tuple(unit for unit in self.units if isinstance(unit, Dispatchable))

    @property
    def batteries(self) -> tuple[Battery, ...]:
        return tuple(unit for unit in self.units if isinstance(unit, Battery))

    @property
    def pvs(self) -> tuple[PV, ...]:
        return tuple(unit for unit in self.units if isinstance(unit, PV))


def rating_kw(unit: Unit) -> tuple[float, float]:
    """The least and the most that a connected unit delivers."""
    if isinstance(unit, Dispatchable):
        return unit.min_kw, unit.max_kw
    if isinstance(unit, Battery):
        return -unit.charge_kw, unit.discharge_kw
    return 0.0, unit.peak_kw


def series_in_use(scenario: Scenario) -> dict[str, Series]:
    """The series that some load or PV unit names."""
    users: tuple[Load | PV, ...] = (*scenario.loads, *scenario.pvs)
    used = {getattr(user, field, None) for user in users for field in SERIES_FIELDS}
    return {name: series for name, series in scenario.series.items() if name in used}
