"""Whole episodes in a batch of environments."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import gymnasium as gym
import numpy as np

from dcmg_baselines.agent import Floats, interface_of
from dcmg_baselines.rl.policy import FORMAT_VERSION, PILOTS
from dcmg_gym.evaluation.protocol import Protocol
from dcmg_gym.scenario.prices import prices


class Batch:
    """`count` environments on one split, stepped by choices and observed as features.

    Attributes:
        coarse: whether the next episodes run on a plant that is solved once a step, which is much quicker.
        env_s: the time that has gone to the environments themselves.
    """

    def __init__(
        self,
        protocol: Protocol,
        split: str,
        count: int,
        threads: int | None,
        random_start: bool = False,
        version: int = FORMAT_VERSION,
    ) -> None:
        self._options: dict[str, Any] = {"split": split, "threads": threads, "random_start": random_start}
        self._options |= {**protocol.options, **PILOTS[version].env_options}
        self._protocol, self._envs = protocol, dict[bool, Any]()
        self.count, self.coarse, self.env_s = count, False, 0.0
        self._env = self._choose_env()
        self.interface, self.n_days = interface_of(self._env), self._env.n_days
        self.pilot = PILOTS[version](self.interface)
        self.steps = protocol.episode_days * protocol.scenario.timing.steps_per_day  # Of an episode.
        self.reward_scale = prices(protocol.scenario).reward_scale / protocol.episode_days  # To cost a day.

    def draw_days(self, generator: np.random.Generator, count: int) -> tuple[list[int], list[int]]:
        """Seeds and first days. No day comes twice before every day has come once."""
        days = np.resize(generator.permutation(self.n_days), count)
        return generator.integers(2**62, size=count).tolist(), days.tolist()

    def reset(self, seeds: Sequence[int], days: Sequence[int]) -> Floats:
        self._env, started = self._choose_env(), perf_counter()
        observation, _ = self._env.reset(seed=seeds, options={"day": days})
        self.env_s += perf_counter() - started
        return self._features(observation)

    def step(self, choices: Floats) -> tuple[Floats, Floats, bool]:
        """The next features, the rewards, and whether the episode is over, as it is for all at once."""
        action = self.pilot.action(self.view, choices)
        started = perf_counter()
        observation, rewards, ended, _, _ = self._env.step(action)
        self.env_s += perf_counter() - started
        return self._features(observation), rewards, bool(ended[0])

    def costs(self, choose: Callable[[Floats], Floats], seeds: Sequence[int], days: Sequence[int]) -> Floats:
        """Each environment's `ems_cost + penalty` for a day of its episode."""
        features, returns, ended = self.reset(seeds, days), np.zeros(self.count), False
        while not ended:
            features, rewards, ended = self.step(choose(features))
            returns += rewards
        return -self.reward_scale * returns

    def close(self) -> None:
        for env in self._envs.values():
            env.close()

    def _choose_env(self) -> Any:
        if self.coarse not in self._envs:
            scenario = self._protocol.scenario
            if self.coarse:
                periods = dict.fromkeys(("secondary_min", "tick_min"), scenario.timing.step_min)
                scenario = scenario.model_copy(update={"timing": scenario.timing.model_copy(update=periods)})
            self._envs[self.coarse] = gym.make_vec(
                self._protocol.env_id, self.count, scenario=scenario, **self._options
            )
        return self._envs[self.coarse]

    def _features(self, observation: Any) -> Floats:
        self.view = self.pilot.view(observation)
        return np.asarray(self.pilot.features(self.view))
