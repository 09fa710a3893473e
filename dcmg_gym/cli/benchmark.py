"""`dcmg benchmark`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dcmg_gym.cli import options
from dcmg_gym.errors import InputError


def benchmark(
    agents: Annotated[list[str], typer.Argument(metavar="AGENT...", help="Each is SPEC or NAME=SPEC.")],
    suite: Annotated[bool, typer.Option("--suite", help="Score on every task of the suite.")] = False,
    out: options.Out = Path("runs/benchmark"),
    days: options.Days = None,
    seed: Annotated[int, typer.Option(help="Chooses every day's noise and forecast errors.")] = 0,
    repeats: Annotated[int, typer.Option(help="Run each day under this many seeds, from --seed on.")] = 1,
    reference: Annotated[
        str | None,
        typer.Option(help="The agent that ratios are taken to, or none. By default mpc; on the suite none."),
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="A day fails if a decision takes longer.")
    ] = None,
    agent_option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME:OPTION=VALUE", help="An option of one agent's environment alone."),
    ] = None,
    env_id: options.EnvId = None,
    scenario: options.ScenarioFile = None,
    split: options.Split = "test",
    forecast: options.Forecast = None,
    primary: options.Primary = None,
    secondary: options.Secondary = None,
    safety_layer: options.SafetyLayer = False,
    jobs: options.Jobs = None,
    backend: options.Backend = "processes",
    recompute: options.Recompute = False,
) -> None:
    """Compare agents over many days: on the suite, or by default with the MPC on dcmg/Feeder16-v0.

    A SPEC is a name such as `rule`, `module:object`, `file.py:object`, or a saved model. Agents with one
    NAME are pooled as training seeds. With --suite, `{task}` in a SPEC stands for each task, as in
    `runs/{task}/model.zip`. Repeat the command to resume it.
    """
    from dcmg_gym.report import benchmark as api
    from dcmg_gym.report.terminal import print_results, print_suite, say

    if suite and (env_id or scenario):
        raise InputError("--suite runs the suite's own tasks: leave out --env and --scenario, or --suite")
    if reference is None:
        reference = "none" if suite else "mpc"
    settings: dict[str, Any] = {
        "split": split,
        "days": days,
        "seed": seed,
        "repeats": repeats,
        "env_options": options.env_options(
            forecast=forecast, primary=primary, secondary=secondary, safety_layer=safety_layer
        ),
        "agent_options": options.agent_options(agent_option or ()),
        "reference": None if reference.lower() == "none" else reference,
        "time_limit_s": time_limit,
        "jobs": jobs,
        "backend": backend,
        "out": out,
        "recompute": recompute,
        "progress": True,
    }
    try:
        if suite:
            print_suite(api.benchmark_suite(agents, **settings))
        else:
            print_results(api.benchmark(agents, env_id=env_id, scenario=scenario, **settings))
    except KeyboardInterrupt:
        say(f"Stopped. Finished episodes are saved in {out}; the same command resumes.")
        raise typer.Exit(130) from None
    say(f"Wrote {out / 'report.html'}, with episodes.csv and summary.json beside it.")
    if not (suite or env_id or scenario):
        say("This is the default task, whose forecasts leak the future. For a fair score, add --suite.")
