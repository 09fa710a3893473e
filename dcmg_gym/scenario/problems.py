"""What is wrong with a scenario, in words that name the field, its value and the mend."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from dcmg_gym.errors import InputError
from dcmg_gym.fields import BRANCHES, Place, Table
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.units import KINDS

_MOST_SHOWN = 10
_NUMBER = "must be a number, without quotes or unit and with a decimal point"
_DATE = "must be a date, as 2024-01-31"
_TABLE = "must be a table of keys and values"
_MEND_OF = {
    "missing": "missing: add it",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than_equal": "must be at most {le:,g}",
    "finite_number": "must be a finite number",
    "float_parsing": _NUMBER,
    "float_type": _NUMBER,
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "int_from_float": "must be a whole number",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "string_too_short": "may not be empty",
    "tuple_type": "must be a list in [ ]; a table that repeats is headed with double brackets, as [[units]]",
    "too_long": "has too many entries: the limit is {max_length:,}",
    "too_short": "needs at least one entry",
    "date_type": _DATE,
    "date_parsing": _DATE,
    "date_from_datetime_parsing": _DATE,
    "dict_type": _TABLE,
    "model_type": _TABLE,
    "model_attributes_type": _TABLE,
}
_MEND_OF_UNION: dict[str | int, str] = {
    "target": "must be a name in quotes, or a line's two buses as [3, 4]",
    "time_column": 'must be a heading in quotes, or several as ["Date", "Time"]',
}


class Problem(NamedTuple):
    """A place in the scenario, such as `("lines", 3, "to")`, and what to do about it."""

    place: Place
    mend: str


def refusal(origin: str, content: Mapping[str, Any], problems: Iterable[Problem]) -> InputError:
    """One error with a line for each problem. The values are looked up in `content`."""
    lines = [f"{origin}: {_describe(content, problem)}" for problem in dict.fromkeys(problems)]
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"and {len(lines) - _MOST_SHOWN:,} more"]
    return InputError("\n".join(lines))


def choices(wrong: object, options: Sequence[str], noun: str) -> str:
    """The option that was probably meant, or else the options."""
    text = str(wrong)[:100].strip().lower()
    by_lower = {option.lower(): option for option in options}
    # A key without its unit, such as `capacity`, is the commonest slip.
    close = [option for option in by_lower if option.startswith(f"{text}_")]
    close = close or get_close_matches(text, by_lower, n=1, cutoff=0.7)
    if close:
        return f'did you mean "{by_lower[close[0]]}"?'
    if not options:
        return f"there are no {noun}"
    return f"the {noun} are {', '.join(options[:20])}{', ...' if len(options) > 20 else ''}"


def schema_problems(error: ValidationError) -> Iterator[Problem]:
    """Pydantic's findings as problems."""
    for detail in error.errors(include_url=False):
        # Pydantic leaves out a list's bad entries, and then finds it too short.
        if detail["type"] != "too_short" or not detail["input"]:
            yield _problem(detail, *_locate(detail["loc"]))


def _problem(detail: ErrorDetails, place: Place, table: type[Table]) -> Problem:
    kind, context = detail["type"], detail.get("ctx", {})
    if kind == "extra_forbidden":
        return Problem(place, _unknown_key(str(place[-1]), table))
    if kind == "union_tag_not_found":
        return Problem((*place, "kind"), f"missing: add one of {', '.join(KINDS)}")
    if kind == "union_tag_invalid":
        hint = choices(context["tag"], list(KINDS), "kinds")
        return Problem((*place, "kind"), f"no such kind; {hint}")
    if place[-1] in _MEND_OF_UNION:
        return Problem(place, _MEND_OF_UNION[place[-1]])
    if kind == "literal_error":
        return Problem(place, "must be " + context["expected"].replace("'", '"'))
    if kind == "missing" and isinstance(place[-1], int):
        return Problem(place[:-1], "has too few entries")
    return Problem(place, _MEND_OF[kind].format(**context) if kind in _MEND_OF else detail["msg"])


def _unknown_key(key: str, table: type[Table]) -> str:
    if table is not Scenario and (key in Scenario.model_fields or key == "extends"):
        return "belongs to no table: move it above the first [heading]"
    if key == "remove":
        return "there is nothing to remove here: it takes away what `extends` brought"
    keys = [field.alias or name for name, field in table.model_fields.items()]
    return "unknown key; " + choices(key, [*keys, "extends"] if table is Scenario else keys, "keys here")


def _locate(location: Place) -> tuple[Place, type[Table]]:
    """The location without the branches of unions, and the table that holds its last key."""
    place: Place = ()
    holder: type[Table] = Scenario
    table: type[Table] = Scenario
    for depth, key in enumerate(location):
        if location[0] == "units" and depth == 2:
            table = KINDS[str(key)]
            continue
        if key in BRANCHES:
            continue
        place, holder = (*place, key), table
        is_series_name = location[0] == "series" and depth == 1
        if key in table.model_fields and not is_series_name:
            if key in _MEND_OF_UNION:
                break
            table = _table_in(table.model_fields[str(key)].annotation) or table
    return place, holder


def _table_in(annotation: Any) -> type[Table] | None:
    if inner := get_args(annotation):
        return next(filter(None, map(_table_in, inner)), None)
    return annotation if isinstance(annotation, type) and issubclass(annotation, Table) else None


def _describe(content: Mapping[str, Any], problem: Problem) -> str:
    value: Any = content
    path, owner = "", None
    for key in problem.place:
        path += f"[{key}]" if isinstance(key, int) else f".{key}"
        try:
            value = value[key]
        except (LookupError, TypeError):
            value = None
        if isinstance(key, int) and isinstance(value, Mapping) and problem.place[-1] != "name":
            owner = value.get("name", owner)
    shown = "" if value is None or isinstance(value, Mapping) else f" = {_as_toml(value)}"
    return f"{path[1:]}{shown}{f' (in {_as_toml(owner)})' if owner else ''}: {problem.mend}"


def _as_toml(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    text = json.dumps(
        value[:60] if isinstance(value, list | tuple) else value, ensure_ascii=False, default=str
    )
    return text if len(text) <= 60 else f"{text[:57]}..."
