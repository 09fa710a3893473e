"""The SCPF stated plainly for Ipopt: the reference that the fast solver is tested against.

For one island, with a variable for each bus voltage V and each unit's current I and power P:

    minimise    sum (P - reference)^2 + z^2
    at a bus:   V (Y V) + served (g V^2 + i V + p) + dump - V I = 0
    at a unit:  V I + R I^2 - P = 0
    the level:  level_kw_per_v (mean V - nominal) - z = 0
    and the voltage band, and each unit's bounds.

First `served` is 1, `dump` is 0 and a unit that insists has its way. Only if Ipopt finds that
infeasible are they set free, at a price far above any miss of a reference.
"""

from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.errors import MissingExtraError
from dcmg_gym.plant.arrays import INJECTS, NONE, OFF, Grid, Plant, Work
from dcmg_gym.plant.build import new_work
from dcmg_gym.plant.flow import power_flow
from dcmg_gym.plant.instant import Problem, Solution, copy_plant, read_solution
from dcmg_gym.plant.scpf import LAST_RESORT
from dcmg_gym.plant.tick import hold_voltages, pose_scpf
from dcmg_gym.plant.topology import clear_dark

Array = NDArray[Any]

_OPTIONS = {"print_level": 0, "sb": "yes", "tol": 1e-10, "constr_viol_tol": 1e-7, "bound_relax_factor": 0.0}
_SOLVED = (0, 1)  # To the tolerance, or to Ipopt's "acceptable" one.


def require_cyipopt() -> ModuleType:
    try:
        import cyipopt
    except ImportError as error:
        raise MissingExtraError(
            'secondary="ipopt" needs Ipopt and cyipopt. On Debian or Ubuntu, run '
            "`apt-get install coinor-libipopt-dev pkg-config liblapack-dev libblas-dev`, "
            "and then `pip install cyipopt`. With conda, run `conda install -c conda-forge cyipopt`."
        ) from error
    return cyipopt


def solve_with_ipopt(problem: Problem) -> Solution:
    plant = copy_plant(problem.plant)
    _solve_islands(problem.grid, plant, new_work(problem.grid))
    return read_solution(problem.grid, plant)


def settle_with_ipopt(grid: Grid, plant: Plant, work: Work, sample_due: bool) -> None:
    """As `tick.settle`."""
    if sample_due or not hold_voltages(grid, plant, work):
        pose_scpf(grid, plant)
        _solve_islands(grid, plant, work)


def _solve_islands(grid: Grid, plant: Plant, work: Work) -> None:
    for label in set(plant.buses["island"].tolist()) - {NONE}:
        island = _Island(grid, plant, label)
        if not (island.solve(protect=False) or island.solve(protect=True)):
            plant.buses["island"][island.buses] = NONE
            clear_dark(grid, plant)
    power_flow(grid, plant, work)


class _Island:
    """One island's program, with the callbacks that cyipopt asks for."""

    def __init__(self, grid: Grid, plant: Plant, label: int) -> None:
        self.grid, self.plant = grid, plant
        inside = plant.buses["island"] == label
        self.buses = np.flatnonzero(inside)
        self.units = np.flatnonzero(inside[grid.units["bus"]] & (plant.units["role"] != OFF))
        local = np.cumsum(inside) - 1
        live = (plant.lines["live_ks"] > 0) & inside[grid.lines["a"]]
        self.a, self.b = local[grid.lines["a"][live]], local[grid.lines["b"][live]]
        self.y = plant.lines["live_ks"][live]
        self.g, self.i, self.p = (
            plant.buses[part][inside] for part in ("shunt_ks", "current_ka", "power_kw")
        )
        self.unit, self.state = grid.units[self.units], plant.units[self.units]
        self.at = local[self.unit["bus"]]
        self.r = np.where(self.state["role"] == INJECTS, 0.0, self.unit["resistance_mohm"])
        self.insists = self.state["insists"].astype(float)
        self.insisted_kw = np.where(self.insists > 0, self.state["high_kw"], self.state["low_kw"])

        n, m = len(self.buses), len(self.units)
        self.v, self.current = np.arange(n), n + np.arange(m)
        self.power, self.dump = self.current + m, self.current + 2 * m
        self.level, self.served = n + 3 * m, n + 3 * m + 1
        # The objective is  sum weight (x - target)^2 / 2 + price x.
        self.weight, self.target, self.price = np.zeros((3, self.served + 1))

    def solve(self, protect: bool) -> bool:
        """Write the solution into the plant, if Ipopt finds one."""
        grid, state = self.grid, self.state
        low, high = np.full(self.served + 1, -1e20), np.full(self.served + 1, 1e20)
        low[self.v], high[self.v] = grid.min_v, grid.max_v
        held = (self.insists != 0) & (not protect)
        low[self.power] = np.where(held, self.insisted_kw, state["low_kw"])
        high[self.power] = np.where(held, self.insisted_kw, state["high_kw"])
        can_dump = self.unit["unplugs"] & (state["low_kw"] > 0) & protect
        low[self.dump], high[self.dump] = 0.0, np.where(can_dump, state["high_kw"], 0.0)
        low[self.served], high[self.served] = float(not protect), 1.0

        demand_kw = float(np.sum(self._load_kw(np.full(len(self.v), grid.nominal_v))))
        self.weight[self.power] = self.weight[self.dump] = self.weight[self.level] = 1.0
        self.target[self.power] = np.where(self.insists, self.insisted_kw, state["reference_kw"])
        if protect:
            self.price[self.power] = -self.insists * grid.protection_kw
            self.price[self.dump] = LAST_RESORT * grid.protection_kw
            self.price[self.served] = -LAST_RESORT * grid.protection_kw * demand_kw

        start = np.clip(self.target, low, high)
        start[self.v], start[self.served] = grid.nominal_v, 1.0
        start[self.current] = start[self.power] / grid.nominal_v
        zeros = np.zeros(len(self.v) + len(self.units) + 1)
        program = require_cyipopt().Problem(len(start), len(zeros), self, low, high, zeros, zeros)
        for name, value in _OPTIONS.items():
            program.add_option(name, value)
        x, report = program.solve(start)
        if report["status"] not in _SOLVED:
            return False
        self.plant.buses["voltage_v"][self.buses] = x[self.v]
        self.plant.buses["served"][self.buses] = x[self.served]
        self.plant.units["power_kw"][self.units] = x[self.power]
        self.plant.units["dump_kw"][self.units] = x[self.dump]
        self.plant.units["forced_kw"][self.units] = self.insists * (self.insisted_kw - x[self.power])
        return True

    def _load_kw(self, v: Array) -> Array:
        return self.g * v**2 + self.i * v + self.p

    def objective(self, x: Array) -> float:
        return float(self.weight @ (x - self.target) ** 2 / 2 + self.price @ x)

    def gradient(self, x: Array) -> Array:
        return self.weight * (x - self.target) + self.price

    def constraints(self, x: Array) -> Array:
        v, current = x[self.v], x[self.current]
        flow = self.y * (v[self.a] - v[self.b])
        bus = x[self.served] * self._load_kw(v)
        np.add.at(bus, self.a, v[self.a] * flow)
        np.add.at(bus, self.b, -v[self.b] * flow)
        bus[self.at] += x[self.dump] - v[self.at] * current
        level = self.grid.level_kw_per_v * (v.mean() - self.grid.nominal_v) - x[self.level]
        return np.concatenate([bus, v[self.at] * current + self.r * current**2 - x[self.power], [level]])

    def _jacobian_terms(self, x: Array) -> list[tuple[Any, Any, Any]]:
        """(rows, columns, values). Ipopt adds up repeated entries."""
        v, current, a, b, y, at = x[self.v], x[self.current], self.a, self.b, self.y, self.at
        unit_row, level_row, ones = self.current, np.array([len(v) + len(at)]), np.ones(len(at))
        return [
            (a, a, y * (2 * v[a] - v[b])),
            (a, b, -y * v[a]),
            (b, b, y * (2 * v[b] - v[a])),
            (b, a, -y * v[b]),
            (self.v, self.v, x[self.served] * (2 * self.g * v + self.i)),
            (self.v, self.served, self._load_kw(v)),
            (at, self.dump, ones),
            (at, at, -current),
            (at, self.current, -v[at]),
            (unit_row, at, current),
            (unit_row, self.current, v[at] + 2 * self.r * current),
            (unit_row, self.power, -ones),
            (level_row, self.v, np.full(len(v), self.grid.level_kw_per_v / len(v))),
            (level_row, self.level, -np.ones(1)),
        ]

    def _hessian_terms(self, x: Array, multipliers: Array, factor: float) -> list[tuple[Any, Any, Any]]:
        bus, unit = multipliers[self.v], multipliers[self.current]
        a, b, y, every = self.a, self.b, self.y, np.arange(len(x))
        return [
            (every, every, factor * self.weight),
            (a, a, 2 * y * bus[a]),
            (b, b, 2 * y * bus[b]),
            (np.maximum(a, b), np.minimum(a, b), -y * (bus[a] + bus[b])),
            (self.v, self.v, 2 * bus * x[self.served] * self.g),
            (self.served, self.v, bus * (2 * self.g * x[self.v] + self.i)),
            (self.current, self.at, unit - bus[self.at]),
            (self.current, self.current, 2 * unit * self.r),
        ]

    def jacobianstructure(self) -> tuple[Array, Array]:
        return _places(self._jacobian_terms(self.target))

    def jacobian(self, x: Array) -> Array:
        return np.concatenate([values for _, _, values in self._jacobian_terms(x)])

    def hessianstructure(self) -> tuple[Array, Array]:
        return _places(self._hessian_terms(self.target, self.target, 1.0))

    def hessian(self, x: Array, multipliers: Array, factor: float) -> Array:
        return np.concatenate([values for _, _, values in self._hessian_terms(x, multipliers, factor)])


def _places(terms: list[tuple[Any, Any, Any]]) -> tuple[Array, Array]:
    rows, columns = np.hstack([np.broadcast_arrays(rows, columns) for rows, columns, _ in terms])
    return rows, columns
