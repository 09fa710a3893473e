"""The entries of an observation: their order, names, bounds and scales."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.data.profiles import Profiles
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.task.arrays import SCALING
from dcmg_gym.task.draws import NOISE_BOUND
from dcmg_gym.task.options import Options

FLAG_FIELDS = ("modes", "unit_available", "line_closed")


class Layout(NamedTuple):
    names: tuple[str, ...]
    slices: dict[str, slice]  # For each field of `Observed` that has entries.
    scaling: NDArray[Any]  # The observation is `(clip(value, low, high) - offset) * factor`.


def observation_layout(scenario: Scenario, profiles: Profiles, options: Options) -> Layout:
    """In the order in which `observe` writes."""
    network, timing, faults, pvs = scenario.network, scenario.timing, scenario.contingencies, scenario.pvs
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

    def up_to(high: float) -> tuple[float, ...]:
        return 0.0, high, 0.0, high

    # Each entry is its name and (low, high, offset, scale).
    fields: dict[str, list[tuple[str, tuple[float, ...]]]] = {
        "soc": [(f"{battery.name}_soc", up_to(1)) for battery in scenario.batteries],
        "modes": [(f"{unit.name}_mode", up_to(1)) for unit in scenario.units],
        "load_kw": [("load_kw", load)],
        "pv_kw": [(f"{pv.name}_available_kw", up_to(pv.peak_kw)) for pv in pvs],
        "load_forecast_kw": [(f"load_forecast_kw+{k}", load_forecast) for k in leads],
        "pv_forecast_kw": [(f"{pv.name}_forecast_kw+{k}", up_to(pv.peak_kw)) for k in leads for pv in pvs],
        "time_h": [("time_h", up_to(24))],
        "steps_left": [] if options.continuing else [("steps_left", up_to(steps))],
        "voltage_v": [("min_voltage_v", voltage), ("max_voltage_v", voltage)],
    }
    if faults.enabled:
        fields["unit_available"] = [(f"{unit.name}_available", up_to(1)) for unit in scenario.units]
        fields["line_closed"] = [(f"line{k}_closed", up_to(1)) for k in range(1, len(scenario.lines) + 1)]
        fields["loads_kw"] = [
            (f"{one.name}_nominal_kw", (0.0, headroom * (peak or 1.0), 0.0, peak or 1.0))
            for one, peak in zip(scenario.loads, load_peaks_kw.tolist(), strict=True)
        ]

    entries: list[tuple[str, tuple[float, ...]]] = []
    slices = {}
    for field, group in fields.items():
        if group:
            slices[field] = slice(len(entries), len(entries) + len(group))
            entries += group
    scaling = np.array([(low, high, offset, 1 / scale) for _, (low, high, offset, scale) in entries], SCALING)
    if options.observation == "dict":
        scaling["offset"], scaling["factor"] = 0.0, 1.0
    return Layout(tuple(name for name, _ in entries), slices, scaling)
