"""Lay a scenario's own values over those of the scenario that it extends.

Tables merge key by key. Units and loads are matched by name and lines by their buses; an entry without
a match is added, and one with `remove = true` takes its match away. `remove = ["key"]` drops inherited
keys from a table. Any other value, lists included, replaces the inherited one.
"""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import Any

from dcmg_gym.scenario.problems import Place, Problem, choices, refusal
from dcmg_gym.scenario.series import SERIES_SOURCES

_MATCHED_LISTS = (("units",), ("loads",), ("lines",))


def overlay(base: Mapping[str, Any], own: Mapping[str, Any], origin: str) -> dict[str, Any]:
    """The merged content. `origin` names `own` in errors."""
    problems: list[Problem] = []
    merged = _merge_table(base, own, (), problems)
    if problems:
        raise refusal(origin, own, problems)
    return merged


def _merge_table(
    base: Mapping[str, Any], own: Mapping[str, Any], place: Place, problems: list[Problem]
) -> dict[str, Any]:
    merged, changes = dict(base), dict(own)
    if isinstance(changes.get("remove"), list | tuple):
        for key in map(str, changes.pop("remove")):
            if key not in base:
                mend = f'no "{key}" is inherited here; {choices(key, list(base), "keys")}'
                problems.append(Problem((*place, "remove"), mend))
            merged.pop(key, None)
    for key, value in changes.items():
        inherited, inner = merged.get(key), (*place, key)
        if inner in _MATCHED_LISTS and _is_entries(value):
            merged[key] = _merge_entries(inherited or [], value, inner, problems)
        elif isinstance(inherited, Mapping) and isinstance(value, Mapping):
            # Another file's unit or time zone must not carry over to a new source.
            new_source = place == ("series",) and any(source in value for source in SERIES_SOURCES)
            merged[key] = value if new_source else _merge_table(inherited, value, inner, problems)
        else:
            merged[key] = value
    return merged


def _merge_entries(
    base: Sequence[Mapping[str, Any]], own: Sequence[Mapping[str, Any]], place: Place, problems: list[Problem]
) -> list[Mapping[str, Any]]:
    merged = dict(enumerate(base))
    unmatched: defaultdict[object, deque[int]] = defaultdict(deque)  # Parallel lines match in order.
    for index, entry in merged.items():
        unmatched[_identity(entry, place)].append(index)
    for position, given in enumerate(own):
        matches = unmatched[_identity(given, place)]
        entry = {key: value for key, value in given.items() if key != "remove" or value is not False}
        if entry.get("remove") is True:
            if matches:
                del merged[matches.popleft()]
            else:
                problems.append(Problem((*place, position, "remove"), "no such entry is inherited"))
        elif not matches:
            problems += _misspelt(base, entry, (*place, position))
            merged[len(base) + position] = entry
        else:
            index = matches.popleft()
            same_kind = "kind" not in entry or entry["kind"] == base[index].get("kind")
            merged[index] = _merge_table(
                base[index] if same_kind else {}, entry, (*place, position), problems
            )
    return list(merged.values())


def _misspelt(base: Sequence[Mapping[str, Any]], entry: Mapping[str, Any], place: Place) -> list[Problem]:
    """A new unit or load needs a bus, so one without was meant to change an inherited one."""
    if place[0] == "lines" or "bus" in entry:
        return []
    names = [inherited["name"] for inherited in base]
    hint = choices(entry.get("name"), names, "inherited names")
    return [Problem((*place, "name"), f"matches nothing inherited, and a new entry needs a bus; {hint}")]


def _is_entries(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(entry, Mapping) for entry in value)


def _identity(entry: Mapping[str, Any], place: Place) -> object:
    if place == ("lines",):
        return frozenset((str(entry.get("from")), str(entry.get("to"))))
    return str(entry.get("name"))
