"""The task's data: a frozen `Task`, each environment's `State`, and `Scratch` space for one step."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from dcmg_gym.compiler import by_reference
from dcmg_gym.plant.arrays import Grid, Plant, Work, record

EMS_ITEMS = ("ems_dispatchable", "ems_battery", "ems_curtailment", "ems_switching", "ems_soc")
PENALTY_ITEMS = (
    "penalty_limit",
    "penalty_imbalance",
    "penalty_forced",
    "penalty_dump",
    "penalty_overload",
    "penalty_unserved",
    "penalty_voltage",
    "penalty_soc",
    "penalty_split",
)
INFO_KEYS = (
    "ems_cost",
    "penalty",
    "cost",
    *EMS_ITEMS,
    *PENALTY_ITEMS,
    "load_kwh",
    "generated_kwh",
    "pv_kwh",
    "curtailed_kwh",
    "unserved_kwh",
    "dump_kwh",
    "loss_kwh",
    "switches",
    "voltage_violation_v",
    "min_voltage_v",
    "max_voltage_v",
    "uniqueness_failed",
    "excursion_v",
    "settling_s",
    "diverged",
    "safety_moved_kw",
    "safety_mode_changes",
)
INFO = record(**dict.fromkeys(INFO_KEYS, "f8"))

NOISY, PERSISTENCE, PERFECT = 0, 1, 2  # Forecasts.
UNIT_TRIP, LINE_OPEN, LOAD_SURGE, FORECAST_ERROR = 0, 1, 2, 3  # Faults.

# A load's part is its weight times a column of the data: in kS, kA and kW.
LOAD = record(
    bus="u4", z_column="u4", i_column="u4", p_column="u4", z_weight="f8", i_weight="f8", p_weight="f8"
)
ARRAY = record(unit="u4", column="u4", forecast_column="i4", scale="f8", peak_kw="f8")
EVENT = record(kind="i4", target="i4", start="i8", end="i8", factor="f8")  # In steps.
HAZARD = record(chance="f8", targets="i8", factor="f8")  # Of a start in one step; one for each kind.
UNIT_COST = record(
    square="f8",
    linear="f8",
    running="f8",
    switch="f8",
    start="f8",
    soc_square="f8",
    soc_linear="f8",
    soc_nominal="f8",
    initial_mode="i1",
)
SCALING = record(low="f8", high="f8", offset="f8", factor="f8")


@by_reference
class Weather(NamedTuple):
    """Loads and PV, their noise and the errors of their forecasts."""

    values: NDArray[Any]  # [rows, columns]
    forecast_kw: NDArray[Any]  # [rows, 2]: the loads without a forecast of the user's, and those forecasts.
    loads: NDArray[Any]
    arrays: NDArray[Any]
    rows_per_tick: float
    load_noise: float
    pv_noise: float
    load_error: float
    pv_error: float
    error_memory: float  # The correlation of errors one step apart.


@by_reference
class Faults(NamedTuple):
    enabled: bool
    events: NDArray[Any]
    hazards: NDArray[Any]
    shortest_steps: float
    longest_steps: float


@by_reference
class Tariff(NamedTuple):
    """`Prices`, and the tolerances of `Penalties`."""

    limit_per_kw: float
    imbalance_per_kw: float
    forced_per_kw: float
    dump_per_kw: float
    overload_per_kw: float
    unserved_per_kw: float
    voltage_per_v: float
    soc_per_percent: float
    split_per_unit: float
    reward_scale: float
    tolerance_kw: float
    overload_tolerance_kw: float
    voltage_tolerance_v: float
    soc_tolerance_percent: float


@by_reference
class Rules(NamedTuple):
    step_h: float
    ticks_per_step: int
    ticks_per_sample: int
    steps_per_day: int
    steps: int  # In an episode.
    leads: int  # Forecast steps.
    forecast: int
    levels: bool  # An action gives levels, rather than kW.
    continuing: bool
    safety_layer: bool
    random_start: bool


@by_reference
class Task(NamedTuple):
    grid: Grid
    weather: Weather
    faults: Faults
    tariff: Tariff
    rules: Rules
    costs: NDArray[Any]
    scaling: NDArray[Any]  # For each entry of the observation.
    start_days: NDArray[Any]  # The split's days on which an episode can start.


EPISODE = record(
    next_stream="u8",  # Seeds the next episode.
    stream="u8",  # With a counter, it gives every random number of this one.
    day="i8",  # In `Task.start_days`.
    first_tick="i8",
    step="i8",
    lowest_v="f8",  # In the last step.
    highest_v="f8",
)


@by_reference
class State(NamedTuple):
    """All that a batch of environments remembers, with a row for each."""

    episodes: NDArray[Any]
    plants: Plant


@by_reference
class Start(NamedTuple):
    """What a reset is asked for, with a row for each environment. A negative entry asks nothing."""

    day: NDArray[Any]
    soc: NDArray[Any]  # For each unit.
    mode: NDArray[Any]


@by_reference
class Outputs(NamedTuple):
    """A row for each environment."""

    observation: NDArray[Any]
    info: NDArray[Any]
    reward: NDArray[Any]
    ended: NDArray[Any]
    final_observation: NDArray[Any]  # Of an episode that was reset within its last step.
    final_info: NDArray[Any]


TALLY = record(
    request_kw="f8",  # The agent's setpoint, as delivered power.
    safe_kw="f8",
    soc_before="f8",
    priced_kw="f8",  # These four are sums over the ticks of a step.
    forced_kw="f8",
    dump_kw="f8",
    overload_kw="f8",
    mode_before="i1",
    mode_asked="i1",
    locked="?",  # The unit's mode is not the agent's to choose.
)
ZONE = record(load_kw="f8", low_kw="f8", high_kw="f8", supply_kw="f8", has_unit="?")


@by_reference
class Scratch(NamedTuple):
    plant: Work
    tallies: NDArray[Any]  # For each unit.
    zones: NDArray[Any]  # For each bus, used where it labels a zone.
    columns: NDArray[Any]  # The data at one tick.
    surges: NDArray[Any]  # For each load.
    load_parts_kw: NDArray[Any]  # [loads, 3]: Z, I and P at nominal voltage.
    seen: NDArray[Any]  # The observation, before scaling.
    flips: NDArray[Any]  # [3, units], for the safety layer's search.
