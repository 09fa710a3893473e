"""The baselines in the loop."""

import copy
from importlib.metadata import entry_points

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from dcmg_baselines import Agent, MPCAgent, OracleAgent, PerfectMPCAgent, RandomAgent, RuleAgent, plan_day
from dcmg_baselines.rl.shipped import best
from dcmg_gym import InputError

PLANNERS = [MPCAgent, PerfectMPCAgent, OracleAgent]
BROKEN_RULES = ["penalty_limit", "penalty_imbalance", "penalty_split"]
# Twelve steps a day keep whole episodes quick.
COARSE = {"extends": "feeder16", "timing": {"step_min": 120, "horizon_steps": 4}}


def make(scenario, agent=RuleAgent, **options):
    return gym.make("dcmg/Custom-v0", scenario=scenario, **agent.env_options | options)


def quick(kind, env, max_lps=20):
    return kind(env, max_lps=max_lps) if kind in PLANNERS else kind(env)


def play(env, agent, day=0, steps=10**6):
    """The sums of `info`, and the actions. It never calls the agent's `reset`."""
    observation, _ = env.reset(seed=day, options={"day": day})
    infos, actions, ended = [], [], False
    while not ended and len(infos) < steps:
        action, _ = agent.predict(observation)
        assert env.action_space.contains(action)
        observation, _, terminated, truncated, info = env.step(action)
        infos.append(info)
        actions.append(action)
        ended = terminated or truncated
    totals = {key: sum(info[key] for info in infos) for key in infos[0]}
    return totals | {"total": totals["ems_cost"] + totals["penalty"]}, actions


def test_the_mpc_proves_every_decision_of_the_papers_day():
    env = gym.make("dcmg/PaperDay-v0")
    agent = MPCAgent(env)
    totals, _ = play(env, agent)
    assert agent.statistics() == {"decisions": 96, "proven": 96, "worst_gap": pytest.approx(1e-3, rel=0.01)}
    assert totals["penalty"] < 0.02 * totals["total"]
    assert len(agent.last_plan.modes) == 1
    assert play(env, OracleAgent(env, max_lps=100))[0]["total"] < totals["total"]


@pytest.mark.parametrize("kind", [RandomAgent, RuleAgent, *PLANNERS])
@pytest.mark.parametrize(
    "scenario", ["paper_day", "feeder16", "feeder16_faults", "four_bus", "site380", "mesh20"]
)
def test_every_baseline_runs_on_every_scenario(kind, scenario):
    env = make(scenario, kind)
    totals, _ = play(env, quick(kind, env, max_lps=2), steps=2 if kind in PLANNERS else 96)
    assert (sum(totals[key] for key in BROKEN_RULES) > 0) == (kind is RandomAgent)


@pytest.mark.parametrize("kind", [RuleAgent, MPCAgent, OracleAgent])
@pytest.mark.parametrize("removed", [["B3", "B4", "B5"], ["PV6"]])
def test_a_kind_of_unit_may_be_missing(kind, removed):
    env = make(COARSE | {"units": [{"name": name, "remove": True} for name in removed]})
    totals, _ = play(env, quick(kind, env), day=100)
    assert [totals[key] for key in BROKEN_RULES] == [0, 0, 0]


@pytest.mark.parametrize("kind", [RuleAgent, MPCAgent, OracleAgent])
def test_batteries_alone_can_carry_a_network(kind):
    env = make({"extends": "four_bus", "units": [{"name": "D1", "remove": True}], "timing": COARSE["timing"]})
    totals, _ = play(env, quick(kind, env), day=100, steps=1)
    assert totals["load_kwh"] > 0
    assert totals["penalty"] == 0


@pytest.mark.parametrize("kind", [RuleAgent, MPCAgent, OracleAgent])
def test_each_island_is_balanced_around_trips_and_open_lines(kind):
    def event(what, target, start_h):
        return {"kind": what, "target": target, "start_h": start_h, "duration_h": 4}

    events = [
        event("line_open", [7, 8], 2),
        event("line_open", [2, 12], 2),
        event("unit_trip", "D2", 10),
        event("unit_trip", "PV6", 12),
        event("unit_trip", "B5", 18),
    ]
    env = make(COARSE | {"contingencies": {"events": events}})
    totals, _ = play(env, quick(kind, env), day=100)
    assert [totals[key] for key in BROKEN_RULES] == [0, 0, 0]
    assert totals["unserved_kwh"] == 0


@pytest.mark.parametrize("kind", [RuleAgent, MPCAgent, OracleAgent])
def test_an_episode_does_not_depend_on_those_before_it(kind):
    env = make(COARSE)
    fresh = play(env, quick(kind, env), day=100)[1]
    agent = quick(kind, env)
    play(env, agent, day=70)
    assert np.array_equal(play(env, agent, day=100)[1], fresh)
    play(env, agent, day=70, steps=5)
    assert np.array_equal(play(env, agent, day=100)[1], fresh)


@pytest.mark.parametrize("kind", [RuleAgent, MPCAgent, OracleAgent])
def test_the_forms_of_action_and_observation_change_nothing(kind):
    costs = []
    for options in ({}, {"action": "dict", "observation": "dict"}):
        env = make(COARSE, **options)
        costs.append(play(env, quick(kind, env), day=10)[0]["total"])
    assert costs[0] == pytest.approx(costs[1], rel=1e-3)


@pytest.mark.parametrize("kind", [RuleAgent, MPCAgent, OracleAgent])
def test_longer_and_continuing_episodes_run(kind):
    env = make(COARSE, days=2, continuing=True)
    agent = quick(kind, env)
    totals, actions = play(env, agent, day=100)
    assert len(actions) == 24
    assert [totals[key] for key in BROKEN_RULES] == [0, 0, 0]
    if kind is MPCAgent:
        assert len(agent.last_plan.modes) == 4


def test_the_oracles_plan_is_what_the_plant_charges_on_a_quiet_day():
    env = gym.make("dcmg/Feeder16-v0")
    agent = OracleAgent(env)
    total = play(env, agent, day=10)[0]["total"]
    future = env.unwrapped.hindsight()
    assert total == pytest.approx(plan_day("feeder16", future["load_kw"], future["pv_kw"]).cost, rel=0.02)
    assert 0 <= agent.statistics()["gap"] <= 1e-3


@pytest.mark.parametrize("forms", [{}, {"observation": "dict"}])
def test_stable_baselines_evaluates_the_mpc_on_a_batch(forms):
    scenario = COARSE | {"extends": "paper_day", "uncertainty": {"load_noise": 0, "load_forecast_error": 0}}
    env = make(scenario, forecast="perfect", **forms)
    agent = quick(MPCAgent, env)
    batch = DummyVecEnv([lambda: Monitor(copy.deepcopy(env))] * 2)
    mean, spread = evaluate_policy(agent, batch, n_eval_episodes=2)
    assert mean == pytest.approx(-play(env, agent)[0]["total"] / 1e7, rel=1e-5)
    assert spread == pytest.approx(0, abs=1e-6)


def test_the_random_agent_is_seeded_and_acts_on_batches():
    env = make(COARSE)
    first, again, other = (play(env, RandomAgent(env, seed))[1] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert RandomAgent(env).predict(np.stack([env.reset()[0]] * 3))[0].shape == (3, 12)


def test_the_rule_does_not_chatter():
    env = gym.make("dcmg/Feeder16-v0")
    days = [play(env, RuleAgent(env), day)[0] for day in range(0, 240, 30)]
    assert max(day["switches"] for day in days) <= 20
    assert sum(day["penalty"] for day in days) < 0.05 * sum(day["total"] for day in days)


@pytest.mark.parametrize(("soc", "steps"), [(0.05, 0), (0.0, 1), (1.0, 3)])
def test_the_rule_brings_a_battery_back_within_its_limits_at_once(soc, steps):
    """The generator has about 10 kW to spare, and the load takes about 5: 2.4 and 1.3 kWh a step."""
    env = make("four_bus")
    agent, (observation, _) = RuleAgent(env), env.reset(seed=0, options={"soc": [soc]})
    outside = []
    for _ in range(8):
        observation, _, _, _, info = env.step(agent.predict(observation)[0])
        assert info["penalty"] == info["penalty_soc"]
        outside.append(info["penalty_soc"] > 0)
    assert outside == [True] * steps + [False] * (8 - steps)


def test_every_agent_has_reset():
    class Idle(Agent):
        def decide(self, observed, slot):
            return observed.modes, np.zeros(len(observed.modes))

    env = gym.make("dcmg/Feeder16-v0")
    observation, _ = env.reset(seed=0)
    for entry in entry_points(group="dcmg_gym.agents"):
        assert callable(entry.load()(make("feeder16_v1", entry.load())).reset), entry.name
    for agent in (Idle(env), RuleAgent(env), best(env)):
        agent.reset(seed=1)
        assert env.action_space.contains(agent.predict(observation)[0])


def test_misuse_is_named():
    env = make(COARSE)
    observation, _ = env.reset(seed=0)
    with pytest.raises(InputError, match="forecast='perfect'"):
        PerfectMPCAgent(env)
    with pytest.raises(InputError, match="not a dcmg environment"):
        RuleAgent(gym.make("CartPole-v1"))
    with pytest.raises(InputError, match="can only plan"):
        MPCAgent("paper_day").predict(observation)
    with pytest.raises(InputError, match="plays one environment"):
        OracleAgent(env).predict(np.stack([observation] * 2))
    assert [kind.privileged for kind in (RandomAgent, RuleAgent, *PLANNERS)] == [
        False,
        False,
        False,
        True,
        True,
    ]
