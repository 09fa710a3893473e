"""`dcmg init`: a commented scenario to start from."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from dcmg_gym.errors import InputError
from dcmg_gym.scenario.files import SHIPPED_SCENARIOS, shipped_path
from dcmg_gym.scenario.problems import choices
from dcmg_gym.scenario.schema import FORMAT_VERSION


def init(
    file: Annotated[Path, typer.Argument(help="The file to write, or a folder.")] = Path("scenario.toml"),
    like: Annotated[str, typer.Option(help="The shipped scenario to copy.")] = "four_bus",
) -> None:
    """Write a commented scenario of the newest format, which runs as it is. No file is ever overwritten."""
    if like not in SHIPPED_SCENARIOS:
        raise InputError(f"--like {like}: {choices(like, SHIPPED_SCENARIOS, 'shipped scenarios')}")
    text = shipped_path(f"{like}_v1" if f"{like}_v1" in SHIPPED_SCENARIOS else like).read_bytes()
    if file.is_dir():
        file /= "scenario.toml"
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        with file.open("xb") as written:
            written.write(text.replace(b"format_version = 1", b"format_version = %d" % FORMAT_VERSION))
    except FileExistsError:
        raise InputError(f"{file} exists already: give another name, or move it away") from None
    quoted = shlex.quote(str(file))
    print(f"Wrote {file}. Edit it, then:")
    print(f"  dcmg check {quoted}")
    print(f"  dcmg benchmark rule --scenario {quoted} --days 3 --out results")
