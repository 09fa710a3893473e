"""The task's data: a frozen `Task`, each environment's `State`, and `Scratch` space for one step."""

from collections import namedtuple
from typing import Any, NamedTuple

from numpy.typing import NDArray

from dcmg_gym.compiler import by_reference
from dcmg_gym.plant.arrays import Grid, Plant, Work, record
from dcmg_gym.scenario.prices import Prices
from dcmg_gym.task.observed import Observed
from dcmg_gym.units import Terms

NOISY, PERSISTENCE, PERFECT = 0, 1, 2  # Forecasts.
UNIT_TRIP, LINE_OPEN, LOAD_SURGE, FORECAST_ERROR = 0, 1, 2, 3  # Faults.

# A load's part is its weight times a column of the data: in kS, kA and kW.
LOAD = record(
    bus="u4", z_column="u4", i_column="u4", p_column="u4", z_weight="f8", i_weight="f8", p_weight="f8"
)
# An entry of the observation that recurs over the horizon is at `at`, and then every `stride` places.
RENEWABLE = record(
    unit="u4",
    column="u4",
    channel="u4",  # Of its forecast.
    now_at="u4",
    at="u4",
    stride="u4",
    scale="f8",
    peak_kw="f8",
    noise="f8",
)
# Something that is forecast. With a purpose of NONE, it is the user's own forecast, shown as it is.
CHANNEL = record(error="f8", purpose="i8")
MODELLED_LOAD, GIVEN_LOAD = 0, 1  # The first channels, which sum to the forecast of the load.
SIGNAL = record(place="u4", at="u4", stride="u4", factor="f8")  # `place` in all units' terms.
SESSION = record(
    unit="u4",
    weekdays="u4",  # A bit for each, from Monday.
    chance="f8",
    **{f"{end}_{key}": "f8" for key in ("arrival_h", "departure_h", "energy_kwh") for end in ("low", "high")},
)
EVENT = record(kind="i4", target="i4", start="i8", end="i8", factor="f8")  # In steps.
HAZARD = record(chance="f8", targets="i8", factor="f8")  # Of a start in one step; one for each kind.
TERMS = record(**dict.fromkeys(Terms._fields, "f8"))
# A unit's start, and the places in `info` of its cost and energies, or NONE.
ENERGIES = ("net", "delivered", "taken", "missing")
ACCOUNT = record(soc_nominal="f8", initial_mode="i1", cost="i4", **dict.fromkeys(ENERGIES, "i4"))
SCALING = record(low="f8", high="f8", offset="f8", factor="f8")


@by_reference
class Weather(NamedTuple):
    """Loads and renewables, and their noise."""

    values: NDArray[Any]  # [rows, columns]
    loads: NDArray[Any]
    renewables: NDArray[Any]
    rows_per_tick: float
    load_noise: float


@by_reference
class Forecasts(NamedTuple):
    channels: NDArray[Any]
    values: NDArray[Any]  # [rows, channels]
    causal: bool
    memory: float  # The correlation of perturbed forecasts' errors one step apart.
    now: NDArray[Any]  # These three are the fields of `Forecaster`, with a row for each channel.
    reports: NDArray[Any]
    weights: NDArray[Any]


@by_reference
class Timetable(NamedTuple):
    """What changes from step to step, apart from weather and faults."""

    terms: NDArray[Any]  # For each unit. Signals overwrite some.
    signals: NDArray[Any]
    values: NDArray[Any]  # [steps of the data, signals]
    sessions: NDArray[Any]
    first_weekday: int  # Of the data.


@by_reference
class Faults(NamedTuple):
    enabled: bool
    events: NDArray[Any]
    hazards: NDArray[Any]
    tripping: NDArray[Any]  # The units that a seeded trip can strike.
    shortest_steps: float
    longest_steps: float


by_reference(Prices)

# Where each field of `Observed` begins in the observation.
Places: Any = by_reference(namedtuple("Places", Observed._fields))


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
    lost_load_once: bool
    room_on_credit: bool  # A store's end-of-day cost below nominal is booked at the episode's ends alone.


@by_reference
class Task(NamedTuple):
    grid: Grid
    weather: Weather
    forecasts: Forecasts
    timetable: Timetable
    faults: Faults
    prices: Any  # `Prices`
    rules: Rules
    accounts: NDArray[Any]  # For each unit.
    places: Any  # `Places`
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
    delivered_kw="f8",  # These are sums over the ticks of a step.
    taken_kw="f8",
    curtailed_kw="f8",
    forced_kw="f8",
    dump_kw="f8",
    overload_kw="f8",
    mode_before="i1",
    mode_asked="i1",
    locked="?",  # The unit's mode is not the agent's to choose.
)
ZONE = record(
    load_kw="f8",  # What the setpoints must sum to.
    uncovered_kw="f8",  # The further load, which no unit could cover.
    low_kw="f8",
    high_kw="f8",
    supply_kw="f8",
    has_unit="?",
)


@by_reference
class Scratch(NamedTuple):
    plant: Work
    tallies: NDArray[Any]  # For each unit.
    terms: NDArray[Any]  # For each unit, in this step.
    zones: NDArray[Any]  # For each bus, used where it labels a zone.
    columns: NDArray[Any]  # The data at one tick.
    surges: NDArray[Any]  # For each load.
    load_parts_kw: NDArray[Any]  # [loads, 3]: Z, I and P at nominal voltage.
    seen: NDArray[Any]  # The observation, before scaling.
    foreseen: NDArray[Any]  # [channels, leads]
    flips: NDArray[Any]  # [3, units], for the safety layer's search.


@by_reference
class Queue(NamedTuple):
    """Environments that have begun their step, and wait for lanes. Each has a seat."""

    tallies: NDArray[Any]  # These three are from its `Scratch`, with a row for each seat.
    surges: NDArray[Any]
    zones: NDArray[Any]
    keys: NDArray[Any]  # Of likeness, in rising order,
    seats: NDArray[Any]  # and whose they are. It has room to fill up the last group.


@by_reference
class Lanes(NamedTuple):
    """One thread's `widened` arrays, in which a group of environments goes through a step."""

    episode: NDArray[Any]  # These three have one row.
    info: NDArray[Any]
    reward: NDArray[Any]
    observation: NDArray[Any]
    plant: Plant
    scratch: Scratch
