"""The benchmark as users call it: run the agents, and write the results."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dcmg_gym.data.profiles import load_profiles
from dcmg_gym.evaluation.agents import enter_agents
from dcmg_gym.evaluation.progress import say, starting
from dcmg_gym.evaluation.protocol import make_protocol, options_of
from dcmg_gym.evaluation.results import Results, Score
from dcmg_gym.evaluation.runner import gather, with_reference
from dcmg_gym.evaluation.sb3 import SavedModel
from dcmg_gym.evaluation.store import load_shipped
from dcmg_gym.evaluation.workers import Workers
from dcmg_gym.report.files import BENCHMARK_FILES, holds_results, shelve, write_results


def benchmark(
    agents: Any,
    *,
    env_id: str | None = None,
    scenario: Any = None,
    split: str = "test",
    days: int | None = None,
    seed: int = 0,
    env_options: Mapping[str, Any] | None = None,
    reference: str | None = "mpc",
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
        env_options: The environment's options, for all agents.
        reference: The agent that ratios are taken to. It joins the benchmark if it is not among `agents`.
        jobs: Episodes at a time.
        backend: `inline` (the default for one job), `processes` or `ray`.
        out: A folder for the results and the report. Episodes are saved there as they finish, and the
            same call later runs only those that are missing. Earlier results move to `earlier/N`.
        recompute: Run even the agents whose results ship with the package.
        progress: Show a progress bar.
    """
    workers = Workers(backend or ("inline" if jobs in (None, 1) else "processes"), jobs)
    protocol = make_protocol(env_id, scenario, split, seed, env_options)
    chosen = protocol.spread_days(days)
    folder = None if out is None else Path(out).expanduser()
    notes = list(load_profiles(protocol.scenario).notes)
    if days and days > len(chosen):
        notes.append(f"{days} days were asked for, and the {split} split has {len(chosen)}.")
    with starting(shown=progress):
        entrants, reference = with_reference(enter_agents(agents, protocol), reference, protocol)
    again = folder is not None and holds_results(folder, "benchmark", BENCHMARK_FILES)
    for entrant in entrants:
        if isinstance(entrant.target, SavedModel) and entrant.target.note:
            notes.append(f"{entrant.run}: {entrant.target.note}.")
    mpc = next((each for each in entrants if each.registered == "mpc" and each.label == reference), None)
    if progress and mpc and not recompute and not load_shipped(protocol, mpc)[1]:
        say("No results of the MPC ship for these settings, so it runs too. Fewer --days are quicker.")
    runs = gather(protocol, entrants, chosen, workers, folder, recompute=recompute, progress=progress)
    results = Results(protocol, options_of(protocol.make_env()), chosen, runs, reference, notes)
    if folder:
        if again:
            shelf = shelve(folder, BENCHMARK_FILES)
            if progress:
                say(f"The earlier results in this folder are now in {shelf}.")
        write_results(results, folder)
    return results


def score(agent: Any, *, split: str = "val", **settings: Any) -> Score:
    """One agent against the MPC, by default on the val split. It takes the settings of `benchmark`."""
    return next(iter(benchmark(agent, split=split, **settings).scores.values()))
