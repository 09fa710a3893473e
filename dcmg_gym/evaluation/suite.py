"""The suite: a benchmark on each of its tasks, and the mean of their scores."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from dcmg_gym import __version__
from dcmg_gym.errors import InputError
from dcmg_gym.evaluation import statistics
from dcmg_gym.evaluation.agents import labelled
from dcmg_gym.evaluation.protocol import full_id
from dcmg_gym.evaluation.results import Results
from dcmg_gym.evaluation.statistics import Estimate, Interval
from dcmg_gym.evaluation.store import FORMAT_VERSION, versions

PLACEHOLDER = "{task}"  # In a spec, it stands for a task's id without `dcmg/`.


@dataclass(frozen=True)
class SuiteScore:
    """An agent has a score on the suite only if it has one on every task."""

    agent: str
    privileged: bool
    score: float | None
    interval: Interval | None  # 95%
    tasks: dict[str, float | None]  # By id.


@dataclass(frozen=True)
class SuiteResults:
    tasks: Mapping[str, Results]  # By id.

    def __repr__(self) -> str:
        return self.table().to_string()

    @cached_property
    def scores(self) -> dict[str, SuiteScore]:
        """By label, in the order in which the agents were given."""
        labels = dict.fromkeys(label for results in self.tasks.values() for label in results.scores)
        return {label: self._score(label) for label in labels}

    @property
    def ranking(self) -> list[SuiteScore]:
        """Best first; agents without a score come last."""
        return sorted(self.scores.values(), key=lambda each: (each.score is None, -(each.score or 0)))

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """The tasks' tables of episodes, one below the other, with the column `env_id`."""
        tables = [results.episodes.assign(env_id=env_id) for env_id, results in self.tasks.items()]
        return pd.concat(tables, ignore_index=True)

    def estimate(self, label: str) -> Estimate | None:
        """The mean of the tasks' scores."""
        known = [each for results in self.tasks.values() if (each := results.estimate(label))]
        if len(known) < len(self.tasks):
            return None
        return statistics.weighted_sum((1 / len(known), each) for each in known)

    def lead(self, label: str, other: str) -> Estimate | None:
        """By how many points one agent's score is above another's, paired on the same weeks."""
        ours, theirs = self.estimate(label), self.estimate(other)
        return statistics.weighted_sum([(1, ours), (-1, theirs)]) if ours and theirs else None

    def table(self) -> pd.DataFrame:
        """The scores, a row for each agent."""
        rows = {
            each.agent: {
                "privileged": each.privileged,
                "score": each.score,
                **dict(zip(("low", "high"), each.interval or (None, None), strict=True)),
                **each.tasks,
            }
            for each in self.ranking
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return {
            "format": "dcmg-suite",
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "versions": versions(),
            "agents": {label: asdict(each) for label, each in self.scores.items()},
            "tasks": {env_id: results.summary() for env_id, results in self.tasks.items()},
        }

    def _score(self, label: str) -> SuiteScore:
        found = {env_id: results.scores.get(label) for env_id, results in self.tasks.items()}
        mean = self.estimate(label)
        return SuiteScore(
            agent=label,
            privileged=any(each.privileged for each in found.values() if each),
            score=mean.value if mean else None,
            interval=mean.interval() if mean else None,
            tasks={env_id: each.score if each else None for env_id, each in found.items()},
        )


def task_name(env_id: str) -> str:
    return env_id.removeprefix("dcmg/")


def agents_for(agents: Any, env_id: str, suite: Sequence[str]) -> list[tuple[str | None, Any]]:
    """The labels and agents of one task, where an agent may be a mapping by id or hold `PLACEHOLDER`."""
    if isinstance(agents, Mapping) and agents and all(str(key).startswith("dcmg/") for key in agents):
        agents = {"agent": agents}
    chosen = []
    for label, agent in labelled(agents):
        if isinstance(agent, Mapping):
            label = label or "agent"
            by_id = {_task_of(str(key), label, suite): each for key, each in agent.items()}
            if env_id not in by_id:
                raise InputError(f"agent {label!r} has none for {env_id}: give one for each task")
            agent = by_id[env_id]
            agent = os.fspath(agent) if isinstance(agent, os.PathLike) else agent
        elif isinstance(agent, str) and PLACEHOLDER in agent:
            label, agent = label or agent, agent.replace(PLACEHOLDER, task_name(env_id))
        chosen.append((label, agent))
    return chosen


def _task_of(key: str, label: str, suite: Sequence[str]) -> str:
    try:
        return full_id(key, suite)
    except InputError:
        raise InputError(f"agent {label!r} is given for {key!r}: the tasks are {', '.join(suite)}") from None
