"""`dcmg leaderboard`."""

import os
import platform
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import dcmg_gym
from dcmg_gym.cli import options
from dcmg_gym.errors import InputError

LEAKING_BOARDS = ("dcmg/Feeder16-v0", "dcmg/Feeder16Faults-v0")
# Slow agents that are left out, unless they are named, where their results do not ship.
NOT_ON_THE_SUITE, ONLY_ON_THE_SUITE = ("mpc-perfect",), ("mpc-stochastic",)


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
    from dcmg_gym.evaluation.store import write_atomically
    from dcmg_gym.evaluation.suite import SuiteResults
    from dcmg_gym.report import leaderboard as markdown
    from dcmg_gym.report.benchmark import benchmark
    from dcmg_gym.report.terminal import print_results, print_suite, say

    if page.exists() and not page.read_bytes().startswith(markdown.SIGNATURE.encode()):
        raise InputError(
            f"{page}: `dcmg leaderboard` did not write this file. Move it, or give another --page"
        )
    if readme is None and Path("README.md").is_file() and markdown.START in _read(Path("README.md")):
        readme = Path("README.md")
    if readme:
        markdown.check_markers(_read(readme), str(readme))
    entries = _entries(agents)
    boards = {}
    for env_id, (names, notes) in entries.items():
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
        boards[env_id] = replace(results, notes=[*results.notes, *notes])
        print_results(boards[env_id])
    suite = SuiteResults({env_id: boards[env_id] for env_id in dcmg_gym.SUITE})
    leaking = [boards[env_id] for env_id in LEAKING_BOARDS]
    print_suite(suite)
    write_atomically(page, markdown.leaderboard_page(suite, leaking, _processor()).encode())
    say(f"Wrote {page}.")
    if readme:
        link = Path(os.path.relpath(page, readme.parent)).as_posix()
        write_atomically(readme, markdown.with_headline(_read(readme), suite, leaking[0], link).encode())
        say(f"Wrote the headline in {readme}.")
    else:
        say(f"No README.md here has the line {markdown.START}, so no headline was written.")


def _entries(asked: list[str] | None) -> dict[str, tuple[list[str], list[str]]]:
    """For each board, the specs of its agents and the notes on those that are left out."""
    from dcmg_gym.evaluation import runner
    from dcmg_gym.evaluation.agents import enter_agents
    from dcmg_gym.evaluation.protocol import make_protocol
    from dcmg_gym.evaluation.specs import registered_agents

    entries = {}
    for env_id in dcmg_gym.SUITE:
        specs = asked or [name for name in registered_agents() if name not in NOT_ON_THE_SUITE]
        entries[env_id] = runner.applicable_agents(env_id, list(dict.fromkeys([*specs, *runner.ANCHORS])))
    for env_id in LEAKING_BOARDS:
        specs = asked or [name for name in registered_agents() if name not in ONLY_ON_THE_SUITE]
        names, notes = runner.applicable_agents(env_id, specs)
        entries[env_id] = names or [runner.ANCHORS[0]], notes
    for spec in asked or ():
        if not any(spec in names for names, _ in entries.values()):
            enter_agents(spec, make_protocol(dcmg_gym.SUITE[0]))  # It fits no board, and this says why.
    return entries


def _read(path: Path) -> str:
    try:
        return path.read_bytes().decode()
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: not UTF-8 text. Save it as UTF-8") from error


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return f"one core ({named[1] if named else platform.processor() or platform.machine()})"
