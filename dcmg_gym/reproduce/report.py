"""`dcmg reproduce` from the file to the tables, the figure and the summary."""

import io
from collections.abc import Collection
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from dcmg_gym import __version__
from dcmg_gym.errors import InputError
from dcmg_gym.evaluation.store import write_atomically
from dcmg_gym.report.files import holds_results, shelve, write_json
from dcmg_gym.report.terminal import progress_bar, say
from dcmg_gym.reproduce.comparison import Comparison, check_layers, clock, compare
from dcmg_gym.reproduce.figure import comparison_figure
from dcmg_gym.reproduce.published import other_controller, read_published_run
from dcmg_gym.reproduce.secondary_layer import Miss
from dcmg_gym.reproduce.setting import DIFFERENCES
from dcmg_gym.reproduce.tertiary_layer import STEP_MINUTES

FORMAT_VERSION = 1
FILES = ("summary.json", "comparison.png")
_MOST_MISSES_PRINTED = 30


def report_reproduction(path: Path, folder: Path, layers: Collection[str], *, as_in_text: bool) -> bool:
    """Compare, print and write. True if every target was met."""
    check_layers(layers)
    run = read_published_run(path)
    if other := other_controller(run):
        if {"ems", "loop"} & set(layers):
            raise InputError(f"{path}: {other}, or compare only --layer flow and --layer scpf")
        say(f"{path.name} {other}.")
    again = holds_results(folder, "reproduce", FILES)
    settings = [] if as_in_text else list(DIFFERENCES)
    say(f"{path.name} against dcmg-gym {__version__}", "bold")
    say(f"Settings of the run: {'; '.join(settings)}." if settings else "Settings of the paper's text.")
    with progress_bar("decisions", len(STEP_MINUTES) * len({"ems", "loop"} & set(layers))) as advance:
        comparison = compare(run, layers, as_in_text=as_in_text, advance=advance)
    if comparison.scpf is not None and comparison.scpf.misses:
        _print_misses(comparison.scpf.misses)
    _print_checks(comparison)
    if again:
        say(f"The earlier comparison in this folder is now in {shelve(folder, FILES)}.")
    summary = {
        "format": "dcmg-reproduce",
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "settings": settings,
        "passed": comparison.passed,
        "checks": [check._asdict() for check in comparison.checks],
    }
    if comparison.scpf is not None:
        summary["scpf_misses"] = [
            miss._asdict() | {"explained": miss.explained} for miss in comparison.scpf.misses
        ]
    write_json(folder / FILES[0], summary)
    comparison_figure(comparison).savefig(picture := io.BytesIO(), format="png", dpi=110)
    write_atomically(folder / FILES[1], picture.getvalue())
    say(f"Wrote {' and '.join(FILES)} to {folder}.")
    return comparison.passed


def _print_misses(misses: list[Miss]) -> None:
    table = Table(
        "SCPF miss", "error V", "run's cost kW", "our cost kW", "retraced V", "cause", box=box.SIMPLE_HEAD
    )
    for miss in misses[:_MOST_MISSES_PRINTED]:
        values = (miss.error_v, miss.run_cost_kw, miss.our_cost_kw, miss.retraced_v)
        cause = "run short" if miss.explained else "[red]unknown"
        table.add_row(clock(miss.minute), *(f"{value:.4f}" for value in values), cause)
    Console().print(table)
    if len(misses) > _MOST_MISSES_PRINTED:
        say(f"{len(misses) - _MOST_MISSES_PRINTED} more are in {FILES[0]}.")
    say(
        "Run short: its solver stopped short of the optimum. Our solution keeps the same bounds at a lower "
        "cost, and asked for the powers that the run reached, our SCPF retraces its voltages.",
        "dim",
    )


def _print_checks(comparison: Comparison) -> None:
    table = Table("layer", "quantity", "found", "target", "", box=box.SIMPLE_HEAD, pad_edge=False)
    for *cells, passed in comparison.checks:
        table.add_row(*map(str, cells), "[green]ok" if passed else "[red]MISS")
    Console().print(table)
