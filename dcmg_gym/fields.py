"""The types of the values in a TOML file."""

import re
from typing import Annotated, Any
from unicodedata import category

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag

MAX_NUMBER = 1e15  # So that no square or product of a scenario's numbers overflows.

Place = tuple[str | int, ...]  # Of a value in a file, such as `("lines", 3, "to")`.

# Pydantic would take `true` for 1. As text it is refused like any other word.
_NO_FLAG = BeforeValidator(lambda value: str(value) if isinstance(value, bool) else value)

Positive = Annotated[float, Field(gt=0, le=MAX_NUMBER), _NO_FLAG]
NonNegative = Annotated[float, Field(ge=0, le=MAX_NUMBER), _NO_FLAG]
Number = Annotated[float, Field(ge=-MAX_NUMBER, le=MAX_NUMBER), _NO_FLAG]
Share = Annotated[float, Field(ge=0, le=1), _NO_FLAG]
Noise = Annotated[float, Field(ge=0, le=0.25), _NO_FLAG]
Efficiency = Annotated[float, Field(gt=0, le=1), _NO_FLAG]
Count = Annotated[int, Field(ge=1), _NO_FLAG]
Name = Annotated[str, Field(min_length=1)]


def _form(value: Any) -> str:
    """Which branch of a union a value is meant for, so that an error speaks of that one alone."""
    if isinstance(value, str) and not re.fullmatch(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*", value):
        return "<name>"
    return "<number>"


def _count(value: Any) -> str:
    return "<range>" if isinstance(value, list | tuple) else "<number>"


BRANCHES = ("<number>", "<name>", "<range>")  # They stand in the location of Pydantic's errors.
_Series = Annotated[Name, Tag("<name>")]
_Amount = Annotated[NonNegative, Tag("<number>")]
NumberOrSeries = Annotated[Annotated[Number, Tag("<number>")] | _Series, Discriminator(_form)]
NonNegativeOrSeries = Annotated[_Amount | _Series, Discriminator(_form)]
NumberOrRange = Annotated[
    _Amount | Annotated[tuple[NonNegative, NonNegative], Tag("<range>")], Discriminator(_count)
]


class Table(BaseModel):
    """A TOML table: immutable, and closed to unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True)


def has_controls(text: str) -> bool:
    return any(category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in text)
