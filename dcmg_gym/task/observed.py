"""The fields of an observation. `entries.py` names and bounds their entries."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.units import KINDS

RENEWABLE_KINDS = tuple(name for name, kind in KINDS.items() if kind.follows)
_NOTHING = np.zeros(0)


class Observed(NamedTuple):
    """An observation in physical units. From a batch of observations, each field has a row for each."""

    soc: NDArray[Any]  # [batteries]
    modes: NDArray[Any]  # [units]
    load_kw: Any  # All loads, at nominal voltage.
    pv_kw: NDArray[Any]  # [pvs], available.
    load_forecast_kw: NDArray[Any]  # [leads]: for the start of each coming step.
    pv_forecast_kw: NDArray[Any]  # [leads, pvs]
    time_h: Any
    steps_left: Any  # None if the task is continuing.
    voltage_v: NDArray[Any]  # The lowest and the highest of the last step.
    unit_available: NDArray[Any]  # [units]
    line_closed: NDArray[Any]  # [lines]
    loads_kw: NDArray[Any] | None  # [loads], if the scenario has contingencies.
    wind_kw: NDArray[Any] = _NOTHING  # [turbines], available.
    wind_forecast_kw: NDArray[Any] = _NOTHING  # [leads, turbines]
    prices: NDArray[Any] = _NOTHING  # [horizon, prices that are series], a kWh. See `Interface.terms`.
    limits_kw: NDArray[Any] = _NOTHING  # [horizon, limits that are series]
    wanted_kwh: NDArray[Any] = _NOTHING  # [chargers]: what the vehicle there still wants.
    hours_left: NDArray[Any] = _NOTHING  # [chargers]: until it leaves. Zero without one.

    @property
    def renewable_kw(self) -> NDArray[Any]:
        """[renewables]: PV, then wind, as in `scenario.renewables`."""
        return self._joined("kw")

    @property
    def renewable_forecast_kw(self) -> NDArray[Any]:
        """[leads, renewables]"""
        return self._joined("forecast_kw")

    def _joined(self, suffix: str) -> NDArray[Any]:
        first, *others = (getattr(self, f"{kind}_{suffix}") for kind in RENEWABLE_KINDS)
        others = [part for part in others if part.shape[-1]]
        return np.concatenate([first, *others], axis=-1) if others else np.asarray(first)
