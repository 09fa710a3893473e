"""Writing results to a folder without harm to what is there, or to a spreadsheet that opens them."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from dcmg_gym.errors import InputError
from dcmg_gym.evaluation.results import Results, provenance
from dcmg_gym.evaluation.store import write_atomically
from dcmg_gym.evaluation.suite import SuiteResults

BENCHMARK_FILES = ("summary.json", "episodes.csv", "report.html")
_FORMULA_STARTS = ("=", "+", "-", "@")


def holds_results(folder: Path, kind: str, names: Sequence[str]) -> bool:
    """Make the folder, and tell whether this command has written there. Others' files are refused."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; give a folder for the results")
    folder.mkdir(parents=True, exist_ok=True)
    present = [name for name in names if (folder / name).exists()]
    try:
        found = json.loads((folder / "summary.json").read_bytes())["format"]
        ours = found == f"dcmg-{kind}" or (found, kind) == ("dcmg-suite", "benchmark")
    except (OSError, ValueError, KeyError, TypeError):
        ours = False
    if present and not ours:
        raise InputError(
            f"{folder / present[0]}: `dcmg {kind}` did not write this file, and would replace it. "
            "Give another folder, or move the file"
        )
    return ours


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_atomically(path, (json.dumps(_finite(content), indent=2) + "\n").encode())


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe, in titles too."""
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        safe[name] = table[name].map(_as_text)
    write_atomically(path, safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n").encode())


def write_results(results: Results | SuiteResults, folder: Path) -> None:
    """Write `BENCHMARK_FILES`. The summary goes first, since it marks the others as ours."""
    from dcmg_gym.report.page import report_page  # Matplotlib is slow to import.

    write_json(folder / "summary.json", results.summary())
    tasks = results.tasks.values() if isinstance(results, SuiteResults) else [results]
    write_csv(folder / "episodes.csv", pd.concat(map(_episodes_with_origin, tasks)))
    write_atomically(folder / "report.html", report_page(results).encode())


def _episodes_with_origin(results: Results) -> pd.DataFrame:
    summary = provenance("benchmark", results.protocol)
    origin = {name: summary[name] for name in ("format_version", "env_id", "scenario_hash", "split")}
    makers = [run.shipped_by(each) or summary["versions"] for run in results.runs for each in run.episodes]
    return results.episodes.assign(
        **origin,
        version=[maker["dcmg-gym"] for maker in makers],
        solver=[f"HiGHS {maker['highspy']}" for maker in makers],
        episode_days=results.protocol.episode_days,
    )


def shelve(folder: Path, names: Sequence[str]) -> Path:
    """Move an earlier command's files to the next free `earlier/N`, and return that folder."""
    shelves = (folder / "earlier" / str(count) for count in itertools.count(1))
    shelf = next(path for path in shelves if not path.exists())
    shelf.mkdir(parents=True)
    for name in reversed(names):
        if (folder / name).exists():
            (folder / name).rename(shelf / name)
    return shelf


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) else cell


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
