"""What the stochastic MPC plans with: the linearised network, and the sampled futures."""

import numpy as np
import pandas as pd
import pytest
from episodes import make, small_grid

from dcmg_baselines import StochasticMPCAgent
from dcmg_baselines.network import linearise
from dcmg_baselines.stochastic.futures import Record
from dcmg_baselines.stochastic.stores import Stores
from dcmg_gym import load_scenario
from dcmg_gym.plant.instant import scpf_problem, solve_scpf


def test_one_line_has_ohms_drop_and_joules_loss():
    model = linearise(load_scenario(small_grid(zip=(0, 0, 1))))
    power_kw = np.array([10.0, 0.0, -10.0])  # 100 A through the generator's filter and the first line.
    assert np.diff(model.rise_v_per_kw @ power_kw) == pytest.approx([-0.1, 0, 0], abs=1e-9)
    assert power_kw @ model.extra_per_kw2 @ power_kw == pytest.approx(100**2 * (1e-3 + 2e-4) / 1e3)


def test_the_linear_network_is_near_the_plants():
    scenario = load_scenario({"extends": "site380", "network": {"restore_voltage": True}})
    units_kw, loads_kw = np.array([40.0, 20, -30, -10, 10, 20]), np.array([12.0, 14, 8, 12, 4])
    problem = scpf_problem(
        scenario,
        modes=[1, 1, 0, 0, 1, 1],
        reference_kw=units_kw,
        load_zip_kw=loads_kw[:, None] * [load.zip for load in scenario.loads],
        pv_available_kw=units_kw[-2:],
    )
    plant, model, power_kw = solve_scpf(problem), linearise(scenario), np.append(units_kw, -loads_kw)
    assert 380 + model.rise_v_per_kw @ power_kw == pytest.approx(plant.voltage_v, abs=0.05)
    assert power_kw @ model.extra_per_kw2 @ power_kw == pytest.approx(plant.power_kw.sum() - 50, rel=0.03)


def test_paths_have_the_mean_and_the_spread_of_an_autoregression():
    rng, values = np.random.default_rng(0), np.full(24_000, 50.0)
    for t in range(1, len(values)):
        values[t] += 0.8 * (values[t - 1] - 50) + rng.normal()
    paths = Record(values[:, None, None], 24, np.ones(1)).paths(np.array([[53.0]]), 5, 6, 400)[..., 0]
    kept = 0.8 ** np.arange(7)
    assert paths.mean(axis=0) == pytest.approx(50 + 3 * kept, abs=0.3)
    assert paths.std(axis=0) == pytest.approx(np.sqrt((1 - kept**2) / (1 - 0.8**2)), rel=0.12)


def test_futures_come_from_train_days_alone(tmp_path):
    def futures(changed_day):
        load_kw = np.random.default_rng(0).uniform(10, 20, (8, 24))
        load_kw[changed_day, 1:-1] += 9  # Its ends are interpolated into the days beside it.
        file = tmp_path / f"{changed_day}.csv"
        times = pd.date_range("2021-03-01", periods=load_kw.size, freq="h")
        pd.DataFrame({"time": times, "load (kW)": load_kw.ravel()}).to_csv(file, index=False)
        scenario = small_grid(
            load_kw=1,
            timing={"step_min": 60, "horizon_steps": 6, "secondary_min": 60, "tick_min": 60},
            series={"demand": {"file": str(file), "column": "load (kW)"}},
            splits={"val": [["2021-03-03", "2021-03-03"]], "test": [["2021-03-06", "2021-03-06"]]},
        )
        scenario["loads"][0]["series"] = "demand"
        env = make(scenario)
        observed = env.interface.read(env.reset(seed=0, options={"day": 0})[0])
        return StochasticMPCAgent(env).futures(observed._replace(time_h=22.0), 24)[0]

    val, test, train = (futures(day) for day in (2, 5, 3))
    np.testing.assert_allclose(val, test, atol=1e-3)
    assert np.abs(val - train).max() > 1


def test_nominal_charge_is_a_point_of_the_grid():
    grid, final_cost = Stores(load_scenario("feeder16_v1")).grid(0.0)
    assert grid.axes["size"].tolist() == [9, 9, 9]
    assert final_cost.min() == pytest.approx(0, abs=1e-6)
