"""What the compiled code reads. Prices are for one step, and powers in kW.

Powers stand in one vector of channels: the axes of stored energy, the load, each renewable, and each
source, which is a generator or a grid tie.
"""

from typing import Any, NamedTuple

import numpy as np

AXES = 3
LOAD, RENEWABLES = AXES, AXES + 1  # Channels.
IDLE, BALANCES, GIVES_ALL, TAKES_ALL = range(4)  # An axis's role in a pattern of actions.


def _floats(names: str) -> np.dtype[Any]:
    return np.dtype([(name, "f8") for name in names.split()], align=True)


# The cost `square x^2 + delivered max(x, 0) + taken max(-x, 0)`. For a renewable, x is what it curtails.
CHANNEL = _floats("square delivered taken")
# `drawn_h` and `stored_h` are the kWh that a kW moves in a step. `holders` of its units hold the voltage.
AXIS = _floats("low_kw high_kw top_kwh drawn_h stored_h worth_per_kwh missing_per_kwh holders")
# The sources' totals: the least, with the ties idle, at a marginal cost of zero, and the most.
SOURCES = _floats("low_kw idle_kw free_kw high_kw running holders")
# The penalties for a kW; the share of the load that the voltage can absorb; the least that can be curtailed.
RULES = _floats("short surplus unserved forced give faint_kw")
CHOICE = np.dtype(
    [
        ("commitment", "i8"),
        ("curtails", "i8"),
        ("needs_power", "i8"),  # It stands for renewables in mode 0, and not only for leave to curtail.
        ("signs", "i8", (AXES,)),  # 1 may only discharge, -1 only charge, and 0 either.
        ("switch", "f8"),  # In the present step: the cost of changing to it,
        ("then", "i8"),  # and the choice that stands for it in the stages to come.
    ],
    align=True,
)
GRID_AXIS = np.dtype([("size", "i8"), ("stride", "i8"), ("cell_kwh", "f8")], align=True)


class Stages(NamedTuple):
    """A node is one kind of weather in one case of outage. A commitment says which generators run."""

    steps: Any  # [stages]
    channels: Any  # [stages, channels] of CHANNEL
    axes: Any  # [stages, cases, AXES] of AXIS
    given_kw: (
        Any  # [stages, nodes, channels]: the load, what is available, and the chargers' latest schedule.
    )
    supply_kw: (
        Any  # [stages, cases, commitments, points, 1 + sources]: a total and its parts, joined by lines.
    )
    sources: Any  # [stages, cases, commitments] of SOURCES
    # [cases, 2, rows, channels]: the voltages are within the band while `limits @ kw <= 1`. The first set
    # has their mean at nominal. In the second it may move, as it does once no store can help.
    limits: Any
    extra_per_kw2: Any  # [cases, channels, channels]: losses. Without any, it has no rows.
    rules: Any  # [1] of RULES
    choices: Any  # [choices] of CHOICE
    patterns: Any  # [patterns, AXES + 1]: roles, and whether the axes that balance give power.
    levels: Any  # The shares of their reach at which the axes that balance are tried.


class Moment(NamedTuple):
    """The parts of `Stages` for one stage, node and choice.

    Numba cannot return a record in a tuple, so `sources`, `rules` and `choice` are arrays that begin with it.
    """

    channels: Any
    axes: Any
    given_kw: Any
    supply_kw: Any
    sources: Any
    limits: Any
    extra_per_kw2: Any
    rules: Any
    choice: Any


class Grid(NamedTuple):
    """A row of values is the flattened grid of stored energies between two margins."""

    axes: Any  # [AXES] of GRID_AXIS
    faces: Any  # [AXES, points]: first, the points at which the axis is empty.
    points: int
    margin: int


class Rows(NamedTuple):
    """Costs to go, in single precision."""

    values: Any  # [nodes, choices, row]: from a stage's start, by the choice of the stage before.
    expected: Any  # [nodes, choices, row]: from its end.
    scratch: Any  # [AXES + 1, row]


class Work(NamedTuple):
    set_kw: Any  # [channels]: the setpoints of the last action priced.
    real_kw: Any  # [channels]: what the plant makes of them.
    moved_kwh: Any  # [AXES]
    actions_kw: Any  # [most actions, AXES]
    block: Any  # [4 ** AXES]: the values around a point.
