"""The Gymnasium, Stable-Baselines3 and PettingZoo shells around the task."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dcmg_gym.envs.parallel import MicrogridParallelEnv


def parallel_env(env_id: str, **options: Any) -> "MicrogridParallelEnv":
    """A PettingZoo environment with an agent for each unit. It needs the extra `pettingzoo`.

    The options are those of `gym.make`, but `observation` is `"local"` (the default) or `"shared"`.
    """
    from dcmg_gym.envs.parallel import MicrogridParallelEnv

    return MicrogridParallelEnv(env_id, **options)
