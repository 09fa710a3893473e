"""What every agent of a benchmark meets: the scenario, the days, their seeds and the options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any

import gymnasium as gym

from dcmg_gym import ENV_IDS, SHIPPED_SCENARIO_OF
from dcmg_gym.data.profiles import scenario_hash
from dcmg_gym.envs.core import Core
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.files import load_scenario
from dcmg_gym.scenario.schema import Scenario

BENCHMARK_ID = "dcmg/Feeder16-v0"
CUSTOM_ID = "dcmg/Custom-v0"
SPLITS = ("train", "val", "test", "all")
SEED_STRIDE = 100_000  # More days than any split has, so that no two episodes share a seed.

# The environment's options that can change an episode's result.
OPTIONS = (
    "action",
    "observation",
    "continuing",
    "forecast",
    "primary",
    "secondary",
    "safety_layer",
    "random_start",
)


@dataclass(frozen=True)
class Protocol:
    env_id: str
    scenario: Scenario
    scenario_hash: str
    split: str
    seed: int
    options: Mapping[str, Any]
    dates: tuple[str, ...]  # Of the days on which an episode can start. A `day` is an index into them.
    episode_days: int
    weeks: Mapping[int, str]  # For the first day of each episode of a benchmark, the date of its week.

    def make_env(self, options: Mapping[str, Any] | None = None, *, split: str | None = None) -> gym.Env:
        """A new environment, with an agent's own options laid over the protocol's."""
        return gym.make(
            gym.spec(self.env_id),  # Given an id, Gymnasium warns that a later version exists.
            scenario=self.scenario,
            split=split or self.split,
            days=self.episode_days,
            disable_env_checker=True,
            **{**self.options, **(options or {})},
        )

    def episode_seed(self, day: int) -> int:
        return self.seed * SEED_STRIDE + day

    def check_day(self, day: int) -> None:
        if not 0 <= day < len(self.dates):
            raise InputError(f"day = {day}: the {self.split} split has the days 0 to {len(self.dates) - 1}")

    def spread_days(self, count: int | None) -> list[int]:
        """The first days of enough episodes for `count` days, from equal parts of the split.

        They take the weekdays in turn. No two overlap.
        """
        starts = list(self.weeks)
        if not starts:
            raise InputError(
                f"the {self.split} split of {self.scenario.name} holds no whole episode of "
                f"{self.episode_days} days: give more data, or a smaller timing.episode_days"
            )
        if count is not None and count < 1:
            total = len(starts) * self.episode_days
            raise InputError(f"days = {count}: give 1 or more, or leave it out for all {total}")
        parts = min(-(-count // self.episode_days), len(starts)) if count else len(starts)
        weekday = [date.fromisoformat(text).weekday() for text in self.dates]
        taken, days = [0] * 7, []
        for start, stop in pairwise(part * len(starts) // parts for part in range(parts + 1)):
            days.append(min(starts[start:stop], key=lambda day: taken[weekday[day]]))
            taken[weekday[days[-1]]] += 1
        return days

    def conditions(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """All that an episode's result depends on, besides the agent and the day."""
        return {
            "env_version": self.env_id.rpartition("-")[2],
            "scenario_hash": self.scenario_hash,
            "split": self.split,
            "seed": self.seed,
            "options": dict(options),
        }


def make_protocol(
    env_id: str | None = None,
    scenario: Any = None,
    split: str = "test",
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    episode_days: int | None = None,
) -> Protocol:
    """Check the settings and load the scenario. With neither id nor scenario, it is the benchmark's.

    An episode is as long as the scenario says, unless `episode_days` is given.
    """
    env_id = full_id(env_id or (BENCHMARK_ID if scenario is None else CUSTOM_ID))
    if env_id == CUSTOM_ID and scenario is None:
        raise InputError(f"{CUSTOM_ID} needs a scenario: give its file")
    if env_id != CUSTOM_ID and scenario is not None:
        raise InputError(f"{env_id} has a scenario of its own: give the id or a scenario, not both")
    if split not in SPLITS:
        raise InputError(f"split = {split!r}: choose one of {', '.join(SPLITS)}")
    if seed < 0:
        raise InputError(f"seed = {seed}: give 0 or more")
    for name in options or {}:
        if name not in OPTIONS:
            raise InputError(f"env_options has {name!r}: the options are {', '.join(OPTIONS)}")
    loaded = load_scenario(SHIPPED_SCENARIO_OF.get(env_id, scenario))
    asked = {"split": split} if episode_days is None else {"split": split, "days": episode_days}
    core = Core.make(loaded, {**(options or {}), **asked}, 1, 1)
    starts, length = core.task.start_days.tolist(), core.task.rules.steps // loaded.timing.steps_per_day
    dates = tuple(str(core.profiles.dates[day]) for day in starts)
    weeks = _weeks(starts, length, core.profiles.dates)
    return Protocol(
        env_id, loaded, scenario_hash(loaded), split, seed, dict(options or {}), dates, length, weeks
    )


def _weeks(starts: Sequence[int], length: int, dates: Sequence[str]) -> dict[int, str]:
    """Fill the split with whole episodes, and name each one's week by the date on which it begins."""
    weeks = {}
    free, week = 0, -7
    for index, day in enumerate(starts):
        if free <= day <= len(dates) - length:
            if day > free or day >= week + 7:  # A week never spans a gap in the split.
                week = day
            weeks[index], free = str(dates[week]), day + length
    return weeks


def options_of(env: gym.Env) -> dict[str, Any]:
    """The value in force of every option, given or not."""
    return {name: getattr(env.get_wrapper_attr("options"), name) for name in OPTIONS}


def full_id(given: str, ids: Sequence[str] = ENV_IDS) -> str:
    """A name without a version means the first, so that a new version changes no command's result."""
    for env_id in sorted(ids, key=lambda each: int(each.rpartition("-v")[2])):
        short = env_id.removeprefix("dcmg/")
        if given in (env_id, f"dcmg_gym:{env_id}", short, short.rpartition("-")[0]):
            return env_id
    raise InputError(f"env = {given!r}: no such environment (the ids are {', '.join(ids)})")
