"""A batch gives the episodes of single environments."""

import os
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from episodes import actions, make
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics

from dcmg_gym import SUITE, InputError

ID = "dcmg/Feeder16Faults-v0"


def assert_same(ours, theirs):
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = list(ours.values()), [theirs[key] for key in ours]
    if isinstance(ours, list | tuple) or getattr(ours, "dtype", None) == np.dtype(object):
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
    else:
        assert np.array_equal(ours, theirs)


def pair(count, mode=AutoresetMode.NEXT_STEP, threads=None, kind="sync", **options):
    native = gym.make_vec(ID, count, autoreset_mode=mode, threads=threads, **options)
    return native, gym.make_vec(ID, count, kind, vector_kwargs={"autoreset_mode": mode}, **options)


def assert_same_run(native, singles, steps):
    assert_same(native.reset(seed=11), singles.reset(seed=11))
    native.action_space.seed(0)
    for step in range(steps):
        action = native.action_space.sample()
        result = native.step(action)
        assert_same(result, singles.step(action))
        assert result[0] in native.observation_space
        mask = result[2] | result[3] if native.autoreset_mode == AutoresetMode.DISABLED else np.zeros(1, bool)
        if step == 20:  # From here on the environments end at different times.
            mask = mask | (np.arange(native.num_envs) == 1)
        if mask.any():
            assert_same(
                native.reset(options={"reset_mask": mask}), singles.reset(options={"reset_mask": mask})
            )
    native.close(), singles.close()


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_environment_equals_a_single_one_across_resets(mode, threads):
    assert_same_run(*pair(5, mode, threads, random_start=True, safety_layer=threads == 2), steps=220)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("limit", "continuing"), [(1, True), (30, False), (96, False), (97, True)])
def test_a_limit_on_the_steps_acts_as_gymnasiums_wrapper(mode, limit, continuing):
    assert_same_run(
        *pair(2, mode, max_episode_steps=limit, continuing=continuing), steps=min(limit + 35, 100)
    )


@pytest.mark.parametrize("limit", [30, 96])
def test_the_last_features_before_the_limit_are_whole(limit):
    assert_same_run(
        *pair(2, AutoresetMode.SAME_STEP, max_episode_steps=limit, observation="features"), limit + 2
    )


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        *((env_id, {}) for env_id in SUITE),
        ("dcmg/Feeder16Faults-v0", {"forecast": "perfect", "safety_layer": True}),
        ("dcmg/Feeder16-v0", {"forecast": "persistence", "action": "balanced", "observation": "features"}),
        ("dcmg/Custom-v0", {"scenario": "mesh40"}),
    ],
)
def test_lanes_give_what_environments_give_one_by_one(env_id, options, monkeypatch):
    monkeypatch.setattr("dcmg_gym.task.build._MOST_SEATS", 9)  # So the queue fills twice in a step.
    lanes, plain = (gym.make_vec(env_id, 11, threads=threads, **options) for threads in (1, 3))
    assert lanes._core._advance is not plain._core._advance
    assert_same(lanes.reset(seed=5), plain.reset(seed=5))
    for style in ("random", "corners"):
        for action in actions(style, (55, *lanes.action_space.shape), 0):
            assert_same(lanes.step(action), plain.step(action))
        late = {"reset_mask": np.arange(11) % 3 == 1}  # So some lanes rest while others step.
        assert_same(lanes.reset(options=late), plain.reset(options=late))
    plain.close()


def play_suite(threads):
    played = []
    for env_id in SUITE:
        envs = gym.make_vec(env_id, 11, threads=threads)
        played.append(envs.reset(seed=5))
        played += map(envs.step, actions("random", (100, *envs.action_space.shape), 0))
        envs.close()
    return played


def test_so_they_do_on_a_processor_without_avx():
    generic = os.environ | {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    in_lanes = pickle.loads(subprocess.check_output([sys.executable, __file__], env=generic))
    assert_same(in_lanes, play_suite(threads=3))


def test_the_dict_forms_and_truncation():
    options = {"action": "dict", "observation": "dict", "continuing": True}
    assert_same_run(*pair(3, AutoresetMode.SAME_STEP, **options), steps=100)


@pytest.mark.parametrize(
    ("mode", "observation"),
    [
        (AutoresetMode.NEXT_STEP, "flat"),
        (AutoresetMode.SAME_STEP, "flat"),
        (AutoresetMode.SAME_STEP, "features"),
    ],
)
def test_converter_dynamics_in_a_batch(mode, observation):
    short = {"extends": "four_bus", "timing": {"step_min": 240, "secondary_min": 120, "tick_min": 120}}
    assert_same_run(*pair(2, mode, scenario=short, primary="dynamic", observation=observation), steps=24)


def test_gymnasiums_processes_work_too():
    native = gym.make_vec(ID, 2)
    assert_same_run(
        native, gym.make_vec(f"dcmg_gym:{ID}", 2, "async", vector_kwargs={"context": "spawn"}), 100
    )


def test_gymnasiums_vector_wrappers_accept_it():
    envs = NormalizeObservation(RecordEpisodeStatistics(gym.make_vec(ID, 4)))
    envs.reset(seed=0)
    results = [envs.step(action) for action in actions("random", (96, 4, 12), 0)]
    np.testing.assert_allclose(results[-1][-1]["episode"]["r"], sum(result[1] for result in results))


def test_each_environment_can_get_its_own_start():
    envs, single = gym.make_vec("dcmg/Feeder16-v0", 3), make()
    soc = [[0.2] * 3, [0.3] * 3, [0.4] * 3]
    observations, _ = envs.reset(seed=[7, 7, 9], options={"day": [4, 5, 6], "soc": soc, "modes": [1] * 6})
    assert_same(observations[1], single.reset(seed=7, options={"day": 5, "soc": soc[1], "modes": [1] * 6})[0])


def test_a_batch_pickles_and_restores():
    envs, batches = gym.make_vec(ID, 4, threads=2), actions("random", (110, 4, 12), 0)
    envs.reset(seed=0), envs.step(batches[0])
    twin, snapshot = pickle.loads(pickle.dumps(envs)), envs.snapshot()
    first = [envs.step(batch) for batch in batches]
    envs.restore(snapshot)
    for other in (twin, envs):
        assert_same(first, [other.step(batch) for batch in batches])


def test_misuse_is_refused_and_changes_nothing():
    envs, untouched = (gym.make_vec(ID, 2, autoreset_mode="Disabled") for _ in range(2))
    action = np.zeros((2, 12))
    with pytest.raises(ResetNeeded):
        envs.step(action)
    envs.reset(seed=0), untouched.reset(seed=0)
    with pytest.raises(InputError, match="NaN"):
        envs.step([[0] * 12, [np.nan] * 12])
    with pytest.raises(InputError, match="list of 2"):
        envs.reset(seed=[1, 2, 3])
    for _ in range(96):
        assert_same(envs.step(action), untouched.step(action))
    with pytest.raises(ResetNeeded, match="reset_mask"):
        envs.step(action)
    with pytest.raises(InputError, match="threads=0"):
        gym.make_vec(ID, 2, threads=0)
    with pytest.raises(InputError, match="max_episode_steps=0"):
        gym.make_vec(ID, 2, max_episode_steps=0)


@pytest.mark.parametrize("continuing", [False, True])
def test_the_stable_baselines_batch_equals_its_own_wrappers(continuing):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    from dcmg_gym.envs.sb3 import MicrogridVecEnv

    ours = MicrogridVecEnv(2, threads=2, continuing=continuing)
    wrapper = vec_env.DummyVecEnv if continuing else vec_env.SubprocVecEnv
    theirs = wrapper([lambda: gym.make("dcmg_gym:dcmg/Feeder16-v0", continuing=continuing)] * 2)
    for envs in (ours, theirs):
        envs.seed(3), envs.set_options([{"day": 5}, {}])
    assert_same(ours.reset(), theirs.reset())
    for action in actions("random", (100, 2, 12), 0):
        observation, reward, done, infos = theirs.step(action)
        if not done.any():
            infos = [{key: value for key, value in info.items() if "TimeLimit" not in key} for info in infos]
        result = ours.step(action)
        assert [info.pop("episode", None) is not None for info in result[-1]] == done.tolist()
        assert_same(result, (observation, reward.astype(np.float32), done, infos))
    ours.close(), theirs.close()


if __name__ == "__main__":
    pickle.dump(play_suite(threads=1), sys.stdout.buffer)
