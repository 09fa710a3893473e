"""A posed instant as the paper's matrices, in V, kA, kW and kS. Buses stand in the scenario's order."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from dcmg_gym.plant.arrays import HOLDS_VOLTAGE, INJECTS, NONE
from dcmg_gym.plant.instant import Problem

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Equations(NamedTuple):
    """The current that a bus needs is `admittance_ks @ V + current_ka + power_kw / V`."""

    admittance_ks: sparse.csc_array  # The lines' Laplacian Y, plus the loads' Y_L.
    shunt_ks: Floats  # Y_L
    current_ka: Floats
    power_kw: Floats  # PV in MPPT is a negative load, and a charger a load.
    island: NDArray[np.int32]  # A label for each bus; NONE if it is disconnected or dark.
    holders: Indices  # The voltage-controlled units,
    held: Indices  # their buses, the paper's G,
    free: Indices  # and the other live buses, its L.
    free_ks: sparse.csc_array  # Y_LL + Y_L
    coupling_ks: sparse.csc_array  # Y_LG

    def solve_free(self, currents_ka: Floats, slope_ks: Floats | None = None) -> Floats:
        """`(Y_LL + Y_L + diag(slope))^-1 currents`."""
        if not len(self.free):
            return currents_ka
        matrix = self.free_ks
        if slope_ks is not None:
            matrix = matrix.copy()
            matrix.setdiag(matrix.diagonal() + slope_ks)
        return np.asarray(splu(matrix).solve(currents_ka))

    def open_circuit_v(self, held_v: Floats) -> Floats:
        """The voltages at the free buses if no load drew constant power: the paper's V tilde."""
        return self.solve_free(-(self.coupling_ks @ held_v) - self.current_ka[self.free])


def equations_of(problem: Problem) -> Equations:
    grid, plant = problem
    bus_at = np.argsort(grid.place).astype(np.int32)
    buses, unit_bus = plant.buses[grid.place], bus_at[grid.units["bus"]].astype(np.intp)
    start, end, line_ks = bus_at[grid.lines["a"]], bus_at[grid.lines["b"]], plant.lines["live_ks"]
    every = np.arange(len(buses), dtype=np.int32)
    entries = np.concatenate([line_ks, line_ks, -line_ks, -line_ks, buses["shunt_ks"]])
    places = np.concatenate([start, end, start, end, every]), np.concatenate([start, end, end, start, every])
    power_kw = buses["power_kw"].copy()
    power_kw[unit_bus] -= np.where(plant.units["role"] == INJECTS, plant.units["reference_kw"], 0.0)
    holders = np.flatnonzero(plant.units["role"] == HOLDS_VOLTAGE)
    admittance_ks = sparse.coo_array((entries, places), shape=(len(buses), len(buses))).tocsc()
    free = np.setdiff1d(np.flatnonzero(buses["island"] != NONE), unit_bus[holders])
    return Equations(
        admittance_ks=admittance_ks,
        shunt_ks=buses["shunt_ks"],
        current_ka=buses["current_ka"],
        power_kw=power_kw,
        island=buses["island"],
        holders=holders,
        held=unit_bus[holders],
        free=free,
        free_ks=admittance_ks[free][:, free],
        coupling_ks=admittance_ks[free][:, unit_bus[holders]],
    )
