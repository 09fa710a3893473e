"""A scenario's `[series]` tables."""

from collections.abc import Iterator, Mapping
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainSerializer

from dcmg_gym.fields import Name, NonNegative, Number, Place, Positive, Table, has_controls

SERIES_SOURCES = ("file", "points", "shipped")
Shipped = Literal[
    "pv", "load_a", "load_b", "load_c",
    "ausgrid_load", "ausgrid_pv",
    "rye_load", "rye_pv", "rye_wind",
    "aargau_load", "aargau_pv", "day_ahead_price",
]  # fmt: skip


def _pairs(where: Any) -> Any:
    """A table as pairs of text, since a series is the key of a cache."""
    if not isinstance(where, Mapping):
        raise ValueError('must be a table, like { Register = "Offtake" }')
    return [
        (name, list(map(str, one if isinstance(one, list | tuple) else [one]))) for name, one in where.items()
    ]


_Where = Annotated[
    tuple[tuple[Name, tuple[str, ...]], ...],
    BeforeValidator(_pairs),
    PlainSerializer(lambda pairs: {name: list(values) for name, values in pairs}),
]
# TOML has dates of its own, which JSON lacks.
_Moment = Annotated[
    Name, BeforeValidator(lambda value: value.isoformat() if isinstance(value, date) else value)
]


class Series(Table):
    """Power or a price over time, from one of three sources.

    `file` and `column` name a table; `unit` to `where` are then the arguments of `read_series`.
    `points` is one day's curve as (hour, kW or money per kWh) pairs. `shipped` names a series that
    comes with the package.
    """

    file: Name | None = None
    column: Name | None = None
    unit: str | None = None
    timezone: str | None = None
    cumulative: bool = False
    dayfirst: bool | None = None
    time_column: Name | tuple[Name, ...] | None = None
    label: Literal["start", "end"] | None = None
    year: Annotated[int, Field(ge=1900, le=2200)] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Name | None = None
    sheet: Name | None = None
    max_gap_min: NonNegative = 180.0
    long_gaps: Literal["refuse", "zero", "interpolate", "adjacent_days"] = "refuse"
    duplicates: Literal["refuse", "first", "last", "mean", "sum"] = "refuse"
    start: _Moment | None = None
    period_min: Positive | None = None
    where: _Where | None = None
    negative: Literal["refuse", "zero", "flip"] = "refuse"  # What to do with power below zero.
    any_year: bool = False  # Match the other series by month and day alone.
    points: tuple[tuple[Annotated[float, Field(ge=0, le=24)], Number], ...] | None = None
    smooth: bool = False  # Join `points` by cubic pieces instead of straight ones.
    steps: bool = False  # Each of `points` holds until the next.
    shipped: Shipped | None = None
    fee_per_kwh: Number = 0.0  # Added to a price, whatever its source.

    def problems(self) -> Iterator[tuple[Place, str]]:
        """Each place in this table that is wrong, and its mend."""
        given = self.model_dump(exclude_defaults=True, exclude={"fee_per_kwh"})
        sources = [source for source in SERIES_SOURCES if source in given]
        if len(sources) != 1:
            yield (), "give exactly one of `file` (with `column`), `points` and `shipped`"
            return
        for field in given:
            owner = field if field in SERIES_SOURCES else "points" if field in ("smooth", "steps") else "file"
            if owner != sources[0]:
                yield (field,), f"goes with `{owner}`, not with `{sources[0]}`: remove it"
        if self.file is not None and self.column is None:
            yield ("column",), "missing: add the heading of the column to read"
        if has_controls(self.file or ""):
            yield ("file",), "holds a control character: write the path with / between folders"
        if self.steps and self.smooth:
            yield ("steps",), "cannot go with `smooth`: remove one of them"
        if self.points == ():
            yield ("points",), "needs at least one [hour, kW] pair"
        for index, (before, after) in enumerate(pairwise(self.points or ()), 1):
            if after[0] <= before[0]:
                yield ("points", index), f"hours must rise, and the one before is {before[0]:g}"
