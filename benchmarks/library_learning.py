"""What Stable-Baselines3 learns with its default settings, on the forms for learning.

    python benchmarks/library_learning.py [ppo|maskable-ppo] [--env ID] [--steps N] [--seeds 0 1 2]

It trains on 16 environments, and prints the cost of a val day for the zero action, the untrained policy
and the policy as it learns. The last cost is the result: no policy is chosen on val.
It needs Stable-Baselines3 and sb3-contrib.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from dcmg_gym import benchmark
from dcmg_gym.envs.sb3 import MicrogridVecEnv
from dcmg_gym.evaluation.protocol import make_protocol
from dcmg_gym.scenario.prices import prices

LEARNERS: dict[str, tuple[Any, str]] = {"ppo": (PPO, "balanced"), "maskable-ppo": (MaskablePPO, "discrete")}
ENVS, REPORTS = 16, 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("learner", nargs="?", choices=list(LEARNERS), default="ppo")
    parser.add_argument("--env", default="Feeder16-v1")
    parser.add_argument("--steps", type=int, default=1_500_000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    given = parser.parse_args()
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # Quicker, and changes no number.
    protocol, (learner, action) = make_protocol(given.env), LEARNERS[given.learner]
    forms: dict[str, Any] = {"action": action, "observation": "features"}

    def cost(agent: Any, **options: Any) -> str:
        results = benchmark(agent, env_id=protocol.env_id, split="val", reference=None, env_options=options)
        return f"{results.costs(*results.scores).mean() / prices(protocol.scenario).reward_scale:.4g}"

    def cost_of_model(model: Any) -> str:
        with tempfile.TemporaryDirectory() as folder:
            model.save(file := Path(folder, "model.zip"))
            model.env.save(Path(folder, "vecnormalize.pkl"))
            return cost(file)

    space: Any = protocol.make_env(forms).action_space
    print(f"rule {cost('rule')}; zero action {cost(lambda _: np.zeros(space.shape, space.dtype), **forms)}")
    for seed in given.seeds:
        envs = VecNormalize(MicrogridVecEnv(ENVS, protocol.scenario, 1, info_keys=(), **forms))
        model, cpu_s = learner("MlpPolicy", envs, seed=seed, device="cpu"), 0.0
        print(f"seed {seed}: untrained {cost_of_model(model)}", flush=True)
        rollout = ENVS * model.n_steps
        for rollouts in np.array_split(range(given.steps // rollout), REPORTS):
            started = time.process_time()
            model.learn(len(rollouts) * rollout, reset_num_timesteps=False)
            cpu_s += time.process_time() - started
            print(f"{model.num_timesteps:>11,} steps, {cpu_s:.0f} CPU s: {cost_of_model(model)}", flush=True)


if __name__ == "__main__":
    main()
