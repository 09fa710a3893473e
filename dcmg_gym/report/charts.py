"""The report's charts. No name that a user chose is drawn in them: the agents' legend is part of the page."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from dcmg_gym.evaluation.results import Results
from dcmg_gym.figures.dispatch import draw_dispatch
from dcmg_gym.report.tables import cost_scale
from dcmg_gym.scenario.schema import Scenario

# Okabe and Ito's colours, which stay apart under colour blindness, each with its own marker.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#222222", "#999999")
MARKERS = {"o": "●", "s": "■", "^": "▲", "D": "◆", "v": "▼"}
_POINTS = 240  # Of a panel. More would only add bytes.
SEASONS = ("Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov")


def style_of(index: int) -> tuple[str, str]:
    """The colour and the marker of the agent at this place in the ranking."""
    return _COLOURS[index % len(_COLOURS)], list(MARKERS)[index % len(MARKERS)]


def seasons_of(results: Results) -> np.ndarray:
    """Each day's index into `SEASONS`."""
    return np.array([int(results.protocol.dates[day][5:7]) % 12 // 3 for day in results.days])


def cost_by_day(results: Results) -> Figure:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    axes = figure.subplots()
    dates = [results.protocol.dates[day] for day in results.days]
    # A line joins only days that follow one another.
    gaps = np.diff(np.array(dates, "datetime64[D]")).astype(int)
    breaks = np.flatnonzero(gaps != results.protocol.episode_days) + 1
    places = np.insert(np.arange(len(dates), dtype=float), breaks, np.nan)
    drawn = []
    for index, score in enumerate(results.ranking):
        drawn.append(costs := results.costs(score.agent).mean(axis=0) / cost_scale(results.protocol))
        colour, marker = style_of(index)
        axes.plot(places, np.insert(costs, breaks, np.nan), color=colour, marker=marker, ms=4, lw=0.9)
    ticks = [0, *breaks] if 3 <= len(breaks) < 12 else range(0, len(dates), -(-len(dates) // 9))
    axes.set_xticks(list(ticks), [dates[tick] for tick in ticks], fontsize=8)
    axes.set(xlim=(-0.7, len(dates) - 0.3), ylabel="cost a day")
    known = np.array(drawn)[np.isfinite(drawn)]
    if known.size and known.min() > 0 and known.max() > 30 * known.min():
        axes.set(yscale="log", ylabel="cost a day (log scale)")
        axes.yaxis.set(major_locator=LogLocator(), minor_formatter=NullFormatter())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    _tidy(axes)
    return figure


def days_side_by_side(scenario: Scenario, minutes: Sequence[pd.DataFrame]) -> Figure:
    """A column for each episode: power by kind of unit against the load, and below it the charge."""
    stores = scenario.having("stores")
    heights = (3, 1) if stores else (3,)
    figure = Figure(figsize=(10, 0.4 + 0.8 * sum(heights)), layout="constrained")
    grid = figure.subplots(
        len(heights), len(minutes), sharex=True, sharey="row", squeeze=False, height_ratios=heights
    )
    for column, table in zip(grid.T, minutes, strict=True):
        end_h = round(len(table) * scenario.timing.tick_min / 60)
        table = table.groupby(np.arange(len(table)) * _POINTS // len(table)).mean(numeric_only=True)
        draw_dispatch(column[0], scenario, table)
        for store in stores:
            column[1].plot(table["minute"] / 60, 100 * table[f"{store.name}_soc"], color=store.colour, lw=1)
        every_h = 3 if end_h <= 24 else 24 * -(-end_h // 240)
        column[-1].set(xlim=(0, end_h), xticks=range(0, end_h + 1, every_h), xlabel="hour")
        column[0].yaxis.set_major_locator(MaxNLocator(6))
    for axes in grid.flat:
        _tidy(axes)
    grid[0, 0].set_ylabel("kW")
    if stores:
        grid[1, 0].set(ylabel="charge, %", ylim=(0, 100))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=8, frameon=False)
    return figure


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e3e3e3", lw=0.6)
    axes.set_axisbelow(True)
