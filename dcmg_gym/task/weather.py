"""Loads and renewables at a tick."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import compiled
from dcmg_gym.plant.arrays import Plant
from dcmg_gym.task.arrays import Scratch, Weather
from dcmg_gym.task.draws import LOAD_NOISE, RENEWABLE_NOISE, draw, noise


@compiled
def wrapped(index: int, length: int) -> int:
    """`index % length`, which seldom needs the slow division."""
    return index if 0 <= index < length else index % length


@compiled
def locate(weather: Weather, tick: int) -> tuple[Any, Any, float]:
    """The rows whose midpoints surround a tick's, and the share of the second. The data wraps around."""
    rows = len(weather.values)
    position = (tick + 0.5) * weather.rows_per_tick - 0.5
    before = math.floor(position)
    share = position - before
    before = wrapped(before, rows)
    return np.uint64(before), np.uint64(before + 1 if before + 1 < rows else 0), share


@compiled
def between(table: NDArray[Any], place: tuple[Any, Any, float], column: int) -> float:
    before, after, share = place
    return table[before, column] + share * (table[after, column] - table[before, column])


@compiled
def set_weather(
    weather: Weather, nominal_v: float, episode: Any, tick: int, plant: Plant, scratch: Scratch
) -> float:
    """Give the plant its loads and available power at a tick of the episode. Returns the nominal load."""
    place, columns = locate(weather, episode.first_tick + tick), scratch.columns
    for column in range(len(columns)):
        columns[column] = between(weather.values, place, column)

    for load in weather.loads:
        bus = plant.buses[load.bus]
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

    key = draw(draw(episode.stream, RENEWABLE_NOISE), tick)
    for i in range(len(weather.renewables)):
        source = weather.renewables[i]
        state = plant.units[source.unit]
        power = source.scale * columns[source.column] * (1 + source.noise * noise(key, i))
        state.available_kw = min(power, source.peak_kw) if state.available else 0.0
    return total_kw
