"""The oracle against an independent linear program, and against the plant's ways of charging a penalty."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from scipy.optimize import linprog

from dcmg_baselines import OracleAgent, RuleAgent
from dcmg_baselines.oracle.moves import list_moves, moved
from dcmg_baselines.oracle.window import Window

HOURLY = {"step_min": 60, "horizon_steps": 6}


def play(kind, env, day, **options):
    """The sums of `info`, with the whole cost as `total`."""
    agent, (observation, _), totals = kind(env, **options), env.reset(seed=day, options={"day": day}), {}
    ended = False
    while not ended:
        observation, reward, ended, _, info = env.step(agent.predict(observation)[0])
        totals = {key: totals.get(key, 0) + value for key, value in (info | {"total": -reward}).items()}
    return totals


def least_bill(net_kw):
    """The battery site below on a copper plate. Columns: import, export, charge, discharge, curtailment."""
    hour, one = np.arange(96) / 4, np.eye(96)
    tariff = np.select([hour < 7, hour < 16, hour < 21], [0.15, 0.28, 0.4], 0.15)
    gained = np.hstack([0 * one, 0 * one, 0.95 * one, -one / 0.95, 0 * one]).cumsum(axis=0) / 4
    prices = np.concatenate([tariff, np.repeat([-0.06, 0.02, 0.02, 0.0], 96)]) / 4 - 0.18 * gained[-1]
    return linprog(
        prices,
        A_ub=np.vstack([gained, -gained]),
        b_ub=np.full(192, 40.0),  # From half of 100 kWh, to 90% or 10%.
        A_eq=np.hstack([one, -one, -one, one, -one]),
        b_eq=net_kw,
        bounds=[(0, most) for most in np.repeat([50, 30, 30, 30, 60], 96)],
    ).fun


@pytest.mark.parametrize("day", [10, 120, 200])
def test_the_bill_of_a_battery_site_is_that_of_a_linear_program(day):
    removed = [{"name": name, "remove": True} for name in ("turbine", "van", "visitors")]
    env = gym.make("dcmg/Custom-v0", scenario={"extends": "building", "units": removed})
    totals, future = play(OracleAgent, env, day), env.unwrapped.hindsight()
    bill, lost_kw = totals["total"], totals["loss_kwh"] / 24  # The program has no lines: they are a load.
    least = least_bill(future["mean_load_kw"] + lost_kw - future["mean_pv_kw"][:, 0])
    assert bill == pytest.approx(least, rel=0.02)
    assert play(RuleAgent, env, day)["total"] > 1.02 * least  # The control: the 2% tell the two apart.


def test_batteries_that_fill_up_cost_no_imbalance():
    """Planned without the plant's drift, this day ends its surplus with no room, and pays 18 for it."""
    totals = play(OracleAgent, gym.make("dcmg/Feeder16-v0", split="val"), 8, max_lps=100)
    assert totals["penalty"] == 0
    assert totals["total"] < 31


def test_a_surplus_that_just_overflows_is_met_by_draining_and_not_by_curtailing():
    totals = play(OracleAgent, gym.make("dcmg/Feeder16-v0", split="val"), 22, max_lps=300)
    assert totals["total"] < 35  # With curtailment, 48.


def test_a_generator_is_not_started_for_the_last_kwh():
    """The plan empties the battery at midnight, and the last setpoint asks for more than the mean."""
    totals = play(OracleAgent, gym.make("dcmg/Custom-v0", scenario="four_bus", split="val"), 25, max_lps=60)
    assert totals["ems_switching"] == 1
    assert totals["penalty"] == 0


def test_it_goes_on_where_the_plant_leaves_its_rehearsal():
    env = gym.make("dcmg/Custom-v0", scenario={"extends": "building", "timing": HOURLY})
    agent, (observation, _) = OracleAgent(env), env.reset(seed=0, options={"day": 10})
    for step in range(24):
        action = agent.predict(observation)[0]
        observation, _, _, _, info = env.step(action if step != 3 else np.tile([1.0, 0.5], 6))
        assert step == 3 or info["penalty_limit"] + info["penalty_imbalance"] == 0


def test_an_episode_longer_than_a_window_is_planned_in_parts(monkeypatch):
    monkeypatch.setattr("dcmg_baselines.oracle.agent._WINDOW_STEPS", 48)
    env = gym.make("dcmg/Custom-v0", scenario={"extends": "building", "timing": HOURLY}, days=3)
    assert play(OracleAgent, env, 10)["total"] < 0.98 * play(RuleAgent, env, 10)["total"]


def test_each_move_knows_the_cost_of_its_modes():
    env = gym.make("dcmg/Custom-v0", scenario={"extends": "site380", "timing": HOURLY})
    env.reset(seed=0)
    agent, raw = RuleAgent(env), env.unwrapped
    window = Window(raw.scenario, raw.hindsight(), agent.topology, *raw.rehearsal().state())
    modes = window.obeyed(np.random.default_rng(0).integers(2, size=(24, 6)))
    moves = list_moves(window, modes, window.unplugs)
    costs = [
        window.mode_cost(moved(window, modes, a, b)) for a, b in zip(moves.first.T, moves.stop.T, strict=True)
    ]
    assert len(costs) > 500
    assert costs == pytest.approx(window.mode_cost(modes) + moves.mode_cost)


def test_a_rehearsal_is_the_environment_and_leaves_it_alone():
    env = gym.make("dcmg/Custom-v0", scenario={"extends": "building", "timing": HOURLY})
    agent, (observation, _) = RuleAgent(env), env.reset(seed=0)
    plant = env.unwrapped.rehearsal()
    for _ in range(24):
        outcome = plant.step(*agent.decide(agent.interface.read(observation), 0))
        observation, reward, _, _, info = env.step(agent.predict(observation)[0])
        assert outcome.cost == pytest.approx(-reward, abs=1e-3)
        assert outcome.power_kw.sum() == pytest.approx(info["load_kwh"] + info["loss_kwh"], abs=1e-2)
    with pytest.raises(ResetNeeded):
        plant.step(np.ones(6), np.zeros(6))
