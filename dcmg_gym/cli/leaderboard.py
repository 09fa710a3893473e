"""`dcmg leaderboard`."""

import os
import platform
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from dcmg_gym.cli import options
from dcmg_gym.errors import InputError

BOARDS = ("dcmg/Feeder16-v0", "dcmg/Feeder16Faults-v0")


def leaderboard(
    agents: Annotated[
        list[str] | None, typer.Argument(metavar="[AGENT]...", help="By default every registered agent.")
    ] = None,
    page: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path(
        "docs/leaderboard.md"
    ),
    readme: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where the headline goes. By default README.md, if marked."),
    ] = None,
    out: options.Out = Path("runs/leaderboard"),
    days: options.Days = None,
    reference: Annotated[str, typer.Option(help="The agent that ratios are taken to.")] = "mpc",
    jobs: options.Jobs = None,
    backend: options.Backend = "processes",
    recompute: options.Recompute = False,
) -> None:
    """Score every registered agent on the test splits; write the leaderboard and the README's headline."""
    from dcmg_gym.evaluation.runner import applicable_agents
    from dcmg_gym.evaluation.store import write_atomically
    from dcmg_gym.report import leaderboard as markdown
    from dcmg_gym.report.benchmark import benchmark
    from dcmg_gym.report.terminal import print_results, say

    if page.exists() and not page.read_bytes().startswith(markdown.SIGNATURE.encode()):
        raise InputError(
            f"{page}: `dcmg leaderboard` did not write this file. Move it, or give another --page"
        )
    if readme is None and Path("README.md").is_file() and markdown.START in _read(Path("README.md")):
        readme = Path("README.md")
    if readme:
        markdown.check_markers(_read(readme), str(readme))
    boards = []
    for env_id in BOARDS:
        names, notes = (agents, []) if agents else applicable_agents(env_id)
        results = benchmark(
            names,
            env_id=env_id,
            days=days,
            reference=reference,
            jobs=jobs,
            backend=backend,
            out=out / env_id.removeprefix("dcmg/"),
            recompute=recompute,
            progress=True,
        )
        boards.append(replace(results, notes=[*results.notes, *notes]))
        print_results(boards[-1])
    write_atomically(page, markdown.leaderboard_page(boards, _processor()).encode())
    say(f"Wrote {page}.")
    if readme:
        link = Path(os.path.relpath(page, readme.parent)).as_posix()
        write_atomically(readme, markdown.with_headline(_read(readme), boards[0], link).encode())
        say(f"Wrote the headline in {readme}.")
    else:
        say(f"No README.md here has the line {markdown.START}, so no headline was written.")


def _read(path: Path) -> str:
    try:
        return path.read_bytes().decode()
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: not UTF-8 text. Save it as UTF-8") from error


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return f"one core ({named[1] if named else platform.processor() or platform.machine()})"
