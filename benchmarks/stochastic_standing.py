"""Where `mpc-stochastic` stands on val days, between the cheaper of `rule` and `mpc`, and the oracle.

python benchmarks/stochastic_standing.py [SCENARIO ...] [--days N] [--keep FOLDER]
"""

import argparse
import json
from pathlib import Path

import numpy as np

from dcmg_gym.evaluation.agents import enter_agent
from dcmg_gym.evaluation.episode import attempt
from dcmg_gym.evaluation.protocol import Protocol, make_protocol

SCENARIOS = ("feeder16_v1", "site380", "four_bus", "building")
AGENTS = ("rule", "mpc", "mpc-stochastic", "oracle")


def measure(protocol: Protocol, agent: str, days: list[int], file: Path | None) -> tuple[float, float]:
    """The mean cost of an episode in units of reward, and the median CPU seconds of its decisions."""
    known = json.loads(file.read_text()) if file and file.exists() else {}
    entrant = enter_agent(agent, protocol)
    for day in days:
        if str(day) not in known:
            episode = attempt(protocol, entrant, day)
            if episode.error:
                raise SystemExit(f"{agent} failed on day {day}: {episode.error}")
            seconds = episode.figures["decision_cpu_ms"] * len(episode.actions) / 1e3
            known[str(day)] = -episode.figures["return"], seconds
            if file:
                file.write_text(json.dumps(known))
    costs, times = np.transpose([known[str(day)] for day in days])
    return float(costs.mean()), float(np.median(times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS)
    parser.add_argument("--days", type=int, help="so many days, spread over the split; by default, all")
    parser.add_argument("--keep", type=Path, help="keep each day's cost here, and reuse what is there")
    arguments = parser.parse_args()
    if arguments.keep:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    print(f"| Scenario | Days | {' | '.join(AGENTS)} | Ratio | Closed | CPU s |\n|---|{'--:|' * 8}")
    for name in arguments.scenarios:
        protocol = make_protocol(scenario=name, split="val")
        days = protocol.spread_days(arguments.days)
        files = [arguments.keep and arguments.keep / f"{Path(name).stem}.{agent}.json" for agent in AGENTS]
        results = [measure(protocol, agent, days, file) for agent, file in zip(AGENTS, files, strict=True)]
        rule, mpc, ours, oracle = costs = [cost for cost, _ in results]
        cheaper = min(rule, mpc)
        closed = (cheaper - ours) / (cheaper - oracle) if cheaper > oracle else np.nan
        cells = " | ".join(f"{cost:.2f}" for cost in costs)
        print(
            f"| {name} | {len(days)} | {cells} | {ours / cheaper:.3f} | {closed:.0%} | {results[2][1]:.1f} |"
        )


if __name__ == "__main__":
    main()
