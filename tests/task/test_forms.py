"""Balanced and discrete actions, and features."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from episodes import actions, make, play, small_grid
from gymnasium.utils.env_checker import check_env
from laws import assert_physical
from scipy.optimize import minimize

from dcmg_baselines import RuleAgent
from dcmg_gym import SUITE, InputError

FORMS = {"action": "balanced", "observation": "features"}
FAULTS = {f"{kind}_per_day": 4 for kind in ("unit_trips", "line_openings", "load_surges")}
STORMY = [{"extends": name, "contingencies": FAULTS} for name in ("building", "feeder16_v1", "mesh40")]


def run_batch(envs, choose, seed=0):
    observations, infos, ended = [envs.reset(seed=seed)[0]], [], [False]
    while not ended[0]:
        observation, _, ended, _, info = envs.step(choose())
        observations.append(observation)
        infos.append(info)
    return np.array(observations), {key: np.array([info[key] for info in infos]) for key in infos[0]}


@pytest.mark.parametrize("task", [*SUITE, *STORMY], ids=lambda task: str(task)[:24])
def test_any_choices_balance_wherever_a_balance_exists(task):
    env_id, options = (task, {}) if task in SUITE else ("dcmg/Custom-v0", {"scenario": task})
    envs, rng = gym.make_vec(env_id, 8, random_start=True, **FORMS, **options), np.random.default_rng(0)
    features, infos = run_batch(envs, lambda: rng.uniform(-1.5, 1.5, envs.action_space.shape))
    assert np.abs(features).max() <= 1
    assert (features.std(axis=(0, 1)) > 0).mean() > 0.6
    assert infos["penalty_limit"].max() == infos["penalty_split"].max() == 0
    # The safety layer searches all modes. Where it finds nothing to change, none would have done better.
    envs, rng = gym.make_vec(env_id, 8, safety_layer=True, **FORMS, **options), np.random.default_rng(0)
    _, infos = run_batch(envs, lambda: rng.uniform(-1.5, 1.5, envs.action_space.shape))
    assert (infos["safety_mode_changes"] > 0).mean() < 0.002


@pytest.mark.parametrize("env_id", SUITE)
@pytest.mark.parametrize("action", ["balanced", "discrete"])
def test_gymnasiums_checker_passes(env_id, action):
    env = gym.make(env_id, action=action, observation="features").unwrapped
    check_env(env, skip_render_check=True)
    assert action == "balanced" or env.action_space.n <= 400


def first_step(scenario, **choices):
    env = make(scenario, action="balanced")
    env.reset(seed=0)
    env.step([choices.pop(name, 0) for name in env.interface.choices.names])
    assert not choices
    return env.history().steps.iloc[0]


def test_generators_share_the_load_at_least_cost():
    step = first_step("paper_day")
    best = minimize(lambda x: 254.8 * x[0] ** 2 + 237.9 * (step["load_kw"] - x[0]) ** 2, [0.0]).x[0]
    assert step["D1_ref_kw"] == pytest.approx(best, abs=0.5)
    assert step["D1_ref_kw"] / step["D2_ref_kw"] == pytest.approx(237.9 / 254.8, rel=1e-5)


@pytest.mark.parametrize(("value", "battery_kw"), [(-1, 15), (-0.2, 10.222), (0, 0), (0.2, 0), (1, -20)])
def test_a_store_trades_against_fuel_at_its_value(value, battery_kw):
    """At -0.2 a kWh delivered costs 0.296 / 0.9 + 0.02, and each kW adds 0.25 * 0.8 / 40 up to 0.4."""
    scenario = small_grid(costs={"model": "money"})
    scenario["units"][0] |= {"fuel_per_kwh": 0.4}
    scenario["units"][1] |= {"stored_per_kwh": 0.37, "wear_per_kwh": 0.02}
    assert first_step(scenario, B_value=value)["B_ref_kw"] == pytest.approx(battery_kw, abs=1e-3)


def test_a_generator_stops_when_asked_unless_it_is_needed():
    scenario = small_grid(costs={"model": "money"}, load_kw=15)
    assert first_step(scenario, D_mode=-1)[["D_mode", "B_ref_kw"]].tolist() == pytest.approx([0, 15])
    assert first_step(small_grid(load_kw=30), D_mode=-1)[["D_mode", "switches"]].tolist() == [1, 0]


def test_a_vehicle_is_filled_at_the_last_moment_at_the_lowest_bid_and_at_once_at_the_highest():
    def van_kw(bid):
        env = make("building", action="balanced")
        env.reset(seed=0, options={"day": 0})
        for _ in range(28):
            env.step([bid * (name == "van_value") for name in env.interface.choices.names])
        steps = env.history().steps
        assert steps["missing_kwh"].sum() < 1e-3
        return steps["van_kw"].round(3).to_numpy().nonzero()[0].tolist()

    assert (van_kw(-1), van_kw(1)) == ([23, 24, 25, 26, 27], [0, 1, 2, 3, 4])


def until_surplus(env):
    """Step a sunny day with the least generation up to a surplus. Gives the PV and that surplus."""
    observation, _ = env.reset(seed=0)
    while (seen := env.interface.read(observation)).pv_kw[0] + 10 - seen.load_kw < 5:
        observation, *_ = env.step([-1.0 * (name == "D1_mode") for name in env.interface.choices.names])
    return seen.pv_kw[0], seen.pv_kw[0] + 10 - seen.load_kw


def test_a_source_curtails_the_square_of_its_choice_as_a_share_of_the_surplus():
    env = make("paper_day", action="balanced")
    (pv_kw, surplus_kw), snapshot = until_surplus(env), env.snapshot()
    for choice, share in ((-0.4, 0), (-0.6, 0.36), (-1, 1)):
        env.restore(snapshot)
        info = env.step([choice * (name == "PV6_mode") for name in env.interface.choices.names])[4]
        assert pv_kw - env.history().steps["PV6_ref_kw"].iloc[-1] == pytest.approx(
            share * surplus_kw, abs=1e-3
        )
        assert info["penalty_imbalance"] == 0


@pytest.mark.parametrize(("lean", "turned"), [(0, "B5"), (-0.45, "B3")])
def test_a_surplus_turns_the_roomiest_store_unless_another_leans_that_way(lean, turned):
    env = make("paper_day", action="balanced")
    env.reset(seed=0, options={"modes": [1] * 6})
    while (
        not env.step([lean * (name == "B3_mode") for name in env.interface.choices.names])[4]["ems_switching"]
        > 2e7
    ):
        pass
    last = env.history().steps.iloc[-1]
    assert [name for name in ("B3", "B4", "B5") if last[f"{name}_mode"] == 0] == [turned]


def test_the_dispatch_reads_no_forecast():
    rewards = [
        [reward for _, reward, *_ in play(make("depot", action="balanced", forecast=forecast))]
        for forecast in ("noisy", "perfect", "persistence")
    ]
    assert rewards[0] == rewards[1] == rewards[2]


def test_the_history_and_a_copy_follow_the_episode():
    env = make("feeder16_faults_v1", **FORMS)
    rewards = [reward for _, reward, *_ in play(env, steps=60, day=130)]
    assert_physical(env.history())
    assert env.history().steps["reward"].tolist() == rewards
    copy, action = pickle.loads(pickle.dumps(env)), env.action_space.sample()
    np.testing.assert_array_equal(copy.step(action)[0], env.step(action)[0])


@pytest.mark.parametrize("secondary", ["fast", "ipopt"])
def test_a_batch_repeats_the_single_environment_across_a_reset(secondary):
    if secondary == "ipopt":
        pytest.importorskip("cyipopt", reason="Ipopt is not installed")
    timing = {"step_min": 360, "secondary_min": 360, "tick_min": 360, "horizon_steps": 3}
    options = {"scenario": {"extends": "building", "timing": timing}, "secondary": secondary, **FORMS}
    options["scenario"]["units"] = [{"name": "visitors", "remove": True}]
    envs, single = (
        gym.make_vec("dcmg/Custom-v0", 3, threads=2, autoreset_mode="SameStep", **options),
        make(**options),
    )
    np.testing.assert_array_equal(envs.reset(seed=0)[0][2], single.reset(seed=2)[0])
    for action in actions("random", (6, *envs.action_space.shape), 0):
        features, rewards, _, _, info = envs.step(action)
        own, reward, ended, *_ = single.step(action[2])
        if ended:
            np.testing.assert_array_equal(info["final_obs"][2], own)
            own = single.reset()[0]
        np.testing.assert_array_equal(features[2], own)
        assert rewards[2] == reward


def test_features_follow_from_the_observations_of_the_day():
    plain, short = make("feeder16_v1"), make("feeder16_v1", observation="features")
    seen = plain.interface.read(np.array([step[0] for step in play(plain, steps=60, day=130)]))
    found = dict(zip(short.observation_names, play(short, steps=60, day=130)[-1][0], strict=True))
    swing_kwh = sum(0.8 * battery.capacity_kwh / 0.9 for battery in plain.scenario.batteries)
    least_kw = plain.scenario.dispatchables[1].min_kw
    surplus = 3 * np.maximum(seen.pv_kw[:-1, 0] + least_kw - seen.load_kw[:-1], 0).sum() / 4 / swing_kwh
    assert surplus > 0.05
    assert found["surplus_today"] == pytest.approx(surplus / np.hypot(1, surplus), abs=1e-4)
    assert found["B4_charge"] == pytest.approx(max((seen.soc[-1, 1] - 0.6) / 0.5, -1), abs=1e-5)
    assert (found["time"], found["time_left"]) == pytest.approx((0.25, -0.25))


@pytest.mark.parametrize("scenario", ["feeder16_v1", "depot"])
def test_a_masked_action_only_repeats_one_that_is_not(scenario):
    env, rng, masked = make(scenario, action="discrete", random_start=True), np.random.default_rng(0), 0
    env.reset(seed=1, options={"day": 130})
    for step in range(96):
        if step % 16 == 1:
            snapshot, masks, rewards = env.snapshot(), env.action_masks(), []
            for action in range(env.action_space.n):
                rewards.append(env.step(action)[1])
                env.restore(snapshot)
            assert set(rewards) == set(np.array(rewards)[masks])
            masked += (~masks).sum()
        env.step(rng.choice(np.flatnonzero(env.action_masks())))
    assert masked > 0


def test_maskable_ppo_and_dqn_accept_the_batch():
    contrib = pytest.importorskip("sb3_contrib")
    from stable_baselines3 import DQN

    from dcmg_gym.envs.sb3 import MicrogridVecEnv

    venv = MicrogridVecEnv(4, "depot", action="discrete", observation="features")
    model = contrib.MaskablePPO("MlpPolicy", venv, n_steps=16, n_epochs=1, seed=0).learn(64)
    assert 0 < model.rollout_buffer.action_masks.mean() <= 1
    assert DQN("MlpPolicy", venv, buffer_size=200, learning_starts=16, seed=0).learn(64).num_timesteps == 64


def test_misuse_is_named():
    env = make(action="discrete", observation="features")
    features = env.reset(seed=0)[0]
    for action, message in ((320, "from 0 to 319"), (-1, "from 0 to 319"), (0.5, "one whole number")):
        with pytest.raises(InputError, match=message):
            env.step(action)
    with pytest.raises(InputError, match="cannot be undone"):
        env.interface.read(features)
    env = make(action="balanced")
    observation = env.reset(seed=0)[0]
    with pytest.raises(InputError, match="takes choices, not setpoints"):
        RuleAgent(env).predict(observation)
    with pytest.raises(InputError, match='action="discrete"'):
        env.action_masks()
    with pytest.raises(InputError, match="the limit is 100,000"):
        make("mesh1000", action="discrete")
