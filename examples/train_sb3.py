"""Stable-Baselines3's PPO on the forms for learning: python train_sb3.py [STEPS]

It needs `pip install ".[rl]"`. Score what it saves with `dcmg benchmark depot_ppo/model.zip --env Depot-v0`.
"""

import sys
from pathlib import Path

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import dcmg_gym
from dcmg_gym.envs.sb3 import MicrogridVecEnv

ROUND = 4 * 64 * 96  # The steps between two lines of progress.

steps, folder = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000, Path("depot_ppo")
envs = VecNormalize(MicrogridVecEnv(64, "depot", info_keys=(), action="balanced", observation="features"))
model = PPO(
    "MlpPolicy", envs, n_steps=96, batch_size=512, policy_kwargs={"log_std_init": -1}, seed=0, device="cpu"
)
while model.num_timesteps < steps:
    model.learn(min(ROUND, steps - model.num_timesteps), reset_num_timesteps=False)
    cost = -np.mean([episode["r"] for episode in model.ep_info_buffer])  # A return is minus the cost.
    print(f"{model.num_timesteps:>9,} steps: a train day costs {cost:.1f} euros")

folder.mkdir(exist_ok=True)
model.save(folder / "model.zip")
envs.save(folder / "vecnormalize.pkl")
results = dcmg_gym.benchmark(
    {"PPO": folder / "model.zip"}, env_id="dcmg/Depot-v0", split="val", reference=None
)
print(f"A val day costs {results.scores['PPO'].cost:.1f} euros. The model is in {folder}.")
