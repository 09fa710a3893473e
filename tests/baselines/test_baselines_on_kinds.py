"""The rule and the planners with a grid tie, wind and chargers."""

import gymnasium as gym
import pytest

from dcmg_baselines import MPCAgent, OracleAgent, PerfectMPCAgent, RuleAgent, RuleSettings
from dcmg_baselines.rl.format1.mapping import ActionMap
from dcmg_baselines.rule.settings import read_tuned, tuned_settings
from dcmg_gym import InputError, load_scenario

BUILDING = {"extends": "building", "timing": {"step_min": 60, "horizon_steps": 12}}
BROKEN_RULES = ["penalty_limit", "penalty_imbalance", "penalty_split"]
AGENTS = [RuleAgent, MPCAgent, PerfectMPCAgent, OracleAgent]


def play(kind, scenario, days=1):
    """Each key of `info`, with its value at each step of a winter's day."""
    env = gym.make("dcmg/Custom-v0", scenario=scenario, days=days, **kind.env_options)
    agent, (observation, _), infos, ended = kind(env), env.reset(seed=0, options={"day": 10}), [], False
    while not ended:
        observation, _, ended, _, info = env.step(agent.predict(observation)[0])
        infos.append(info)
    steps = {key: [info[key] for info in infos] for key in infos[0]}
    assert [sum(steps[key]) for key in BROKEN_RULES] == [0, 0, 0]
    return steps


@pytest.mark.parametrize("kind", AGENTS)
def test_vehicles_are_served_and_the_dear_hours_avoided(kind):
    steps = play(kind, BUILDING, days=2)
    assert sum(steps["charged_kwh"]) > 90
    assert sum(steps["missing_kwh"]) < 0.1
    assert sum(steps["charged_kwh"][17:21]) < 0.1  # The van is there, and a kWh costs 0.40.
    assert sum(steps["imported_kwh"][16:21]) < 0.6 * sum(steps["load_kwh"][16:21])


@pytest.mark.parametrize("kind", AGENTS)
def test_a_limit_that_is_a_series_and_an_outage_are_kept_to(kind):
    outage = {"kind": "unit_trip", "target": "grid", "start_h": 7, "duration_h": 1}
    changes = {
        "units": [{"name": "grid", "import_kw": "cap"}],
        "series": {"cap": {"points": [[0, 50], [2, 20], [4, 50]], "steps": True}},
        "contingencies": {"events": [outage]},
    }
    steps = play(kind, BUILDING | changes)
    assert max(steps["imported_kwh"][2:4]) < 20.5
    assert steps["imported_kwh"][7] == 0
    assert sum(steps["unserved_kwh"]) < 0.1


@pytest.mark.parametrize("kind", [RuleAgent, MPCAgent, OracleAgent])
def test_nothing_is_sold_at_a_loss(kind):
    changes = [{"name": "grid", "sell_per_kwh": -0.5}, {"name": "turbine", "scale": 40, "peak_kw": 160}]
    steps = play(kind, BUILDING | {"units": changes})
    assert sum(steps["curtailed_kwh"]) > 500
    assert sum(steps["exported_kwh"]) < 0.05 * sum(steps["curtailed_kwh"])


def test_tuned_settings_belong_to_shipped_scenarios():
    for name in read_tuned():
        assert RuleAgent(gym.make("dcmg/Custom-v0", scenario=name)).settings == tuned_settings(name)
    assert tuned_settings("feeder16") == RuleSettings()


def test_policies_of_format_1_take_wind_and_refuse_what_they_cannot_steer():
    with pytest.raises(InputError, match=r"units\[0\].kind = 'grid': policies of format 1 steer"):
        ActionMap(load_scenario("building"))
    turbine = {"name": "W", "kind": "wind", "bus": 4, "peak_kw": 5, "series": "demand"}
    assert ActionMap(load_scenario({"extends": "four_bus", "units": [turbine]})).pvs == [2, 3]
