"""Stable-Baselines3's PPO and SAC, with a `Network` as the mean of their actor."""

import io
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from dcmg_baselines.agent import Floats
from dcmg_baselines.rl.network import CLIP, Network, forward
from dcmg_baselines.rl.rollout import Batch
from dcmg_baselines.rl.settings import GradientSettings, PPOSettings, SACSettings
from dcmg_gym.errors import MissingExtraError

try:
    import torch
    from stable_baselines3 import PPO, SAC
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.vec_env import VecEnv
except ImportError as error:
    raise MissingExtraError(
        'PPO, SAC and imitation need Stable-Baselines3: in the checkout, run `pip install ".[rl]"`. '
        "`dcmg train es` needs no extra"
    ) from error

TYPICAL_RETURN = -10.0  # What an episode's rewards are scaled to sum to, under the untrained network.
_BUFFER = ("observations", "next_observations", "actions", "rewards", "dones")


class Head(torch.nn.Module):
    """A network's layers in Torch: from its normalised inputs to its choices, before any squashing."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self._network = network
        self._pool = torch.tensor(network.pool, dtype=torch.float32)
        self.flat = torch.nn.Parameter(torch.tensor(network.parameters, dtype=torch.float32))

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        rows = inputs.reshape(len(inputs), *self._network.gather.shape)
        return forward(rows, self.flat, self._network.widths, torch.tanh) @ self._pool

    def network(self) -> Network:
        return replace(self._network, parameters=self.flat.detach().double().numpy())


class ChoiceEnv(VecEnv):
    """A batch as Stable-Baselines3 sees it: a network's inputs, its choices, and scaled rewards."""

    def __init__(self, batch: Batch, network: Network, typical_cost: float) -> None:
        self.generator = np.random.default_rng(0)
        self.costs = np.zeros(batch.count)
        self._batch, self._inputs = batch, network.inputs
        self._reward_factor = -TYPICAL_RETURN * batch.reward_scale / typical_cost
        super().__init__(
            batch.count,
            spaces.Box(-CLIP, CLIP, (network.gather.size,), np.float32),
            spaces.Box(-1.0, 1.0, (network.pool.shape[1],), np.float32),
        )

    def reset(self) -> Any:
        self.costs = np.zeros(self.num_envs)
        return self._present(self._batch.reset(*self._batch.draw_days(self.generator, self.num_envs)))

    def step_async(self, actions: Any) -> None:
        self._choices = actions.astype(float)

    def step_wait(self) -> Any:
        """The learner plays an episode at a time and resets between, so its end needs no reset here."""
        features, rewards, ended = self._batch.step(self._choices)
        self.costs -= self._batch.reward_scale * rewards
        scaled = (self._reward_factor * rewards).astype(np.float32)
        return self._present(features), scaled, np.full(self.num_envs, ended), [{}] * self.num_envs

    def _present(self, features: Floats) -> Any:
        return self._inputs(features).reshape(self.num_envs, -1).astype(np.float32)

    def close(self) -> None:
        self._batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [None] * self.num_envs  # Only `render_mode` is ever asked for.

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("a batch has no separate environments")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        raise NotImplementedError("a batch has no separate environments")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self.num_envs


class GradientLearner:
    """One iteration is an episode in every environment, and the updates that the algorithm makes from it."""

    def __init__(
        self, batch: Batch, network: Network, settings: GradientSettings, typical_cost: float
    ) -> None:
        torch.set_num_threads(1)  # The networks are too small to gain from more.
        self._settings, self._steps = settings, batch.count * batch.steps
        self._env, self._head = ChoiceEnv(batch, network, typical_cost), Head(network)
        self._model: Any
        self._optimizers: list[torch.optim.Optimizer]

    @property
    def network(self) -> Network:
        return self._head.network()

    def _arguments(self, critic: str, **policy: Any) -> dict[str, Any]:
        """What both algorithms take. Their actor has no layers of its own, so the head sees the inputs."""
        settings = self._settings
        return {
            "policy": "MlpPolicy",
            "env": self._env,
            "gamma": settings.gamma,
            "batch_size": settings.batch_size,
            "policy_kwargs": {"net_arch": {"pi": [], critic: list(settings.critic_hidden)}, **policy},
            "device": "cpu",
        }

    def _learning_rate(self, done: float) -> float:
        return self._settings.rate_share(done) * self._settings.learning_rate

    def improve(self, generator: np.random.Generator, done: float) -> dict[str, float]:
        model, self._env.generator = self._model, generator
        model.set_logger(Logger(None, []))
        model.set_random_seed(int(generator.integers(2**31)))
        model.lr_schedule = lambda _: self._learning_rate(done)
        model.set_env(self._env, force_reset=True)
        model.learn(self._steps, log_interval=None, reset_num_timesteps=False)
        logged = {name: float(value) for name, value in model.logger.name_to_value.items()}
        logged.pop("train/n_updates", None)  # It would start again after a resume.
        return {"train/cost": float(self._env.costs.mean()), **logged}

    def state(self) -> dict[str, Any]:
        parts = [each.state_dict() for each in (self._model.policy, *self._optimizers)]
        torch.save(parts, buffer := io.BytesIO())
        return {"torch": np.frombuffer(buffer.getvalue(), np.uint8)}

    def restore(self, state: dict[str, Any]) -> None:
        parts = torch.load(io.BytesIO(state["torch"].tobytes()), weights_only=True)
        for each, part in zip((self._model.policy, *self._optimizers), parts, strict=True):
            each.load_state_dict(part)


class PPOLearner(GradientLearner):
    """It explores with gSDE: a day's noise is one random linear function of the network's inputs.

    Noise drawn afresh at each step would turn batteries round and back, and pay for both. Its size falls on
    a schedule, or PPO would rely on it to carry a choice past its threshold.
    """

    _settings: PPOSettings

    def __init__(self, batch: Batch, network: Network, settings: PPOSettings, typical_cost: float) -> None:
        super().__init__(batch, network, settings, typical_cost)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # The last is shorter.
            self._model = PPO(
                n_steps=batch.steps,
                n_epochs=settings.epochs,
                gae_lambda=settings.gae_lambda,
                clip_range=settings.clip_range,
                use_sde=True,
                **self._arguments("vf"),
            )
        policy = self._model.policy
        policy.action_net = self._head
        policy.log_std.requires_grad_(False)
        policy.optimizer = torch.optim.Adam(policy.parameters(), eps=1e-5)
        self._optimizers = [policy.optimizer]

    def improve(self, generator: np.random.Generator, done: float) -> dict[str, float]:
        log_std = self._model.policy.log_std  # [inputs, choices], and the inputs have unit variance.
        log_std.fill_(np.log(self._settings.noise_at(done) / np.sqrt(len(log_std))))
        return super().improve(generator, done)

    def _learning_rate(self, done: float) -> float:
        """It falls with the noise, since a step of one size then changes the policy more."""
        return super()._learning_rate(done) * self._settings.noise_at(done) / self._settings.noise


class _SlowActorSAC(SAC):
    actor_share = 1.0  # Of the critic's learning rate.

    def _update_learning_rate(self, optimizers: Any) -> None:
        super()._update_learning_rate(optimizers)
        for group in self.actor.optimizer.param_groups:
            group["lr"] *= self.actor_share


class SACLearner(GradientLearner):
    """The critic learns first, faster than the actor, and from returns over many steps.

    A switch is paid at once and repays hours later. An actor that follows a critic who has not learned
    that yet loses what imitation gave it.
    """

    _settings: SACSettings

    def __init__(self, batch: Batch, network: Network, settings: SACSettings, typical_cost: float) -> None:
        super().__init__(batch, network, settings, typical_cost)
        self._model = _SlowActorSAC(
            buffer_size=settings.buffer_size,
            learning_starts=0,  # Its own warm-up of uniform choices would switch at every step.
            train_freq=batch.steps,
            gradient_steps=batch.steps * settings.gradient_steps,
            n_steps=settings.return_steps,
            ent_coef=settings.entropy_weight,
            **self._arguments("qf"),
        )
        actor = self._model.actor
        actor.mu = self._head
        torch.nn.init.zeros_(actor.log_std.weight)
        torch.nn.init.constant_(actor.log_std.bias, np.log(settings.noise))
        actor.optimizer = torch.optim.Adam(actor.parameters())
        self._optimizers = [actor.optimizer, self._model.critic.optimizer]

    def improve(self, generator: np.random.Generator, done: float) -> dict[str, float]:
        model, settings = self._model, self._settings
        model.actor_share = settings.actor_share if model.num_timesteps >= settings.critic_steps else 0.0
        return super().improve(generator, done)

    def state(self) -> dict[str, Any]:
        model, replay = self._model, self._model.replay_buffer
        counts = np.array([replay.pos, replay.full, model.num_timesteps])
        filled = {name: getattr(replay, name)[: replay.size()] for name in _BUFFER}
        return super().state() | filled | {"counts": counts}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        model, replay = self._model, self._model.replay_buffer
        replay.pos, replay.full, model.num_timesteps = state["counts"].tolist()
        for name in _BUFFER:
            getattr(replay, name)[: replay.size()] = state[name]
