"""The Gymnasium vector environment: one compiled call steps and resets the whole batch."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from dcmg_gym.arguments import checked_generator, whole_number
from dcmg_gym.envs.core import Core, Snapshot
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.files import ScenarioSource
from dcmg_gym.task.episode import RESET, STEP, STEP_AND_RESET_AT_END


class MicrogridVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `MicrogridEnv`, with the same options, on `threads` threads.

    After `reset(seed=s)`, environment `i` runs the episodes of a single one seeded with `s + i`.
    `max_episode_steps` truncates episodes as Gymnasium's `TimeLimit` does.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource | None = None,
        threads: int | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            choices = ", ".join(repr(mode.value) for mode in AutoresetMode)
            raise InputError(f"autoreset_mode={autoreset_mode!r}: must be one of {choices}") from None
        if render_mode is not None:
            raise InputError(
                f'render_mode={render_mode!r}: a batch renders only with vectorization_mode="sync"'
            )
        if max_episode_steps in (None, -1):  # `gym.make` takes both for no limit.
            self.max_episode_steps = None
        else:
            self.max_episode_steps = whole_number("max_episode_steps", max_episode_steps, 1, sys.maxsize)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self._core = core = Core.make(scenario, options, num_envs, threads)
        self.num_envs, self.threads = core.count, core.threads
        self.scenario, self.profiles, self.options = core.scenario, core.profiles, core.options
        self.interface = core.interface
        self.observation_names = core.interface.observation_names
        self._info_keys = core.info_keys + tuple(f"_{key}" for key in core.info_keys)
        self.n_days = len(core.task.start_days)
        self.single_observation_space = core.interface.observation_space()
        self.single_action_space = core.interface.action_space()
        self.observation_space = batch_space(self.single_observation_space, core.count)
        self.action_space = batch_space(self.single_action_space, core.count)
        self._reseed = np.zeros(core.count, np.bool_)

    @property
    def np_random(self) -> np.random.Generator:
        """Setting it fixes each environment's episodes from its next `reset` on, as a seed does."""
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = checked_generator(value), -1
        self._reseed[:] = True

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Each of the options `day`, `soc` and `modes` is one value, or one for each environment.

        The option `reset_mask` chooses the environments to reset.
        """
        core, asked = self._core, dict(options or {})
        which = np.asarray(asked.pop("reset_mask", np.ones(core.count, np.bool_)))
        if which.dtype != np.bool_ or which.shape != (core.count,):
            raise InputError(f'options["reset_mask"] must be a boolean array of shape ({core.count},)')
        if isinstance(seed, int | np.integer):
            self._np_random, self._np_random_seed = np_random(int(seed))
            seed = range(int(seed), int(seed) + core.count)
        elif seed is None and self._reseed.any():
            seed = [int(self.np_random.integers(2**63)) if new else None for new in self._reseed & which]
        core.reset_seeded(seed, asked, which)
        self._reseed[which] = False
        return core.interface.present(core.out.observation), self._info(core.infos, which)

    def step(self, actions: Any) -> tuple[Any, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        core, out, mode = self._core, self._core.out, self.autoreset_mode
        if np.count_nonzero(core.started) < core.count:  # Quicker than `all`.
            raise ResetNeeded("There is no episode yet: call reset() first.")
        if mode == AutoresetMode.DISABLED and out.ended.any():
            raise ResetNeeded('An episode has ended: call reset(options={"reset_mask": ended}) first.')
        core.actions[:] = core.interface.accept(actions, (core.count,))
        same_step = mode == AutoresetMode.SAME_STEP
        core.commands[:] = STEP_AND_RESET_AT_END if same_step else np.where(out.ended, RESET, STEP)
        reward, terminated, truncated = self._run()

        info, ended = self._info(core.infos), terminated | truncated
        if same_step and np.count_nonzero(ended):
            final = np.full(core.count, None, object)
            for e in np.flatnonzero(ended).tolist():
                final[e] = core.final_observation(e)
            info |= {"final_obs": final, "final_info": self._info(core.final_infos, ended)}
            info |= {"_final_obs": ended.copy(), "_final_info": ended.copy()}
        return core.interface.present(out.observation), reward, terminated, truncated, info

    def _run(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Carry out the commands, and end the episodes that reach the limit."""
        core, out, limit = self._core, self._core.out, self.max_episode_steps
        cut = np.zeros(core.count, np.bool_)
        if limit is not None:
            cut = (core.commands != RESET) & (core.state.episodes["step"] + 1 >= limit)
        core.run()
        reward, ended = out.reward.copy(), out.ended.copy()
        if limit is not None and (early := cut & ~ended).any():
            if self.autoreset_mode == AutoresetMode.SAME_STEP:
                core.reset(early)
            else:
                out.ended[early] = True
        if self.options.continuing:
            return reward, np.zeros_like(ended), ended | cut
        return reward, ended, cut

    def action_masks(self) -> NDArray[np.bool_]:
        """With `action="discrete"`: [num_envs, actions], false for each that now only repeats another."""
        return self._core.action_masks()

    def snapshot(self) -> Snapshot:
        """The state of the whole batch, for `restore`."""
        return self._core.snapshot()

    def restore(self, snapshot: Snapshot) -> Any:
        """Return to a snapshot, and give the observations there."""
        self._core.restore(snapshot)
        return self.interface.present(self._core.out.observation)

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_core"):  # Older Gymnasium also closes a batch whose options were refused.
            self._core.close()

    def _info(self, rows: NDArray[Any], which: NDArray[Any] | None = None) -> dict[str, Any]:
        """In Gymnasium's form: an array for each key, and under `_key` where it is valid: by default, all."""
        columns = rows.T[self._core.info_columns].copy()
        masks = np.ones(columns.shape, np.bool_)
        if which is not None:
            columns[:, ~which], masks[:] = 0.0, which
        return dict(zip(self._info_keys, (*columns, *masks), strict=True))
