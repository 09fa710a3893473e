"""An agent for each unit, in the episodes of the single environment."""

import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
from episodes import actions, small_grid
from gymnasium.error import ResetNeeded

import dcmg_gym
from dcmg_gym import InputError, parallel_env
from dcmg_gym.errors import MissingExtraError

checks = pytest.importorskip("pettingzoo.test")

ID = "dcmg/Feeder16-v1"
EVERY_KIND = ("dcmg/Feeder16Faults-v1", "dcmg/Village21-v0", "dcmg/Farm-v0", "dcmg/Depot-v0")


@pytest.mark.parametrize("env_id", EVERY_KIND)
@pytest.mark.parametrize("observation", ["local", "shared"])
def test_pettingzoos_checks_pass(env_id, observation):
    checks.parallel_api_test(parallel_env(env_id, observation=observation, days=1))
    checks.parallel_seed_test(lambda: parallel_env(env_id, observation=observation), num_cycles=20)


def test_agents_can_take_turns():
    from pettingzoo.utils import parallel_to_aec

    env = parallel_to_aec(parallel_env(ID))
    checks.state_test(env, parallel_env(ID))
    with pytest.warns(UserWarning, match="different observation space sizes|named in the format|shapes"):
        checks.api_test(env, num_cycles=3)


@pytest.mark.parametrize("env_id", EVERY_KIND)
@pytest.mark.parametrize("continuing", [False, True])
def test_it_is_the_single_environments_episode(env_id, continuing):
    options = {"days": 1, "continuing": continuing, "safety_layer": continuing, "split": "val"}
    team, single = parallel_env(env_id, **options), gym.make(env_id, **options).unwrapped
    names = team.possible_agents
    team.reset(seed=4, options={"day": 2}), single.reset(seed=4, options={"day": 2})
    for action in actions("random", (single.scenario.timing.steps_per_day, len(names), 2), 0):
        assert team.agents == names
        seen, *results = team.step(dict(reversed(list(zip(names, action, strict=True)))))
        state, *expected = single.step(action.ravel())
        assert results == [dict.fromkeys(names, value) for value in expected]
        np.testing.assert_array_equal(team.state(), state)
    named = dict(zip(single.observation_names, state, strict=True))
    for agent in names:
        assert seen[agent] in team.observation_space(agent)
        assert seen[agent].tolist() == [named[name] for name in team.observation_names[agent]]
    assert team.agents == []
    with pytest.raises(ResetNeeded):
        team.step({})


@pytest.mark.parametrize("env_id", EVERY_KIND)
def test_an_agent_sees_its_own_unit_and_no_other(env_id):
    local, shared = parallel_env(env_id), parallel_env(env_id, observation="shared")
    everything = local.single_env.unwrapped.observation_names
    public = ("load_", "time_h", "steps_left", "min_voltage_v", "max_voltage_v", "grid_buy", "grid_sell")
    for agent in local.possible_agents:
        expected = tuple(name for name in everything if name.startswith((f"{agent}_", *public)))
        assert local.observation_names[agent] == expected
        assert shared.observation_names[agent] == everything


def test_a_limit_is_its_units_own_and_a_name_claims_nothing():
    scenario = small_grid(series={"cap": {"points": [[0, 5], [24, 9]]}})
    scenario["units"][1]["name"] = "time"
    scenario["units"].append(
        {"name": "time_2", "kind": "grid", "bus": 4, "import_kw": "cap", "buy_per_kwh": 1}
    )
    names = parallel_env("dcmg/Custom-v0", scenario=scenario).observation_names
    assert set(names["time"]) - set(names["D"]) == {"time_soc", "time_mode"}
    assert set(names["time_2"]) - set(names["D"]) == {"time_2_mode"} | {
        f"time_2_import_kw+{k}" for k in range(20)
    }


def test_a_copy_continues_alike_and_an_agent_changes_only_its_own():
    env = parallel_env(ID, observation="shared")
    (seen, infos), still = env.reset(seed=0), dict.fromkeys(env.possible_agents, (0, 0))
    seen["D1"][:], env.state()[:], infos["D1"]["penalty"] = 9, 9, 9
    assert max(seen["D2"].max(), env.state().max(), infos["D2"]["penalty"]) < 9
    assert pickle.loads(pickle.dumps(env)).step(still)[1] == env.step(still)[1]


def test_misuse_is_refused_and_changes_nothing():
    env, untouched = parallel_env(ID), parallel_env(ID)
    still = dict.fromkeys(env.possible_agents, (0, 0))
    with pytest.raises(ResetNeeded):
        env.state()
    env.reset(seed=0), untouched.reset(seed=0)
    for mistake, message in [
        (lambda: env.step({"D1": (0, 0)}), r"for \['D1'\]: give a dictionary with the keys \['D1', 'D2'"),
        (lambda: env.step(still | {"D9": (0, 0)}), "'D9'"),
        (lambda: env.step(np.zeros(12)), "a ndarray: give a dictionary"),
        (lambda: env.step(still | {"B3": [0]}), r"actions\['B3'\] has shape \(1,\)"),
        (lambda: env.step(still | {"B3": [0, np.nan]}), r"actions\['B3'\] holds NaN"),
        (lambda: env.reset(options={"dya": 1}), "no such option of reset"),
        (lambda: env.split(np.zeros(3)), "the same scenario and options"),
        (lambda: parallel_env(ID, observation="flat"), "'local' or 'shared'"),
        (lambda: parallel_env(ID, action="dict"), "leave it out"),
        (lambda: parallel_env("CartPole-v1"), "ENV_IDS"),
    ]:
        with pytest.raises(InputError, match=message):
            mistake()
    assert env.step(still)[1] == untouched.step(still)[1]


def test_without_pettingzoo_only_the_call_fails(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    monkeypatch.delitem(sys.modules, "dcmg_gym.envs.parallel", raising=False)
    make = dcmg_gym.parallel_env
    with pytest.raises(MissingExtraError, match=r"\[pettingzoo\]"):
        make(ID)
