"""Seeded, meshed 380 V networks of any size, on the shipped year of data.

A network is a grid of cells of at most 16 buses. Each cell is a ring with a chord, and has generators
for its own peak load, so voltages and losses do not grow with the network. Trunk lines join one hub bus
of each cell to the next cells' hubs. Every value here is an assumption.
"""

import math
from itertools import pairwise
from numbers import Integral
from random import Random
from typing import Any, NamedTuple

from dcmg_gym.errors import InputError
from dcmg_gym.scenario.schema import MAX_BUSES, Converter, Network, Scenario

NOMINAL_V = 380.0
CELL_BUSES = 16
PEAK_OVER_MEAN = {"load_a": 2.1, "load_b": 1.4, "load_c": 1.4}  # Of the shipped classes, rounded up.
_PAPER_BASE_OHM = 100.0**2 / 80e3  # The paper's filter serves 80 kW at 100 V.
_CABLE_H_PER_OHM = 1.5e-3

Entry = dict[str, Any]


class _Cell(NamedTuple):
    lines: list[Entry]
    units: list[Entry]
    loads: list[Entry]


def generate_scenario(buses: int, seed: int = 0) -> Scenario:
    """The scenario named `mesh<buses>_seed<seed>`. The same arguments give the same one everywhere."""
    if not isinstance(buses, Integral) or not 2 <= buses <= MAX_BUSES:
        raise InputError(f"buses = {buses!r}: a generated network has 2 to {MAX_BUSES:,} buses")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed = {seed!r}: must be a whole number, 0 or above")
    # Only `random` and `uniform` are drawn: Python keeps their sequence the same in every version.
    rng = Random(int(seed))
    count = math.ceil(buses / CELL_BUSES)
    rings = [range(a, b) for a, b in pairwise(1 + k * int(buses) // count for k in range(count + 1))]
    cells = [_cell(ring, rng) for ring in rings]
    across = math.ceil(math.sqrt(count))
    units = [unit for cell in cells for unit in cell.units]
    loads = [load for cell in cells for load in cell.loads]
    series = sorted({entry["series"] for entry in units + loads if "series" in entry})
    network = Network(
        buses=buses,
        nominal_v=NOMINAL_V,
        min_v=0.9 * NOMINAL_V,
        max_v=round(1.1 * NOMINAL_V),
        bus_capacitance_f=0.2,  # The paper's 3 F, storing the same energy.
        positions=tuple(xy for k, ring in enumerate(rings) for xy in _positions(len(ring), k, across)),
    )
    return Scenario.model_validate(
        {
            "format_version": 1,
            "name": f"mesh{buses}_seed{seed}",
            "network": network,
            "lines": [line for cell in cells for line in cell.lines] + _trunks(rings, across, rng),
            "units": units,
            "loads": loads,
            "series": {name: {"shipped": name} for name in series},
        }
    )


def scaled_converter(voltage_v: float, power_kw: float) -> Converter:
    """The paper's filter at another rating: the same in per unit, so with its losses and time constants."""
    ratio = voltage_v * voltage_v / (1e3 * power_kw) / _PAPER_BASE_OHM
    paper = Converter()
    return Converter(
        resistance_ohm=_round(paper.resistance_ohm * ratio),
        inductance_h=_round(paper.inductance_h * ratio),
        capacitance_f=_round(paper.capacitance_f / ratio),
    )


def _cell(ring: range, rng: Random) -> _Cell:
    hub, size = ring[0], len(ring)
    # The hub is drawn last, so no generator takes the trunk lines with it when it stops.
    free = [hub, *sorted(ring[1:], key=lambda _: rng.random())]
    each = 2 if size >= 8 else 1
    generators = [free.pop() for _ in range(each)]
    batteries = [free.pop() for _ in range(each)]
    arrays = free[-1:]  # Rooftop PV: its bus has a load too.
    loads = [_load(bus, rng) for bus in sorted(free or batteries)]
    mean_kw = sum(load["scale"] for load in loads)
    peak_kw = sum(load["scale"] * PEAK_OVER_MEAN[load["series"]] for load in loads)
    units = [
        *(_generator(bus, peak_kw / each, rng) for bus in sorted(generators)),
        *(_battery(bus, mean_kw / each, rng) for bus in sorted(batteries)),
        *(_array(bus, mean_kw, rng) for bus in arrays),
    ]
    ends = list(pairwise([*ring, hub]))
    if size >= 6:
        start = int(rng.random() * (size // 2))
        ends.append((ring[start], ring[start + size // 2]))
    return _Cell([_line(a, b, rng.uniform(3e-3, 8e-3)) for a, b in ends], units, loads)


def _trunks(rings: list[range], across: int, rng: Random) -> list[Entry]:
    beside = [(k - 1, k) for k in range(len(rings)) if k % across]
    above = [(k - across, k) for k in range(across, len(rings))]
    return [_line(rings[a][0], rings[b][0], rng.uniform(1e-3, 3e-3)) for a, b in beside + above]


def _line(from_bus: int, to_bus: int, resistance_ohm: float) -> Entry:
    return {
        "from": from_bus,
        "to": to_bus,
        "resistance_ohm": _round(resistance_ohm),
        "inductance_h": _round(resistance_ohm * _CABLE_H_PER_OHM),
    }


def _load(bus: int, rng: Random) -> Entry:
    # At 0.9 of nominal voltage the Z part still exceeds the P part: the paper's uniqueness condition.
    z, p = round(rng.uniform(0.5, 0.7), 2), round(rng.uniform(0.05, 0.25), 2)
    return {
        "name": f"L{bus}",
        "bus": bus,
        "series": list(PEAK_OVER_MEAN)[int(rng.random() * len(PEAK_OVER_MEAN))],
        "scale": round(rng.uniform(5, 12), 1),
        "zip": (z, round(1 - z - p, 2), p),
    }


def _unit(kind: str, prefix: str, bus: int, rated_kw: float) -> Entry:
    return {
        "name": f"{prefix}{bus}",
        "kind": kind,
        "bus": bus,
        "converter": scaled_converter(NOMINAL_V, rated_kw),
    }


def _generator(bus: int, peak_load_kw: float, rng: Random) -> Entry:
    max_kw = math.ceil(peak_load_kw * rng.uniform(1.05, 1.2))
    limits = {"min_kw": round(max_kw / 8, 1), "max_kw": max_kw}
    return (
        _unit("dispatchable", "D", bus, max_kw) | limits | {"power_weight": round(rng.uniform(230, 260), 1)}
    )


def _battery(bus: int, mean_load_kw: float, rng: Random) -> Entry:
    rated_kw = math.ceil(mean_load_kw * rng.uniform(1.1, 1.5))
    return _unit("battery", "B", bus, rated_kw) | {
        "charge_kw": rated_kw,
        "discharge_kw": rated_kw,
        "capacity_kwh": round(rated_kw * rng.uniform(3, 4)),
        "soc_nominal": round(rng.uniform(0.4, 0.6), 2),
    }


def _array(bus: int, mean_load_kw: float, rng: Random) -> Entry:
    peak_kw = math.ceil(mean_load_kw * rng.uniform(1.2, 1.6))
    return _unit("pv", "PV", bus, peak_kw) | {"peak_kw": peak_kw, "series": "pv", "scale": peak_kw}


def _positions(size: int, cell: int, across: int) -> list[tuple[float, float]]:
    """A circle in the cell's square, with the hub on the diagonal, where the trunk lines pass the ring."""
    row, column = divmod(cell, across)
    angles = [math.pi * (0.75 + 2 * k / size) for k in range(size)]
    radii = [1.7 if across > 1 else 1.0] + [1.0] * (size - 1)
    return [
        (round(2.8 * column + radius * math.cos(angle), 3), round(radius * math.sin(angle) - 2.8 * row, 3))
        for radius, angle in zip(radii, angles, strict=True)
    ]


def _round(value: float) -> float:
    return float(f"{value:.3g}")
