"""The options that several commands share."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from dcmg_gym.errors import InputError

_TASK, _RUNNING = "Environment", "Running"

EnvId = Annotated[
    str | None, Option("--env", metavar="ID", help="The environment's id.", rich_help_panel=_TASK)
]
ScenarioFile = Annotated[
    str | None,
    Option("--scenario", metavar="FILE", help="A scenario's file or shipped name.", rich_help_panel=_TASK),
]
Split = Annotated[str, Option(help="train, val, test or all.", rich_help_panel=_TASK)]
Forecast = Annotated[
    str | None, Option(help="noisy (default), persistence or perfect.", rich_help_panel=_TASK)
]
Primary = Annotated[str | None, Option(help="steady (default) or dynamic.", rich_help_panel=_TASK)]
Secondary = Annotated[str | None, Option(help="fast (default) or ipopt.", rich_help_panel=_TASK)]
SafetyLayer = Annotated[
    bool,
    Option("--safety-layer", help="Move each action to the nearest feasible one.", rich_help_panel=_TASK),
]
Days = Annotated[int | None, Option(help="Only this many days, spread over the split.")]
Jobs = Annotated[int | None, Option("--jobs", "-j", help="Episodes at a time.", rich_help_panel=_RUNNING)]
Backend = Annotated[str, Option(help="processes, ray, or inline (for a debugger).", rich_help_panel=_RUNNING)]
Recompute = Annotated[
    bool, Option("--recompute", help="Use none of the shipped results.", rich_help_panel=_RUNNING)
]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]


def agent_options(texts: Sequence[str]) -> dict[str, dict[str, Any]]:
    """`NAME:OPTION=VALUE`, or `NAME:OPTION` for true, by name."""
    chosen: dict[str, dict[str, Any]] = {}
    for text in texts:
        if not (match := re.fullmatch(r"(.+):([\w-]+)(?:=(\w+))?", text)):
            raise InputError(
                f"--agent-option {text!r}: write NAME:OPTION=VALUE, as in mine:safety_layer=true"
            )
        name, option, value = match.groups("true")
        flags = {"true": True, "false": False}
        chosen.setdefault(name, {})[option.replace("-", "_")] = flags.get(value.lower(), value)
    return chosen


def env_options(**given: Any) -> dict[str, Any]:
    """The options that the user set. The environment holds the defaults of the others."""
    return {name: value for name, value in given.items() if value not in (None, False)}
