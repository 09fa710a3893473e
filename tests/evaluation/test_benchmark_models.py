"""Saved Stable-Baselines3 models, and other kinds of file through the entry-point group."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import dcmg_gym
from dcmg_gym import InputError
from dcmg_gym.evaluation.episode import replays_alike
from dcmg_gym.evaluation.fingerprint import fingerprint
from dcmg_gym.evaluation.sb3 import load_model

sb3 = pytest.importorskip("stable_baselines3")
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize  # noqa: E402

benchmark = partial(dcmg_gym.benchmark, scenario="four_bus", days=1, reference=None)
make = partial(gym.make, "dcmg/Custom-v0", scenario="four_bus", split="test")


def cost_by_hand(model, normalize=lambda observation: observation, **options):
    env = make(**options)
    observation, _ = env.reset(seed=0, options={"day": 0})
    cost = 0.0
    for _ in range(96):
        observation, reward, *_ = env.step(model.predict(normalize(observation), deterministic=True)[0])
        cost -= reward
    return cost


@pytest.mark.parametrize(
    ("algorithm", "policy", "settings", "options"),
    [
        ("PPO", "MlpPolicy", {"use_sde": True}, {}),
        ("A2C", "MultiInputPolicy", {}, {"observation": "dict"}),
        ("SAC", "MlpPolicy", {"buffer_size": 10}, {"continuing": True}),
        ("TD3", "MlpPolicy", {"buffer_size": 10}, {"action": "balanced", "observation": "features"}),
        ("DQN", "MlpPolicy", {"buffer_size": 10}, {"action": "discrete"}),
    ],
)
def test_a_model_of_any_algorithm_scores_as_by_hand(tmp_path, algorithm, policy, settings, options):
    model = getattr(sb3, algorithm)(
        policy, make(**options), policy_kwargs={"net_arch": [8]}, seed=0, **settings
    )
    model.save(tmp_path / "model")
    results = benchmark({"saved": tmp_path / "model", "live": model})
    assert results.scores["saved"].cost == results.scores["live"].cost
    assert results.scores["saved"].cost == pytest.approx(cost_by_hand(model, **options), rel=1e-9)


def test_a_maskable_model_gets_its_masks_and_its_episodes_replay(tmp_path):
    from sb3_contrib import MaskablePPO

    env = make(scenario="building", action="discrete")
    MaskablePPO("MlpPolicy", env, policy_kwargs={"net_arch": [8]}, seed=0).save(tmp_path / "model")
    results = benchmark(tmp_path / "model", scenario="building")
    (episode,) = results.runs[0].episodes
    assert replays_alike(env, episode)
    env.reset(seed=episode.seed, options={"day": episode.day})
    for (action,) in episode.actions.astype(int):
        assert env.unwrapped.action_masks()[action]
        env.step(action)


@pytest.fixture(scope="module")
def normalized():
    env = VecNormalize(DummyVecEnv([make]))
    env.obs_rms.mean += 0.3
    env.obs_rms.var *= 0.01
    return sb3.PPO("MlpPolicy", env, seed=0), env


@pytest.mark.parametrize(
    ("model_name", "statistics_name"),
    [
        ("best", "vecnormalize"),
        ("ppo_500_steps", "ppo_vecnormalize_500_steps"),
        ("best_model", "dcmg-Custom-v0/vecnormalize"),
    ],
)
def test_the_statistics_beside_a_model_are_applied(tmp_path, normalized, model_name, statistics_name):
    model, env = normalized
    model.save(tmp_path / model_name)
    (tmp_path / statistics_name).parent.mkdir(exist_ok=True)
    env.save(tmp_path / f"{statistics_name}.pkl")
    results = benchmark({"saved": tmp_path / f"{model_name}.zip", "live": model})
    expected = cost_by_hand(model, env.normalize_obs)
    assert [score.cost for score in results.scores.values()] == pytest.approx([expected] * 2, rel=1e-9)
    assert expected != pytest.approx(cost_by_hand(model))
    assert f"normalised by {statistics_name}.pkl" in results.notes[-1]


def test_new_weights_or_statistics_under_the_old_name_are_another_agent(tmp_path, normalized):
    model, env = normalized
    path, prints = tmp_path / "model.zip", []
    for change in (
        lambda: model.save(path),
        lambda: None,
        lambda: sb3.PPO("MlpPolicy", env, seed=1).save(path),
        lambda: env.save(tmp_path / "vecnormalize.pkl"),
    ):
        change()
        prints.append(fingerprint(load_model(path)))
    assert prints[0] == prints[1]
    assert len(set(prints)) == 3
    first, again = (fingerprint(sb3.PPO.load(path)) for _ in range(2))  # As an agent of one's own loads it.
    model.save(path)
    assert first == again != fingerprint(sb3.PPO.load(path))


def test_wrong_files_are_refused(tmp_path, normalized):
    model, env = normalized
    model.save(tmp_path / "a")
    with pytest.raises(InputError, match="that it was trained on"):
        benchmark(tmp_path / "a.zip", scenario="feeder16")
    env.save(tmp_path / "stats.pkl")
    with pytest.raises(
        InputError, match=r"stats\.pkl .* was not opened\. Name the right file a_vecnormalize\.pkl"
    ):
        benchmark(tmp_path / "a.zip")
    (tmp_path / "a.zip").write_text("not a model")
    with pytest.raises(InputError, match="not a model that Stable-Baselines3 saved"):
        benchmark(tmp_path / "a.zip")
    with pytest.raises(InputError, match="not a kind of agent"):
        benchmark(tmp_path / "stats.pkl")


def test_another_package_adds_a_kind_of_file(tmp_path, monkeypatch):
    (metadata := tmp_path / "levels-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: levels\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[dcmg_gym.agent_loaders]\nlevel = level_loader:load\n")
    (tmp_path / "level_loader.py").write_text(
        "def load(path):\n    level = float(path.read_text())\n    return lambda observation: [level] * 6\n"
    )
    (tmp_path / "quarter.level").write_text("0.25")
    monkeypatch.syspath_prepend(tmp_path)
    scores = benchmark({"file": tmp_path / "quarter.level", "plain": lambda _: np.full(6, 0.25)}).scores
    assert scores["file"].cost == scores["plain"].cost
