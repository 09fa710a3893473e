"""The plant on networks small enough to solve by hand."""

import math

import numba
import numpy as np
import pytest
from episodes import dispatch, make, small_grid
from hypothesis import given
from hypothesis import strategies as st

from dcmg_gym import InputError, load_scenario
from dcmg_gym.plant.instant import scpf_problem, solve_power_flow, solve_scpf
from dcmg_gym.plant.sparse import analyse, factorise, new_matrix, solve

LINE, FILTER = 1.0, 0.2  # mOhm: with V and kA, these give kW.


def two_buses(reference_kw, zip_kw, **bounds):
    scenario = small_grid(
        network={"buses": 2, "nominal_v": 100, "min_v": 90, "max_v": 110},
        lines=[{"from": 1, "to": 2, "resistance_ohm": LINE / 1e3}],
        units=small_grid()["units"][:1],
    )
    return scpf_problem(
        load_scenario(scenario), modes=[1], reference_kw=[reference_kw], load_zip_kw=[zip_kw], **bounds
    )


def test_an_impedance_load_sets_the_voltage_that_absorbs_the_reference():
    load = 100**2 / 20
    current = math.sqrt(21 / (FILTER + LINE + load))
    solution = solve_scpf(two_buses(21, [20, 0, 0]))
    np.testing.assert_allclose(solution.voltage_v, [current * (LINE + load), current * load], rtol=1e-8)
    assert solution.feasible
    assert solution.cost_kw < 1e-6


@pytest.mark.parametrize(("reference_kw", "current"), [(40, 110 / 501), (5, 90 / 500)])
def test_the_band_stops_the_tracking(reference_kw, current):
    solution = solve_scpf(two_buses(reference_kw, [20, 0, 0]))
    assert solution.power_kw[0] == pytest.approx(current**2 * (FILTER + LINE + 500), abs=1e-5)
    assert solution.feasible


@pytest.mark.parametrize(
    ("reference_kw", "current"),
    [(30, 20 / 90), (10, (110 - math.sqrt(110**2 - 80)) / 2), (20.05, math.sqrt(0.05 / 1.2))],
    ids=["surplus: the most loss", "deficit: the least loss", "exact tracking"],
)
def test_with_constant_power_only_the_losses_set_the_voltage(reference_kw, current):
    solution = solve_scpf(two_buses(reference_kw, [0, 0, 20]))
    assert solution.power_kw[0] == pytest.approx(20 + (FILTER + LINE) * current**2, abs=1e-5)
    assert solution.voltage_v[1] == pytest.approx(20 / current, abs=0.02)


def test_a_deficit_sheds_the_least_share():
    solution = solve_scpf(two_buses(40, [80, 0, 0]))
    current = (-90 + math.sqrt(90**2 + 4 * 1.2 * 40)) / (2 * 1.2)
    assert solution.served[1] == pytest.approx(current / (80 / 100**2 * 90), abs=1e-6)
    assert not solution.feasible


def test_a_surplus_forces_pv_down_before_it_dumps():
    scenario = load_scenario(small_grid(pv_kw=50))

    def protected(load_kw):
        problem = scpf_problem(
            scenario,
            modes=[1, 0, 1],
            reference_kw=[5, 0, 50],
            load_zip_kw=[[0, 0, load_kw]],
            pv_available_kw=[50],
            low_kw=[5, 0, 0],
        )
        return solve_scpf(problem)

    some, none = protected(20), protected(2)
    assert (some.forced_kw[2], some.dump_kw[0]) == pytest.approx((35, 0), abs=0.1)
    assert (none.forced_kw[2], none.dump_kw[0]) == pytest.approx((50, 3), abs=0.01)


def test_the_power_flow_says_when_there_is_no_solution():
    assert solve_power_flow(two_buses(0, [0, 0, 2400]), [100]).voltage_v[1] == pytest.approx(60, abs=1e-4)
    assert not solve_power_flow(two_buses(0, [0, 0, 2600]), [100]).feasible  # Past V^2 / 4 R.


def test_crossed_bounds_are_refused():
    with pytest.raises(InputError, match="D: low_kw = 30 is above high_kw = 20"):
        two_buses(10, [1, 0, 0], low_kw=[30], high_kw=[20])


def test_charge_follows_the_efficiencies():
    env = make(small_grid())
    observation, _ = env.reset(seed=0)
    observation, *_ = dispatch(env, observation, [1, 0], [30, -10])
    dispatch(env, observation, [1, 1], [10, 10])
    charged = 0.5 + 0.9 * 10 * 0.25 / 50
    np.testing.assert_allclose(
        env.history().steps["B_soc"], [charged, charged - 10 / 0.9 * 0.25 / 50], atol=1e-6
    )


def test_voltages_are_held_between_samples_and_references_met_at_them():
    env = make("paper_day")
    observation, _ = env.reset(seed=0)
    half = env.interface.read(observation).load_kw / 2
    dispatch(env, observation, [1, 1, 0, 0, 0, 1], [half, half, 0, 0, 0, 0])
    minutes = env.history().minutes
    held, miss = (
        minutes["bus1_v"].to_numpy().reshape(5, 3),
        (minutes["D1_kw"] - half).abs().to_numpy().reshape(5, 3),
    )
    assert (held == held[:, :1]).all()
    assert len(set(held[:, 0])) == 5
    assert miss[:, 0].max() < 1e-4 < miss[:, 1:].min()


def test_curtailment_is_held_while_the_sun_moves():
    env = make(small_grid(pv_kw=0, series={"sun": {"points": [[0, 30], [1, 34], [24, 30]]}}))
    observation, _ = env.reset(seed=0)
    dispatch(env, observation, [0, 0, 0], [0, 0, 20])
    samples = env.history().minutes[::3]
    curtailed = samples["PV_available_kw"] - samples["PV_kw"]
    np.testing.assert_allclose(curtailed, samples["PV_available_kw"][0] - 20, atol=1e-4)
    assert samples["PV_kw"].iloc[-1] > 20.5


@pytest.mark.parametrize(("pv_kw", "mode"), [(0.009, 1), (0.011, 0)])
def test_with_less_than_epsilon_available_pv_stays_in_mppt(pv_kw, mode):
    env = make(small_grid(pv_kw=pv_kw))
    observation, *_ = dispatch(env, env.reset(seed=0)[0], [1, 0, 0], [20, 0, 0])
    assert env.interface.read(observation).modes[2] == mode


def test_a_unit_that_is_off_leaves_with_its_lines_unless_that_splits_the_network():
    env = make("paper_day")
    observation, _ = env.reset(seed=0)
    observation, *_, whole = dispatch(env, observation, [0, 1, 1, 1, 1, 1], [0, 50, 15, 15, 15, 0])
    observation, *_, split = dispatch(env, observation, [0, 0, 1, 1, 1, 1], [0, 0, 30, 30, 30, 0])
    history = env.history()
    assert history.minutes["bus1_v"].isna().all()
    assert history.points.line_live.sum(axis=1).tolist() == [14] * 30
    assert (whole["penalty_split"], split["penalty_split"]) == (0, 1e8)
    assert env.interface.read(observation).modes[:2].tolist() == [0, 1]  # The one that was running.


@pytest.mark.parametrize(("zip", "failed"), [((1, 0, 0.8), 0), ((1, 0, 0.82), 1)])
def test_the_uniqueness_condition_is_reported(zip, failed):
    env = make(small_grid(zip=zip))
    assert dispatch(env, env.reset(seed=0)[0], [1, 0], [20, 0])[-1]["uniqueness_failed"] == failed


@numba.njit
def factor_and_solve(pattern, matrix, x):
    factorise(pattern, matrix, 0.0)
    solve(pattern, matrix, x)


@given(st.integers(1, 25), st.integers(0, 60), st.integers(0, 10**6))
def test_the_sparse_solver_matches_a_dense_one(size, lines, seed):
    rng = np.random.default_rng(seed)
    edges = [(a, b) for a, b in rng.integers(size, size=(lines, 2)).tolist() if a != b]
    place, pattern = analyse(size, edges)
    dense = np.diag(rng.uniform(0.1, 1, size))
    for a, b in edges:
        dense[np.ix_([place[a], place[b]], [place[a], place[b]])] += rng.random() * np.array(
            [[1, -1], [-1, 1]]
        )
    matrix, x = new_matrix(pattern), rng.normal(size=size)
    matrix.diagonal[:], matrix.lower[:] = (
        np.diag(dense),
        dense[pattern.entries["row"], pattern.entries["column"]],
    )
    matrix.free[:] = free = rng.random(size) < 0.8
    expected = np.zeros(size)
    expected[free] = np.linalg.solve(dense[np.ix_(free, free)], x[free])
    factor_and_solve(pattern, matrix, x)
    np.testing.assert_allclose(x, expected, atol=1e-10)
