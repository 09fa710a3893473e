"""The one-line diagram, bare or with voltages, flows and charge."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import TwoSlopeNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike, NDArray

from dcmg_gym.errors import InputError
from dcmg_gym.figures.positions import bus_positions, line_ends
from dcmg_gym.figures.style import INK, LOAD_COLOUR, MUTED, figure_style, label
from dcmg_gym.scenario.files import ScenarioSource, load_scenario
from dcmg_gym.scenario.schema import Scenario, Unit

if TYPE_CHECKING:
    from dcmg_gym.plant.instant import OperatingPoints

SIZE_IN = (10.0, 6.0)
MOST_NAMED_BUSES = 40
MOST_DETAILED_BUSES = 24  # Up to here, voltages and powers are written out too.
_GAUGE_IN = (0.055, 0.26)  # A battery's charge gauge.
_BACKDROP = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.6}


def draw_network(
    scenario: ScenarioSource,
    points: OperatingPoints | None = None,
    *,
    row: int = -1,
    soc: ArrayLike | None = None,
    title: str | None = None,
) -> Figure:
    """The network of a scenario, with the voltages and flows of one `row` of `points` if given.

    `soc` adds the batteries' states of charge. Values are written out up to 24 buses, names up to 40.
    """
    scenario = load_scenario(scenario)
    view = NetworkView(scenario, Figure(figsize=SIZE_IN), live=points is not None)
    if points is not None:
        _check_state(scenario, points, row, soc)
        view.show(points, row, soc=soc)
    view.title.set_text(title or scenario.name)
    return view.figure


def _check_state(scenario: Scenario, points: OperatingPoints, row: int, soc: ArrayLike | None) -> None:
    counts = scenario.network.buses, len(scenario.units), len(scenario.lines)
    if tuple(field.shape[-1] for field in (points.voltage_v, points.role, points.line_live)) != counts:
        raise InputError(
            f"draw_network: the points do not fit {scenario.name}: are they from another scenario?"
        )
    if not -len(points.role) <= row < len(points.role):
        raise InputError(f"draw_network: row = {row}: the points have {len(points.role)} rows")
    if soc is not None and np.shape(soc) != (len(scenario.having("stores")),):
        raise InputError(f"draw_network: soc has shape {np.shape(soc)}: give one value for each battery")


class NetworkView:
    """A network drawn once on `figure`. If it is `live`, `show` gives it one state after another."""

    def __init__(self, scenario: Scenario, figure: Figure, *, live: bool) -> None:
        self.scenario, self.figure = scenario, figure
        self._xy, self._ends = bus_positions(scenario), line_ends(scenario)
        self._resistance_ohm = np.array([line.resistance_ohm for line in scenario.lines])
        self._labelled = scenario.network.buses <= MOST_NAMED_BUSES
        self._detailed = live and scenario.network.buses <= MOST_DETAILED_BUSES
        self._scale = min(max((18 / scenario.network.buses) ** 0.55, 0.22), 1.0)
        with figure_style():
            self.axes = figure.add_axes((0.02, 0.07, 0.88 if live else 0.96, 0.86))
            self.axes.set_axis_off()
            self.title = figure.text(0.02, 0.955, "", fontsize=12, color=INK)
            self._draw_lines(live)
            self._draw_buses()
            self._draw_labels(live)
            self._draw_legend()
            if live:
                self._draw_gauges()
                self._draw_colour_bar()
        low, high = self._xy.min(axis=0), self._xy.max(axis=0)
        span = np.where(high > low, high - low, 1.0)
        self.axes.set_xlim(low[0] - 0.06 * span[0], high[0] + 0.12 * span[0])
        self.axes.set_ylim(low[1] - 0.08 * span[1], high[1] + 0.12 * span[1])

    def show(
        self,
        points: OperatingPoints,
        row: int,
        *,
        soc: ArrayLike | None = None,
        modes: ArrayLike | None = None,
    ) -> None:
        """Colour the buses by voltage, and size and point the lines by the power that they carry."""
        voltage_v = points.voltage_v[row]
        colours = self._voltage_colour.to_rgba(np.nan_to_num(voltage_v))
        colours[np.isnan(voltage_v)] = to_rgba("#555555")
        for buses, markers in self._markers:
            markers.set(facecolor=colours[buses])
        self._show_flows(voltage_v, points.line_live[row])
        charge = {} if soc is None else dict(zip(self._gauges, np.asarray(soc, dtype=float), strict=True))
        for bus, (frame, fill) in self._gauges.items():
            frame.set_visible(bus in charge)
            fill.set_height(charge.get(bus, 0.0) * _GAUGE_IN[1] * self._scale)
        if self._detailed:
            self._show_labels(points, row, charge, modes)

    def _draw_lines(self, live: bool) -> None:
        segments = self._xy[self._ends]
        self._lines = LineCollection(
            list(segments), colors=MUTED, linewidths=1.5 * self._scale**0.5, zorder=1
        )
        self.axes.add_collection(self._lines)
        if not (live and len(segments)):
            return
        middle = segments.mean(axis=1)
        self._direction = segments[:, 1] - segments[:, 0]
        self._direction /= np.maximum(np.hypot(*self._direction.T), 1e-12)[:, None]
        head: dict[str, Any] = {"headwidth": 5, "headlength": 6, "headaxislength": 5, "minlength": 0}
        size: dict[str, Any] = {"units": "inches", "width": 0.024 * self._scale, "scale_units": "inches"}
        self._arrows = self.axes.quiver(
            *middle.T, *self._direction.T, angles="xy", pivot="mid", scale=6.9 / self._scale, **head, **size
        )
        style: dict[str, Any] = {
            "textcoords": "offset points",
            "fontsize": 7,
            "color": "#3A5A78",
            "bbox": _BACKDROP,
        }
        # A flow is written under its line, or right of an upright one: the buses' labels stand above.
        across = self._direction[:, ::-1] * (1, -1)
        across[np.where(np.abs(across[:, 1]) < 0.3, across[:, 0] < 0, across[:, 1] > 0)] *= -1
        self._flow_texts = [
            self.axes.annotate("", tuple(point), tuple(offset), ha="center", va="center", zorder=2, **style)
            for point, offset in zip(middle, 15 * across, strict=True)
            if self._detailed
        ]

    def _draw_buses(self) -> None:
        edge = {load.bus - 1: LOAD_COLOUR for load in self.scenario.loads}
        at_unit = np.zeros(len(self._xy), dtype=bool)
        for unit in self.scenario.units:
            edge[unit.bus - 1], at_unit[unit.bus - 1] = unit.colour, True
        self._markers = []
        for shape, buses, area in (("o", np.flatnonzero(at_unit), 520), ("s", np.flatnonzero(~at_unit), 330)):
            edges = [edge.get(bus, MUTED) for bus in buses.tolist()]
            x, y = self._xy[buses].T
            markers = self.axes.scatter(
                x, y, s=area * self._scale**2, marker=shape, linewidths=2.2 * self._scale**0.7
            )
            markers.set(facecolor="white", edgecolor=edges, zorder=3)
            self._markers.append((buses, markers))

    def _draw_labels(self, live: bool) -> None:
        if not self._labelled:
            return
        names: list[list[str]] = [[] for _ in self._xy]
        for part in (*self.scenario.units, *self.scenario.loads):
            names[part.bus - 1].append(label(part.name))
        self._names = [", ".join(at[:2]) + (f" +{len(at) - 2}" if len(at) > 2 else "") for at in names]
        self._numbers, self._texts = [], []
        offset = (13 * self._scale, 8 * self._scale)
        style: dict[str, Any] = {
            "textcoords": "offset points",
            "fontsize": 7.5 if live else 9 * self._scale**0.5,
            "bbox": _BACKDROP,
        }
        for bus, (x, y) in enumerate(self._xy):
            self._numbers.append(self.axes.text(x, y, str(bus + 1), ha="center", va="center_baseline"))
            self._numbers[-1].set(fontsize=9 * self._scale, zorder=4)
            self._texts.append(self.axes.annotate(self._names[bus], (x, y), offset, zorder=2.5, **style))

    def _draw_legend(self) -> None:
        entries = list(dict.fromkeys((unit.label, "o", unit.colour) for unit in self.scenario.units))
        entries += [("load", "s", LOAD_COLOUR)] * bool(self.scenario.loads)
        handles = [
            Line2D([], [], label=name, marker=shape, ls="", ms=9, mew=2, mfc="white", mec=colour)
            for name, shape, colour in entries
        ]
        self.figure.legend(handles=handles, loc="lower left", ncols=len(handles), fontsize=9)

    def _draw_gauges(self) -> None:
        self._gauges: dict[int, tuple[Rectangle, Rectangle]] = {}
        width, height = (self._scale * side for side in _GAUGE_IN)
        for battery in self.scenario.having("stores"):
            x, y = self._xy[battery.bus - 1]
            at_bus = ScaledTranslation(x, y, self.axes.transData)  # type: ignore[arg-type]
            place = self.figure.dpi_scale_trans + at_bus
            corner = (-0.29 * self._scale, -height / 2)
            frame = Rectangle(corner, width, height, fc="white", ec=INK, lw=0.6, transform=place, zorder=3)
            fill = Rectangle(corner, width, 0, fc=battery.colour, transform=place, zorder=4)
            self.axes.add_artist(frame)
            self.axes.add_artist(fill)
            self._gauges[battery.bus - 1] = frame, fill

    def _draw_colour_bar(self) -> None:
        network = self.scenario.network
        reach_v = (network.max_v - network.min_v) / 2
        low_v = network.min_v if network.min_v < network.nominal_v else network.nominal_v - reach_v
        high_v = network.max_v if network.max_v > network.nominal_v else network.nominal_v + reach_v
        norm = TwoSlopeNorm(network.nominal_v, low_v, high_v)
        self._voltage_colour = ScalarMappable(norm, colormaps["coolwarm"])
        bar = self.figure.add_axes((0.915, 0.2, 0.015, 0.6))
        self.figure.colorbar(self._voltage_colour, cax=bar, label="Bus voltage (V)")
        self.figure.text(0.98, 0.025, "arrows: power in kW", ha="right", color="#3A5A78")

    def _show_flows(self, voltage_v: NDArray[np.float64], live: NDArray[np.bool_]) -> None:
        if not len(live):
            return
        start_v, end_v = np.nan_to_num(voltage_v)[self._ends.T]
        flow_kw = np.where(live, (start_v**2 - end_v**2) / (2e3 * self._resistance_ohm), 0.0)
        share = np.abs(flow_kw) / max(np.abs(flow_kw).max(), 1e-3)
        self._lines.set(
            linewidth=(1 + 5 * share) * self._scale**0.7,
            color=["#8FB0CC" if carrying else "#777777" for carrying in live],
            linestyle=["-" if carrying else ":" for carrying in live],
        )
        self._arrows.set_UVC(*(self._direction.T * np.sign(flow_kw) * (share > 1e-3)))
        self._arrows.set(color="#3A5A78", zorder=2)
        for text, power_kw, carrying in zip(self._flow_texts, np.abs(flow_kw), live, strict=False):
            text.set_text(f"{power_kw:.1f}" if carrying else "")

    def _show_labels(
        self, points: OperatingPoints, row: int, charge: dict[int, float], modes: ArrayLike | None
    ) -> None:
        voltage_v = points.voltage_v[row]
        notes = ["dark" if np.isnan(value_v) else f"{value_v:.1f} V" for value_v in voltage_v]
        for index, unit in enumerate(self.scenario.units):
            bus = unit.bus - 1
            state = _unit_state(unit, points.role[row, index], points.power_kw[row, index], charge.get(bus))
            notes[bus] = state if np.isnan(voltage_v[bus]) else f"{state}\n{notes[bus]}"
            if unit.stores and modes is not None:
                notes[bus] += ", discharging" if np.asarray(modes)[index] else ", charging"
        for bus, note in enumerate(notes):
            self._texts[bus].set_text(f"{self._names[bus]}  {note}".strip())
            self._numbers[bus].set_color("white" if np.isnan(voltage_v[bus]) else INK)


def _unit_state(unit: Unit, role: int, power_kw: float, soc: float | None) -> str:
    state = f"{round(power_kw, 1) + 0.0:.1f} kW" if role else "off"
    if unit.follows and role:
        return f"{state}, {'curtailed' if role == 1 else 'MPPT'}"
    if unit.stores and soc is not None:
        return f"{state}, {soc:.0%}"
    return state
