"""`dcmg train`. The algorithms are found through an entry-point group, which other packages can join."""

import shlex
from importlib.metadata import entry_points
from pathlib import Path
from typing import Annotated, Any

import typer

from dcmg_gym.cli import options
from dcmg_gym.errors import InputError

TRAINER_GROUP = "dcmg_gym.trainers"  # name -> a function like `dcmg_baselines.rl.training.train`
UNSHIPPED_DAYS = 7  # Where the MPC must be run, it takes far longer than the policy.


def train(
    algorithm: Annotated[str, typer.Argument(metavar="ALGO", help="es, ppo or sac.")],
    out: options.Out = Path("runs/train"),
    seed: Annotated[int, typer.Option(help="Fixes the whole run.")] = 0,
    steps: Annotated[int | None, typer.Option(help="Environment steps in all.")] = None,
    imitate: Annotated[
        str | None, typer.Option(metavar="AGENT", help="Start by imitating this agent, or none.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file that changes some settings.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in --out.")] = False,
    reference: Annotated[str, typer.Option(help="The agent to score against at the end, or none.")] = "mpc",
    score_days: Annotated[
        int | None,
        typer.Option(
            min=1, help=f"Val days of that score: all, or {UNSHIPPED_DAYS} if the MPC's are not shipped."
        ),
    ] = None,
    threads: Annotated[int | None, typer.Option(help="Threads that step the environments.")] = None,
    env_id: options.EnvId = None,
    scenario: options.ScenarioFile = None,
    forecast: options.Forecast = None,
) -> None:
    """Train a policy, by default on dcmg/Feeder16-v0, and score it against the MPC on the val split.

    It writes policy.npz, which did best in validation and which `dcmg benchmark` takes, with a checkpoint,
    progress.csv and TensorBoard logs.
    """
    from dcmg_gym.evaluation import runner
    from dcmg_gym.evaluation.agents import enter_agent
    from dcmg_gym.evaluation.protocol import make_protocol
    from dcmg_gym.report.benchmark import benchmark
    from dcmg_gym.report.terminal import print_results, say

    trainers = entry_points(group=TRAINER_GROUP)
    if algorithm not in trainers.names:
        raise InputError(f"algorithm = {algorithm!r}: choose one of {', '.join(sorted(trainers.names))}")
    chosen = options.env_options(forecast=forecast)
    task: dict[str, Any] = {"env_id": env_id, "scenario": scenario, "env_options": chosen}
    against = None if reference.lower() == "none" else reference
    if against:  # A mistake in it should not wait for the end of training.
        enter_agent(against, make_protocol(env_id, scenario, "val", options=chosen))

    given = {"seed": seed, "steps": steps, "imitate": imitate, "config": config, "env": env_id}
    given |= {"scenario": scenario, "forecast": forecast, "threads": threads, "out": out}
    words = [word for name, value in given.items() if value is not None for word in (f"--{name}", str(value))]
    settings = {"steps": steps, "imitate": "" if imitate == "none" else imitate}
    try:
        policy = trainers[algorithm].load()(
            algorithm,
            out,
            **task,
            seed=seed,
            config=config,
            resume=resume,
            threads=threads,
            progress=True,
            command=shlex.join(["dcmg", "train", algorithm, *words, *["--resume"] * resume]),
            **{name: value for name, value in settings.items() if value is not None},
        )
    except KeyboardInterrupt:
        say(f"Stopped. Add --resume to the command to go on from the last checkpoint in {out}.")
        raise typer.Exit(130) from None
    say(f"Wrote the policy to {out}. For the test split, give that folder to `dcmg benchmark`.")

    if score_days is None and against == "mpc" and not runner.is_shipped(against, split="val", **task):
        score_days = UNSHIPPED_DAYS
    results = benchmark(
        {f"trained {algorithm}": policy},
        **task,
        split="val",
        days=score_days,
        reference=against,
        progress=True,
    )
    print_results(results)
    say("The policy was chosen on these days, which flatters it a little.")
