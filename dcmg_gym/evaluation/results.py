"""What a benchmark found: every episode, and a score for each agent."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dcmg_gym import __version__
from dcmg_gym.evaluation import statistics
from dcmg_gym.evaluation.agents import Entrant
from dcmg_gym.evaluation.episode import EXTREME_OF, Episode
from dcmg_gym.evaluation.protocol import SEED_STRIDE, Protocol
from dcmg_gym.evaluation.store import FORMAT_VERSION, versions


@dataclass(frozen=True)
class Run:
    """One entrant's episodes, in the order of the days, and again for each repeat."""

    entrant: Entrant
    episodes: Sequence[Episode]
    shipped_versions: dict[str, str] | None = None  # What made them, if they came with the package.

    def shipped_by(self, episode: Episode) -> dict[str, str] | None:
        """Only the seed 0 ships: the further repeats of a shipped run were made here."""
        return self.shipped_versions if episode.seed < SEED_STRIDE else None

    def costs(self) -> list[float]:
        return [each.figures.get("total_cost", np.nan) for each in self.episodes]


@dataclass(frozen=True)
class Score:
    """An agent's figures over days and training seeds. Costs are `ems_cost + penalty`, for a day.

    An agent that failed on any day has none: a mean without its bad days would flatter it. What it did on
    the other days is in `completed`.
    """

    agent: str
    privileged: bool
    runs: tuple[str, ...]
    days: int
    failed_days: tuple[int, ...] = ()
    cost: float | None = None
    ratio: float | None = None  # To the reference's cost on the same days.
    interval: tuple[float, float] | None = None  # 95%, of the ratio.
    interquartile_mean: float | None = None
    worst_tenth: float | None = None
    run_costs: tuple[float, ...] = ()
    figures: dict[str, float] = field(default_factory=dict)  # Means for a day; extremes over all days.
    statistics: dict[str, dict[str, float]] = field(default_factory=dict)  # The agent's own: sum, mean, max.
    completed: "Score | None" = None
    score: float | None = None  # 0 is the rule's cost, and 100 the oracle's.
    score_interval: tuple[float, float] | None = None  # 95%


@dataclass(frozen=True)
class Results:
    protocol: Protocol
    options: Mapping[str, Any]  # All options of the environment, before any agent's own.
    days: Sequence[int]  # On which the episodes start.
    runs: Sequence[Run]
    reference: str | None  # The label that ratios are taken to.
    notes: Sequence[str] = ()
    anchors: Sequence[Run] = ()  # The rule's and the oracle's, where both are at hand.

    def __repr__(self) -> str:
        return self.table().to_string()

    def runs_of(self, label: str | None) -> list[Run]:
        return [run for run in self.runs if run.entrant.label == label]

    @property
    def repeats(self) -> int:
        return len(self.runs[0].episodes) // len(self.days)

    @property
    def weeks(self) -> list[str]:
        """The week of each of `days`."""
        return [self.protocol.weeks[day] for day in self.days]

    def costs(self, label: str | None) -> statistics.Costs:
        """A row for each training seed and a column for each day: the mean of its repeats, or NaN."""
        return self._costs(self.runs_of(label)).mean(axis=1)

    def estimate(self, label: str) -> statistics.Estimate | None:
        """An agent's score, if there is one."""
        if not (self.anchors and self.runs_of(label)):
            return None
        rule, oracle = (self._costs([run]).mean(axis=1) for run in self.anchors)
        return statistics.score(self.costs(label), rule, oracle, self.weeks, label)

    @cached_property
    def unavoidable(self) -> dict[str, float] | None:
        """What even the oracle pays for a day, in all and in penalties, and the load that it loses."""
        if not self.anchors or any(each.error for each in self.anchors[1].episodes):
            return None
        figures = pd.DataFrame([each.figures for each in self.anchors[1].episodes])
        return {key: float(figures[key].mean()) for key in ("total_cost", "penalty", "unserved_kwh")}

    def lead(self, label: str, other: str) -> statistics.Estimate | None:
        """By how much one agent's day is cheaper than another's, paired on the same weeks."""
        sides = [self.costs(other), self.costs(label)]
        if not all(side.size and np.isfinite(side).all() for side in sides):
            return None
        return statistics.jackknife(np.subtract, sides, self.weeks)

    @cached_property
    def scores(self) -> dict[str, Score]:
        """By label, in the order in which the agents were given."""
        return {label: self._score(label) for label in dict.fromkeys(run.entrant.label for run in self.runs)}

    @property
    def ranking(self) -> list[Score]:
        """Cheapest first; agents that failed come last."""
        return sorted(self.scores.values(), key=lambda score: (score.cost is None, score.cost))

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """A row for each agent, training seed and episode, failed ones too."""
        rows = [
            {
                "agent": run.entrant.label,
                "run": run.entrant.run,
                "privileged": run.entrant.privileged,
                "day": episode.day,
                "date": self.protocol.dates[episode.day],
                "seed": episode.seed,
                "failed": episode.error is not None,
                **dict.fromkeys(("total_cost", "ems_cost", "penalty", "return"), np.nan),
                **episode.figures,
                **{f"agent_{name}": value for name, value in episode.statistics.items()},
                "error": episode.error or "",
                "shipped": run.shipped_by(episode) is not None,
            }
            for run in self.runs
            for episode in run.episodes
        ]
        return pd.DataFrame(rows)

    def table(self) -> pd.DataFrame:
        """The headline figures, a row for each agent."""
        rows = {
            score.agent: {
                "privileged": score.privileged,
                "failed_days": len(score.failed_days),
                "cost": score.cost,
                "ratio": score.ratio,
                **dict(zip(("low", "high"), score.interval or (None, None), strict=True)),
                "interquartile_mean": score.interquartile_mean,
                "worst_tenth": score.worst_tenth,
            }
            | (_score_columns(score) if self.anchors else {})
            for score in self.ranking
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        runs = [
            {
                "agent": run.entrant.label,
                "run": run.entrant.run,
                "env_options": dict(run.entrant.options),
                "time_limit_s": run.entrant.limit_s,
                "shipped_versions": run.shipped_versions,
            }
            for run in self.runs
        ]
        return provenance("benchmark", self.protocol) | {
            "days": list(self.days),
            "repeats": self.repeats,
            "reference": self.reference,
            "unavoidable": self.unavoidable,
            "agents": {label: asdict(score) for label, score in self.scores.items()},
            "runs": runs,
            "notes": list(self.notes),
        }

    def _costs(self, runs: Sequence[Run]) -> statistics.Costs:
        """[training seeds, repeats, days]"""
        return np.array([run.costs() for run in runs]).reshape(len(runs), self.repeats, len(self.days))

    def _score(self, label: str) -> Score:
        runs = self.runs_of(label)
        failed = np.isnan(self.costs(label)).any(axis=0)
        score = Score(
            agent=label,
            privileged=any(run.entrant.privileged for run in runs),
            runs=tuple(run.entrant.run for run in runs),
            days=len(self.days) * self.protocol.episode_days,
            failed_days=tuple(self.days[column] for column in np.flatnonzero(failed).tolist()),
        )
        if failed.all():
            return score
        measured = self._measure(score, np.flatnonzero(~failed))
        if failed.any():
            return replace(score, completed=measured)
        if estimate := self.estimate(label):
            return replace(measured, score=estimate.value, score_interval=estimate.interval())
        return measured

    def _measure(self, score: Score, columns: Any) -> Score:
        costs, reference = (self.costs(label)[:, columns] for label in (score.agent, self.reference))
        runs, weeks = self.runs_of(score.agent), [self.protocol.weeks[self.days[each]] for each in columns]
        places = [turn * len(self.days) + column for turn in range(self.repeats) for column in columns]
        episodes = [run.episodes[place] for run in runs for place in places]
        every_cost = np.array([run.costs() for run in runs])[:, places]
        figures = pd.DataFrame([episode.figures for episode in episodes])
        own = pd.DataFrame([episode.statistics for episode in episodes])
        ratio = statistics.ratio(costs, reference) if reference.size else None
        paired = ratio is not None and score.agent != self.reference
        return replace(
            score,
            days=len(columns) * self.protocol.episode_days,
            cost=float(costs.mean()),
            ratio=ratio,
            interval=statistics.ratio_interval(costs, reference, weeks) if paired else None,
            interquartile_mean=statistics.interquartile_mean(every_cost),
            worst_tenth=statistics.worst_tenth(every_cost),
            run_costs=tuple(costs.mean(axis=1).tolist()),
            figures={name: float(EXTREME_OF.get(name, np.mean)(figures[name])) for name in figures},
            statistics={name: own[name].agg(["sum", "mean", "max"]).to_dict() for name in own},
        )


def _score_columns(score: Score) -> dict[str, float | None]:
    low, high = score.score_interval or (None, None)
    return {"score": score.score, "score_low": low, "score_high": high}


def provenance(kind: str, protocol: Protocol) -> dict[str, Any]:
    """What every summary starts with."""
    return {
        "format": f"dcmg-{kind}",
        "format_version": FORMAT_VERSION,
        "env_id": protocol.env_id,
        "scenario": protocol.scenario.name,
        "scenario_hash": protocol.scenario_hash,
        "version": __version__,
        "versions": versions(),
        "split": protocol.split,
        "seed": protocol.seed,
        "episode_days": protocol.episode_days,
        "env_options": dict(protocol.options),
    }
