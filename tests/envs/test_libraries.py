"""The habits of RL libraries, against the libraries themselves."""

import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
from episodes import actions

from dcmg_gym import ENV_IDS, InputError

ID = "dcmg/Feeder16-v1"


@pytest.fixture
def torchrl():
    """Importing it sets the start method of every later process."""
    method = multiprocessing.get_start_method(allow_none=True)
    yield pytest.importorskip("torchrl.envs")
    multiprocessing.set_start_method(method, force=True)


@pytest.mark.parametrize("forms", [{}, {"action": "dict", "observation": "dict"}], ids=["flat", "dict"])
def test_torchrl_steps_the_same_episode(torchrl, forms):
    theirs, ours = torchrl.GymEnv(ID, split="val", **forms), gym.make(ID, split="val", **forms)
    torchrl.check_env_specs(theirs)
    theirs.set_seed(3), ours.reset(seed=3), ours.reset()  # To seed it, TorchRL resets it.
    rollout = theirs.rollout(200)
    assert rollout["next", "terminated"].ravel().tolist() == [False] * 95 + [True]
    taken = [
        {key: step[key].numpy() for key in ("mode", "power_kw")} if forms else step["action"].numpy()
        for step in rollout
    ]
    rewards = [ours.step(action)[1] for action in taken]
    np.testing.assert_allclose(rollout["next", "reward"].ravel().numpy(), rewards, rtol=1e-6)


def test_a_misspelt_option_gets_through_torchrl(torchrl):
    with pytest.raises(InputError, match="safty_layer=True: no such option"):
        torchrl.GymEnv(ID, safty_layer=True)


def test_the_stable_baselines_batch_reports_episodes_as_its_monitor_does():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    from dcmg_gym.envs.sb3 import MicrogridVecEnv

    ours, theirs = MicrogridVecEnv(2, info_keys=()), vec_env.VecMonitor(MicrogridVecEnv(2))
    episodes = []
    for envs in (ours, theirs):
        envs.seed(0), envs.reset(), envs.step(np.ones((2, 12))), envs.reset()  # One episode is abandoned.
        infos = [info for action in actions("random", (200, 2, 12), 0) for info in envs.step(action)[-1]]
        episodes.append([[info["episode"][key] for key in "rl"] for info in infos if "episode" in info])
    assert len(episodes[0]) == 4
    np.testing.assert_allclose(*episodes, rtol=1e-5)


def test_stable_baselines_logs_the_return_before_normalisation(capsys):
    sb3 = pytest.importorskip("stable_baselines3")
    from dcmg_gym.envs.sb3 import MicrogridVecEnv

    envs = sb3.common.vec_env.VecNormalize(MicrogridVecEnv(2))
    model = sb3.PPO("MlpPolicy", envs, n_steps=96, batch_size=192, n_epochs=1, verbose=1, device="cpu").learn(
        1
    )
    assert "ep_rew_mean" in capsys.readouterr().out
    assert all(episode["r"] < -96 * envs.clip_reward for episode in model.ep_info_buffer)


@pytest.mark.parametrize("make", [lambda: gym.make(ID), lambda: gym.make_vec(ID, 3)], ids=["single", "batch"])
def test_setting_np_random_fixes_the_episodes_that_follow(make):
    def starts(seed, earlier_seed=None):
        env = make()
        if earlier_seed is not None:
            env.reset(seed=earlier_seed)
        env.np_random = np.random.default_rng(seed)
        return [env.reset()[0].tobytes() for _ in range(3)]

    assert starts(5) == starts(5, 1) == starts(5, 2) != starts(6, 1)
    assert len(set(starts(5))) == 3
    with pytest.raises(InputError, match="default_rng"):
        make().np_random = 5


def test_a_generator_gives_the_episodes_of_its_seed():
    env, seeded = gym.make(ID), gym.make(ID)
    env.reset(seed=0)
    env.np_random = np.random.default_rng(5)
    np.testing.assert_array_equal(
        [env.reset()[0], env.reset()[0]], [seeded.reset(seed=5)[0], seeded.reset()[0]]
    )


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("env_id", [env_id for env_id in ENV_IDS if "Custom" not in env_id])
def test_dict_actions_draw_no_warning(env_id):
    for env in (gym.make(env_id, action="dict"), gym.make_vec(env_id, 2, action="dict")):
        env.reset(seed=0)
        env.step(env.action_space.sample())
