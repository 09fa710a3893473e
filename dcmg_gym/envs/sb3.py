"""The batch as a Stable-Baselines3 `VecEnv`."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from dcmg_gym.envs.core import Core
from dcmg_gym.errors import InputError, MissingExtraError
from dcmg_gym.scenario.files import ScenarioSource
from dcmg_gym.task.books import INFO_KEYS, PLACE_OF
from dcmg_gym.task.episode import STEP_AND_RESET_AT_END

try:
    from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices
except ImportError as error:
    raise MissingExtraError(
        'MicrogridVecEnv needs Stable-Baselines3: in the checkout, run `pip install ".[rl]"`.'
    ) from error


class MicrogridVecEnv(VecEnv):
    """`num_envs` copies of `MicrogridEnv`, with the same options, on `threads` threads.

    `info_keys` chooses what each step's dictionaries hold: all of `info` by default, and fewer is faster.
    An episode's last also holds `episode`, with its return, length and time, as `Monitor` writes it.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioSource = "feeder16",
        threads: int | None = None,
        info_keys: tuple[str, ...] = INFO_KEYS,
        **options: Any,
    ) -> None:
        self._core = core = Core.make(scenario, options, num_envs, threads)
        self._keys = core.info_keys if info_keys is INFO_KEYS else tuple(info_keys)
        for key in self._keys:
            if key not in core.info_keys:
                raise InputError(
                    f"info_keys holds {key!r}: no such key (there are {', '.join(core.info_keys)})"
                )
        self._columns = [PLACE_OF[key] for key in self._keys]
        self.scenario, self.profiles, self.options = core.scenario, core.profiles, core.options
        self.interface = core.interface
        self.render_mode = None
        self._returns, self._began_s = np.zeros(core.count), time.time()
        super().__init__(core.count, core.interface.observation_space(), core.interface.action_space())

    def reset(self) -> Any:
        core = self._core
        for e, options in enumerate(self._options):
            if options:
                core.ask(options, np.arange(core.count) == e)
        core.reset_seeded(self._seeds, None, np.ones(core.count, np.bool_))
        self._returns[:] = 0.0
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._dictionaries(core.infos)
        return core.interface.present(core.out.observation)

    def step_async(self, actions: NDArray[Any]) -> None:
        core = self._core
        if not core.started.all():
            raise ResetNeeded("There is no episode yet: call reset() first.")
        core.actions[:] = core.interface.accept(actions, (core.count,))

    def step_wait(self) -> tuple[Any, NDArray[Any], NDArray[Any], list[dict[str, Any]]]:
        core, out = self._core, self._core.out
        core.commands[:] = STEP_AND_RESET_AT_END
        core.run()
        self._returns += out.reward
        infos = self._dictionaries(core.infos)
        for e in np.flatnonzero(out.ended).tolist():
            self.reset_infos[e] = infos[e]
            infos[e] = self._dictionaries(core.final_infos[e : e + 1])[0]
            infos[e]["terminal_observation"] = core.final_observation(e)
            infos[e]["TimeLimit.truncated"] = bool(self.options.continuing)
            infos[e]["episode"] = {
                "r": self._returns.item(e),
                "l": int(core.task.rules.steps),
                "t": round(time.time() - self._began_s, 6),
            }
            self._returns[e] = 0.0
        return core.interface.present(out.observation), out.reward.astype(np.float32), out.ended.copy(), infos

    def _dictionaries(self, rows: NDArray[Any]) -> list[dict[str, Any]]:
        return [dict(zip(self._keys, row, strict=True)) for row in rows[:, self._columns].tolist()]

    def action_masks(self) -> NDArray[np.bool_]:
        return self._core.action_masks()

    def close(self) -> None:
        self._core.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"set_attr({attr_name!r}): the batch has no separate environments; use DummyVecEnv")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "action_masks":
            return list(self.action_masks()[list(self._get_indices(indices))])
        raise InputError(
            f"env_method({method_name!r}): the batch has no separate environments; use DummyVecEnv"
        )

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
