"""`dcmg run`."""

from pathlib import Path
from typing import Annotated

import typer

from dcmg_gym.cli import options

DEFAULT_ID = "dcmg/PaperDay-v0"


def run(
    agent: Annotated[
        str, typer.Option(help="A name, module:object, file.py:object or a saved model.")
    ] = "mpc",
    out: options.Out = Path("runs/run"),
    day: Annotated[int, typer.Option(help="The day of the split, from 0.")] = 0,
    days: Annotated[
        int | None,
        typer.Option(help="The episode's length, by default the scenario's. The charge carries over."),
    ] = None,
    seed: Annotated[int, typer.Option(help="Chooses the noise and the forecast errors.")] = 0,
    env_id: options.EnvId = None,
    scenario: options.ScenarioFile = None,
    split: options.Split = "train",
    forecast: options.Forecast = None,
    primary: options.Primary = None,
    secondary: options.Secondary = None,
    safety_layer: options.SafetyLayer = False,
) -> None:
    """Run one agent through one episode, by default the paper's MPC through dcmg/PaperDay-v0.

    It prints the costs, and writes summary.json, steps.csv, minutes.csv and episode.png. For a year, give
    `--split all --days 365`: days.csv then takes the place of minutes.csv.
    """
    from dcmg_gym.evaluation.agents import enter_agents
    from dcmg_gym.evaluation.protocol import make_protocol
    from dcmg_gym.report.day import run_day
    from dcmg_gym.report.terminal import starting

    chosen = options.env_options(
        forecast=forecast, primary=primary, secondary=secondary, safety_layer=safety_layer
    )
    protocol = make_protocol(
        env_id or (None if scenario else DEFAULT_ID), scenario, split, seed, chosen, days
    )
    protocol.check_day(day)
    with starting():
        (entrant,) = enter_agents(agent, protocol)
    run_day(protocol, entrant, day, out.expanduser())
