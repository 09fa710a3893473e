"""The plant's data: a frozen `Grid`, the `Plant` state, and `Work` space that holds nothing for long.

Units are V, kA, kW, kS and mOhm, which multiply without factors. Buses stand in the order of
elimination (`Grid.place`); lines and units stand in the scenario's order.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import by_reference
from dcmg_gym.plant.sparse import Matrix, Pattern
from dcmg_gym.units import TRAITS

OFF, HOLDS_VOLTAGE, INJECTS = 0, 1, 2  # A unit's role. One that injects has no filter loss.
NONE = -1  # In place of a label or an index.


def record(**fields: str) -> np.dtype[Any]:
    """A structured dtype, laid out as a C struct."""
    return np.dtype(list(fields.items()), align=True)


LINE = record(a="u4", b="u4", entry="u4", conductance_ks="f8")
UNIT = record(
    bus="u4",
    min_kw="f8",
    max_kw="f8",
    resistance_mohm="f8",
    stored_per_kwh="f8",  # Rise of the state of charge for a kWh taken in.
    drawn_per_kwh="f8",  # Its fall for a kWh delivered.
    soc_min="f8",
    soc_max="f8",
    **dict.fromkeys(TRAITS, "?"),
)
INJECTION = record(unit="u4", bus="u4", dump="?")  # A unit's power, or the dump load beside it.


@by_reference
class Grid(NamedTuple):
    nominal_v: float
    min_v: float
    max_v: float
    tick_h: float
    sample_h: float  # The SCPF's period.
    protection_kw: float  # Far more than any unit can miss its reference by.
    level_kw_per_v: float  # What a volt of an island's mean voltage weighs in the SCPF. Zero leaves it free.
    place: NDArray[Any]  # Of bus 1, 2, ... in `Plant.buses`.
    loaded: NDArray[Any]  # The buses that have a load, in order.
    lines: NDArray[Any]
    units: NDArray[Any]
    injections: NDArray[Any]
    pattern: Pattern


# A set of buses is labelled with its last bus.
BUS_STATE = record(
    voltage_v="f8",
    shunt_ks="f8",  # The loads' Z, I and P parts, before shedding.
    current_ka="f8",
    power_kw="f8",
    served="f8",  # The share of them that is not shed.
    lines_ks="f8",  # The sum of its live lines' conductances.
    zone="i4",  # What it is connected to when every available unit is on.
    part="i4",  # What it is connected to now.
    island="i4",  # The same, or NONE while dark.
    bound="i1",  # The voltage limit active in the last SCPF: -1, 0 or 1.
    held="?",  # By a unit's voltage controller.
)
LINE_STATE = record(live_ks="f8", closed="?")
UNIT_STATE = record(
    setpoint_kw="f8",  # Held for the step. For a unit that follows a series, the curtailed amount.
    available_kw="f8",  # What that series gives.
    min_kw="f8",  # Its limits in this step.
    max_kw="f8",
    reference_kw="f8",  # What the SCPF tracks, and its bounds.
    low_kw="f8",
    high_kw="f8",
    power_kw="f8",  # At the source.
    current_ka="f8",
    forced_kw="f8",  # What protection takes from a unit that insists.
    dump_kw="f8",  # What protection burns at a dispatchable unit's bus.
    soc="f8",
    wanted_kwh="f8",  # By the vehicle at a charger,
    leaves="i4",  # which is gone when this step of the episode begins.
    mode="i1",
    role="i1",
    insists="i1",  # 1 on its upper bound, as in MPPT, or -1 on its lower. Only protection moves it.
    available="?",  # Not tripped.
    kept_on="?",
)


class Plant(NamedTuple):
    """One microgrid's state. In a batch, each array has a row for each microgrid."""

    buses: NDArray[Any]
    lines: NDArray[Any]
    units: NDArray[Any]


# The SCPF's variables are the `Grid.injections`, then the voltage level if it counts, then the load shed.
VARIABLE = record(
    value="f8",  # Where the problem is linearised.
    target="f8",
    low="f8",
    high="f8",
    unclipped="f8",  # The projection is this, clipped to the box.
    direction="f8",
    enters="f8",  # How far along `direction` the variable enters its box, and leaves it.
    leaves="f8",
    gain="f8",  # Current into its bus for each kW.
    last_move="f8",
    best="f8",
    present="?",  # In the island. Any other is held at zero.
)
ROW = record(
    offset="f8", multiplier="f8", excess="f8", direction="f8", bus="u4", side="i1", active="?", equality="?"
)


@by_reference
class Projection(NamedTuple):
    """Box-bounded variables, and rows `offset + coefficients (x - value) <= 0`, or `= 0`."""

    variables: NDArray[Any]
    rows: NDArray[Any]
    coefficients: NDArray[Any]
    basis: NDArray[Any]  # `triangle @ basis` is the active coefficients, on the free variables.
    triangle: NDArray[Any]


@by_reference
class Work(NamedTuple):
    jacobian: Matrix
    mismatch_ka: NDArray[Any]
    step_v: NDArray[Any]
    response: NDArray[Any]  # A column of the Jacobian's inverse.
    shed_gain: NDArray[Any]  # Current freed at each bus for each kW shed.
    best_v: NDArray[Any]
    labels: NDArray[Any]
    marks: NDArray[Any]
    projection: Projection
