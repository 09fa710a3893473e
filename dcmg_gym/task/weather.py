"""Loads and PV at a tick, and their forecasts."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import compiled
from dcmg_gym.plant.arrays import Plant
from dcmg_gym.task.arrays import Rules, Scratch, Weather
from dcmg_gym.task.draws import LOAD_ERROR, LOAD_NOISE, PV_ERROR, PV_NOISE, draw, noise


@compiled
def _locate(weather: Weather, tick: int) -> tuple[Any, Any, float]:
    """The rows whose midpoints surround a tick's, and the share of the second. The data wraps around."""
    rows = len(weather.values)
    position = (tick + 0.5) * weather.rows_per_tick - 0.5
    before = math.floor(position)
    share = position - before
    if not 0 <= before < rows:
        before %= rows
    return np.uint64(before), np.uint64(before + 1 if before + 1 < rows else 0), share


@compiled
def _between(table: NDArray[Any], place: tuple[Any, Any, float], column: int) -> float:
    before, after, share = place
    return table[before, column] + share * (table[after, column] - table[before, column])


@compiled
def set_weather(
    weather: Weather, nominal_v: float, episode: Any, tick: int, plant: Plant, scratch: Scratch
) -> float:
    """Give the plant its loads and available PV at a tick of the episode. Returns the nominal load."""
    place, columns = _locate(weather, episode.first_tick + tick), scratch.columns
    for column in range(len(columns)):
        columns[column] = _between(weather.values, place, column)

    for bus in plant.buses:
        bus.shunt_ks = bus.current_ka = bus.power_kw = 0.0
    key, total_kw = draw(draw(episode.stream, LOAD_NOISE), tick), 0.0
    for i in range(len(weather.loads)):
        load = weather.loads[i]
        factor = scratch.surges[i] * (1 + weather.load_noise * noise(key, i))
        shunt = factor * load.z_weight * columns[load.z_column]
        current = factor * load.i_weight * columns[load.i_column]
        power = factor * load.p_weight * columns[load.p_column]
        bus = plant.buses[load.bus]
        bus.shunt_ks += shunt
        bus.current_ka += current
        bus.power_kw += power
        parts = scratch.load_parts_kw[i]
        parts[0], parts[1], parts[2] = shunt * nominal_v**2, current * nominal_v, power
        total_kw += parts[0] + parts[1] + parts[2]

    key = draw(draw(episode.stream, PV_NOISE), tick)
    for i in range(len(weather.arrays)):
        array = weather.arrays[i]
        state = plant.units[array.unit]
        power = array.scale * columns[array.column] * (1 + weather.pv_noise * noise(key, i))
        state.available_kw = min(power, array.peak_kw) if state.available else 0.0
    return total_kw


@compiled
def forecast(weather: Weather, rules: Rules, episode: Any, pv_factor: float, out: NDArray[Any]) -> None:
    """Write the load at the start of each coming step, and after those the PV, step by step.

    The relative error at step T, seen from step t, is `sum_{t < j <= T} m^(T - j) sqrt(1 - m^2) e_j`
    with memory m and noise e: that of the best forecast of an AR(1) process. It grows with the lead
    time, and successive forecasts tell nothing about the error that remains.
    """
    load_key, pv_key = draw(episode.stream, LOAD_ERROR), draw(episode.stream, PV_ERROR)
    memory = weather.error_memory
    fresh = math.sqrt(1 - memory * memory)
    load_error = pv_error = 0.0
    for lead in range(rules.leads):
        step = episode.step + lead + 1
        load_error = memory * load_error + fresh * noise(load_key, step)
        pv_error = memory * pv_error + fresh * noise(pv_key, step)
        place = _locate(weather, episode.first_tick + step * rules.ticks_per_step)
        modelled_kw = _between(weather.forecast_kw, place, 0) * max(1 + weather.load_error * load_error, 0.0)
        out[lead] = modelled_kw + _between(weather.forecast_kw, place, 1)
        for i in range(len(weather.arrays)):
            array = weather.arrays[i]
            if array.forecast_column >= 0:
                value = _between(weather.values, place, array.forecast_column)
            else:
                value = _between(weather.values, place, array.column) * (1 + weather.pv_error * pv_error)
            out[rules.leads + lead * len(weather.arrays) + i] = pv_factor * array.scale * value
