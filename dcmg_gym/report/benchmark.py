"""The benchmark as users call it: run the agents, on one task or on the suite, and write the results."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import dcmg_gym
from dcmg_gym.evaluation.agents import labelled, listed
from dcmg_gym.evaluation.progress import say, starting
from dcmg_gym.evaluation.protocol import make_protocol
from dcmg_gym.evaluation.results import Results, Score
from dcmg_gym.evaluation.runner import prepare
from dcmg_gym.evaluation.suite import SuiteResults, agents_for
from dcmg_gym.evaluation.workers import Workers
from dcmg_gym.report.files import BENCHMARK_FILES, holds_results, shelve, write_results

YARDSTICKS = ("mpc", "mpc-stochastic")  # They join the suite where all their results ship.


def benchmark(
    agents: Any,
    *,
    env_id: str | None = None,
    scenario: Any = None,
    split: str = "test",
    days: int | None = None,
    seed: int = 0,
    repeats: int = 1,
    env_options: Mapping[str, Any] | None = None,
    agent_options: Mapping[str, Mapping[str, Any]] | None = None,
    reference: str | None = "mpc",
    time_limit_s: float | None = None,
    jobs: int | None = None,
    backend: str | None = None,
    out: str | Path | None = None,
    recompute: bool = False,
    progress: bool = False,
) -> Results:
    """Run agents through the same days, and compare each with the reference.

    Args:
        agents: One agent, a list, or a mapping from label to an agent or a list of its training seeds.
            An agent is a registered name, `module:object`, `file.py:object`, the path of a saved model,
            a class or factory that takes `env`, an object with `predict`, or a function of the observation.
        env_id: By default `dcmg/Feeder16-v0`, or `dcmg/Custom-v0` when `scenario` is given.
        days: How many days, spread evenly over the split. By default all.
        seed: Chooses the noise and forecast errors of every day. Shipped results are for 0.
        repeats: Run each day under this many seeds, from `seed` on.
        env_options: The environment's options, for all agents.
        agent_options: By an agent's label or spec, the options of its environment alone.
        reference: The agent that ratios are taken to. It joins the benchmark if it is not among `agents`.
        time_limit_s: A day fails if one of `agents` takes longer over a decision.
        jobs: Episodes at a time.
        backend: `inline` (the default for one job without a time limit), `processes` or `ray`.
        out: A folder for the results and the report. Episodes are saved there as they finish, and the
            same call later runs only those that are missing. Earlier results move to `earlier/N`.
        recompute: Run even the agents whose results ship with the package.
        progress: Show a progress bar.
    """
    workers = _workers(backend, jobs, time_limit_s)
    protocol = make_protocol(env_id, scenario, split, seed, env_options)
    with starting(shown=progress):
        contest = prepare(
            labelled(agents),
            protocol,
            days=days,
            repeats=repeats,
            reference=reference,
            time_limit_s=time_limit_s,
            agent_options=agent_options,
        )
    folder = _claim(out)
    results = contest.hold(workers, folder, recompute=recompute, progress=progress)
    _write(results, folder, progress)
    return results


def benchmark_suite(
    agents: Any,
    *,
    split: str = "test",
    days: int | None = None,
    seed: int = 0,
    repeats: int = 1,
    env_options: Mapping[str, Any] | None = None,
    agent_options: Mapping[str, Mapping[str, Any]] | None = None,
    reference: str | None = None,
    time_limit_s: float | None = None,
    jobs: int | None = None,
    backend: str | None = None,
    out: str | Path | None = None,
    recompute: bool = False,
    progress: bool = False,
) -> SuiteResults:
    """Score agents on every task of `dcmg_gym.SUITE`, between the rule (0) and the oracle (100).

    The arguments are those of `benchmark`; `days` counts for each task. In place of an agent there may
    stand a mapping from each task's id to its agent, or a spec in which `{task}` stands for the id without
    `dcmg/`, as in `runs/{task}/policy.npz`. Every agent is loaded for every task before any day runs.
    The rule and the oracle always join, and the two MPCs where their results ship.
    """
    workers, suite = _workers(backend, jobs, time_limit_s), dcmg_gym.SUITE
    agents = agents if isinstance(agents, Mapping) else listed(agents)
    with starting(shown=progress):
        contests = {
            env_id: prepare(
                agents_for(agents, env_id, suite),
                make_protocol(env_id, None, split, seed, env_options),
                days=days,
                repeats=repeats,
                reference=reference,
                anchored=True,
                time_limit_s=time_limit_s,
                agent_options=agent_options,
            )
            for env_id in suite
        }
    folder = _claim(out)
    tasks = {
        env_id: contest.hold(workers, folder, recompute=recompute, progress=progress)
        for env_id, contest in contests.items()
    }
    for name in () if recompute else YARDSTICKS:
        entered = (run.entrant for each in tasks.values() for run in each.runs)
        if not any(name in (entrant.label, entrant.run) for entrant in entered):
            runs = {env_id: run for env_id, contest in contests.items() if (run := contest.shipped(name))}
            if len(runs) == len(tasks):
                tasks = {key: replace(each, runs=[*each.runs, runs[key]]) for key, each in tasks.items()}
    results = SuiteResults(tasks)
    _write(results, folder, progress)
    return results


def score(agent: Any, *, split: str = "val", **settings: Any) -> Score:
    """One agent against the MPC, by default on the val split. It takes the settings of `benchmark`."""
    return next(iter(benchmark(agent, split=split, **settings).scores.values()))


def _workers(backend: str | None, jobs: int | None, time_limit_s: float | None) -> Workers:
    """Only in a process of its own can an agent be stopped whatever it does."""
    return Workers(backend or ("inline" if jobs in (None, 1) and time_limit_s is None else "processes"), jobs)


def _claim(out: str | Path | None) -> Path | None:
    """The folder, refused before any day runs if another's files are in the way."""
    if out is None:
        return None
    holds_results(folder := Path(out).expanduser(), "benchmark", BENCHMARK_FILES)
    return folder


def _write(results: Results | SuiteResults, folder: Path | None, progress: bool) -> None:
    if folder is None:
        return
    if holds_results(folder, "benchmark", BENCHMARK_FILES):
        shelf = shelve(folder, BENCHMARK_FILES)
        if progress:
            say(f"The earlier results in this folder are now in {shelf}.")
    write_results(results, folder)
