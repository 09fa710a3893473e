"""The paper's three conditions: for a solution to exist, for exact tracking, and for uniqueness."""

from math import inf

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import spsolve

from dcmg_gym.data.profiles import load_profiles
from dcmg_gym.plant.arrays import NONE
from dcmg_gym.plant.instant import Problem, checked_array, scpf_problem
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.secondary.equations import Equations, Floats, equations_of


def existence_index(problem: Problem, unit_voltage_v: ArrayLike) -> float:
    """The paper's Delta. Below 1, the power flow is sure to have a solution at these voltages of the units::

        Delta = |P_crit^-1 P_L|_inf,   P_crit = [V~] (Y_LL + Y_L) [V~] / 4

    PV in MPPT counts as no load: it only raises voltages, and must not cancel a load far away. The index is
    infinite if the constant-current loads alone pull a voltage to zero.
    """
    equations = equations_of(problem)
    given_v = checked_array("unit_voltage_v", unit_voltage_v, (len(problem.grid.units),), finite=False)
    held_v = checked_array("unit_voltage_v", given_v[equations.holders], equations.held.shape, least=1e-9)
    return index_at(equations, held_v)


def index_at(equations: Equations, held_v: Floats) -> float:
    open_v = equations.open_circuit_v(held_v)
    if (open_v <= 0).any():
        return inf
    demand_kw = np.maximum(equations.power_kw[equations.free], 0.0)
    return float(np.max(4 * equations.solve_free(demand_kw / open_v) / open_v, initial=0.0))


def least_supply_kw(scenario: Scenario, load_zip_kw: ArrayLike, modes: ArrayLike | None = None) -> float:
    """The references of all units, PV included, can be tracked exactly only if they sum to at least this:

        sum P_L - I_L' S^-1 I_L / 4,   S = (Y_LL + Y_L) - Y_LG Y_GG^-1 Y_GL

    `modes` give the topology. Without them the bound holds for every topology, since it is that of a network
    with no lines, and it is proportional to the loads. Where a constant-current load has no
    constant-impedance load in its island, S is singular and the bound is minus infinity.
    """
    if modes is None:
        impedance_kw, current_kw, power_kw = _zip_by_bus(scenario, load_zip_kw).T
        drawing = current_kw > 0
        if (impedance_kw[drawing] == 0).any():
            return -inf
        return float(power_kw.sum() - (current_kw[drawing] ** 2 / impedance_kw[drawing]).sum() / 4)
    problem = scpf_problem(
        scenario,
        modes=modes,
        reference_kw=np.zeros(len(scenario.units)),
        load_zip_kw=load_zip_kw,
        pv_available_kw=[pv.peak_kw for pv in scenario.renewables],
    )
    equations = equations_of(problem)
    live = equations.island != NONE
    least_kw = float(_zip_by_bus(scenario, load_zip_kw)[live, 2].sum())
    for island in np.unique(equations.island[live & (equations.current_ka > 0)]):
        buses = np.flatnonzero(equations.island == island)
        matrix_ks, current_ka = equations.admittance_ks[buses][:, buses], equations.current_ka[buses]
        if equations.shunt_ks[buses].sum() <= 1e-13 * matrix_ks.diagonal().sum():
            return -inf
        # S^-1 is the loads' block of the whole matrix's inverse, which also serves a load at a unit's bus.
        least_kw -= float(current_ka @ np.atleast_1d(spsolve(matrix_ks.tocsc(), current_ka))) / 4
    return least_kw


def uniqueness_margin_kw(scenario: Scenario, load_zip_kw: ArrayLike) -> Floats:
    """For each bus, `V_min^2 Y_L - P_L`: the constant power that it could take on top of its own.

    If no margin is negative, the units' voltages leave one solution above `V_min`. The margin is NaN where
    the condition asks nothing: at a bus without a load, and at one whose voltage is always held.
    """
    impedance_kw, _, power_kw = _zip_by_bus(scenario, load_zip_kw).T
    margin_kw = np.full(scenario.network.buses, np.nan)
    buses = list(
        {load.bus - 1 for load in scenario.loads} - {unit.bus - 1 for unit in scenario.having("firm")}
    )
    share = (scenario.network.min_v / scenario.network.nominal_v) ** 2
    margin_kw[buses] = (share * impedance_kw - power_kw)[buses]
    return margin_kw


def typical_zip_kw(scenario: Scenario, total_kw: float | None = None) -> Floats:
    """The Z, I and P parts of each load, averaged over the training days, and scaled to any `total_kw`."""
    profiles = load_profiles(scenario)
    day_means = profiles.values.reshape(len(profiles.dates), -1, profiles.values.shape[1]).mean(axis=1)
    zip_kw = profiles.load_scale * day_means[profiles.splits["train"]].mean(axis=0)[profiles.load_column]
    if total_kw is None or not zip_kw.any():
        return zip_kw
    return np.asarray(zip_kw * checked_array("total_kw", total_kw, (1,), least=0) / zip_kw.sum())


def _zip_by_bus(scenario: Scenario, load_zip_kw: ArrayLike) -> Floats:
    by_bus = np.zeros((scenario.network.buses, 3))
    parts_kw = checked_array("load_zip_kw", load_zip_kw, (len(scenario.loads), 3), least=0)
    np.add.at(by_bus, np.array([load.bus - 1 for load in scenario.loads], dtype=int), parts_kw)
    return by_bus
