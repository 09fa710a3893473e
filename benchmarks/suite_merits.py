"""What each task of the suite can tell apart, on its val split. It prints the tables of docs/suite.md.

python benchmarks/suite_merits.py [ID ...] [--days N] [--jobs N] [--out FOLDER]

With --out, finished episodes are kept, and a later run plays only those that are missing.
"""

import argparse
from pathlib import Path
from typing import Any

from dcmg_baselines import StochasticMPCAgent
from dcmg_baselines.agent import Floats
from dcmg_gym import SUITE, Observed, benchmark
from dcmg_gym.data.profiles import load_profiles
from dcmg_gym.data.terms import step_terms
from dcmg_gym.evaluation.results import Results
from dcmg_gym.scenario.prices import prices
from dcmg_gym.units import Terms

PLANNER = "mpc-stochastic"


class CopperPlate(StochasticMPCAgent):
    def __init__(self, env: Any) -> None:
        super().__init__(env, network=False)


class DayByDay(StochasticMPCAgent):
    """It plans no further than the next midnight."""

    def __init__(self, env: Any) -> None:
        super().__init__(env, days=1)


class FlatPrice(StochasticMPCAgent):
    """It plans with the train days' mean prices for buying and for selling."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        profiles, terms = load_profiles(self.scenario), step_terms(self.scenario)
        shape = len(profiles.dates), self.scenario.timing.steps_per_day, -1
        self._buy, self._sell = (
            price.reshape(shape)[profiles.splits["train"]].mean(axis=(0, 1))
            for price in (terms.buy, terms.sell)
        )

    def futures(self, observed: Observed, steps: int) -> tuple[Floats, Terms]:
        paths_kw, terms = super().futures(observed, steps)
        return paths_kw, terms._replace(buy=0 * terms.buy + self._buy, sell=0 * terms.sell + self._sell)


BLINDED: dict[str, tuple[str, type]] = {
    "dcmg/Village21-v0": ("without the network", CopperPlate),
    "dcmg/Farm-v0": ("one day at a time", DayByDay),
    "dcmg/Depot-v0": ("with a flat price", FlatPrice),
}


def mean(results: Results, label: str, *figures: str) -> float:
    """The sum of an agent's figures on an average day, in the unit of the reward."""
    rows = results.episodes[results.episodes["agent"] == label]
    total = (
        rows.reindex(columns=list(figures or ["total_cost"]), fill_value=0.0).to_numpy().sum(axis=1).mean()
    )
    return float(total / prices(results.protocol.scenario).reward_scale)


def difference(results: Results, cheaper: str, dearer: str, base: str) -> list[str]:
    """By how much one is cheaper, with its interval, and as a share of the cost of `base`."""
    if (lead := results.lead(cheaper, dearer)) is None:
        raise SystemExit(f"{results.protocol.env_id}: {cheaper} or {dearer} failed an episode")
    scale = prices(results.protocol.scenario).reward_scale
    ends = " to ".join(f"{end / scale:,.1f}" for end in lead.interval() or ())
    return [f"{lead.value / scale:,.1f} ({ends})", f"{lead.value / scale / mean(results, base):.0%}"]


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] + ["--:"] * (len(header) - 1), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("ids", nargs="*", default=SUITE, help="by default, the whole suite")
    parser.add_argument("--days", type=int, help="so many val days of each task, evenly spread")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    room, decided = [], []
    for env_id in arguments.ids:
        agents: dict[str, Any] = {"rule": "rule", "oracle": "oracle"}
        if env_id in BLINDED:
            agents |= {PLANNER: PLANNER, "blinded": BLINDED[env_id][1]}
        name = env_id.removeprefix("dcmg/")
        out = arguments.out and arguments.out / name
        results = benchmark(
            agents,
            env_id=env_id,
            split="val",
            days=arguments.days,
            reference=None,
            jobs=arguments.jobs,
            out=out,
        )
        days = len(results.days) * results.protocol.episode_days
        costs = [
            mean(results, "rule"),
            mean(results, "oracle"),
            mean(results, "oracle", "penalty", "ems_missing"),
        ]
        room.append(
            [name, str(days), *(f"{c:,.1f}" for c in costs), *difference(results, "oracle", "rule", "rule")]
        )
        if env_id in BLINDED:
            costs = [mean(results, PLANNER), mean(results, "blinded")]
            extra = difference(results, PLANNER, "blinded", PLANNER)
            dearer = results.costs("blinded") > results.costs(PLANNER)
            extra.append(f"{dearer.sum()} of {dearer.size}")
            decided.append([f"{name}, {BLINDED[env_id][0]}", *(f"{c:,.1f}" for c in costs), *extra])
    print_table(["task", "days", "rule", "oracle", "of which shortfalls", "the oracle saves", "share"], room)
    print_table(
        ["task, and what is taken away", "planner", "blinded", "it pays more", "share", "dearer episodes"],
        decided,
    )


if __name__ == "__main__":
    main()
