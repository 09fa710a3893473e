"""What passes between an agent and the environment: the spaces, and their meaning in physical units."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike, NDArray

from dcmg_gym.arguments import checked_array, checked_flags
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.schema import Scenario, rating_kw
from dcmg_gym.task.entries import FLAG_FIELDS, Layout
from dcmg_gym.task.options import Options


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


class Interface:
    """Reads observations and writes actions, in whichever forms an environment uses.

    It knows the static scenario and nothing of any episode, so an agent that uses it cannot cheat.
    """

    def __init__(self, scenario: Scenario, options: Options, layout: Layout) -> None:
        self.scenario = scenario
        self.options = options
        self.observation_names = layout.names
        self._slices, self._scaling = layout.slices, layout.scaling
        self._kinds = np.array([unit.kind for unit in scenario.units])
        self._min_kw, self._max_kw = np.array([rating_kw(unit) for unit in scenario.units]).T

    def observation_space(self) -> Space[Any]:
        scaling = self._scaling
        low, high = (
            ((scaling[end] - scaling["offset"]) * scaling["factor"]).astype(np.float32)
            for end in ("low", "high")
        )
        if self.options.observation == "flat":
            return spaces.Box(low, high)
        return spaces.Dict(
            {
                field: spaces.MultiBinary(len(low[at]))
                if field in FLAG_FIELDS
                else spaces.Box(low[at], high[at])
                for field, at in self._slices.items()
            }
        )

    def action_space(self) -> Space[Any]:
        count = len(self._kinds)
        if self.options.action == "box":
            return spaces.Box(-1.0, 1.0, (2 * count,), np.float32)
        low, high = np.minimum(self._min_kw, 0).astype(np.float32), self._max_kw.astype(np.float32)
        return spaces.Dict({"mode": spaces.MultiBinary(count), "power_kw": spaces.Box(low, high)})

    def read(self, observation: Any) -> Observed:
        """Undo the scaling of an observation, or of a batch of them."""
        if isinstance(observation, Mapping) != (self.options.observation == "dict"):
            raise InputError(f'the observation is not of the form "{self.options.observation}"')
        if isinstance(observation, Mapping):
            observation = np.concatenate([observation[field] for field in self._slices], axis=-1)
        flat = np.asarray(observation, np.float64)
        if flat.shape[-1:] != self._scaling.shape:
            raise InputError(f"the observation has shape {flat.shape}: it must be {self._scaling.shape}")
        flat = flat / self._scaling["factor"] + self._scaling["offset"]
        batch, timing = flat.shape[:-1], self.scenario.timing

        def part(field: str) -> NDArray[Any]:
            return flat[..., self._slices.get(field, slice(0))]

        def flags(field: str, count: int) -> NDArray[Any]:
            return part(field) > 0.5 if field in self._slices else np.ones((*batch, count), np.bool_)

        def scalar(values: NDArray[Any]) -> Any:
            return values[..., 0] if batch else values.item()

        pv_kw = part("pv_kw")
        return Observed(
            soc=part("soc"),
            modes=(part("modes") > 0.5).astype(np.int64),
            load_kw=scalar(part("load_kw")),
            pv_kw=pv_kw,
            load_forecast_kw=part("load_forecast_kw"),
            pv_forecast_kw=part("pv_forecast_kw").reshape(*batch, timing.horizon_steps - 1, pv_kw.shape[-1]),
            time_h=scalar(np.rint(part("time_h") / timing.step_h) * timing.step_h),
            steps_left=None
            if self.options.continuing
            else scalar(np.rint(part("steps_left")).astype(np.int64)),
            voltage_v=part("voltage_v"),
            unit_available=flags("unit_available", len(self._kinds)),
            line_closed=flags("line_closed", len(self.scenario.lines)),
            loads_kw=part("loads_kw") if "unit_available" in self._slices else None,
        )

    def action(self, modes: ArrayLike, power_kw: ArrayLike, observed: Observed) -> Any:
        """The action for these modes and setpoints, each the power that a unit is to deliver.

        A setpoint beyond its unit's rating is clipped to it, so that the action lies in its space.
        """
        flags = checked_array("modes", modes, observed.modes.shape) > 0.5
        power = checked_array("power_kw", power_kw, observed.modes.shape)
        low, high = self._min_kw, self._max_kw
        if self.options.action == "dict":
            return {
                "mode": flags.astype(np.int8),
                "power_kw": np.clip(power, np.minimum(low, 0), high).astype(np.float32),
            }
        level = 2 * (power - low) / np.maximum(high - low, 1e-12) - 1
        battery, pv = self._kinds == "battery", self._kinds == "pv"
        level[..., battery] = (power / np.where(power > 0, high, np.maximum(-low, 1e-12)))[..., battery]
        level[..., pv] = (
            np.maximum(1 - power[..., pv] / np.maximum(observed.pv_kw, 1e-12), 0) * ~flags[..., pv]
        )
        pairs = np.stack([2.0 * flags - 1, np.clip(level, -1, 1)], axis=-1)
        return pairs.reshape(*flags.shape[:-1], -1).astype(np.float32)

    def present(self, rows: NDArray[Any]) -> Any:
        """A fresh observation, or batch of them, from what the compiled code wrote."""
        if self.options.observation == "flat":
            return rows.copy()
        return {
            field: rows[..., at].astype(np.int8 if field in FLAG_FIELDS else np.float32)
            for field, at in sorted(self._slices.items())
        }

    def accept(self, action: Any, batch: tuple[int, ...] = ()) -> NDArray[Any]:
        """A checked copy of an action, or batch of them, as the compiled code reads it."""
        count = len(self._kinds)
        if self.options.action == "box":
            if isinstance(action, Mapping):
                raise InputError('the action is a dictionary: make the environment with action="dict"')
            return checked_array("action", action, (*batch, 2 * count))
        if not isinstance(action, Mapping) or set(action) != {"mode", "power_kw"}:
            raise InputError(
                'with action="dict", an action is a dictionary with the keys "mode" and "power_kw"'
            )
        flags = checked_flags('action["mode"]', action["mode"], (*batch, count))
        power = checked_array('action["power_kw"]', action["power_kw"], flags.shape)
        return np.stack([2 * flags - 1, power], axis=-1).reshape(*batch, -1)
