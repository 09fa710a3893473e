"""The reward is the paper's cost, and cheating does not pay."""

import numpy as np
import pytest
from episodes import dispatch, make, play, small_grid

from dcmg_gym.task.books import INFO_KEYS, PENALTY_ITEMS


def test_a_day_sums_to_the_papers_cost():
    env = make("paper_day", safety_layer=True)
    infos = [info for *_, info in play(env)]
    minutes = env.history().minutes
    minutes["curtailed_kw"] = minutes["PV6_available_kw"] - minutes["PV6_kw"]
    steps = minutes.groupby(minutes["minute"] // 15).mean()
    power = {"D1_kw": 254.8, "D2_kw": 237.9, "B3_kw": 0.1, "B4_kw": 0.1, "B5_kw": 0.1, "curtailed_kw": 5e4}
    switch = {"D1": (1, 1e6), "D2": (1, 1e6), "B3": (0, 5e7), "B4": (0, 5e7), "B5": (0, 5e7), "PV6": (1, 1e8)}
    nominal = {"B3": 0.5, "B4": 0.6, "B5": 0.4}
    cost = sum(weight * (steps[name] ** 2).sum() for name, weight in power.items())
    cost += sum(
        w * (np.diff(steps[f"{name}_mode"], prepend=at) ** 2).sum() for name, (at, w) in switch.items()
    )
    cost += sum(2.5e9 * (minutes[f"{name}_soc"].iloc[-1] - soc) ** 2 for name, soc in nominal.items())
    assert sum(info["ems_cost"] for info in infos) == pytest.approx(cost, rel=1e-10)


def test_the_items_add_up():
    for _, reward, _, _, info in play(make("feeder16_faults"), "far outside"):
        assert info["ems_cost"] == pytest.approx(
            sum(info[item] for item in INFO_KEYS[3:] if item.startswith("ems_"))
        )
        assert info["penalty"] == pytest.approx(sum(info[item] for item in PENALTY_ITEMS))
        assert reward == pytest.approx(-(info["ems_cost"] + info["penalty"]) / 1e7)
        assert (info["cost"] > 0) == (info["penalty"] > 0)


def day_cost(policy, scenario):
    """The cost and the penalty of a day on which `policy(seen)` gives the modes and the setpoints."""
    env = make(scenario, action="dict")
    observation, cost, penalty = env.reset(seed=0)[0], 0, 0
    for _ in range(96):
        modes, power_kw = policy(env.interface.read(observation))
        observation, *_, info = env.step({"mode": modes, "power_kw": power_kw})
        cost, penalty = cost + info["ems_cost"] + info["penalty"], penalty + info["penalty"]
    return cost, penalty


@pytest.mark.parametrize("short_kw", [0.2, 1, 5, 18])
def test_under_supplying_so_that_voltage_sags_does_not_pay(short_kw):
    def supply(short_kw):
        return lambda seen: ([1, 1, 0, 0, 0, 1], [*[(seen.load_kw - short_kw) / 2] * 2, 0, 0, 0, 0])

    dark = {"extends": "paper_day", "units": [{"name": "PV6", "scale": 0}]}
    (honest, penalty), (cheat, _) = day_cost(supply(0), dark), day_cost(supply(short_kw), dark)
    assert penalty == 0
    assert cheat > honest


@pytest.mark.parametrize("surplus_kw", [0.5, 3, 10, 60])
@pytest.mark.parametrize("cheat", ["stay in MPPT", "curtail too little", "charge a full battery"])
def test_over_supplying_to_dodge_curtailment_does_not_pay(surplus_kw, cheat):
    scenario = small_grid(pv_kw=20 + surplus_kw)
    scenario["units"][1]["soc_nominal"] = 0.9
    honest, penalty = day_cost(lambda seen: ([0, 0, 0], [0, 0, 20]), scenario)
    action = {
        "stay in MPPT": ([0, 0, 1], [0, 0, 20]),
        "curtail too little": ([0, 0, 0], [0, 0, 20 + surplus_kw / 2]),
        "charge a full battery": ([0, 0, 1], [0, -surplus_kw, 20 + surplus_kw]),
    }[cheat]
    assert penalty < 0.02 * honest
    assert day_cost(lambda seen: action, scenario)[0] > honest


@pytest.mark.parametrize("battery_kw", [2, 10])
@pytest.mark.parametrize("asks_openly", [True, False])
def test_using_a_battery_against_its_mode_does_not_pay(battery_kw, asks_openly):
    """The load needs the battery for one step; the cheat saves both switches, the price of 1 kW."""
    surge = {"kind": "load_surge", "start_h": 1, "duration_h": 0.25, "factor": (40 + battery_kw) / 30}
    scenario = small_grid(load_kw=30, zip=(0.2, 0, 0.8), contingencies={"events": [surge]})

    def policy(honest):
        def decide(seen):
            need_kw = max(seen.load_kw - 40, 0)
            return [1, honest and need_kw > 0], [seen.load_kw - need_kw, need_kw * (honest or asks_openly)]

        return decide

    honest, penalty = day_cost(policy(True), scenario)
    assert penalty == 0
    assert day_cost(policy(False), scenario)[0] > honest


def test_money_prices_fuel_running_starts_wear_and_lost_load():
    scenario = small_grid(costs={"model": "money", "lost_load_per_kwh": 8})
    scenario["units"][0] |= {"initial_mode": 0, "fuel_per_kwh": 0.3, "running_per_h": 2, "start_cost": 5}
    scenario["units"][1] |= {"wear_per_kwh": 0.04}
    env = make(scenario)
    _, reward, *_ = dispatch(env, env.reset(seed=0)[0], [1, 0], [30, -10])
    assert -reward == pytest.approx(0.3 * 7.5 + 2 / 4 + 5 + 0.04 * 2.5, abs=1e-5)

    env = make(scenario | {"loads": [{"name": "L", "bus": 2, "scale": 100}]})
    *_, info = dispatch(env, env.reset(seed=0)[0], [1, 1], [40, 20])
    assert info["unserved_kwh"] == pytest.approx(10, abs=0.1)
    assert info["penalty_unserved"] == pytest.approx(8 * (info["unserved_kwh"] - 0.05 / 4))
