"""The commands that wrote the stored results and policies, from within stored/."""

import numpy as np

HOME = ["--scenario", "home.toml", "--split", "train"]
RUN = ["run", *HOME, "--agent", "released_commands:steady", "--day", "2", "--out", "run"]
BENCHMARK = ["benchmark", "released_commands:steady", *HOME, "--days", "2", "--reference", "none"]
BENCHMARK += ["--backend", "inline", "--safety-layer", "--out", "benchmark"]

STEPS = 4 * 96  # One iteration.
_TINY = {"envs": 4, "sample_days": 8, "validate_every": 1, "imitate": "", "hidden": [4]}
TRAININGS = {
    "es": _TINY | {"env_id": "PaperDay"},
    "ppo": _TINY | {"env_id": "PaperDay", "critic_hidden": [4], "batch_size": 100, "epochs": 1},
    "sac": _TINY
    | {"env_id": "PaperDay", "critic_hidden": [4], "batch_size": 8, "buffer_size": 40, "critic_steps": 300},
}


def steady(observation):
    return np.array([1, 0, 1, -0.5, 0, 0, 1, 0], np.float32)
