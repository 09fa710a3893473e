"""What passes between an agent and the environment: the spaces, and their meaning in physical units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike, NDArray

from dcmg_gym.arguments import checked_array, checked_flags
from dcmg_gym.data.terms import fill_terms, fixed_terms, ratings_kw
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.schema import Scenario, signals
from dcmg_gym.task.choices import Choices, Menu
from dcmg_gym.task.entries import FLAG_FIELDS, Layout, field_of
from dcmg_gym.task.features import SUMS, feature_places
from dcmg_gym.task.observed import Observed as Observed
from dcmg_gym.task.options import Options
from dcmg_gym.units import Terms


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
        self._slices, self._shapes, self._scaling = layout.slices, layout.shapes, layout.scaling
        self._min_kw, self._max_kw = ratings_kw(scenario)
        self._fixed, self._signals = fixed_terms(scenario), sorted(signals(scenario), key=field_of)
        self._unplugs, self._follows, self._chargers = (
            scenario.units_with(trait) for trait in ("unplugs", "follows", "takes_sessions")
        )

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
        flat = rows[..., : len(self._scaling)] / self._scaling["factor"] + self._scaling["offset"]
        batch, scenario = flat.shape[:-1], self.scenario
        seen: dict[str, Any] = {
            field: flat[..., self._slices.get(field, slice(0))].reshape(batch + shape)
            for field, shape in self._shapes.items()
        }
        for field, count in (("unit_available", len(scenario.units)), ("line_closed", len(scenario.lines))):
            seen[field] = seen[field] > 0.5 if field in self._slices else np.ones((*batch, count), np.bool_)
        seen["modes"] = (seen["modes"] > 0.5).astype(np.int64)
        seen["steps_left"] = None if self.options.continuing else np.rint(seen["steps_left"]).astype(np.int64)
        for field in ("time_h", "hours_left"):
            seen[field] = np.rint(seen[field] / scenario.timing.step_h) * scenario.timing.step_h
        if not batch:
            seen |= {field: seen[field].item() for field, shape in self._shapes.items() if not shape}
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
        flags = checked_array("modes", modes, observed.modes.shape) > 0.5
        power = checked_array("power_kw", power_kw, observed.modes.shape)
        if self.options.action == "dict":
            return {
                "mode": flags.astype(np.int8),
                "power_kw": np.clip(power, np.minimum(self._min_kw, 0), self._max_kw).astype(np.float32),
            }
        levels = self._levels(flags, power, observed)
        pairs = np.stack([2.0 * flags - 1, np.clip(levels, -1, 1)], axis=-1)
        return pairs.reshape(*flags.shape[:-1], -1).astype(np.float32)

    def _levels(self, flags: NDArray[Any], power: NDArray[Any], observed: Observed) -> NDArray[Any]:
        """The inverse of `action._level_to_kw`."""
        low, high = self._min_kw, self._max_kw
        if self._signals or self._chargers:
            low, high = (np.array(limit[..., 0, :]) for limit in self.terms(observed)[:2])
            wanted_kw = observed.wanted_kwh / self.scenario.timing.step_h
            low[..., self._chargers] = np.maximum(low[..., self._chargers], -wanted_kw)
        levels = power / np.maximum(np.where(power > 0, high, -low), 1e-12)
        levels[..., self._unplugs] = (2 * (power - low) / np.maximum(high - low, 1e-12) - 1)[
            ..., self._unplugs
        ]
        curtailed = 1 - power[..., self._follows] / np.maximum(observed.renewable_kw, 1e-12)
        levels[..., self._follows] = np.maximum(curtailed, 0) * ~flags[..., self._follows]
        return levels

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
