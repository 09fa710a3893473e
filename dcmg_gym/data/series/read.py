"""`read_series`: one column of a file as power or price, and the report of how it was understood."""

import logging
import os
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, Unpack

import pandas as pd

from dcmg_gym.data.series.counter import counter_energy, refuse_undeclared_counter
from dcmg_gym.data.series.files import open_table
from dcmg_gym.data.series.gaps import fill_gaps
from dcmg_gym.data.series.grid import Grid, UnevenError, make_timeline, regular_grid, usual_period_s
from dcmg_gym.data.series.header import frame_table
from dcmg_gym.data.series.request import (
    HOUR_S,
    MONTH_S,
    Mask,
    MoreSettings,
    Reading,
    begin_reading,
    counted,
    duration,
)
from dcmg_gym.data.series.resample import resample_series
from dcmg_gym.data.series.rows import Rows, read_rows
from dcmg_gym.data.series.uneven import uneven_grid
from dcmg_gym.errors import InputError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series

_log = logging.getLogger("dcmg_gym.series")


@dataclass(frozen=True, eq=False)
class SeriesReport:
    """A series with what was understood of its source."""

    series: pd.Series  # Mean kW, or money per kWh, at the start of each interval; regular, without NaN.
    unit: str  # Of the source.
    period: pd.Timedelta
    timezone: str | None  # Of the index; None for local standard time in an unknown zone.
    notes: tuple[str, ...]  # Every assumption and every change.
    source: str
    column: str
    time_columns: tuple[str, ...]
    cumulative: bool
    filled: int  # Intervals that the source has no value for.
    typical_year: bool  # The source has no year.
    price: bool = False  # The series is in money per kWh.

    @property
    def energy_kwh(self) -> float:
        """NaN for a price."""
        if self.price:
            return float("nan")
        return float(self.series.sum() * self.period.total_seconds() / HOUR_S)

    def describe(self) -> str:
        """The report as a few lines of text."""
        series = self.series
        kind = "a counter" if self.cumulative else "energy per interval" if self.unit[-1] in "hJ" else "power"
        totals = f"{self.energy_kwh:,.3f} kWh; from {series.min():,.3f} to {series.max():,.3f} kW."
        if self.price:
            kind = "a price"
            totals = f"Mean {series.mean():,.4f}; from {series.min():,.4f} to {series.max():,.4f} per kWh."
        timed = f"timed by column {' and '.join(self.time_columns)}" if self.time_columns else "without times"
        lines = (
            f'{self.source}: "{self.column}" is {kind} in {self.unit}, {timed}.',
            f"{counted(len(series), 'interval')} of {duration(int(self.period.total_seconds()))} from "
            f"{series.index[0]:%Y-%m-%d %H:%M} to {series.index[-1] + self.period:%Y-%m-%d %H:%M}, "
            f"{self.timezone or 'local time'}.",
            totals,
            *self.notes,
        )
        return "\n".join(lines)


def read_series(
    path: Source,
    column: str,
    *,
    unit: str | None = None,
    timezone: str | tzinfo | None = None,
    cumulative: bool = False,
    dayfirst: bool | None = None,
    **more: Unpack[MoreSettings],
) -> pd.Series:
    """Read one column as mean power in kW, or as money per kWh, indexed by the start of each interval.

    The result has no gaps, and the source's own period unless `period_min` gives another.
    What was assumed or filled is logged as a warning and kept in `attrs["notes"]`. What cannot be told
    from the source raises `InputError`.

    Args:
        path: A CSV or other text file, a workbook (.xlsx, .xls, .ods), a Parquet file, a DataFrame or a
            Series.
        column: The name, in any letter case, with or without its unit. "#3" is the third column.
            "*" reads a table with a row for each day and a column for each time of day.
        unit: W, kW, MW, or the energy of an interval in Wh, kWh, MWh; or a price like EUR/MWh, $/kWh,
            ct/kWh. Default: as the header says.
        timezone: A name like "Europe/Berlin" or an offset like "UTC+01:00": the zone of local times,
            and the zone to which times with an offset are converted.
        cumulative: The column is an energy counter; n readings give n - 1 intervals.
        dayfirst: Whether 01/02/2024 is in February. Needed only if no date in the file tells.
        time_column: The column or columns of the time, where the wrong ones are chosen.
        label: Whether a time is the "start" or the "end" of its interval. Needed if the period changes
            and the file does not tell.
        year: The year of a file that gives none, or whose months come from different years.
        decimal: "." or ",". Needed only if every number is like 1,234.
        encoding: Of a text file whose column names come out garbled.
        sheet: Of a workbook in which several sheets have the column.
        max_gap_min: Gaps up to this long (default 180) are interpolated.
        long_gaps: "refuse" (default), or fill them: "zero", "interpolate", "adjacent_days".
        duplicates: For rows with the same time and different values: "refuse" (default), "first",
            "last", "mean" or "sum".
        start: The first time of a file without dates, like "2024-01-31 13:00".
        period_min: The period of a file without times. Any other file is put on this period with its
            energy kept, also if its rows are irregular or their period changes.
        where: Take only the rows with these values in other columns: `{"Register": "Offtake"}`. A list
            gives several values.
    """
    report = read_series_report(
        path, column, unit=unit, timezone=timezone, cumulative=cumulative, dayfirst=dayfirst, **more
    )
    for note in report.notes:
        _log.warning("%s: %s", report.source, note)
    return report.series


def read_series_report(
    path: Source,
    column: str,
    *,
    unit: str | None = None,
    timezone: str | tzinfo | None = None,
    cumulative: bool = False,
    dayfirst: bool | None = None,
    **more: Unpack[MoreSettings],
) -> SeriesReport:
    """As `read_series`, but with what was understood in a report instead of the log."""
    if isinstance(path, pd.Series):
        path = path.to_frame(column if path.name is None else path.name)
    if not isinstance(path, str | os.PathLike | pd.DataFrame):
        raise InputError(f"path: a {type(path).__name__} cannot be read; give a file's path or a DataFrame")
    name = "DataFrame" if isinstance(path, pd.DataFrame) else os.fspath(path)
    reading = begin_reading(
        name, timezone, column=column, unit=unit, cumulative=cumulative, dayfirst=dayfirst, **more
    )
    table = (
        frame_table(reading, path)
        if isinstance(path, pd.DataFrame)
        else open_table(reading, Path(os.path.expanduser(path)))
    )
    rows = read_rows(reading, table)
    if cumulative and not rows.unit.energy:
        mend = "" if rows.unit.price else f'set unit = "{rows.unit.name}h", or '
        raise reading.error(
            f"a counter counts energy, but the unit is {rows.unit.name}; {mend}remove cumulative",
            table.header_line,
        )

    grid, spread = _grid(reading, rows)
    filled, settings = fill_gaps(reading, grid, spread), reading.settings
    scale = rows.unit.scale * (HOUR_S / grid.period_s if rows.unit.energy else 1)
    found = "*" if settings.column == "*" else table.names[table.target] or settings.column
    series = pd.Series(grid.values * scale, grid.index(), name=found)
    series.attrs["price"] = grid.price
    period_s = settings.period_s if settings.period_s and len(series) > 1 else grid.period_s
    if period_s != grid.period_s:
        series, filled = resample_series(series, period_s / 60), -(-filled * grid.period_s // period_s)
    series.attrs["notes"] = tuple(reading.notes)
    return SeriesReport(
        series=series,
        unit=rows.unit.name,
        period=pd.Timedelta(seconds=period_s),
        timezone=None if grid.zone is None else str(grid.zone),
        notes=tuple(reading.notes),
        source=reading.name,
        column=found,
        time_columns=rows.time_columns,
        cumulative=settings.cumulative,
        filled=filled,
        typical_year=rows.times.typical_year,
        price=grid.price,
    )


def _grid(reading: Reading, rows: Rows) -> tuple[Grid, Mask | None]:
    """The rows at one period, and the intervals whose energy is known only in total."""
    line = make_timeline(reading, rows)
    told = len(reading.notes)
    try:
        grid = regular_grid(reading, line)
    except UnevenError as error:
        if reading.settings.period_s is None and usual_period_s(line.seconds) >= MONTH_S:
            reading.settle(period_min=1440)
        if reading.settings.period_s is None:
            raise InputError(*error.args) from None
        del reading.notes[told:]
        return uneven_grid(reading, line, reading.settings.period_s)
    if reading.settings.cumulative:
        return grid, counter_energy(reading, grid)
    refuse_undeclared_counter(reading, rows.unit, grid.values, grid.lines[0])
    return grid, None


class Extent(NamedTuple):
    """Roughly what a file covers, in seconds since 1970 on its own clock."""

    first_s: int
    last_s: int
    period_s: int
    typical_year: bool


def read_extent(file: str, column: str, timezone: str | None = None, **settings: Any) -> Extent:
    """A file's span and period, from only its first and last rows if it is text."""
    reading = begin_reading(file, timezone, column=column, **settings)
    path = Path(os.path.expanduser(file))
    times = read_rows(reading, open_table(reading, path, ends_only=True)).times
    first_s, last_s = int(times.wall_s.min()), int(times.wall_s.max())
    own_s = usual_period_s(times.wall_s) if last_s > first_s else HOUR_S
    # The ends of a typical year may lie years apart, but a row takes several bytes.
    last_s = min(last_s, first_s + own_s * max(len(times.wall_s), path.stat().st_size // 12))
    return Extent(first_s, last_s, reading.settings.period_s or own_s, times.typical_year)
