"""The plant at one instant, in the scenario's own order: for use outside an episode."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dcmg_gym.arguments import checked_array, checked_flags
from dcmg_gym.compiler import entry_point
from dcmg_gym.errors import InputError
from dcmg_gym.plant.arrays import HOLDS_VOLTAGE, INJECTS, NONE, OFF, Grid, Plant, Work
from dcmg_gym.plant.build import build_grid, new_plant, new_work
from dcmg_gym.plant.flow import power_flow
from dcmg_gym.plant.scpf import solve_islands
from dcmg_gym.plant.tick import pose_scpf, restart
from dcmg_gym.plant.topology import connect, count_splits
from dcmg_gym.scenario.schema import Scenario

PROTECTION_TOLERANCE_KW = 1e-6


class Problem(NamedTuple):
    """A posed SCPF. Solving it leaves it unchanged."""

    grid: Grid
    plant: Plant


class Solution(NamedTuple):
    voltage_v: NDArray[Any]  # For each bus; NaN if it is disconnected or dark.
    power_kw: NDArray[Any]  # For each unit, at the source.
    dump_kw: NDArray[Any]  # For each unit: burnt at its bus.
    forced_kw: NDArray[Any]  # For each unit: taken from it in MPPT, or while it charges a vehicle.
    served: NDArray[Any]  # For each bus: the share of its load that is not shed.
    feasible: bool  # Protection did not act.
    cost_kw: float  # The norm of the voltage-controlled units' misses of their references.


class OperatingPoints(NamedTuple):
    """Steady states, one row for each."""

    voltage_v: NDArray[Any]  # [n, buses]; NaN if disconnected or dark.
    power_kw: NDArray[Any]  # [n, units]
    role: NDArray[Any]  # [n, units]: OFF, HOLDS_VOLTAGE or INJECTS.
    zip_kw: NDArray[Any]  # [n, buses, 3]: served, at nominal voltage. A dump load counts in P.
    line_live: NDArray[Any]  # [n, lines]


def operating_points(grid: Grid, states: Plant) -> OperatingPoints:
    """Read a batch of states."""
    buses = states.buses[:, grid.place]
    parts = buses["shunt_ks"] * grid.nominal_v**2, buses["current_ka"] * grid.nominal_v, buses["power_kw"]
    zip_kw = np.stack(parts, axis=-1) * buses["served"][..., None]
    zip_kw[:, np.argsort(grid.place)[grid.units["bus"]], 2] += states.units["dump_kw"]
    return OperatingPoints(
        voltage_v=np.where(buses["island"] == NONE, np.nan, buses["voltage_v"]),
        power_kw=states.units["power_kw"].copy(),
        role=states.units["role"].copy(),
        zip_kw=zip_kw,
        line_live=(states.lines["live_ks"] > 0) & (states.buses["island"][:, grid.lines["a"]] != NONE),
    )


def scpf_problem(
    scenario: Scenario,
    *,
    modes: ArrayLike,
    reference_kw: ArrayLike,
    load_zip_kw: ArrayLike,
    pv_available_kw: ArrayLike = (),
    low_kw: ArrayLike | None = None,
    high_kw: ArrayLike | None = None,
) -> Problem:
    """Pose one SCPF. The modes are taken as they are, even if they split the network.

    `modes`, `reference_kw` (delivered) and the bounds have an entry for each unit. The bounds are the
    ratings by default, and never exceed `pv_available_kw`, which has an entry for each of
    `scenario.renewables`. A charger draws its reference.
    `load_zip_kw` has a row for each load: its Z, I and P parts at nominal voltage.
    """
    grid = build_grid(scenario)
    plant, count, follows = new_plant(grid), len(scenario.units), scenario.units_with("follows")
    parts = checked_array("load_zip_kw", load_zip_kw, (len(scenario.loads), 3), least=0)
    at_bus = np.zeros((len(grid.place), 3))
    np.add.at(at_bus, grid.place[[load.bus - 1 for load in scenario.loads]], parts)
    plant.buses["shunt_ks"] = at_bus[:, 0] / grid.nominal_v**2
    plant.buses["current_ka"] = at_bus[:, 1] / grid.nominal_v
    plant.buses["power_kw"] = at_bus[:, 2]
    plant.units["mode"] = checked_flags("modes", modes, (count,))
    available_kw = np.zeros(count)
    available_kw[follows] = checked_array("pv_available_kw", pv_available_kw, (len(follows),), least=0)
    asked_kw = checked_array("reference_kw", reference_kw, (count,))
    plant.units["setpoint_kw"] = np.clip(asked_kw, grid.units["min_kw"], 0) * ~grid.units["holds_voltage"]
    _pose(grid, plant, new_work(grid), available_kw)

    units, adjustable, stores = plant.units, plant.units["role"] == HOLDS_VOLTAGE, grid.units["stores"]
    units["low_kw"][stores], units["high_kw"][stores] = units["min_kw"][stores], units["max_kw"][stores]
    for field, given in (("reference_kw", reference_kw), ("low_kw", low_kw), ("high_kw", high_kw)):
        if given is not None:
            units[field][adjustable] = checked_array(field, given, (count,))[adjustable]
    units["high_kw"][follows] = np.minimum(units["high_kw"], units["available_kw"])[follows]
    for u in np.flatnonzero(units["low_kw"] > units["high_kw"]):
        low, high = units["low_kw"][u], units["high_kw"][u]
        raise InputError(f"{scenario.units[u].name}: low_kw = {low:g} is above high_kw = {high:g}")
    return Problem(grid, plant)


def solve_scpf(problem: Problem) -> Solution:
    """Solve as the environment does, with protection where the SCPF has no solution."""
    plant = copy_plant(problem.plant)
    _solve(problem.grid, plant, new_work(problem.grid))
    return read_solution(problem.grid, plant)


def solve_power_flow(
    problem: Problem, unit_voltage_v: ArrayLike, start_v: ArrayLike | None = None
) -> Solution:
    """The circuit's state while the voltage-controlled units hold the given voltages.

    `unit_voltage_v` has an entry for each unit; those of the other units are not read. Newton's method
    starts from `start_v`, one for each bus, or from the mean held voltage. If it finds no solution,
    `feasible` is false and the voltages and powers are NaN.
    """
    grid, plant = problem.grid, copy_plant(problem.plant)
    holds = plant.units["role"] == HOLDS_VOLTAGE
    given = np.where(holds, checked_array("unit_voltage_v", unit_voltage_v, holds.shape, finite=False), 1.0)
    held_v = checked_array("unit_voltage_v", given, holds.shape, least=1e-9)[holds]
    if start_v is not None:
        plant.buses["voltage_v"][grid.place] = checked_array("start_v", start_v, grid.place.shape, least=1e-9)
    elif holds.any():
        plant.buses["voltage_v"] = held_v.mean()
    plant.buses["voltage_v"][grid.units["bus"][holds]] = held_v
    plant.units["power_kw"] = np.where(plant.units["role"] == INJECTS, plant.units["reference_kw"], 0)
    # The band only tells the solver which voltages are wild, so let it span the given ones.
    span = grid._replace(
        min_v=float(held_v.min(initial=grid.min_v)), max_v=float(held_v.max(initial=grid.max_v))
    )
    found = power_flow(span, plant, new_work(grid))
    if not found:
        plant.buses["voltage_v"] = plant.units["power_kw"] = np.nan
    return read_solution(grid, plant)._replace(feasible=found)


def copy_plant(plant: Plant) -> Plant:
    return Plant(*(array.copy() for array in plant))


def read_solution(grid: Grid, plant: Plant) -> Solution:
    buses, units = plant.buses[grid.place], plant.units
    demand_kw = (buses["shunt_ks"] * grid.nominal_v + buses["current_ka"]) * grid.nominal_v + buses[
        "power_kw"
    ]
    protection_kw = (1 - buses["served"]) @ demand_kw + units["dump_kw"].sum() + units["forced_kw"].sum()
    tracking = (units["role"] != OFF) & (units["insists"] == 0)
    return Solution(
        voltage_v=np.where(buses["island"] == NONE, np.nan, buses["voltage_v"]),
        power_kw=units["power_kw"].copy(),
        dump_kw=units["dump_kw"].copy(),
        forced_kw=units["forced_kw"].copy(),
        served=buses["served"].copy(),
        feasible=bool(protection_kw < PROTECTION_TOLERANCE_KW),
        cost_kw=float(np.linalg.norm((units["power_kw"] - units["reference_kw"])[tracking])),
    )


@entry_point
def _pose(grid: Grid, plant: Plant, work: Work, available_kw: NDArray[Any]) -> None:
    restart(grid, plant)
    for u in range(len(grid.units)):
        plant.units[u].available_kw = available_kw[u]
    count_splits(grid, plant, work)
    connect(grid, plant, work)
    pose_scpf(grid, plant)


@entry_point
def _solve(grid: Grid, plant: Plant, work: Work) -> None:
    solve_islands(grid, plant, work)
