"""One reading of one column: its settings, its limits, and what it has to tell the user."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, timezone, tzinfo
from typing import Annotated, Literal, TypedDict
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from dcmg_gym.errors import InputError

MAX_FILE_MB = 1000  # Also of what a compressed file or a workbook unpacks to.
MAX_ROWS = 12_000_000  # Over 22 years of minutes; also the limit on intervals, gaps included.

HOUR_S = 3600
DAY_S = 24 * HOUR_S
PER_DAY = (24, 48, 72, 96, 144, 288, 1440)  # The usual numbers of intervals.
MONTH_S = 28 * DAY_S  # The shortest.

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

Label = Literal["start", "end"]
LongGaps = Literal["refuse", "zero", "interpolate", "adjacent_days"]
Duplicates = Literal["refuse", "first", "last", "mean", "sum"]


class MoreSettings(TypedDict, total=False):
    """The settings of `read_series` that most files do without."""

    time_column: str | Sequence[str] | None
    label: Label | None
    year: int | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None
    max_gap_min: float
    long_gaps: LongGaps
    duplicates: Duplicates
    start: str | date | None
    period_min: float | None
    where: Mapping[str, str | int | Sequence[str | int]] | None


class Settings(BaseModel):
    """The arguments of `read_series`, checked."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    column: Annotated[str, Field(min_length=1)]
    unit: str | None = None
    cumulative: bool = False
    dayfirst: bool | None = None
    time_column: str | tuple[str, ...] | None = None
    label: Label | None = None
    year: Annotated[int, Field(ge=1900, le=2200)] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    max_gap_min: Annotated[float, Field(ge=0)] = 180
    long_gaps: LongGaps = "refuse"
    duplicates: Duplicates = "refuse"
    start: datetime | None = None
    period_min: Annotated[float, Field(ge=1 / 60, le=366 * 1440)] | None = None
    where: dict[str, str | tuple[str, ...]] | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _spelled_start(cls, value: object) -> object:
        if value is not None and not re.match(r"(19|2[01])\d\d-", str(value)):
            raise ValueError('must be a date or a time like "2024-01-31 13:00"')
        return value

    @property
    def period_s(self) -> int | None:
        return None if self.period_min is None else round(self.period_min * 60)


@dataclass
class Reading:
    """What every step needs: the settings, the source's name for messages, and the notes so far."""

    name: str
    settings: Settings
    zone: tzinfo | None
    row_word: str = "line"
    notes: list[str] = field(default_factory=list)

    def settle(self, **settings: object) -> None:
        """Replace settings by what the file's layout dictates."""
        self.settings = self.settings.model_copy(update=settings)

    def at(self, line: int | np.integer) -> str:
        return f"{self.row_word} {line}"

    def error(self, message: str, line: int | np.integer | None = None) -> InputError:
        place = self.name if line is None else f"{self.name}, {self.at(line)}"
        return InputError(f"{place}: {message}")

    def limit_rows(self, count: int) -> None:
        if count > MAX_ROWS:
            raise self.error(f"over {MAX_ROWS:,} rows, which is the limit; export a shorter time")


def begin_reading(name: str, zone: str | tzinfo | None, **arguments: object) -> Reading:
    """Check the arguments before any of the file is read."""
    try:
        settings = Settings.model_validate(arguments)
    except ValidationError as error:
        fault = error.errors()[0]
        key, cause = (
            fault["loc"][0],
            fault["msg"].replace("Input should", "must").removeprefix("Value error, "),
        )
        if fault["type"] == "extra_forbidden":
            cause = f"no such setting (there are timezone, {', '.join(Settings.model_fields)})"
        raise InputError(f"{name}: {key} = {fault['input']!r}: {cause}") from None
    try:
        "a".encode(settings.encoding or "utf-8")
    except LookupError:
        raise InputError(
            f'{name}: encoding = "{settings.encoding}": no such encoding; give one like "cp1252"'
        ) from None
    return Reading(name, settings, zone if zone is None or isinstance(zone, tzinfo) else _zone(name, zone))


def _zone(name: str, text: str) -> tzinfo:
    wanted = str(text).strip().replace(" ", "_").casefold()
    if fixed := re.fullmatch(r"(?:utc|gmt)?_?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", wanted):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    if zone := named_zone(wanted):
        return zone
    raise InputError(
        f'{name}: timezone = "{text}": no such time zone; give a name like "Europe/Berlin", '
        'or an offset like "UTC+01:00" for a clock without daylight saving'
    )


def named_zone(name: str) -> tzinfo | None:
    return next((ZoneInfo(key) for key in available_timezones() if key.casefold() == name.casefold()), None)


def runs(mask: Mask) -> tuple[Ints, Ints]:
    """Where each run of True begins, and where it has ended."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def moment(seconds: int | np.integer) -> str:
    """Seconds since 1970 as a date and time."""
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def duration(seconds: int | np.integer) -> str:
    """A length of time in the largest unit that shows it well."""
    for size, name in ((DAY_S, "d"), (HOUR_S, "h"), (60, "min")):
        if seconds >= 3 * size or (seconds and seconds % size == 0):
            return f"{seconds / size:,.1f}".removesuffix(".0") + f" {name}"
    return f"{seconds} s"


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
