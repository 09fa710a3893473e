"""An episode of many days: its tables, made a week at a time to bound the memory, and a figure by the day."""

from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from dcmg_gym.envs.history import History
from dcmg_gym.envs.replay import Log
from dcmg_gym.evaluation.episode import EXTREME_OF, Episode, replayed_steps
from dcmg_gym.figures.style import COLOURS, INK, MUTED, figure_style, label
from dcmg_gym.report.tables import ROUNDING_KWH, energy_titles
from dcmg_gym.scenario.schema import Scenario

PART_DAYS = 7
_MOST_STORES = 6  # More are drawn as the range of them all.
_LOST = "#B2182B"


def histories(env: gym.Env, episode: Episode) -> Iterator[History]:
    """The episode's history in parts. Their tables join to those that `history()` would give at the end."""
    inner: Any = env.unwrapped
    timing = inner.scenario.timing
    part_steps, first, before = PART_DAYS * timing.steps_per_day, 0, None
    for taken in replayed_steps(env, episode):
        if taken % part_steps == 0 or taken == len(episode.actions):
            history = inner.history()
            # A later part begins a step early, since a step's row has the forecast of the step before.
            early = int(first > 0)
            steps = history.steps[early:].assign(step=lambda table, by=first - early: table["step"] + by)
            minutes = history.minutes[history.minutes["minute"] >= early * timing.step_min].copy()
            for table in (steps, minutes):
                table["minute"] += (first - early) * timing.step_min
            yield history._replace(minutes=minutes, steps=steps)
            if before is not None:
                now = inner.snapshot()
                inner.restore(now._replace(log=Log(before.memory, now.log.steps[-1:])))
            first = taken
        if (taken + 1) % part_steps == 0:
            before = inner.snapshot()


def days_table(steps: pd.DataFrame, keys: Sequence[str], dates: Sequence[str]) -> pd.DataFrame:
    """A row for each day, with those of an episode's figures `keys` that the steps add up to."""
    named = steps.rename(columns={"cost": "violation_size", "reward": "return"})
    named["total_cost"] = named["ems_cost"] + named["penalty"]
    ways = {key: EXTREME_OF.get(key, np.sum).__name__ for key in keys if key in named}
    table = named.groupby(np.arange(len(steps)) * len(dates) // len(steps)).agg(ways)
    table.insert(0, "date", list(dates))
    return table


def days_figure(
    scenario: Scenario, days: pd.DataFrame, steps: pd.DataFrame, cost_scale: float, title: str
) -> Figure:
    """Cost, energy, charge and voltage, with one value or one range for each day."""
    stores = [unit.name for unit in scenario.units if unit.stores]
    with figure_style():
        figure = Figure(figsize=(13, 0.5 + 2.2 * (3 + bool(stores))), layout="constrained")
        cost, energy, *charge, voltage = figure.subplots(3 + bool(stores), sharex=True)
        edges = np.arange(len(days) + 1)
        ems, total = (days[key] / cost_scale for key in ("ems_cost", "total_cost"))
        cost.stairs(ems, edges, fill=True, color=COLOURS[0], label="EMS cost")
        cost.stairs(total, edges, baseline=ems.to_numpy(), fill=True, color=_LOST, label="penalties")
        cost.set(title="Cost", ylabel="Cost of the day")
        _energy(energy, scenario, days)
        for axes in charge:
            groups = [[name] for name in stores] if len(stores) <= _MOST_STORES else [stores]
            for group, colour in zip(groups, COLOURS, strict=False):
                soc = steps[[f"{name}_soc" for name in group]].to_numpy().reshape(len(days), -1)
                name = f" {label(group[0])}" if len(group) == 1 else f"all {len(group)}"
                _band(axes, soc.min(axis=1), soc.max(axis=1), name, colour)
            axes.set(title="State of charge, least to most", ylabel="Share of capacity", ylim=(0, 1))
        _band(voltage, days["min_voltage_v"], days["max_voltage_v"], "all buses", COLOURS[0])
        for limit_v, name in ((scenario.network.min_v, "limits"), (scenario.network.max_v, "")):
            voltage.axhline(limit_v, color=INK, ls="-.", lw=0.8, label=name)
        ticks = edges[: -1 : -(-len(days) // 12)]
        voltage.set_xticks(ticks, days["date"].to_numpy()[ticks])
        voltage.set(title="Voltage, lowest to highest", ylabel="Voltage (V)", xlim=(0, len(days)))
        for axes in figure.axes:
            axes.grid()
            axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=8, columnspacing=1.2)
        figure.suptitle(title, x=0.005, ha="left", fontweight="bold")
    return figure


def _energy(axes: Axes, scenario: Scenario, days: pd.DataFrame) -> None:
    """What each kind of unit delivers lies above zero, and what it takes below."""
    titles = energy_titles(scenario)
    layers: dict[str, tuple[int, Any]] = {}
    for unit in scenario.units:
        for item, key in unit.energy_items.items():
            if item != "missing":
                layers[key] = -1 if item == "taken" else 1, unit.colour
    layers |= {"curtailed_kwh": (1, to_rgba(MUTED, 0.35)), "unserved_kwh": (1, _LOST)}
    edges, tops = np.arange(len(days) + 1), dict.fromkeys((1, -1), np.zeros(len(days)))
    for key, (sign, colour) in layers.items():
        if days[key].max() > ROUNDING_KWH:
            base, tops[sign] = tops[sign], tops[sign] + sign * days[key].to_numpy()
            axes.stairs(tops[sign], edges, baseline=base, fill=True, color=colour, lw=0, label=titles[key])
    axes.stairs(days["load_kwh"], edges, baseline=None, color=INK, lw=0.8, label="load")
    axes.set(title="Energy", ylabel="kWh a day")


def _band(axes: Axes, low: Any, high: Any, name: str, colour: str) -> None:
    edges = np.arange(len(low) + 1)
    axes.stairs(high, edges, baseline=np.asarray(low), fill=True, color=colour, alpha=0.5, label=name)
