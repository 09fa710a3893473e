"""The fast SCPF against the same problem stated plainly for Ipopt."""

import sys

import numpy as np
import pytest
from episodes import make, play
from laws import assert_physical
from scpf_cases import networks, random_problem, restored_networks

from dcmg_gym.errors import MissingExtraError
from dcmg_gym.plant.instant import solve_scpf
from dcmg_gym.plant.ipopt import solve_with_ipopt

NETWORKS = networks()
CASES_EACH = 250


@pytest.fixture
def ipopt():
    pytest.importorskip("cyipopt", reason="Ipopt is not installed")


@pytest.mark.parametrize("index", range(len(NETWORKS)), ids=[scenario.name for scenario in NETWORKS])
def test_two_thousand_random_cases(ipopt, index):
    network = NETWORKS[index].network
    feasible = limits_met = 0
    for case in range(CASES_EACH):
        problem = random_problem(NETWORKS[index], np.random.default_rng([index, case]))
        fast, reference = solve_scpf(problem), solve_with_ipopt(problem)
        assert fast.feasible == reference.feasible, case

        # A lower cost counts only at a point that meets the constraints.
        voltage_v, units = fast.voltage_v[~np.isnan(fast.voltage_v)], problem.plant.units
        assert np.all((network.min_v - 1e-4 < voltage_v) & (voltage_v < network.max_v + 1e-4)), case
        assert np.all((units["low_kw"] - 1e-3 < fast.power_kw) & (fast.power_kw < units["high_kw"] + 1e-3)), (
            case
        )
        if fast.feasible:
            assert (
                np.abs(fast.power_kw - reference.power_kw).max() < 0.01 or fast.cost_kw < reference.cost_kw
            ), case
            feasible += 1
            limits_met += np.any(np.minimum(voltage_v - network.min_v, network.max_v - voltage_v) < 1e-4)
    assert 0 < limits_met < feasible < CASES_EACH  # The cases are of every sort.


@pytest.mark.parametrize("scenario", restored_networks(), ids=lambda scenario: scenario.name)
def test_random_cases_with_a_restored_voltage(ipopt, scenario):
    feasible = 0
    for case in range(50):
        problem = random_problem(scenario, np.random.default_rng([7, case]))
        fast, reference = solve_scpf(problem), solve_with_ipopt(problem)
        assert fast.feasible == reference.feasible, case
        if fast.feasible:
            np.testing.assert_allclose(fast.power_kw, reference.power_kw, atol=0.01, err_msg=case)
            np.testing.assert_allclose(fast.voltage_v, reference.voltage_v, atol=0.01, err_msg=case)
            feasible += 1
    assert 0 < feasible < 50


def test_protection_agrees_where_both_ends_of_the_band_bind(ipopt):
    scenario, both_ends = NETWORKS[5], 0
    for case in range(60):
        problem = random_problem(scenario, np.random.default_rng([99, case]))
        fast = solve_scpf(problem)
        if not fast.feasible and np.nanmax(fast.voltage_v) - np.nanmin(fast.voltage_v) > 19.999:
            reference = solve_with_ipopt(problem)
            np.testing.assert_allclose(fast.served, reference.served, atol=1e-4)
            np.testing.assert_allclose(fast.forced_kw, reference.forced_kw, atol=0.01)
            both_ends += 1
    assert both_ends >= 3


@pytest.mark.parametrize("scenario", ["feeder16", "building"])
def test_an_episode_on_ipopt_is_the_same_episode(ipopt, scenario):
    fast, slow = make(scenario), make(scenario, secondary="ipopt")
    for ours, theirs in zip(play(fast, steps=12), play(slow, steps=12), strict=True):
        np.testing.assert_allclose(ours[0], theirs[0], atol=1e-4)
        assert ours[1] == pytest.approx(theirs[1], rel=1e-4)
        assert ours[1] != theirs[1]  # Another solver really ran.
    assert_physical(slow.history())


def test_without_ipopt_asking_for_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    assert len(play(make(), steps=2)) == 2
    with pytest.raises(MissingExtraError, match=r"apt-get install coinor-libipopt-dev.*pip install cyipopt"):
        make(secondary="ipopt")
