"""The entries of an observation: their order, names, bounds and scales."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.data.profiles import Profiles
from dcmg_gym.scenario.schema import Scenario, Signal, signals
from dcmg_gym.task.arrays import SCALING
from dcmg_gym.task.draws import NOISE_BOUND
from dcmg_gym.task.observed import RENEWABLE_KINDS
from dcmg_gym.task.options import Options

FLAG_FIELDS = ("modes", "unit_available", "line_closed")


class Layout(NamedTuple):
    names: tuple[str, ...]
    slices: dict[str, slice]  # For each field of `Observed` that has entries.
    shapes: dict[str, tuple[int, ...]]  # For each field, in the observation's order.
    scaling: NDArray[Any]  # The observation is `(clip(value, low, high) - offset) * factor`.

    def start(self, field: str) -> int:
        return self.slices[field].start if field in self.slices else 0

    def recurring(self, fields: Iterable[str]) -> list[tuple[int, int]]:
        """Deal out the columns of fields in turn: where each begins, and how far apart its rows are."""
        dealt: defaultdict[str, Iterator[int]] = defaultdict(count)
        return [(self.start(field) + next(dealt[field]), self.shapes[field][-1]) for field in fields]


class _Entry(NamedTuple):
    name: str
    low: float
    high: float
    offset: float
    scale: float


class _Horizon(NamedTuple):
    """Entries that recur for each of some steps ahead."""

    entries: list[_Entry]
    leads: range


def observation_layout(scenario: Scenario, profiles: Profiles, options: Options) -> Layout:
    network, timing, faults = scenario.network, scenario.timing, scenario.contingencies
    leads = range(1, timing.horizon_steps)
    steps = options.days * timing.steps_per_day

    surges = [event.factor or faults.surge_factor for event in faults.events if event.kind == "load_surge"]
    surge = max([1.0, *surges, faults.surge_factor if faults.load_surges_per_day else 1.0])
    headroom = 1.001 * surge * (1 + NOISE_BOUND * scenario.uncertainty.load_noise)
    peak_of = profiles.values.max(axis=0)
    load_peaks_kw = (profiles.load_scale * peak_of[profiles.load_column]).sum(axis=1)
    own_peaks_kw = profiles.load_forecast_scale * peak_of[profiles.load_forecast_column]
    forecast_peak_kw = np.where(profiles.load_forecast_column < 0, load_peaks_kw, own_peaks_kw).sum()
    peak_kw = float(profiles.total_load_kw().max()) or 1.0
    load = (0.0, headroom * peak_kw, 0.0, peak_kw)
    load_forecast = (0.0, max(2 * peak_kw, load[1], forecast_peak_kw), 0.0, peak_kw)
    band_v = network.max_v - network.min_v
    voltage = (max(network.min_v - band_v, 0.0), network.max_v + band_v, network.nominal_v, band_v / 2)

    chargers = scenario.having("takes_sessions")
    fields: dict[str, Any] = {
        "soc": [_up_to(f"{store.name}_soc", 1) for store in scenario.having("stores")],
        "modes": [_up_to(f"{unit.name}_mode", 1) for unit in scenario.units],
        "load_kw": _Entry("load_kw", *load),
        "pv_kw": [],  # Filled below. These two keys fix the order.
        "load_forecast_kw": [_Entry(f"load_forecast_kw+{k}", *load_forecast) for k in leads],
        "pv_forecast_kw": [],
        "time_h": _up_to("time_h", 24),
        "steps_left": [] if options.continuing else _up_to("steps_left", steps),
        "voltage_v": [_Entry("min_voltage_v", *voltage), _Entry("max_voltage_v", *voltage)],
    }
    if faults.enabled:
        fields["unit_available"] = [_up_to(f"{unit.name}_available", 1) for unit in scenario.units]
        fields["line_closed"] = [_up_to(f"line{k}_closed", 1) for k in range(1, len(scenario.lines) + 1)]
        fields["loads_kw"] = [
            _Entry(f"{one.name}_nominal_kw", 0.0, headroom * (peak or 1.0), 0.0, peak or 1.0)
            for one, peak in zip(scenario.loads, load_peaks_kw.tolist(), strict=True)
        ]
    for kind in RENEWABLE_KINDS:
        units = [unit for unit in scenario.renewables if unit.kind == kind]
        fields[f"{kind}_kw"] = [_up_to(f"{unit.name}_available_kw", unit.peak_kw) for unit in units]
        fields[f"{kind}_forecast_kw"] = _Horizon(
            [_up_to(f"{unit.name}_forecast_kw", unit.peak_kw) for unit in units], leads
        )
    for field in ("prices", "limits_kw"):
        shown = [_signal(scenario, profiles, one) for one in signals(scenario) if field_of(one) == field]
        fields[field] = _Horizon(shown, range(timing.horizon_steps))
    fields["wanted_kwh"] = [
        _up_to(f"{unit.name}_wanted_kwh", max(one.span("energy_kwh")[1] for one in unit.sessions) or 1.0)
        for unit in chargers
    ]
    fields["hours_left"] = [_up_to(f"{unit.name}_hours_left", 24) for unit in chargers]
    return _lay_out(fields, options)


def field_of(signal: Signal) -> str:
    return "prices" if signal.is_price else "limits_kw"


def _up_to(name: str, high: float) -> _Entry:
    return _Entry(name, 0.0, high, 0.0, high)


def _signal(scenario: Scenario, profiles: Profiles, signal: Signal) -> _Entry:
    values = profiles.values[:, profiles.column_of[signal.series]]
    scale = float(np.abs(values).max()) or 1.0
    name = f"{scenario.units[signal.unit].name}_{signal.key}"
    return _Entry(name, -scale if values.min() < 0 else 0.0, scale, 0.0, scale)


def _lay_out(fields: dict[str, Any], options: Options) -> Layout:
    """A field is one entry, a list of them, or a `_Horizon`."""
    entries: list[_Entry] = []
    slices, shapes = {}, dict[str, tuple[int, ...]]()
    for field, group in fields.items():
        if isinstance(group, _Horizon):
            shapes[field] = len(group.leads), len(group.entries)
            group = [one._replace(name=f"{one.name}+{k}") for k in group.leads for one in group.entries]
        elif isinstance(group, _Entry):
            shapes[field], group = (), [group]
        else:
            shapes[field] = (len(group),)
        if group:
            slices[field] = slice(len(entries), len(entries) + len(group))
            entries += group
    scaling = np.array([(low, high, offset, 1 / scale) for _, low, high, offset, scale in entries], SCALING)
    if options.observation != "flat":
        scaling["offset"], scaling["factor"] = 0.0, 1.0
    return Layout(tuple(entry.name for entry in entries), slices, shapes, scaling)
