"""The Gymnasium environment."""

from copy import deepcopy
from typing import TYPE_CHECKING, Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from dcmg_gym.arguments import checked_generator
from dcmg_gym.envs.core import Core, Snapshot
from dcmg_gym.envs.hindsight import hindsight
from dcmg_gym.envs.rehearsal import Rehearsal
from dcmg_gym.envs.replay import Log, Replay
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.files import ScenarioSource
from dcmg_gym.task.episode import STEP

if TYPE_CHECKING:
    from dcmg_gym.envs.render import Renderer
    from dcmg_gym.task.history import History

_THE_ONE = np.ones(1, np.bool_)


class MicrogridEnv(gym.Env[Any, Any]):
    """Energy management of a DC microgrid, after arXiv:1910.05107.

    One step is one decision of the tertiary layer (15 minutes by default). Beneath it, a constrained
    power flow turns the setpoints into voltage references, and the converters hold those voltages
    while loads and PV move. Every action has an outcome: protection acts where nothing else can.

    Action
        `[mode, level]` for each unit, in [-1, 1]. A mode above 0.5 means ON, discharging or MPPT, one
        below -0.5 the opposite, and one between keeps the present mode. The level spans a dispatchable
        unit's range, and is the share of PV or wind to curtail. For a battery, a grid tie or a charger it
        is the signed share of the limit, negative to take power. The last two have no mode.
        With `action="dict"`: `{"mode": flags, "power_kw": the power each unit is to deliver}`.
        With `action="balanced"` or `"discrete"`: a few choices, which the environment dispatches.

    Observation
        States of charge, modes, load, available PV, their forecasts, the time of day, the steps left,
        and the last step's extreme voltages; with contingencies, also what is unavailable; and where a
        scenario has them, wind, prices and limits over the horizon, and what vehicles want. Scaled and
        flat, as named in `observation_names`, or in physical units with `observation="dict"`.
        `observation="features"` is a short summary of it.

    Reward
        `-(ems_cost + penalty) / reward_scale`, itemised in `info`. An episode is `days` days, and then
        `terminated`; or `truncated`, if `continuing`.

    Versions
        v0: forecasts are the truth times an error, and two successive ones give the truth away.
        v1: forecasts are causal, and load that no unit could have served is priced once.

    `reset` takes the options `day`, `soc` and `modes`. docs/environment.md has the full reference.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["human", "rgb_array"], "render_fps": 8}  # type: ignore[misc]

    def __init__(
        self, scenario: ScenarioSource | None = None, render_mode: str | None = None, **options: Any
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode={render_mode!r}: must be 'human', 'rgb_array' or None")
        self.render_mode = render_mode
        self._core = core = Core.make(scenario, options, 1, 1)
        self.scenario, self.profiles, self.options = core.scenario, core.profiles, core.options
        self.interface = core.interface
        self.observation_names = core.interface.observation_names
        self.observation_space = core.interface.observation_space()
        self.action_space = core.interface.action_space()
        self.n_days = len(core.task.start_days)
        self._reseed = False
        self._log: Log | None = None
        self._replay: Replay | None = None
        self._renderer: Renderer | None = None

    @property
    def np_random(self) -> np.random.Generator:
        """Setting it fixes the episodes from the next `reset` on, as a seed does."""
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._np_random, self._np_random_seed, self._reseed = checked_generator(value), -1, True

    @property
    def day(self) -> int:
        """The episode's first day, as `options["day"]` counts it."""
        self._running_log()
        return int(self._core.state.episodes["day"][0])

    @property
    def date(self) -> str:
        """The same as a date of the data."""
        return self.profiles.dates[self._core.task.start_days[self.day]]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        core = self._core
        core.ask(options, _THE_ONE)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if seed is not None or self._reseed or not core.started[0]:
            core.seed(0, self.np_random)
            self._reseed = False
        core.reset(_THE_ONE)
        self._log = Log(core.save(), [])
        if self.render_mode == "human":
            self.render()
        info = dict(zip(core.info_keys, core.infos[0, core.info_columns].tolist(), strict=True))
        return core.interface.present(core.out.observation[0]), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        core, log = self._core, self._running_log()
        if core.out.ended[0]:
            raise ResetNeeded("The episode has ended: call reset() before the next step().")
        core.actions[0] = accepted = core.interface.accept(action)
        core.commands[0] = STEP
        core.run()
        values, reward, ended = (
            core.infos[0, core.info_columns].tolist(),
            core.out.reward.item(),
            core.out.ended.item(),
        )
        log.steps.append((accepted, reward, values))
        if self.render_mode == "human":
            self.render()
        truncated = ended and bool(self.options.continuing)
        info = dict(zip(core.info_keys, values))  # noqa: B905 (`strict` would take a twentieth of the step)
        return (
            core.interface.present(core.out.observation[0]),
            reward,
            ended and not truncated,
            truncated,
            info,
        )

    def action_masks(self) -> NDArray[np.bool_]:
        """With `action="discrete"`: false for each action that now only repeats another."""
        self._running_log()
        return np.asarray(self._core.action_masks()[0])

    def snapshot(self) -> Snapshot:
        """The state now. `restore` returns to it any number of times, also in a copy of the environment."""
        log = self._running_log()
        return self._core.snapshot()._replace(log=Log(log.start, log.steps.copy()))

    def restore(self, snapshot: Snapshot) -> Any:
        """Go back, or forward, to a snapshot. Returns the observation there."""
        self._core.restore(snapshot)
        self._log = Log(snapshot.log.start, snapshot.log.steps.copy())
        return self.interface.present(self._core.out.observation[0])

    def history(self) -> "History":
        """The episode so far as DataFrames: `minutes` has a row for each tick, `steps` for each step."""
        from dcmg_gym.envs.history import build_history

        return build_history(self._replayed())

    def hindsight(self) -> dict[str, NDArray[Any]]:
        """The episode's true weather, prices, vehicles and faults. An agent that reads this is privileged."""
        self._running_log()
        return hindsight(self._core)

    def rehearsal(self) -> Rehearsal:
        """A copy of the episode to try steps in, which tells each unit's power. Privileged too."""
        self._running_log()
        return Rehearsal(self._core)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self._renderer is None:
            from dcmg_gym.envs.render import Renderer

            self._renderer = Renderer(self.scenario, self.render_mode)
        now = self.interface.read_rows(self._core.out.observation[0])
        return self._renderer.draw(self._replayed().last_point(), now.soc, now.modes, now.time_h)

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
        self._renderer = self._replay = None

    def _running_log(self) -> Log:
        if self._log is None:
            raise ResetNeeded("There is no episode yet: call reset() first.")
        return self._log

    def _replayed(self) -> Replay:
        log = self._running_log()
        if self._replay is None or self._replay.log is not log:
            self._replay = Replay(self._core, log)
        self._replay.catch_up()
        return self._replay

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_replay": None, "_renderer": None}

    def __copy__(self) -> "MicrogridEnv":
        return deepcopy(self)
