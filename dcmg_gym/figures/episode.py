"""The figures of the paper's results section, from any episode."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MultipleLocator
from numpy.typing import NDArray

from dcmg_gym.errors import InputError
from dcmg_gym.figures.dispatch import column_sum, draw_dispatch
from dcmg_gym.figures.style import COLOURS, INK, LOAD_COLOUR, MUTED, figure_style, label
from dcmg_gym.scenario.schema import Load, Scenario, Unit, signals
from dcmg_gym.units import KINDS, Battery, Renewable

if TYPE_CHECKING:
    import pandas as pd

    from dcmg_gym.task.history import History

TOPICS = ("dispatchables", "pv", "batteries", "charge", "loads", "voltages")  # The paper's.
ALL_TOPICS = tuple(
    dict.fromkeys(("dispatch", *TOPICS[:3], *(kind.topic for kind in KINDS.values()), "prices", *TOPICS[3:]))
)
MOST_CURVES = 6  # More units of a kind than this are drawn as their sum.
MOST_BUS_CURVES = 40  # More buses than this are drawn as their range.


def episode_figure(
    history: History, topic: str | None = None, *, names: Sequence[str] = (), title: str | None = None
) -> Figure:
    """All the results of an episode on one page, or one `topic` by itself with a panel for each unit.

    `history` comes from `env.unwrapped.history()`, and the topics are in `ALL_TOPICS`. `names` narrows the
    figure to some units and loads; kinds that it does not mention stay whole.
    """
    scenario = history.scenario
    if history.minutes.empty:
        raise InputError("episode_figure: the episode has no steps yet; call step() before history()")
    if topic is not None and topic not in ALL_TOPICS:
        raise InputError(f"episode_figure: topic = {topic!r}: choose from {', '.join(ALL_TOPICS)}")
    parts = _parts_by_topic(scenario, [names] if isinstance(names, str) else names)
    if topic is None:
        panels = [(name, members) for name, members in parts.items() if members and name != "dispatch"]
    elif not parts[topic]:
        raise InputError(f"episode_figure: topic = {topic!r}: {scenario.name} has none to draw")
    elif (
        topic in ("dispatch", "prices", "charge", "voltages")
        or len(parts[topic]) > MOST_CURVES
        or (topic == "loads" and not names)
    ):
        panels = [(topic, parts[topic])]
    else:
        panels = [(topic, [member]) for member in parts[topic]]
    columns = 2 if topic is None and len(panels) > 1 else 1
    top = int(topic is None and not names)  # The overview's first row is the dispatch.
    rows = top - (-len(panels) // columns)
    with figure_style():
        figure = Figure(figsize=(13 if columns == 2 else 9, 0.5 + 2.6 * rows), layout="constrained")
        for index, (name, members) in enumerate(panels):
            axes = figure.add_subplot(rows, columns, top * columns + index + 1)
            draw = _DRAW.get(name) or (_renewables if members[0].follows else _powers)
            draw(axes, history, members)
            _finish(axes, history, bottom=index >= len(panels) - columns)
        if top:
            _dispatch(axes := figure.add_subplot(rows, columns, (1, columns)), history, scenario.units)
            _finish(axes, history, bottom=False, legend_columns=8)
        if title:
            figure.suptitle(title, x=0.005, ha="left", fontweight="bold")
    return figure


def _parts_by_topic(scenario: Scenario, names: Sequence[str]) -> dict[str, Sequence[Any]]:
    known = [part.name for part in (*scenario.units, *scenario.loads)]
    for name in names:
        if name not in known:
            raise InputError(
                f"episode_figure: names has {name!r}: no such unit or load "
                f"(there are {', '.join(known[:20])}{', ...' * (len(known) > 20)})"
            )
    parts: dict[str, Sequence[Any]] = {
        topic: [unit for unit in scenario.units if unit.topic == topic] for topic in ALL_TOPICS
    }
    parts |= {"charge": scenario.having("stores"), "loads": scenario.loads}
    parts = {topic: [one for one in some if one.name in names] or some for topic, some in parts.items()}
    prices = [f"{scenario.units[one.unit].name}_{one.key}" for one in signals(scenario) if one.is_price]
    return parts | {
        "dispatch": scenario.units,
        "prices": prices,
        "voltages": range(1, scenario.network.buses + 1),
    }


def _dispatch(axes: Axes, history: History, units: Sequence[Unit]) -> None:
    draw_dispatch(axes, history.scenario, history.minutes)
    axes.set(title="Dispatch", ylabel="Power delivered (kW)")


def _prices(axes: Axes, history: History, columns: Sequence[str]) -> None:
    for column, colour in zip(columns, COLOURS, strict=False):
        name = label(column.removesuffix("_per_kwh"))
        _curve(axes, history, history.steps, history.steps[column].to_numpy(), name, color=colour)
    axes.set(title="Prices", ylabel="Money for a kWh")


def _powers(axes: Axes, history: History, units: Sequence[Unit]) -> None:
    groups = [[unit] for unit in units] if len(units) <= MOST_CURVES else [list(units)]
    for group, colour in zip(groups, COLOURS, strict=False):
        name = label(group[0].name) if len(group) == 1 else f"sum of {len(group)}"
        _curve(axes, history, history.minutes, column_sum(history.minutes, group, "_kw"), name, color=colour)
        _curve(
            axes, history, history.minutes, column_sum(history.minutes, group, "_ref_kw"), None, **_REFERENCE
        )
    axes.add_line(Line2D([], [], label="reference", gid="legend", **_REFERENCE))
    axes.set(title=_title(units, units[0].plural), ylabel="Power delivered (kW)")


def _charge(axes: Axes, history: History, batteries: Sequence[Battery]) -> None:
    hours = (history.minutes["minute"].to_numpy() + history.scenario.timing.tick_min) / 60
    soc = history.minutes[[f"{battery.name}_soc" for battery in batteries]].to_numpy()
    if len(batteries) <= MOST_CURVES:
        for battery, values, colour in zip(batteries, soc.T, COLOURS, strict=False):
            axes.plot(hours, values, color=colour, label=label(battery.name), gid="legend")
    else:
        _range(axes, hours, soc, f"{len(batteries)} batteries", batteries[0].colour)
    _limits(
        axes, min(battery.soc_min for battery in batteries), max(battery.soc_max for battery in batteries)
    )
    axes.set(title="State of charge", ylabel="Share of capacity", ylim=(0, 1))


def _renewables(axes: Axes, history: History, units: Sequence[Renewable]) -> None:
    minutes, steps = history.minutes, history.steps
    available_kw = column_sum(minutes, units, "_available_kw")
    _curve(axes, history, minutes, available_kw, "available", color=to_rgba(units[0].colour, 0.35), fill=True)
    _curve(axes, history, minutes, column_sum(minutes, units, "_kw"), "delivered", color=units[0].colour)
    _curve(axes, history, minutes, column_sum(minutes, units, "_ref_kw"), "reference", **_REFERENCE)
    _curve(axes, history, steps, column_sum(steps, units, "_forecast_kw"), "forecast", color=COLOURS[0])
    axes.set(title=_title(units, units[0].plural), ylabel="Power (kW)")


def _loads(axes: Axes, history: History, loads: Sequence[Load]) -> None:
    minutes = history.minutes
    _curve(
        axes, history, minutes, column_sum(minutes, loads, "_nominal_kw"), "at nominal voltage", color=MUTED
    )
    _curve(axes, history, minutes, column_sum(minutes, loads, "_kw"), "absorbed", color=LOAD_COLOUR)
    if len(loads) == len(history.scenario.loads):  # Agents are given a forecast of the total only.
        forecast_kw = history.steps["load_forecast_kw"].to_numpy()
        _curve(axes, history, history.steps, forecast_kw, "forecast", color=COLOURS[1])
    axes.set(title=_title(loads, "loads"), ylabel="Power (kW)")


def _voltages(axes: Axes, history: History, buses: Sequence[int]) -> None:
    hours = history.minutes["minute"].to_numpy() / 60
    voltage_v = history.minutes[[f"bus{bus}_v" for bus in buses]].to_numpy(dtype=float)
    if len(buses) <= MOST_BUS_CURVES:
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(buses)))
        for values, colour in zip(voltage_v.T, colours, strict=True):
            _curve(axes, history, history.minutes, values, None, color=colour, lw=0.6)
    else:
        _range(axes, hours, voltage_v, f"{len(buses)} buses", COLOURS[0])
    _limits(axes, history.scenario.network.min_v, history.scenario.network.max_v)
    axes.set(title="Bus voltages", ylabel="Voltage (V)")


_REFERENCE: dict[str, Any] = {"color": INK, "ls": (0, (3, 2)), "lw": 0.7}
_DRAW: dict[str, Callable[[Axes, History, Sequence[Any]], None]] = {
    "dispatch": _dispatch,
    "prices": _prices,
    "charge": _charge,
    "loads": _loads,
    "voltages": _voltages,
}


def _curve(
    axes: Axes,
    history: History,
    table: pd.DataFrame,
    values: NDArray[np.float64],
    name: str | None,
    fill: bool = False,
    **style: Any,
) -> None:
    """Draw values that hold from each of the table's rows to the next."""
    hours = np.append(table["minute"].to_numpy() / 60, _end_h(history))
    values = np.append(values, values[-1])
    style = {"lw": 1.1, "label": name, "gid": name and "legend"} | style
    if fill:
        axes.fill_between(hours, values, step="post", **style)
    else:
        axes.plot(hours, values, drawstyle="steps-post", **style)


def _range(
    axes: Axes, hours: NDArray[np.float64], values: NDArray[np.float64], name: str, colour: str
) -> None:
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    axes.fill_between(hours, low, high, color=colour, alpha=0.5, label=f"range of {name}", gid="legend")


def _limits(axes: Axes, low: float, high: float) -> None:
    axes.axhline(low, color=INK, ls="-.", lw=0.8, label="limits", gid="legend")
    axes.axhline(high, color=INK, ls="-.", lw=0.8)


def _title(parts: Sequence[Any], plural: str) -> str:
    return label(parts[0].name) if len(parts) == 1 else f"{len(parts)} {plural}"


def _end_h(history: History) -> float:
    return float(history.minutes["minute"].iloc[-1] + history.scenario.timing.tick_min) / 60


def _finish(axes: Axes, history: History, *, bottom: bool, legend_columns: int = 4) -> None:
    axes.set_xlim(history.minutes["minute"].iloc[0] / 60, _end_h(history))
    if _end_h(history) >= 12:
        axes.xaxis.set_major_locator(MultipleLocator(3 * ceil(_end_h(history) / 24)))
    axes.grid()
    if bottom:
        axes.set_xlabel("Time (h)")
    handles = [artist for artist in axes.get_children() if artist.get_gid() == "legend"]
    # Matplotlib would drop a name that starts with an underscore.
    names = [f" {handle.get_label()}" for handle in handles]
    axes.legend(
        handles, names, loc="lower right", bbox_to_anchor=(1, 0.98), ncols=legend_columns, columnspacing=1.2
    )
