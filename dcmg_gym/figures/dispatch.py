"""Power by kind of unit, stacked against the load."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from numpy.typing import NDArray

from dcmg_gym.scenario.schema import Scenario

if TYPE_CHECKING:
    import pandas as pd

_MOST_POINTS = 600  # More would only add bytes.


def column_sum(table: pd.DataFrame, members: Sequence[Any], suffix: str) -> NDArray[np.float64]:
    return np.asarray(table[[member.name + suffix for member in members]].to_numpy(dtype=float).sum(axis=1))


def draw_dispatch(axes: Axes, scenario: Scenario, minutes: pd.DataFrame) -> None:
    """What units deliver lies above zero, and what they take below. Each layer has a label for a legend."""
    table = minutes.groupby(np.arange(len(minutes)) // -(-len(minutes) // _MOST_POINTS)).mean(
        numeric_only=True
    )
    hours, above, below = table["minute"] / 60, np.zeros(len(table)), np.zeros(len(table))
    for kind in dict.fromkeys(type(unit) for unit in sorted(scenario.units, key=lambda unit: unit.stores)):
        power_kw = table[[f"{unit.name}_kw" for unit in scenario.units if type(unit) is kind]].to_numpy()
        style: dict[str, Any] = {"color": kind.colour, "lw": 0}
        axes.fill_between(
            hours,
            above,
            above := above + power_kw.clip(min=0).sum(axis=1),
            label=kind.label,
            gid="legend",
            **style,
        )
        axes.fill_between(hours, below, below := below + power_kw.clip(max=0).sum(axis=1), **style)
    if sources := scenario.renewables:
        cut_kw = (column_sum(table, sources, "_available_kw") - column_sum(table, sources, "_kw")).clip(min=0)
        pale = to_rgba(sources[0].colour, 0.25)
        axes.fill_between(hours, above, above + cut_kw, color=pale, lw=0, label="curtailed", gid="legend")
    load_kw = column_sum(table, scenario.loads, "_nominal_kw")
    axes.plot(hours, load_kw, color="black", lw=1.1, label="load", gid="legend")
