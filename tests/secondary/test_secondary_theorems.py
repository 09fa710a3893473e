"""The paper's propositions and its theorem, on closed forms and on random networks."""

from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import root

from dcmg_gym import InputError, Scenario, load_scenario, secondary

BAND = {"nominal_v": 100, "min_v": 90, "max_v": 110}
seeds = st.integers(0, 2**32)


def battery(bus, filter_ohm=0.0):
    sizes = {"capacity_kwh": 100, "charge_kw": 1e4, "discharge_kw": 1e4}
    return {
        "name": f"B{bus}",
        "kind": "battery",
        "bus": bus,
        "converter": {"resistance_ohm": filter_ohm},
    } | sizes


class Case(NamedTuple):
    """Batteries at the first buses, a load at each of the others. In V, kA, kW and kS."""

    scenario: Scenario
    zip_kw: np.ndarray
    laplacian_ks: np.ndarray

    @property
    def units(self):
        return len(self.scenario.units)

    def pose(self, reference_kw=0.0):
        references = np.broadcast_to(reference_kw, self.units)
        return secondary.scpf_problem(
            self.scenario, modes=[1] * self.units, reference_kw=references, load_zip_kw=self.zip_kw
        )

    def load_mismatch_kw(self, voltage_v):
        ratio = voltage_v[self.units :, None] / 100
        return (voltage_v * (self.laplacian_ks @ voltage_v))[self.units :] + (
            self.zip_kw * ratio ** [2, 1, 0]
        ).sum(1)

    def source_kw(self, voltage_v):
        current_ka = (self.laplacian_ks @ voltage_v)[: self.units]
        filter_mohm = [1e3 * unit.converter.resistance_ohm for unit in self.scenario.units]
        return voltage_v[: self.units] * current_ka + filter_mohm * current_ka**2


def random_case(seed, heaviest_kw=30.0):
    random = np.random.default_rng(seed)
    units = int(random.integers(1, 5))
    buses = units + int(random.integers(1, 10))
    order = random.permutation(buses)
    ends = [(order[k], order[random.integers(k)]) for k in range(1, buses)]
    ends += [random.choice(buses, 2, replace=False) for _ in range(random.integers(4))]
    laplacian_ks, lines = np.zeros((buses, buses)), []
    for (a, b), ohm in zip(ends, 10 ** random.uniform(-3.5, -2, len(ends)), strict=True):
        laplacian_ks[np.ix_([a, b], [a, b])] += np.array([[1, -1], [-1, 1]]) * 1e-3 / ohm
        lines.append({"from": int(a) + 1, "to": int(b) + 1, "resistance_ohm": float(ohm)})
    content = {
        "network": {"buses": buses, **BAND},
        "lines": lines,
        "units": [battery(bus + 1, random.uniform(0, 1e-3)) for bus in range(units)],
        "loads": [{"name": f"L{bus}", "bus": bus + 1} for bus in range(units, buses)],
    }
    zip_kw = random.uniform(0, heaviest_kw, (buses - units, 3)) * (random.random(3) < 0.8)
    return Case(load_scenario(content), zip_kw, laplacian_ks), random


def two_buses(zip_kw):
    """One line of 0.1 kS, which can carry V^2 / 4R = 250 kW from 100 V."""
    content = {
        "network": {"buses": 2, **BAND},
        "lines": [{"from": 1, "to": 2, "resistance_ohm": 0.01}],
        "units": [battery(1)],
        "loads": [{"name": "L", "bus": 2}],
    }
    return Case(load_scenario(content), np.array([zip_kw], float), 0.1 * np.array([[1, -1], [-1, 1]]))


@settings(max_examples=30)
@given(seeds, st.sampled_from([3, 30, 3000]), st.floats(-0.5, 2))
@example(2097150, 3000, 0.0)  # Constant currents pull a voltage to zero.
def test_the_spf_is_always_solvable(seed, heaviest_kw, supply):
    case, random = random_case(seed, heaviest_kw)
    reference_kw = supply * case.zip_kw.sum() * random.dirichlet(np.ones(case.units))
    found = secondary.solve_spf(case.pose(reference_kw))
    tolerance_kw = 1e-5 * (1 + case.zip_kw.sum())
    assert found.feasible
    assert (found.voltage_v > 0).all()
    np.testing.assert_allclose(case.load_mismatch_kw(found.voltage_v), 0, atol=tolerance_kw)
    np.testing.assert_allclose(case.source_kw(found.voltage_v), found.power_kw, atol=tolerance_kw)
    assert found.cost_kw == pytest.approx(np.linalg.norm(found.power_kw - reference_kw))


@settings(max_examples=25)
@given(seeds)
def test_the_spf_finds_references_that_are_reachable_outside_the_band(seed):
    case, random = random_case(seed, 5)
    case.zip_kw[:, 0] += 5
    held_v = random.choice([70, 140]) + random.uniform(-0.2, 0.2, case.units)
    problem = case.pose(secondary.solve_power_flow(case.pose(), held_v).power_kw)
    assert secondary.solve_spf(problem).cost_kw < 1e-4


def test_without_an_active_bound_the_spf_is_the_scpf():
    scenario = load_scenario("paper_day")
    loads = {"load_zip_kw": secondary.typical_zip_kw(scenario, 100), "pv_available_kw": [50]}
    problem = secondary.scpf_problem(
        scenario, modes=[0, 1, 1, 0, 0, 1], reference_kw=[0, 45, 8, -3, 0, 50], **loads
    )
    np.testing.assert_allclose(
        secondary.solve_spf(problem).voltage_v, secondary.solve_scpf(problem).voltage_v, atol=1e-4
    )


@settings(max_examples=60)
@given(seeds, st.floats(20, 200))
def test_the_necessary_condition_holds_whenever_tracking_is_exact(seed, level_v):
    """Any solution of the power flow tracks its own powers exactly."""
    case, random = random_case(seed)
    held_v = np.full(case.units, level_v) + random.uniform(-1, 1, case.units)
    while secondary.existence_index(case.pose(), held_v) >= 1:
        held_v *= 1.1
    exact = secondary.solve_power_flow(case.pose(), held_v)
    least_kw = secondary.least_supply_kw(case.scenario, case.zip_kw, [1] * case.units)
    assert exact.feasible
    assert exact.power_kw.sum() >= least_kw - 1e-6
    assert least_kw >= secondary.least_supply_kw(case.scenario, case.zip_kw) - 1e-6


@settings(max_examples=25)
@given(seeds)
def test_the_least_supply_is_that_of_the_schur_complement(seed):
    case, _ = random_case(seed)
    case.zip_kw[0, 0] += 1
    n, y = case.units, case.laplacian_ks
    schur = (
        y[n:, n:] + np.diag(case.zip_kw[:, 0] / 100**2) - y[n:, :n] @ np.linalg.solve(y[:n, :n], y[:n, n:])
    )
    current_ka = case.zip_kw[:, 1] / 100
    expected_kw = case.zip_kw[:, 2].sum() - current_ka @ np.linalg.solve(schur, current_ka) / 4
    assert secondary.least_supply_kw(case.scenario, case.zip_kw, [1] * n) == pytest.approx(
        expected_kw, rel=1e-6
    )


@pytest.mark.parametrize("modes", [None, [1]])
@pytest.mark.parametrize(("zip_kw", "least_kw"), [((8, 4, 3), 2.5), ((0, 0, 3), 3), ((0, 4, 3), -np.inf)])
def test_the_least_supply_of_one_load_also_where_the_matrix_is_singular(zip_kw, least_kw, modes):
    case = two_buses(zip_kw)
    assert secondary.least_supply_kw(case.scenario, case.zip_kw, modes) == pytest.approx(least_kw)


def test_references_below_the_least_supply_are_not_tracked():
    case = two_buses((8, 0, 30))
    assert (
        secondary.solve_spf(case.pose(25)).cost_kw
        > secondary.least_supply_kw(case.scenario, case.zip_kw) - 25
    )
    assert secondary.solve_spf(case.pose(45)).cost_kw < 1e-6


def solutions_from_many_starts(case, held_v, random):
    """The load voltages above V_min that an independent root finder reaches."""
    found = []
    for start_v in random.uniform(0.05, 3, (12, 1)) * random.uniform(90, 110, (12, len(case.zip_kw))):
        fit = root(
            lambda load_v: case.load_mismatch_kw(np.append(held_v, load_v)) / load_v, start_v, tol=1e-12
        )
        if np.abs(fit.fun).max() < 1e-8 and (fit.x > case.scenario.network.min_v).all():
            found.append(fit.x)
    return np.array(found)


@settings(max_examples=30)
@given(seeds)
def test_under_the_uniqueness_condition_all_starts_reach_one_solution(seed):
    case, random = random_case(seed, 100)
    case.zip_kw[:, 0] += 1
    case.zip_kw[:, 2] = random.uniform(0.5, 0.999, len(case.zip_kw)) * 0.81 * case.zip_kw[:, 0]
    assert np.nanmin(secondary.uniqueness_margin_kw(case.scenario, case.zip_kw)) > 0
    held_v = random.uniform(100, 105, case.units)
    while not np.min((ours := secondary.solve_power_flow(case.pose(), held_v)).voltage_v) > 91:
        held_v *= 1.1
    found = solutions_from_many_starts(case, held_v, random)
    assert len(found) >= 2
    assert np.abs(found - ours.voltage_v[case.units :]).max() < 1e-4
    for start_v in random.uniform(90, 200, (4, 1)) + random.uniform(0, 2, (4, len(ours.voltage_v))):
        again = secondary.solve_power_flow(case.pose(), held_v, start_v)
        np.testing.assert_allclose(again.voltage_v, ours.voltage_v, atol=1e-4)


def test_without_the_condition_two_solutions_can_lie_above_the_least_voltage():
    case = two_buses((0, 0, 1200))  # From 220 V: V (220 - V) / 10 = 1200 at 100 V and at 120 V.
    assert secondary.uniqueness_margin_kw(case.scenario, case.zip_kw)[1] == -1200
    found = solutions_from_many_starts(case, [220.0], np.random.default_rng(0))
    assert set(found.round(4).ravel()) == {100, 120}


@pytest.mark.parametrize(("power_kw", "exists"), [(100, True), (249, True), (251, False)])
def test_the_existence_test_is_sharp_on_one_line(power_kw, exists):
    problem = two_buses((0, 0, power_kw)).pose()
    assert secondary.existence_index(problem, [100]) == pytest.approx(power_kw / 250)
    assert secondary.solve_power_flow(problem, [100]).feasible == exists


def test_the_existence_test_fails_where_currents_alone_pull_the_voltage_to_zero():
    assert secondary.existence_index(two_buses((0, 1100, 0)).pose(), [100]) == np.inf


@pytest.mark.parametrize(("name", "fails"), [("paper_day", False), ("site380", True)])
def test_the_environment_reports_the_uniqueness_condition(name, fails):
    env = gym.make("dcmg/Custom-v0", scenario=name).unwrapped
    env.reset(seed=0)
    assert env.step(np.zeros(env.action_space.shape, np.float32))[-1]["uniqueness_failed"] == fails
    margin_kw = secondary.uniqueness_margin_kw(env.scenario, secondary.typical_zip_kw(env.scenario))
    assert (np.nanmin(margin_kw) < 0) == fails


def test_mistakes_are_named():
    case = two_buses((0, 0, 300))
    with pytest.raises(InputError, match=r"load_zip_kw has shape \(3,\)"):
        secondary.least_supply_kw(case.scenario, [1, 2, 3])
    with pytest.raises(InputError, match="unit_voltage_v holds -5"):
        secondary.existence_index(case.pose(), [-5])
    with pytest.raises(InputError, match="found no solution"):
        secondary.steady_states((case.pose(), secondary.solve_power_flow(case.pose(), [100])))
    with pytest.raises(InputError, match="another network"):
        secondary.steady_states(case.pose(), random_case(0)[0].pose())
