"""One agent through one episode."""

import random
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler.timers import Timer
from dcmg_gym.evaluation.agents import Entrant, parameters_of, policy_of, stand_in_env
from dcmg_gym.evaluation.limit import SETUP_S, Deadline, Overdue
from dcmg_gym.evaluation.protocol import Protocol
from dcmg_gym.evaluation.specs import describe
from dcmg_gym.evaluation.wrappers import WrappedAgent

# How a figure follows from the steps' `info`. All other keys are summed, and divided by the days.
EXTREME_OF: dict[str, Callable[..., Any]] = {
    "min_voltage_v": np.min,
    "max_voltage_v": np.max,
    "excursion_v": np.max,
    "settling_s": np.max,
}


@dataclass(frozen=True)
class Episode:
    day: int
    seed: int
    figures: dict[str, float] = field(default_factory=dict)
    statistics: dict[str, float] = field(default_factory=dict)  # The agent's own.
    actions: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 0)))  # A row for each step.
    observed_sum: float = 0.0  # Of all observations: a replay that shows the agent others differs here.
    error: str | None = None


def attempt(protocol: Protocol, entrant: Entrant, day: int) -> Episode:
    """Play a day. Whatever the agent does, the outcome is an episode, perhaps a failed one."""
    return play(protocol, entrant, protocol.make_env(entrant.options), day, protocol.episode_seed(day))


def play(
    protocol: Protocol,
    entrant: Entrant,
    env: gym.Env,
    day: int,
    seed: int,
    on_step: Callable[[], None] = lambda: None,
) -> Episode:
    """Run a new agent on `env`, which only a privileged agent gets to hold."""
    # The agent's random numbers are independent of the noise and of the forecast errors.
    agent_seed = int(np.random.SeedSequence(seed, spawn_key=(0xA6E27,)).generate_state(1)[0])
    log = EpisodeLog(env, day, seed)
    held = env if entrant.privileged else stand_in_env(protocol, entrant.options, agent_seed)
    masks = env.get_wrapper_attr("action_masks") if entrant.options["action"] == "discrete" else None
    clock, limit_s = _Clock(), entrant.limit_s
    episode_steps = protocol.episode_days * protocol.scenario.timing.steps_per_day
    decision = Deadline(limit_s, "a decision")
    set_up = Deadline(limit_s and SETUP_S + episode_steps * limit_s, "setting the agent up")
    try:
        with seeded_globals(agent_seed):
            with set_up:
                agent = entrant.build(held)
                policy = policy_of(agent, masks)
                with clock:  # An agent may plan the whole episode here.
                    _reset(agent, agent_seed)
            if isinstance(agent, WrappedAgent):
                agent.play(log, agent_seed, (decision, clock), on_step)
            while not log.ended:
                with decision, clock:
                    action = policy(log.observation)
                log.step(action)
                on_step()
            with Deadline(limit_s and SETUP_S, "its statistics"):
                reported = agent.statistics() if callable(getattr(agent, "statistics", None)) else {}
            statistics = {str(name): float(value) for name, value in reported.items()}
    except Overdue as error:
        return Episode(day, seed, error=f"step {len(log.rewards)}: {error}")
    except (Exception, SystemExit) as error:
        return Episode(day, seed, error=f"step {len(log.rewards)}: {describe(error)}{_place(error)}")
    steps = len(log.rewards)
    timing = {"decision_ms": 1e3 * clock.wall_s / steps, "decision_cpu_ms": 1e3 * clock.cpu_s / steps}
    return Episode(day, seed, log.figures() | timing, statistics, np.array(log.actions), log.observed_sum)


def replay(env: gym.Env, episode: Episode) -> Episode:
    """Step `env` through an episode's actions, without its agent."""
    log = EpisodeLog(env, episode.day, episode.seed)
    for row in episode.actions:
        log.step(_as_action(env, row))
    return Episode(episode.day, episode.seed, log.figures(), {}, episode.actions, log.observed_sum)


def replayed_steps(env: gym.Env, episode: Episode) -> Iterator[int]:
    """The same, a step at a time. It yields the number of steps taken."""
    env.reset(seed=episode.seed, options={"day": episode.day})
    for taken, row in enumerate(episode.actions, 1):
        env.step(_as_action(env, row))
        yield taken


def _as_action(env: gym.Env, row: NDArray[np.float64]) -> Any:
    if isinstance(env.action_space, gym.spaces.Dict):
        return dict(zip(("mode", "power_kw"), np.split(row, 2), strict=True))
    return int(row[0]) if isinstance(env.action_space, gym.spaces.Discrete) else row


def replays_alike(env: gym.Env, episode: Episode) -> bool:
    """Whether today's environment gives these actions the same observations and the same cost."""
    again = replay(env, episode)
    now, then = ([each.observed_sum, each.figures["total_cost"]] for each in (again, episode))
    return bool(np.allclose(now, then, rtol=1e-6, atol=0))


def typical_and_worst(episodes: Iterable[Episode]) -> list[Episode]:
    """Of those that were completed, the one of median cost and the dearest; fewer if there are fewer."""
    ranked = sorted(
        (each for each in episodes if not each.error), key=lambda each: each.figures["total_cost"]
    )
    return [ranked[(len(ranked) - 1) // 2], ranked[-1]] if len(ranked) > 1 else ranked


def without_negative_energy(figures: Mapping[str, float]) -> dict[str, float]:
    """An energy below zero is rounding, or the curtailment of an array that was overloaded: it is none."""
    return {key: max(0.0, value) if key.endswith("_kwh") else value for key, value in figures.items()}


class EpisodeLog:
    """Steps an environment and keeps what an `Episode` needs."""

    def __init__(self, env: gym.Env, day: int, seed: int) -> None:
        self.env = env
        self.actions: list[NDArray[np.float64]] = []
        self.rewards: list[float] = []
        self.infos: list[dict[str, Any]] = []
        self.observed_sum = 0.0
        self.ended = False
        self.observation, self.first_info = env.reset(seed=seed, options={"day": day})

    def step(self, action: Any) -> None:
        self.observation, reward, terminated, truncated, info = self.env.step(action)
        parts = [action["mode"], action["power_kw"]] if isinstance(action, Mapping) else [action]
        self.actions.append(np.concatenate([np.asarray(part, float).ravel() for part in parts]))
        self.rewards.append(float(reward))
        self.infos.append(without_negative_energy(info))
        seen = self.observation.values() if isinstance(self.observation, Mapping) else [self.observation]
        self.observed_sum += sum(float(np.sum(part, dtype=float)) for part in seen)
        self.ended = terminated or truncated

    def figures(self) -> dict[str, float]:
        days = len(self.rewards) / self.env.get_wrapper_attr("scenario").timing.steps_per_day
        steps = {key: [info[key] for info in self.infos] for key in self.infos[0]}
        day = {
            key: float(EXTREME_OF[key](values) if key in EXTREME_OF else np.sum(values) / days)
            for key, values in steps.items()
        }
        day["violation_size"] = day.pop("cost")  # Safe RL's name for it would mislead in a table of costs.
        first = {
            "total_cost": day["ems_cost"] + day["penalty"],
            "ems_cost": day["ems_cost"],
            "penalty": day["penalty"],
            "return": sum(self.rewards) / days,
        }
        return first | day


class _Clock(Timer):
    """Adds up the time spent inside its `with` blocks."""

    wall_s = cpu_s = 0.0

    def start(self) -> None:
        self._start = time.perf_counter(), time.process_time()

    def stop(self) -> None:
        self.wall_s += time.perf_counter() - self._start[0]
        self.cpu_s += time.process_time() - self._start[1]


def _reset(agent: Any, seed: int) -> None:
    if callable(reset := getattr(agent, "reset", None)):
        reset(seed) if parameters_of(reset) else reset()


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the generators that an agent may draw from unasked, and give the caller's back afterwards."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
        yield


def _place(error: BaseException) -> str:
    """The agent's own line that raised, if any did."""
    packages = Path(__file__).parents[1], Path(gym.__file__).parent
    frames = traceback.extract_tb(error.__traceback__)
    if any(frame.name == "step" and frame.filename == __file__ for frame in frames):
        return " (the environment refused the action)"
    theirs = [frame for frame in frames if not any(map(Path(frame.filename).is_relative_to, packages))]
    return f" ({Path(theirs[0].filename).name}, line {theirs[0].lineno})" if theirs else ""
