"""The `dcmg` command.

A command is the Typer function `NAME` in the module `dcmg_gym.cli.NAME`. Only the module of the command
being run is imported, so that `dcmg --help` is quick.
"""

import io
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from dcmg_gym import __version__
from dcmg_gym.errors import InputError, MissingExtraError

COMMANDS = {
    "init": "Write a commented scenario to start from.",
    "check": "Validate a scenario and its data, and say what they mean.",
    "run": "Run one agent through one episode.",
    "benchmark": "Compare agents over many days, on one task or on the suite.",
    "train": "Train a policy, and score it against the MPC.",
    "collect": "Record an agent's episodes as a Minari data set.",
    "leaderboard": "Score every baseline and write the leaderboard.",
    "reproduce": "Compare each layer with the authors' published run.",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status: 2 for a mistake that the user can mend."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may hold letters that the console lacks.
    try:
        chosen = next((word for word in words if not word.startswith("-")), "")
        _application(chosen)(words, prog_name="dcmg")
    except SystemExit as end:
        return int(end.code or 0)
    except (InputError, MissingExtraError) as error:
        return _refuse(str(error))
    except OSError as error:
        if error.filename is None:
            raise
        return _refuse(f"{error.filename}: {error.strerror}")
    return 0


def _refuse(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return 2


def _application(chosen: str) -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    application.callback()(_root)
    for name, summary in COMMANDS.items():
        if name == chosen:
            application.command(name)(getattr(import_module(f"{__name__}.{name}"), name))
        else:
            application.command(name, help=summary)(lambda: None)
    return application


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dcmg-gym {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A benchmark for energy management in DC microgrids."""
