"""Statistics of daily costs. The arrays have a row for each training seed and a column for each day."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Costs = NDArray[np.float64]
Interval = tuple[float, float]

CONFIDENCE = 0.95
NEAR_ZERO = 0.5  # A mean below this share of the days' mean size is mostly bills and earnings that cancel.


class Estimate(NamedTuple):
    """A figure, and how far it moves as each week, or each training seed, is left out in turn."""

    value: float
    moves: Mapping[Hashable, Costs]  # By what was left out. Those under different keys are independent.

    def interval(self) -> Interval | None:
        """Student's interval, with Welch and Satterthwaite's degrees of freedom for a sum of variances."""
        if not self.moves or any(len(each) < 2 for each in self.moves.values()):
            return None
        variances = np.array([each @ each for each in self.moves.values()])
        if not np.isfinite(total := variances.sum()):
            return None
        if total == 0:
            return self.value, self.value
        freedom = 1 / ((variances / total) ** 2 / [len(each) - 1 for each in self.moves.values()]).sum()
        half = float(stats.t.ppf((1 + CONFIDENCE) / 2, freedom)) * math.sqrt(total)
        return self.value - half, self.value + half


def jackknife(
    statistic: Callable[..., Any],
    sides: Sequence[Costs],
    weeks: Sequence[Hashable] | None = None,
    names: Sequence[Hashable] | None = None,
) -> Estimate:
    """A function of the sides' mean costs. Each week is left out of all sides at once, which pairs them.

    `weeks` names each day's week; without it, or within a single week, days are left out one by one.
    `names` tells whose training seeds a side holds, for `weighted_sum`.

    The weeks' moves are taken from the full figure, and are not shrunk by the textbook's (n - 1) / n: with
    it, seven weeks of skewed costs are covered only 93 times in 100.
    """
    if weeks is None or len(set(weeks)) < 2:
        weeks = list(enumerate(weeks or range(sides[0].shape[1])))
    distinct = tuple(dict.fromkeys(weeks))
    kept = np.array([[week != left_out for week in weeks] for left_out in distinct])
    means = [side.mean() for side in sides]
    moves: dict[Hashable, Costs] = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(statistic(*means))
        moves[distinct] = statistic(*(kept @ side.mean(axis=0) / kept.sum(axis=1) for side in sides)) - value
        for index, side in enumerate(sides):
            if (seeds := len(side)) > 1:
                others = (seeds * means[index] - side.mean(axis=1)) / (seeds - 1)
                moved = statistic(*means[:index], others, *means[index + 1 :]) - value
                moves[names[index] if names else index, seeds] = moved * math.sqrt((seeds - 1) / seeds)
    return Estimate(value, moves)


def weighted_sum(terms: Iterable[tuple[float, Estimate]]) -> Estimate:
    """Figures from the same weeks, or the same seeds, move together, and so their moves add up."""
    value = 0.0
    moves: dict[Hashable, Any] = {}
    for weight, estimate in terms:
        value += weight * estimate.value
        for source, moved in estimate.moves.items():
            moves[source] = moves.get(source, 0.0) + weight * moved
    return Estimate(value, moves)


def interquartile_mean(costs: Costs) -> float:
    return float(stats.trim_mean(costs, 0.25, axis=None))


def worst_tenth(costs: Costs) -> float:
    """The mean of each seed's dearest tenth of days, rounded up to whole days."""
    return float(np.sort(costs)[:, -math.ceil(costs.shape[1] / 10) :].mean())


def ratio(costs: Costs, reference: Costs) -> float | None:
    """The ratio of mean costs. It means nothing unless the reference's is well above zero."""
    positive = reference.mean() > NEAR_ZERO * np.abs(reference).mean()
    return float(costs.mean() / reference.mean()) if positive else None


def ratio_interval(
    costs: Costs, reference: Costs, weeks: Sequence[Hashable] | None = None
) -> Interval | None:
    """The interval of `ratio`. Where all costs are positive it is that of the logarithm, and so positive."""
    if min(costs.min(), reference.min()) <= 0:
        return jackknife(_quotient, [costs, reference], weeks).interval()
    ends = jackknife(lambda ours, theirs: np.log(ours / theirs), [costs, reference], weeks).interval()
    return ends and (math.exp(ends[0]), math.exp(min(ends[1], 700)))


def score(
    costs: Costs, rule: Costs, oracle: Costs, weeks: Sequence[Hashable] | None = None, name: str = ""
) -> Estimate | None:
    """`100 (rule - agent) / (rule - oracle)` on mean costs; None unless the oracle's is the lower."""
    if not (rule.mean() > oracle.mean() and np.isfinite(costs).all()):
        return None

    def statistic(ours: Any, zero: Any, hundred: Any) -> Any:
        return 100 * _quotient(zero - ours, zero - hundred)

    return jackknife(statistic, [costs, rule, oracle], weeks, [name, "rule", "oracle"])


def _quotient(above: Any, below: Any) -> Any:
    """NaN unless the divisor is positive: a figure that one week can turn over has no interval."""
    return above / np.where(below > 0, below, np.nan)
