"""What passes between an agent and the environment: the spaces, and their meaning in physical units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike, NDArray

from dcmg_gym.arguments import checked_array, checked_flags
from dcmg_gym.compiler import entry_point
from dcmg_gym.data.terms import fill_terms, fixed_terms, ratings_kw
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.schema import Scenario, signals
from dcmg_gym.task.choices import Choices, Menu
from dcmg_gym.task.entries import FLAG_FIELDS, Layout, field_of
from dcmg_gym.task.features import SUMS, feature_places
from dcmg_gym.task.observed import Observed as Observed
from dcmg_gym.task.options import Options
from dcmg_gym.units import Terms
from dcmg_gym.units.base import LIMIT_TERMS


def _whole(value: float) -> int:
    return round(value) if math.isfinite(value) else 0


@entry_point
def _write_box(
    flags: Any, power_kw: Any, limits_kw: Any, available_kw: Any, unplugs: Any, follows: Any, action: Any
) -> None:
    """The inverse of `action._level_to_kw`. `limits_kw` is [rows, or one for all; low and high; units]."""
    rows, units = power_kw.shape
    for row in range(rows):
        limits, first = limits_kw[min(row, len(limits_kw) - 1)], row * units
        for u in range(units):
            kw = power_kw[row, u]
            action[2 * (first + u)] = 1.0 if flags[first + u] else -1.0
            action[2 * (first + u) + 1] = kw / max(limits[1, u] if kw > 0 else -limits[0, u], 1e-12)
        for u in unplugs:
            span_kw = max(limits[1, u] - limits[0, u], 1e-12)
            action[2 * (first + u) + 1] = 2 * (power_kw[row, u] - limits[0, u]) / span_kw - 1
        for i in range(len(follows)):
            u = follows[i]
            curtailed = 1 - power_kw[row, u] / max(available_kw[row, i], 1e-12)
            action[2 * (first + u) + 1] = 0.0 if flags[first + u] else max(curtailed, 0.0)
    for i in range(len(action)):
        action[i] = min(max(action[i], -1.0), 1.0)


class Interface:
    """Reads observations and writes actions, in whichever forms an environment uses.

    It knows the static scenario and nothing of any episode, so an agent that uses it cannot cheat.
    """

    def __init__(self, scenario: Scenario, options: Options, layout: Layout) -> None:
        self.scenario = scenario
        self.options = options
        self.observation_names, self.row_width = layout.names, len(layout.names)
        self._shown = slice(None)  # Of the rows that compiled code writes.
        if options.observation == "features":
            self.observation_names = tuple(feature_places(scenario))
            self._shown = slice(self.row_width, -SUMS)
            self.row_width += len(self.observation_names) + SUMS
        self.choices = Choices(scenario) if options.action in ("balanced", "discrete") else None
        self.menu = Menu(scenario, self.choices) if self.choices and options.action == "discrete" else None
        self._slices, self._scaling = layout.slices, layout.scaling
        self._factor, self._offset = layout.scaling["factor"].copy(), layout.scaling["offset"].copy()
        self._places = {
            field: layout.slices.get(field, slice(0)) if shape else layout.start(field)
            for field, shape in layout.shapes.items()
        }
        self._tables = {field: shape for field, shape in layout.shapes.items() if len(shape) > 1}
        self._intact = {
            "unit_available": np.ones(len(scenario.units), np.bool_),
            "line_closed": np.ones(len(scenario.lines), np.bool_),
        }
        self._min_kw, self._max_kw = ratings_kw(scenario)
        self._fixed, self._signals = fixed_terms(scenario), sorted(signals(scenario), key=field_of)
        self._chargers = scenario.units_with("takes_sessions")
        self._unplugs, self._follows = (
            np.array(scenario.units_with(trait), np.int64) for trait in ("unplugs", "follows")
        )
        self._ratings_kw = np.array([[self._min_kw, self._max_kw]])

    def observation_space(self) -> Space[Any]:
        if self.options.observation == "features":
            return spaces.Box(-1.0, 1.0, (len(self.observation_names),), np.float32)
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
        count = len(self.scenario.units)
        if self.menu:
            return spaces.Discrete(self.menu.size)
        if self.choices:
            return spaces.Box(-1.0, 1.0, (len(self.choices.names),), np.float32)
        if self.options.action == "box":
            return spaces.Box(-1.0, 1.0, (2 * count,), np.float32)
        low, high = np.minimum(self._min_kw, 0).astype(np.float32), self._max_kw.astype(np.float32)
        return spaces.Dict({"mode": spaces.MultiBinary(count), "power_kw": spaces.Box(low, high)})

    def read(self, observation: Any) -> Observed:
        """Undo the scaling of an observation, or of a batch of them."""
        if self.options.observation == "features":
            raise InputError(
                'features are a summary, which cannot be undone: use observation="flat" or "dict"'
            )
        if isinstance(observation, Mapping) != (self.options.observation == "dict"):
            raise InputError(f'the observation is not of the form "{self.options.observation}"')
        if isinstance(observation, Mapping):
            observation = np.concatenate([observation[field] for field in self._slices], axis=-1)
        flat = np.asarray(observation, np.float64)
        if flat.shape[-1:] != self._scaling.shape:
            raise InputError(f"the observation has shape {flat.shape}: it must be {self._scaling.shape}")
        return self.read_rows(flat)

    def read_rows(self, rows: NDArray[Any]) -> Observed:
        """The same, from what the compiled code wrote."""
        flat = rows[..., : len(self._factor)] / self._factor
        flat += self._offset
        batch, step_h = flat.shape[:-1], self.scenario.timing.step_h
        seen: dict[str, Any] = {field: flat[..., at] for field, at in self._places.items()}
        for field, shape in self._tables.items():
            seen[field] = seen[field].reshape(batch + shape)
        for field, ones in self._intact.items():
            if field in self._slices:
                seen[field] = seen[field] > 0.5
            else:
                seen[field] = np.ones(batch + ones.shape, np.bool_) if batch else ones.copy()
        seen["modes"] = (seen["modes"] > 0.5).astype(np.int64)
        if self._chargers:
            seen["hours_left"] = np.rint(seen["hours_left"] / step_h) * step_h
        left = None if self.options.continuing else seen["steps_left"]
        if batch:
            seen["time_h"] = np.rint(seen["time_h"] / step_h) * step_h
            seen["steps_left"] = None if left is None else np.rint(left).astype(np.int64)
        else:  # Python's own numbers, which are also much quicker to round.
            seen["load_kw"], seen["time_h"] = (
                float(seen["load_kw"]),
                round(float(seen["time_h"]) / step_h, 0) * step_h,
            )
            seen["steps_left"] = None if left is None else _whole(float(left))
        seen.setdefault("loads_kw", None)
        return Observed(**seen)

    def terms(self, observed: Observed) -> Terms:
        """Each unit's limits and costs over the horizon, as read-only arrays [horizon_steps, units]."""
        values = np.concatenate([observed.limits_kw, observed.prices], axis=-1)
        return fill_terms(self._fixed, self._signals, values)

    def action(self, modes: ArrayLike, power_kw: ArrayLike, observed: Observed) -> Any:
        """The action for these modes and setpoints, each the power that a unit is to deliver.

        A setpoint beyond its unit's rating is clipped to it, so that the action lies in its space.
        """
        if self.choices:
            raise InputError(
                f'action="{self.options.action}" takes choices, not setpoints: use action="box" or "dict"'
            )
        shape = observed.modes.shape
        flags, power = checked_array("modes", modes, shape) > 0.5, checked_array("power_kw", power_kw, shape)
        if self.options.action == "dict":
            return {
                "mode": flags.astype(np.int8),
                "power_kw": np.clip(power, np.minimum(self._min_kw, 0), self._max_kw).astype(np.float32),
            }
        limits_kw = self._ratings_kw
        power = np.ascontiguousarray(power).reshape(-1, len(self._min_kw))
        if observed.limits_kw.size or self._chargers:
            limits_kw = limits_kw.repeat(len(power), axis=0)
            for index, signal in enumerate(self._signals[: observed.limits_kw.shape[-1]]):
                now_kw = signal.factor * observed.limits_kw[..., 0, index]
                limits_kw[:, LIMIT_TERMS.index(signal.term), signal.unit] = now_kw
            wanted_kw = observed.wanted_kwh / self.scenario.timing.step_h
            limits_kw[:, 0, self._chargers] = np.maximum(self._min_kw[self._chargers], -wanted_kw)
        available_kw = np.array(observed.renewable_kw, float, order="C").reshape(
            len(power), len(self._follows)
        )
        action = np.empty((*shape[:-1], 2 * shape[-1]), np.float32)
        _write_box(
            flags.ravel(), power, limits_kw, available_kw, self._unplugs, self._follows, action.ravel()
        )
        return action

    def present(self, rows: NDArray[Any]) -> Any:
        """A fresh observation, or batch of them, from what the compiled code wrote."""
        if self.options.observation == "flat":
            return rows.copy()
        if self.options.observation == "features":
            return rows[..., self._shown].copy()
        return {
            field: rows[..., at].astype(np.int8 if field in FLAG_FIELDS else np.float32)
            for field, at in sorted(self._slices.items())
        }

    def accept(self, action: Any, batch: tuple[int, ...] = ()) -> NDArray[Any]:
        """A checked copy of an action, or batch of them, as the compiled code reads it."""
        form, count = self.options.action, len(self.scenario.units)
        if form != "dict" and type(action) is not np.ndarray and isinstance(action, Mapping):
            raise InputError('the action is a dictionary: make the environment with action="dict"')
        if form == "box":
            return checked_array("action", action, (*batch, 2 * count))
        if self.menu:
            return self.menu.rows(action, batch)
        if self.choices:
            rows = np.zeros((*batch, 2 * count))
            rows.T[self.choices.columns] = checked_array(
                "action", action, (*batch, len(self.choices.names))
            ).T
            return rows
        if not isinstance(action, Mapping) or set(action) != {"mode", "power_kw"}:
            raise InputError(
                'with action="dict", an action is a dictionary with the keys "mode" and "power_kw"'
            )
        flags = checked_flags('action["mode"]', action["mode"], (*batch, count))
        power = checked_array('action["power_kw"]', action["power_kw"], flags.shape)
        return np.stack([2 * flags - 1, power], axis=-1).reshape(*batch, -1)
