"""The agent that acts at random: the floor of the leaderboard."""

from copy import deepcopy
from typing import Any, ClassVar

import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from dcmg_baselines.agent import interface_of, unstack


class RandomAgent:
    """Draws each action from the action space, with a generator of its own."""

    privileged: ClassVar[bool] = False
    env_options: ClassVar[dict[str, Any]] = {}

    def __init__(self, env: Any, seed: int | None = 0) -> None:
        interface_of(env)
        self._space = deepcopy(getattr(env, "single_action_space", None) or env.action_space)
        self.reset(seed)

    def reset(self, seed: int | None = None) -> None:
        # A child of the seed, so that the actions are independent of an environment seeded alike.
        self._space.seed(int(np.random.SeedSequence(seed, spawn_key=[1]).generate_state(1)[0]))

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        if (batch := unstack(observation)) is None:
            return self._space.sample(), state
        samples = [self._space.sample() for _ in batch]
        stacked: Any = create_empty_array(self._space, len(batch))
        return concatenate(self._space, samples, stacked), state
