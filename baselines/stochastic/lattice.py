"""The future as a Markov chain: a few stages, each with a few kinds of weather, and outages."""

import math
from typing import NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats, Ints
from dcmg_gym.scenario.schema import Scenario, Timing

_GROWTH = 0.047  # A stage an hour ahead would last this many hours, for a table of one value.
_GLIMPSE_H = 1.0  # A path's kind of weather counts about this much of its future, as a forecast would.


class Weather(NamedTuple):
    """Stage 0 is the present step."""

    mean_kw: Floats  # [stages, kinds, 1 + renewables]
    chain: Floats  # [stages, kinds, kinds]: from a kind in this stage to one in the next.


def stage_edges(timing: Timing, step: int, steps: int, size: int) -> Ints:
    """The steps from now at which stages begin, and the last ends.

    Stages grow with the root of the lead, and with the `size` of the table of values that each fills.
    They end on whole multiples of their length, so that successive plans share them.
    """
    edges, growth = [0], _GROWTH * size**0.25
    while edges[-1] < steps:
        wished = growth * math.sqrt(edges[-1] / timing.step_h)
        length = 2 ** round(math.log2(max(wished, 1.0)))
        edges.append(min(edges[-1] + length - (step + edges[-1]) % length, steps))
    return np.array(edges)


def stage_means(values: Floats, edges: Ints) -> Floats:
    """[steps, ...] as [stages, ...]."""
    return (np.add.reduceat(values[: edges[-1]], edges[:-1]).T / np.diff(edges)).T


def weather_chain(paths_kw: Floats, edges: Ints, step_h: float, kinds: int) -> Weather:
    """Rank the paths by net load at each stage, cut them into kinds, and count the moves between kinds."""
    count, kinds = len(paths_kw), min(kinds, len(paths_kw))
    by_step = paths_kw.swapaxes(0, 1)
    mean_kw = stage_means((by_step[:-1] + by_step[1:]) / 2, edges)
    glimpse = mean_kw[..., 0] - mean_kw[..., 1:].sum(axis=-1)
    for stage in reversed(range(len(glimpse) - 1)):
        kept = np.exp(-(edges[stage + 1] - edges[stage]) * step_h / _GLIMPSE_H)
        glimpse[stage] += kept * (glimpse[stage + 1] - glimpse[stage])

    # The outer kinds are the rarer ones: shortage and surplus lie there.
    spare = (count - kinds) * (1 - np.cos(np.linspace(0, np.pi, kinds + 1))) / 2
    sizes = 1 + np.diff(np.rint(spare).astype(int))
    rank = np.argsort(np.argsort(glimpse, axis=1, kind="stable"), axis=1, kind="stable")
    member = np.repeat(np.eye(kinds), sizes, axis=0)[rank]
    weights = member.swapaxes(1, 2) / sizes[:, None]
    chain = weights @ np.concatenate([member[1:], member[-1:]])
    chain[0] = sizes / count
    return Weather(weights @ mean_kw, chain)


def outage_chain(scenario: Scenario, hours: Floats, rate_per_h: float, faulty: bool) -> Floats:
    """[stages, cases, cases]. The cases are all well; an outage, if it has a rate; and a present fault."""
    stays = np.exp(-hours / np.mean(scenario.contingencies.duration_h))
    cases = 1 + (rate_per_h > 0) + faulty
    chain = stays[:, None, None] * np.eye(cases)
    chain[:, :, 0] += 1 - stays[:, None]
    if rate_per_h > 0:
        begins = -np.expm1(-rate_per_h * hours)
        chain[:, 0, 0], chain[:, 0, 1] = 1 - begins, begins
    return chain
