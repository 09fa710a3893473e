"""Quick estimates of what a scenario's equipment can do with its data."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve

from dcmg_gym.data.profiles import Profiles, in_periods
from dcmg_gym.data.terms import ratings_kw, step_terms
from dcmg_gym.scenario.schema import Scenario


def available_kw(scenario: Scenario, profiles: Profiles, kind: str | None = None) -> NDArray[np.float64]:
    """The sum over all renewables, or those of one kind, for each row of the profiles."""
    total_kw = np.zeros(len(profiles.values))
    for unit, column in zip(scenario.renewables, profiles.pv_column, strict=True):
        if kind in (None, unit.kind):
            total_kw += np.minimum(unit.scale * profiles.values[:, column], unit.peak_kw)
    return total_kw


def available_pv_kw(scenario: Scenario, profiles: Profiles) -> NDArray[np.float64]:
    """The sum over all PV units, for each row of the profiles."""
    return available_kw(scenario, profiles, "pv")


def least_unserved_kwh(scenario: Scenario, profiles: Profiles) -> NDArray[np.float64]:
    """What no dispatch can serve on each day, at nominal voltage.

    Generators and ties run flat out, lines are lossless, and the batteries act as one with their
    best efficiencies.
    """
    batteries, period_h = scenario.having("stores"), profiles.period_min / 60
    steady = [u for u in scenario.units_with("firm") if not scenario.units[u].stores]
    by_step_kw = step_terms(scenario).max_kw[:, steady].sum(axis=1, keepdims=True)
    firm_kw = in_periods(by_step_kw, scenario.timing.step_min, profiles.period_min).mean(axis=(1, 2))
    spare_kw = firm_kw + available_kw(scenario, profiles) - profiles.total_load_kw()
    spare_kwh = spare_kw.reshape(len(profiles.dates), -1) * period_h
    charge = max((unit.charge_efficiency for unit in batteries), default=1.0)
    discharge = max((unit.discharge_efficiency for unit in batteries), default=1.0)
    most_in_kwh = period_h * sum(unit.charge_kw for unit in batteries)
    most_out_kwh = period_h * sum(unit.discharge_kw for unit in batteries)
    room_kwh = sum((unit.soc_max - unit.soc_min) * unit.capacity_kwh for unit in batteries)
    start_kwh = sum((unit.soc_nominal - unit.soc_min) * unit.capacity_kwh for unit in batteries)
    stored_kwh = np.full(len(spare_kwh), float(start_kwh))
    unserved_kwh = np.zeros(len(spare_kwh))
    for now_kwh in spare_kwh.T:
        lacking_kwh = np.maximum(-now_kwh, 0.0)
        given_kwh = np.minimum(lacking_kwh, np.minimum(most_out_kwh, stored_kwh * discharge))
        unserved_kwh += lacking_kwh - given_kwh
        stored_kwh += charge * np.clip(now_kwh, 0.0, most_in_kwh) - given_kwh / discharge
        stored_kwh = np.clip(stored_kwh, 0.0, room_kwh)
    return unserved_kwh


def voltage_spread_v(scenario: Scenario, profiles: Profiles) -> float:
    """Highest less lowest voltage at peak load without sun, units sharing by rating. A linear estimate."""
    network = scenario.network
    if network.buses == 1:
        return 0.0
    peak = profiles.values[profiles.total_load_kw().argmax()]
    load_kw = (profiles.load_scale * peak[profiles.load_column]).sum(axis=1)
    injected_kw = np.zeros(network.buses)
    firm = scenario.units_with("firm")
    injected_kw[[scenario.units[u].bus - 1 for u in firm]] = ratings_kw(scenario)[1][firm]
    injected_kw *= load_kw.sum() / (injected_kw.sum() or 1.0)
    np.subtract.at(injected_kw, np.array([load.bus - 1 for load in scenario.loads], int), load_kw)
    ends = np.array([(line.from_bus - 1, line.to_bus - 1) for line in scenario.lines]).T
    siemens = coo_array(([1 / line.resistance_ohm for line in scenario.lines], ends), (network.buses,) * 2)
    grounded = laplacian(siemens + siemens.T).tocsc()[1:, 1:]
    return float(np.ptp(np.append(spsolve(grounded, 1e3 * injected_kw[1:] / network.nominal_v), 0.0)))
