"""From a scenario's data to the arrays of its weather and its forecasts."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.data.forecaster import NOW, PREDICTORS, REPORT, fit_forecaster
from dcmg_gym.data.profiles import NO_FORECAST, Profiles, in_periods
from dcmg_gym.plant.arrays import NONE, Grid
from dcmg_gym.scenario.schema import Scenario, Timing, Uncertainty
from dcmg_gym.task import arrays
from dcmg_gym.task.arrays import GIVEN_LOAD, MODELLED_LOAD, Forecasts, Weather
from dcmg_gym.task.draws import LOAD_ERROR, NEXT_KIND, RENEWABLE_ERROR
from dcmg_gym.task.entries import Layout
from dcmg_gym.task.observed import RENEWABLE_KINDS

Channel = tuple[int, float, int]  # A column of the data, and the fields of `CHANNEL`.
_LOAD_CHANNELS = 2


def build_weather(
    scenario: Scenario, profiles: Profiles, grid: Grid, layout: Layout
) -> tuple[Weather, Forecasts]:
    timing, uncertainty, units = scenario.timing, scenario.uncertainty, scenario.renewables
    weights = profiles.load_scale / [grid.nominal_v**2, grid.nominal_v, 1.0]
    loads = [
        (grid.place[load.bus - 1], *profiles.load_column[i], *weights[i])
        for i, load in enumerate(scenario.loads)
    ]
    # Units of one kind on one series share a forecast, and all of one kind their errors.
    channels: dict[Channel, int] = {}
    renewables = np.zeros(len(units), arrays.RENEWABLE)
    for row, unit, column, own in zip(
        renewables, units, profiles.pv_column, profiles.pv_forecast_column, strict=True
    ):
        purpose = RENEWABLE_ERROR + NEXT_KIND * RENEWABLE_KINDS.index(unit.kind)
        modelled = column, getattr(uncertainty, f"{unit.kind}_forecast_error"), purpose
        channel = modelled if own == NO_FORECAST else (own, 0.0, NONE)
        row["channel"] = channels.setdefault(channel, _LOAD_CHANNELS + len(channels))
        row["peak_kw"], row["noise"] = unit.peak_kw, getattr(uncertainty, f"{unit.kind}_noise")
    renewables["unit"] = scenario.units_with("follows")
    renewables["column"], renewables["scale"] = profiles.pv_column, profiles.pv_scale
    renewables["now_at"] = [at for at, _ in layout.recurring(f"{unit.kind}_kw" for unit in units)]
    renewables[["at", "stride"]] = layout.recurring(f"{unit.kind}_forecast_kw" for unit in units) or 0

    values, period_min = _by_tick(profiles, timing.tick_min)
    weather = Weather(
        values=values,
        loads=np.array(loads, arrays.LOAD),
        renewables=renewables,
        rows_per_tick=timing.tick_min / period_min,
        load_noise=float(uncertainty.load_noise),
    )
    return weather, _forecasts(profiles, timing, uncertainty, tuple(channels))


def _by_tick(profiles: Profiles, tick_min: int) -> tuple[NDArray[Any], int]:
    """The data and its period. A tick sees the mean of the rows within it."""
    if profiles.period_min >= tick_min:
        return profiles.values, profiles.period_min
    values = in_periods(profiles.values, profiles.period_min, tick_min).mean(axis=1)
    values.flags.writeable = False  # To Numba, an array that can be written is of another type.
    return values, tick_min


@lru_cache(maxsize=8)
def _forecasts(
    profiles: Profiles, timing: Timing, uncertainty: Uncertainty, others: tuple[Channel, ...]
) -> Forecasts:
    """The load's two channels, and then the others."""
    data, period_min = _by_tick(profiles, timing.tick_min)
    own = profiles.load_forecast_column != NO_FORECAST
    mix = np.zeros((data.shape[1], _LOAD_CHANNELS + len(others)))
    np.add.at(mix[:, MODELLED_LOAD], profiles.load_column[~own], profiles.load_scale[~own])
    np.add.at(mix[:, GIVEN_LOAD], profiles.load_forecast_column[own], profiles.load_forecast_scale[own])
    for k, (column, _, _) in enumerate(others, _LOAD_CHANNELS):
        mix[column, k] = 1.0
    values = np.einsum("rc,ck->rk", data, mix, order="C")
    channels = [(uncertainty.load_forecast_error, LOAD_ERROR), (0.0, NONE), *(one[1:] for one in others)]

    causal = uncertainty.forecasts == "causal"
    tables = np.zeros((0, 0), NOW), np.zeros((0, 0), REPORT), np.zeros((0, 0, PREDICTORS))
    if causal:
        fits = (
            fit_forecaster(values[:, k], period_min, error, profiles, timing, weekly=k == MODELLED_LOAD)
            for k, (error, _) in enumerate(channels)
        )
        now, reports, weights = map(np.array, zip(*fits, strict=True))
        tables = now, reports, weights
    memory = math.exp(-timing.step_h / uncertainty.forecast_memory_h)
    return Forecasts(np.array(channels, arrays.CHANNEL), values, causal, memory, *tables)
