"""Make the results that ship with the package, agent by agent, and say how long each split took.

    python benchmarks/ship_results.py [AGENT...] [--env ID...] [--split S] [--jobs 2] [--afresh]

The arguments choose among the sets that ship. Agents and --env together name any sets, by default of the
test split; `--env suite` stands for the suite's ids.

Run it again after a kill, or after any change to a baseline, a scenario or the environment. A shipped set is
kept if its actions still replay alike and the agent repeats a sample of its days. That can miss a change
which shows on few days: --afresh keeps no set. Episodes saved on the way serve again only if the agent's code
is the same and the environment replays them alike.
"""

import argparse
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from dcmg_gym import SUITE, InputError
from dcmg_gym.evaluation.agents import enter_agent
from dcmg_gym.evaluation.episode import Episode, replays_alike
from dcmg_gym.evaluation.protocol import full_id, make_protocol, options_of
from dcmg_gym.evaluation.results import Results
from dcmg_gym.evaluation.runner import gather
from dcmg_gym.evaluation.specs import registered_agents
from dcmg_gym.evaluation.store import SHIPPED_SETS, load_shipped, ship, shipped_sets
from dcmg_gym.evaluation.workers import Workers
from dcmg_gym.report.terminal import print_results, say

SAMPLE_CPU_S = 10  # The sample has as many episodes as this pays for,
LEAST_SAMPLE = 2  # and at least these.


def cpu_s(episodes: Sequence[Episode]) -> float:
    steps = max(len(each.actions) for each in episodes)
    return sum(each.figures["decision_cpu_ms"] for each in episodes) * steps / 1e3


def make(agent: str, env_id: str, split: str, jobs: int, out: Path, afresh: bool = False) -> bool:
    """Ship one agent's episodes of one split, unless a day fails or the shipped ones still hold."""
    protocol = make_protocol(env_id, split=split)
    entrant = enter_agent(agent, protocol)
    days, env = protocol.spread_days(None), protocol.make_env(entrant.options)
    workers = Workers("inline" if jobs == 1 else "processes", jobs)
    play = partial(gather, protocol, [entrant], workers=workers, out=out, recompute=True)
    old = {} if afresh else {each.day: each for each in load_shipped(protocol, entrant)[1]}
    if list(old) == days and all(replays_alike(env, each) for each in old.values() if each.actions.size):
        count = max(LEAST_SAMPLE, int(SAMPLE_CPU_S / max(cpu_s(list(old.values())), 1e-9) * len(days)))
        (sample,) = play(protocol.spread_days(count * protocol.episode_days))
        before = [old[each.day].figures["total_cost"] for each in sample.episodes]
        if np.allclose(sample.costs(), before, rtol=1e-6, atol=0):
            say(f"Kept {agent} on the {split} split of {env_id}: {len(before)} episodes came out the same.")
            return True
    start_s = time.perf_counter()
    (run,) = play(days, progress=True)
    elapsed_min = (time.perf_counter() - start_s) / 60
    print_results(Results(protocol, options_of(protocol.make_env()), days, [run], None))
    if any(episode.error for episode in run.episodes):
        return False
    cpu_min = cpu_s(run.episodes) / 60
    say(f"Decisions took {cpu_min:.1f} CPU minutes; this call took {elapsed_min:.1f} min with {jobs} jobs.")
    say(f"Wrote {ship(protocol, entrant, run.episodes)}.")
    return True


def chosen_sets(agents: Sequence[str], envs: Sequence[str], split: str | None) -> list[tuple[str, str, str]]:
    ids = [env_id for given in envs for env_id in (SUITE if given == "suite" else [full_id(given)])]
    for agent in agents:
        if agent not in registered_agents():
            raise InputError(f"agent {agent!r}: only these can ship: {', '.join(registered_agents())}")
    if agents and ids:
        return [(agent, env_id, split or "test") for agent in agents for env_id in ids]
    return [
        each
        for each in dict.fromkeys([*SHIPPED_SETS, *shipped_sets()])
        if each[0] in (agents or each) and each[1] in (ids or each) and split in (None, each[2])
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("agents", nargs="*", metavar="AGENT", help="by default all whose results ship")
    parser.add_argument("--env", nargs="+", default=[], metavar="ID", help="ids, or suite")
    parser.add_argument("--split", help="only this split")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--afresh", action="store_true", help="keep no shipped set on the word of a sample")
    parser.add_argument("--out", type=Path, default=Path("runs/shipped"), help="where episodes are saved")
    asked = parser.parse_args()
    try:
        if not (chosen := chosen_sets(asked.agents, asked.env, asked.split)):
            raise InputError("no such set ships: to add one, give its agent and --env")
        made = [make(*each, asked.jobs, asked.out, asked.afresh) for each in chosen]
    except InputError as error:
        parser.error(str(error))
    return 0 if all(made) else 1


if __name__ == "__main__":
    raise SystemExit(main())
