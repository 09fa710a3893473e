"""Tune the rule's thresholds on a scenario's train days, one at a time, and print the best that it finds.

python benchmarks/tune_rule.py SCENARIO [--days 60] [--rounds 2] [--write]

With --write, the rule uses them from then on for every scenario of that name.
"""

import argparse
import json
from dataclasses import asdict, replace
from typing import Any

import gymnasium as gym
import numpy as np

from dcmg_baselines.rule.agent import RuleAgent
from dcmg_baselines.rule.settings import TUNED_FILE, RuleSettings, read_tuned
from dcmg_gym.scenario.schema import Scenario

Candidates = dict[str, tuple[Any, ...]]

WEIGHTS: Candidates = {
    "drain_above": (0.3, 0.5, 0.7),
    "drain_gain": (0.45, 0.6, 1.0),
    "band": (0.85, 1.0, 1.15),
    "spread": (0.0, 0.2, 0.4),
    "calm": (0.005, 0.02),
    "shave_above": (1.0, 1.3),
    "start_margin": (1.5, 2.5),
}
FUEL: Candidates = {
    "reserve": (0.0, 0.02, 0.05, 0.15, 0.3, 0.45, 0.6),
    "loading": (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0),
    "carry_h": (0.5, 1.0, 2.0, 4.0),
    "cycle_to": (0.0, 0.05, 0.15, 0.4, 0.8),
}
TIES: Candidates = {
    "dear_by": (-0.3, -0.05, 0.05, 0.15, 0.3),
    "cheap_by": (0.05, 0.2, 0.4, 1.0),
    "fill_to": (0.3, 0.5, 0.8, 1.0),
    "recency": (0.0, 0.5, 1.0),
    "backup": (0.0, 0.1, 0.25, 0.5),
}
CHARGERS: Candidates = {"finish_by": (0.0, 0.25, 0.5, 0.75, 1.0), "headroom": (0.0, 0.05, 0.15)}


def candidates(scenario: Scenario) -> Candidates:
    """The thresholds that act in this scenario, and the values to try."""
    groups: list[tuple[Candidates, object]] = [
        (WEIGHTS, scenario.costs.model == "paper"),
        (FUEL, scenario.costs.model == "money" and scenario.having("unplugs")),
        (TIES, scenario.having("trades")),
        ({"keep_curtailing": (True, False)}, scenario.costs.model == "money" and scenario.renewables),
        (CHARGERS, scenario.having("takes_sessions")),
    ]
    return {name: values for group, acts in groups if acts for name, values in group.items()}


def mean_cost(env: gym.Env, settings: RuleSettings, days: list[int]) -> float:
    agent, total = RuleAgent(env, settings), 0.0
    for day in days:
        observation, _ = env.reset(seed=day, options={"day": day})
        ended = False
        while not ended:
            observation, reward, ended, _, _ = env.step(agent.predict(observation)[0])
            total -= float(reward)
    return total / len(days)


def tune(env: gym.Env, episodes: int, rounds: int) -> RuleSettings:
    days = np.unique(np.linspace(0, env.get_wrapper_attr("n_days") - 1, episodes, dtype=int)).tolist()
    best = RuleSettings()
    costs = {best: mean_cost(env, best, days)}
    for _ in range(rounds):
        for name, values in candidates(env.get_wrapper_attr("scenario")).items():
            trials = [replace(best, **{name: value}) for value in values]
            costs |= {trial: mean_cost(env, trial, days) for trial in trials if trial not in costs}
            best = min(costs, key=costs.__getitem__)
            scores = {value: round(costs[trial], 2) for value, trial in zip(values, trials, strict=True)}
            print(name, scores, flush=True)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", help="a shipped scenario's name, or a file")
    parser.add_argument("--days", type=int, default=60, help="how many episodes to tune on")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--write", action="store_true", help=f"keep the result in {TUNED_FILE.name}")
    arguments = parser.parse_args()
    env = gym.make("dcmg_gym:dcmg/Custom-v0", scenario=arguments.scenario, split="train")
    best = tune(env, arguments.days, arguments.rounds)
    print(best)
    if arguments.write:
        tuned = read_tuned()
        changes = {
            name: value for name, value in asdict(best).items() if value != getattr(RuleSettings, name)
        }
        tuned[env.get_wrapper_attr("scenario").name] = changes
        TUNED_FILE.write_text(json.dumps(tuned, indent=2, sort_keys=True) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
