"""Train with a reward term and an observation of your own, and be scored on the true cost.

python own_reward.py [STEPS [VAL_DAYS]]
"""

import sys

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import dcmg_gym

ENV_ID, OPTIONS = "dcmg/Depot-v0", {"action": "balanced", "observation": "features"}


class Carbon(gym.Wrapper):
    """Charges for the carbon of each imported kWh, and shows the agent the last step's import."""

    PRICE_PER_KWH = 0.02

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-1.0, 1.0, (env.observation_space.shape[0] + 1,), np.float32)

    def reset(self, *, seed=None, options=None):
        observation, info = self.env.reset(seed=seed, options=options)
        return self.extended(observation, info), info

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        reward -= self.PRICE_PER_KWH * info["imported_kwh"]
        return self.extended(observation, info), reward, terminated, truncated, info

    def extended(self, observation, info):
        return np.append(observation, np.tanh(info["imported_kwh"] / 10)).astype(np.float32)


if __name__ == "__main__":
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
    days = int(sys.argv[2]) if len(sys.argv) > 2 else None
    envs = VecNormalize(make_vec_env(lambda: Carbon(gym.make(ENV_ID, **OPTIONS)), n_envs=8, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=96, batch_size=256, seed=0, verbose=1, device="cpu")
    model.learn(steps, log_interval=10).save("carbon.zip")
    envs.save("carbon_vecnormalize.pkl")

    agent = dcmg_gym.wrapped("carbon.zip", Carbon, **OPTIONS)
    results = dcmg_gym.benchmark({"carbon": agent}, env_id=ENV_ID, split="val", days=days, reference="rule")
    for name, score in results.scores.items():
        print(f"{name}: a val day costs {score.cost:.1f} in money, without the carbon")
