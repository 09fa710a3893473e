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


def choose(env, **choices):
    return env.step([choices.get(name, 0) for name in env.interface.choices.names])


def surplus_kw(seen):
    """Now and at each lead, with the least generation of the paper's feeder."""
    pv_kw, load_kw = (
        np.append(seen.pv_kw, seen.pv_forecast_kw),
        np.append(seen.load_kw, seen.load_forecast_kw),
    )
    return np.maximum(pv_kw + 10 - load_kw, 0)


@pytest.mark.parametrize(("choice", "steps"), [(-1, 1), (-0.5, 2), (-0.2, 5), (-0.09, None)])
def test_a_unit_turns_when_the_mean_of_its_choices_passes_the_threshold(choice, steps):
    """After n steps the leaning is choice * (1 - 0.85^n). An episode starts without one."""
    env = make(small_grid(costs={"model": "money"}, load_kw=15), action="balanced")
    for _ in range(2):
        env.reset(seed=0)
        for _ in range(20):
            choose(env, D_mode=choice)
        modes = env.history().steps["D_mode"].tolist()
        assert (modes.index(0) + 1 if 0 in modes else None) == steps


def test_a_snapshot_holds_the_leanings():
    env = make(small_grid(costs={"model": "money"}, load_kw=15), action="balanced")
    env.reset(seed=0)
    choose(env, D_mode=-0.5)
    snapshot = env.snapshot()
    choose(env, D_mode=1)
    env.restore(snapshot)
    choose(env, D_mode=-0.5)
    assert env.history().steps["D_mode"].tolist() == [1, 0]


@pytest.mark.parametrize("observation", ["flat", "dict"])
def test_a_store_that_is_asked_makes_room_once_a_surplus_is_in_sight(observation):
    env = make("paper_day", action="balanced", observation=observation)
    seen = [env.reset(seed=0)[0]] + [choose(env, B4_mode=1)[0] for _ in range(40)]
    first = [surplus_kw(env.interface.read(one)).any() for one in seen].index(True)
    steps = env.history().steps
    assert first > 0
    assert steps["B4_mode"].tolist().index(1) == first
    # Its marginal cost rises by half of D1's at 80 kW over its range of 100 kW, and meets D1's.
    assert steps["B4_ref_kw"][first] / 100 * 80 / 2 == pytest.approx(steps["D1_ref_kw"][first], rel=1e-4)
    assert min(env.interface.read(one).soc[1] for one in seen) == pytest.approx(0.1, abs=0.01)
    assert not steps[["B3_mode", "B5_mode"]].to_numpy().any()


@pytest.mark.parametrize(("peak_kw", "continuing"), [(147, False), (147, True), (1, False)])
def test_a_store_below_nominal_is_booked_at_the_end_and_the_day_costs_the_same(peak_kw, continuing):
    """In the sun B4 goes there to make room. B3 starts there, and without sun it ends there."""
    scenario = {"extends": "paper_day", "units": [{"name": "PV6", "peak_kw": peak_kw}]}
    env = make(scenario, action="balanced", continuing=continuing)
    socs, booked = [env.interface.read(env.reset(seed=0, options={"soc": [0.3, 0.6, 0.4]})[0]).soc], []
    for _ in range(96):
        observation, reward, *_, info = choose(env, B4_mode=1, B3_value=-1)
        assert reward == pytest.approx(-(info["ems_cost"] + info["penalty"]) / 1e7)
        socs.append(env.interface.read(observation).soc)
        booked.append(info["ems_soc"])
    off = np.array(socs) - [0.5, 0.6, 0.4]
    assert off[:, 1].min() < -0.45 if peak_kw > 1 else off[-1, 0] < -0.1
    whole = 2.5e9 * (off**2).sum(axis=1)
    owed = whole if continuing else 2.5e9 * (off.clip(0) ** 2).sum(axis=1)
    assert np.cumsum(booked)[:-1] == pytest.approx(owed[1:-1] - whole[0], abs=1e4)
    assert sum(booked) == pytest.approx(whole[-1] - whole[0], abs=1e4)


@pytest.mark.parametrize("action", ["box", "dict", "discrete"])
def test_other_actions_book_a_store_below_nominal_as_it_moves(action):
    env = make("paper_day", action=action)
    env.reset(seed=0, options={"soc": [0.3, 0.6, 0.4]})
    env.action_space.seed(0)
    observation, *_, info = env.step(env.action_space.sample())
    off = env.interface.read(observation).soc - [0.5, 0.6, 0.4]
    assert info["ems_soc"] == pytest.approx(2.5e9 * (off @ off - 0.2**2), abs=1e4)


@pytest.mark.parametrize(("soc", "mode"), [(0.73, 0), (0.75, 1)])
def test_a_store_turns_back_to_nominal_only_if_that_saves_more_than_the_switch(soc, mode):
    """The switch costs 5e7, and so does ending sqrt(5e7 / 2.5e9) = 0.141 from the nominal 0.6."""
    env = make("paper_day", action="balanced")
    env.reset(seed=0, options={"soc": [0.5, soc, 0.4]})
    seen = [env.interface.read(choose(env, B4_mode=1)[0]) for _ in range(4)][-1]
    assert (seen.modes[3], seen.soc[1]) == pytest.approx((mode, 0.6 if mode else soc), abs=0.01)


@pytest.mark.parametrize(("values", "filled"), [({}, "B5"), ({"B3_value": 1}, "B3")])
def test_a_surplus_fills_one_store_at_a_time(values, filled):
    env = make("paper_day", action="balanced")
    observation, _ = env.reset(seed=0)
    while surplus_kw(env.interface.read(observation))[0] < 10:
        observation, *_ = choose(env, **values)
    choose(env, **values)
    last = env.history().steps.iloc[-1]
    assert [name for name in ("B3", "B4", "B5") if last[f"{name}_ref_kw"] < -1] == [filled]


@pytest.mark.parametrize(("choice", "part"), [(0, 0), (-0.4, 0.8), (-1, 1)])
def test_a_source_that_is_asked_curtails_evenly_what_the_stores_cannot_take(choice, part):
    scenario = {"extends": "paper_day", "units": [{"name": "B5", "capacity_kwh": 50}]}
    env = make(scenario, action="balanced")
    observation, _ = env.reset(seed=0)
    for _ in range(96):
        seen = env.interface.read(observation)
        room_kwh, ahead_kw = (0.9 - seen.soc) @ [150, 150, 50] / 0.9, surplus_kw(seen)
        observation, *_, info = choose(env, PV6_mode=choice)
        if ahead_kw[0] > 5 and (overflow := 1 - room_kwh / (ahead_kw.sum() / 4)) > 0:
            break
    assert overflow > 0.1
    cut_kw = seen.pv_kw[0] - env.history().steps["PV6_ref_kw"].iloc[-1]
    assert cut_kw == pytest.approx(part * overflow * ahead_kw[0], abs=5e-3)
    assert info["penalty_imbalance"] == 0


@pytest.mark.parametrize(("lean", "turned"), [(0, "B5"), (0.9, "B3")])
def test_a_surplus_turns_the_roomiest_store_unless_it_leans_the_other_way(lean, turned):
    env = make("paper_day", action="balanced", forecast="persistence")
    env.reset(seed=0, options={"modes": [1] * 6})
    while choose(env, B5_mode=lean)[4]["ems_switching"] < 2e7:
        pass
    last = env.history().steps.iloc[-1]
    assert [name for name in ("B3", "B4", "B5") if last[f"{name}_mode"] == 0] == [turned]


@pytest.mark.parametrize(("scenario", "style"), [("depot", "random"), ("feeder16_v1", "zero")])
def test_the_forecast_changes_nothing_in_money_or_unasked(scenario, style):
    rewards = []
    for forecast in ("noisy", "perfect", "persistence"):
        env = make(scenario, action="balanced", forecast=forecast)
        env.reset(seed=0, options={"day": 130})
        choices = actions("random", (96, *env.action_space.shape), 0) * (style == "random")
        rewards.append([env.step(one)[1] for one in choices])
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
    for action, message in ((256, "from 0 to 255"), (-1, "from 0 to 255"), (0.5, "one whole number")):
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
