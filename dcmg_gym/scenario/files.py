"""Find, read and validate scenarios."""

import os
import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dcmg_gym.errors import InputError
from dcmg_gym.scenario.checks import find_problems
from dcmg_gym.scenario.extends import overlay
from dcmg_gym.scenario.generator import generate_scenario
from dcmg_gym.scenario.problems import Problem, choices, refusal, schema_problems
from dcmg_gym.scenario.schema import FORMAT_VERSION, Scenario
from dcmg_gym.scenario.toml_text import read_toml

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario

SHIPPED_SCENARIOS = (
    "paper_day",
    "feeder16",
    "feeder16_faults",
    "four_bus",
    "site380",
    "feeder16_v1",
    "feeder16_faults_v1",
    "building",
    "village21",
    "farm",
    "depot",
)
MAX_EXTENDS_DEPTH = 32
_GENERATED = re.compile(r"mesh(\d{1,9})(?:_seed(\d{1,20}))?")


def load_scenario(source: ScenarioSource) -> Scenario:
    """A validated scenario whose series files have absolute paths.

    `source` is a shipped name, a generated one such as `mesh160` or `mesh160_seed3`, the path of a TOML
    file, a dictionary with the content of such a file, or a `Scenario`. Paths in a file are relative to
    that file, and all others to the working directory. A dictionary is of format 1 unless it has a
    `format_version`. The series are read later, by `load_profiles`.
    """
    return _load(source, Path(), ())


def shipped_path(name: str) -> Path:
    """Where a shipped scenario's file is installed."""
    return Path(str(files("dcmg_configs") / f"{name}.toml"))


def _load(source: object, folder: Path, chain: tuple[Path, ...]) -> Scenario:
    """`chain` holds the files that are waiting for this one, each extending the next."""
    if isinstance(source, Scenario):
        return _checked(source, source.name, folder)
    if isinstance(source, Mapping):
        return _build({"format_version": 1, **source}, "scenario", "scenario", folder, chain)
    asker = f"{chain[-1]}: extends = " if chain else ""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{asker or 'scenario = '}{source!r}: give a shipped name or the path of a TOML file"
        )
    if isinstance(source, str) and (generated := _GENERATED.fullmatch(source)):
        return generate_scenario(int(generated[1]), int(generated[2] or 0))
    path = shipped_path(str(source)) if source in SHIPPED_SCENARIOS else _local(folder, os.fspath(source))
    if not os.path.exists(path):
        raise InputError(f'{asker}"{source}": {_not_found(path)}')
    if any(path.samefile(waiting) for waiting in chain):
        circle = " -> ".join(file.name for file in (*chain, path))
        raise InputError(f'{asker}"{source}": the files extend each other in a circle ({circle})')
    if len(chain) > MAX_EXTENDS_DEPTH:
        raise InputError(
            f'{asker}"{source}": past the limit of {MAX_EXTENDS_DEPTH} files that extend another'
        )
    return _build(read_toml(path), str(path), path.stem, path.parent, (*chain, path))


def _build(
    content: dict[str, Any], origin: str, name: str, folder: Path, chain: tuple[Path, ...]
) -> Scenario:
    if mend := _version_problem(content.get("format_version")):
        raise refusal(origin, content, [Problem(("format_version",), mend)])
    content = {"name": name, **content}
    if "extends" in content:
        base = _load(content.pop("extends"), folder, chain)
        content = overlay(base.model_dump(mode="json", by_alias=True, exclude_none=True), content, origin)
    try:
        scenario = Scenario.model_validate(content)
    except ValidationError as error:
        raise refusal(origin, content, schema_problems(error)) from None
    return _checked(scenario, origin, folder)


def _version_problem(version: object) -> str | None:
    if version is None:
        return f"missing: put `format_version = {FORMAT_VERSION}` above the first [heading]"
    if type(version) is int and version > FORMAT_VERSION:
        return f"this dcmg-gym reads formats 1 to {FORMAT_VERSION}: upgrade it to read a newer one"
    return None if version in (1, FORMAT_VERSION) else f"must be the number 1 or {FORMAT_VERSION}"


def _checked(scenario: Scenario, origin: str, folder: Path) -> Scenario:
    if problems := find_problems(scenario):
        raise refusal(origin, scenario.model_dump(by_alias=True), problems)
    moved = {
        name: series.model_copy(update={"file": path})
        for name, series in scenario.series.items()
        if series.file and (path := os.path.abspath(_local(folder, series.file))) != series.file
    }
    return scenario.model_copy(update={"series": scenario.series | moved}) if moved else scenario


def _local(folder: Path, written: str) -> Path:
    """A path as written on any system."""
    path = folder / os.path.expanduser(written)
    return path if os.path.exists(path) else folder / os.path.expanduser(written.replace("\\", "/"))


def _not_found(path: Path) -> str:
    # Notepad adds .txt to a name, and Explorer then hides it.
    for ending in (".toml", ".txt"):
        if os.path.isfile(f"{path}{ending}"):
            return f'no such file; did you mean "{path.name}{ending}"?'
    hint = choices(path.stem, SHIPPED_SCENARIOS, "shipped scenarios")
    return f"no such file or shipped scenario (generated ones are named like mesh40); {hint}"
