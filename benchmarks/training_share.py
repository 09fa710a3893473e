"""The environment's share of the time of PPO training. Run it on an idle machine.

    python benchmarks/training_share.py

It measures Stable-Baselines3's PPO with its default settings on `MicrogridVecEnv`, and the PPO of
`dcmg train` with its shipped settings, on its default threads and on one. Each has an untimed round first.
"""

from time import perf_counter
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper

from dcmg_baselines.rl.rollout import Batch
from dcmg_baselines.rl.sb3 import PPOLearner
from dcmg_baselines.rl.settings import PPOSettings, shipped_settings
from dcmg_baselines.rl.shipped import suite_policy
from dcmg_gym.envs.sb3 import MicrogridVecEnv
from dcmg_gym.evaluation.protocol import make_protocol

ROUNDS = 10


class Timed(VecEnvWrapper):
    spent_s = 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        started = perf_counter()
        outcome = self.venv.step(self._actions)
        self.spent_s += perf_counter() - started
        return outcome


def plain_ppo() -> tuple[int, float, float]:
    env = Timed(MicrogridVecEnv(16, threads=1, safety_layer=True))
    model = PPO("MlpPolicy", env, n_steps=256, seed=0, device="cpu").learn(1)
    steps, env.spent_s, started = ROUNDS * 16 * 256, 0.0, perf_counter()
    model.learn(steps, reset_num_timesteps=False)
    return steps, env.spent_s, perf_counter() - started


def shipped_ppo(threads: int | None) -> tuple[int, float, float]:
    settings, policy = PPOSettings(**shipped_settings("ppo")), suite_policy("dcmg/Feeder16-v1")
    batch = Batch(make_protocol("dcmg/Feeder16-v1"), "train", settings.envs, threads)
    batch.pilot.outlook.weights = policy.outlook
    learner = PPOLearner(batch, policy.network, settings, policy.record["val_cost"])
    generator = np.random.default_rng(0)
    learner.improve(generator, 0.5)
    batch.env_s, started = 0.0, perf_counter()
    for _ in range(ROUNDS):
        learner.improve(generator, 0.5)
    return ROUNDS * batch.count * batch.steps, batch.env_s, perf_counter() - started


def main() -> None:
    torch.set_num_threads(1)
    for name, (steps, env_s, total_s) in {
        "SB3's defaults, one thread": plain_ppo(),
        "dcmg train ppo": shipped_ppo(None),
        "dcmg train ppo --threads 1": shipped_ppo(1),
    }.items():
        print(f"{name}: {steps / total_s:,.0f} steps/s, environment {env_s / total_s:.1%}")


if __name__ == "__main__":
    main()
