"""What Gymnasium users expect of every id."""

import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from episodes import actions, make, play, small_grid
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

from dcmg_gym import ENV_IDS, InputError
from dcmg_gym.task.books import INFO_KEYS

ACTIONS = actions("random", (96, 12), 5)


def by_id(env_id, **options):
    return gym.make(env_id, **({"scenario": "four_bus"} if "Custom" in env_id else {}), **options)


def same(first, second):
    return data_equivalence(first, second, exact=True)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_gymnasiums_checker_passes(env_id):
    check_env(by_id(env_id).unwrapped)


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("observation", ["flat", "dict"])
def test_stable_baselines_checker_passes(env_id, observation):
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(
        by_id(env_id, observation=observation)
    )


def setpoints_kw(env, seen, modes):
    """Within each unit's rating, where both forms of action can say the same."""
    scenario, terms = env.scenario, env.interface.terms(seen)
    power_kw = (0.9 * terms.min_kw[0] + 0.1 * terms.max_kw[0]) * modes
    stores = scenario.units_with("stores")
    power_kw[stores] = 4 * modes[stores] - 2
    power_kw[scenario.units_with("follows")] = seen.renewable_kw / 2
    power_kw[scenario.units_with("takes_sessions")] = -np.minimum(seen.wanted_kwh / 2, 5)
    return power_kw


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_dict_forms_are_the_same_task(env_id):
    box, physical = by_id(env_id).unwrapped, by_id(env_id, action="dict", observation="dict").unwrapped
    with pytest.warns(UserWarning, match="symmetric and normalized"):  # These setpoints are in kW.
        check_env(physical, skip_render_check=True)
    (flat, _), (fields, _), rng = box.reset(seed=1), physical.reset(seed=1), np.random.default_rng(0)
    for _ in range(60):
        seen = physical.interface.read(fields)
        assert fields in physical.observation_space
        for ours, theirs in zip(box.interface.read(flat), seen, strict=True):
            assert ours is theirs or np.allclose(ours, theirs, atol=1e-3)
        modes = rng.integers(2, size=len(seen.modes))
        power_kw = seen.unit_available * setpoints_kw(physical, seen, modes)
        flat, box_reward, *_ = box.step(box.interface.action(modes, power_kw, seen))
        fields, reward, *_ = physical.step(physical.interface.action(modes, power_kw, seen))
        assert box_reward == pytest.approx(reward, rel=1e-4, abs=1e-2)


def test_levels_and_flags_mean_what_the_reference_says():
    env = make(small_grid(pv_kw=50))
    env.reset(seed=0)
    for action in ([0.5, -1, -0.5, -0.5, 0, 0.4], [0, 0.5, 0.51, -0.5, -0.51, 0.4], [-1, 1, 0, 1, 0, -1]):
        env.step(action)
    steps = env.history().steps
    assert steps[["D_mode", "B_mode", "PV_mode"]].to_numpy().tolist() == [[1, 0, 1], [1, 1, 0], [0, 1, 0]]
    expected = [[5, -10, 50], [31.25, 0, 30], [0, 20, 49.99]]
    np.testing.assert_allclose(steps[["D_ref_kw", "B_ref_kw", "PV_ref_kw"]], expected, atol=1e-9)


def test_each_entry_of_the_observation_has_its_name():
    env = make("feeder16_faults", split="test")
    observation, _ = env.reset(seed=0, options={"soc": [0.2, 0.3, 0.7], "modes": [0, 1, 1, 0, 1, 1]})
    named = dict(zip(env.observation_names, observation, strict=True))
    assert len(named) == len(observation)
    assert [named[name] for name in ("B5_soc", "D1_mode", "B3_mode", "steps_left")] == pytest.approx(
        [0.7, 0, 1, 1]
    )


def test_info_has_the_same_float_keys_from_reset_and_step():
    env = make()
    for info in (env.reset(seed=0)[1], env.step(ACTIONS[0])[-1]):
        assert tuple(info) == INFO_KEYS
        assert {type(value) for value in info.values()} == {float}


def test_no_state_survives_a_reset():
    used = make("feeder16_faults")
    play(used, "far outside", seed=9, steps=57, soc=[0, 1, 0])
    assert same(play(used, seed=4), play(make("feeder16_faults"), seed=4))


def test_the_seed_fixes_the_episodes_that_follow_too():
    def days(seed):
        env = make()
        return [(env.reset(seed=seed if k == 0 else None)[0].tobytes(), env.day) for k in range(6)]

    assert days(2**64 - 1) == days(2**64 - 1) != days(1)
    assert len({day for _, day in days(1)}) > 3


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_continue_identically(duplicate):
    env = make("feeder16_faults")
    play(env, steps=40)
    twin = duplicate(env)

    def go_on(one):
        return [one.step(action) for action in ACTIONS[:56]], one.history().minutes.to_csv(), one.reset()

    assert same(go_on(env), go_on(twin))


def test_a_wrapped_environment_pickles():
    env = gym.make("dcmg/PaperDay-v0")
    env.reset(seed=0)
    assert same(pickle.loads(pickle.dumps(env)).step(ACTIONS[0]), env.step(ACTIONS[0]))


def test_a_snapshot_restores_any_number_of_times():
    env = make()
    observation = play(env, steps=30)[-1][0]
    snapshot = env.snapshot()
    first = [env.step(action) for action in ACTIONS[:66]], env.history().steps.to_csv()
    for one in (env, env, make()):
        one.reset(seed=77)
        assert same(one.restore(pickle.loads(pickle.dumps(snapshot))), observation)
        assert same(([one.step(action) for action in ACTIONS[:66]], one.history().steps.to_csv()), first)
    with pytest.raises(InputError, match="same scenario and options"):
        make("paper_day").restore(snapshot)


def test_the_history_is_the_episode_that_was_stepped():
    env = make("feeder16_faults", random_start=True)
    env.reset(seed=2)
    assert len(env.history().minutes) == len(env.history().steps) == 0
    results = play(env, seed=2)
    history = env.history()
    assert history.minutes["minute"].tolist() == list(range(1440))
    assert history.steps["reward"].tolist() == [reward for _, reward, *_ in results]
    np.testing.assert_array_equal(
        history.steps["B3_soc"].to_numpy(np.float32), [step[0][0] for step in results]
    )


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.zeros(11), r"shape \(11,\): it must be \(12,\)"),
        (np.zeros((1, 12)), "shape"),
        ([0] * 11 + [np.nan], "NaN"),
        ([np.inf] * 12, "infinity"),
        ("up", "must be numbers"),
        (None, "shape"),
        ({"mode": 1}, 'action="dict"'),
    ],
)
def test_a_bad_action_raises_and_changes_nothing(action, message):
    env, untouched = make(), make()
    play(env, steps=3), play(untouched, steps=3)
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert same(env.step(ACTIONS[0]), untouched.step(ACTIONS[0]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"safty_layer": True}, "safty_layer=True: no such option"),
        ({"split": "validation"}, "must be one of 'train', 'val', 'test'"),
        ({"continuing": "no"}, "True or False"),
        ({"days": 0}, "from 1 to 3,660"),
        ({"days": 8, "split": "test"}, "at most 7 days in a row"),
        ({"scenario": None}, "needs scenario="),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        make(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"day": 49}, "from 0 to 48"),
        ({"day": -1}, "from 0 to 48"),
        ({"dya": 1}, "no such option of reset"),
        ({"soc": [50, 50, 50]}, "from 0 to 1"),
        ({"soc": [0.5]}, "shape"),
        ({"modes": [2] * 6}, "0 or 1"),
    ],
)
def test_a_bad_reset_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        make(split="val").reset(options=options)


@pytest.mark.parametrize("continuing", [False, True])
def test_an_episode_ends_once(continuing):
    env = make(days=2, continuing=continuing)
    with pytest.raises(ResetNeeded):
        env.step(ACTIONS[0])
    flags = [step[2:4] for step in play(env, steps=192)]
    assert flags == [(False, False)] * 191 + [(not continuing, continuing)]
    assert ("steps_left" in env.observation_names) != continuing
    with pytest.raises(ResetNeeded):
        env.step(ACTIONS[0])


def test_episodes_of_several_days_stay_inside_their_split():
    env = make(days=3)
    dates, train = env.profiles.dates, set(env.profiles.splits["train"].tolist())
    for day in range(env.n_days):
        env.reset(options={"day": day})
        assert {(dates.index(env.date) + k) % len(dates) for k in range(3)} <= train


def test_random_starts_vary_within_the_limits():
    env = make(random_start=True)
    starts = [env.interface.read(env.reset(seed=seed)[0]) for seed in range(200)]
    soc, modes = np.array([seen.soc for seen in starts]), np.array([seen.modes for seen in starts])
    assert 0.1 <= soc.min() < 0.12 < 0.88 < soc.max() <= 0.9
    np.testing.assert_allclose(modes.mean(axis=0), [0.5] * 5 + [1], atol=0.12)


def test_a_rendered_frame_follows_the_episode():
    env = gym.make("dcmg/PaperDay-v0", render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(ACTIONS[0])
    assert before.dtype == np.uint8
    assert before.shape == env.render().shape
    assert (before != env.render()).any()
    env.close()


def test_stepping_loads_nothing_heavy():
    script = (
        "import sys, gymnasium, dcmg_gym; assert 'numba' not in sys.modules;"
        "env = gymnasium.make('dcmg/Feeder16-v0'); env.reset(); env.step(env.action_space.sample());"
        "print(sorted({'pandas', 'matplotlib', 'pyomo', 'torch', 'dcmg_baselines'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
