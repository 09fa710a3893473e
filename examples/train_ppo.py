"""Proximal policy optimisation in one file, on the vector environment: python train_ppo.py [STEPS]

Each round plays one whole day in every environment, so no episode is ever cut. It needs Torch.
"""

import sys

import gymnasium as gym
import torch
from torch import nn

import dcmg_gym

ENV_ID, FORMS = "dcmg/Depot-v0", {"action": "balanced", "observation": "features"}
ENVS, DAY = 64, 96
EPOCHS, BATCH, RATE, CLIP, LAMBDA = 4, 512, 1e-3, 0.2, 0.95
REWARD_SCALE = 0.02  # It brings a day's return to the order of one.

rounds = -(-(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000) // (ENVS * DAY))
torch.manual_seed(0)
torch.set_num_threads(1)
envs = gym.make_vec(ENV_ID, ENVS, autoreset_mode="SameStep", **FORMS)
(n_features,), (n_choices,) = envs.single_observation_space.shape, envs.single_action_space.shape


def network(outputs):
    return nn.Sequential(
        nn.Linear(n_features, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    )


actor, critic, log_std = network(n_choices), network(1), nn.Parameter(torch.full((n_choices,), -1.0))
parameters = [*actor.parameters(), *critic.parameters(), log_std]
optimizer = torch.optim.Adam(parameters, RATE)


def policy(features):
    return torch.distributions.Normal(actor(features), log_std.exp())


@torch.no_grad()
def play(observation):
    """The next day's first observation, and the features, choices and rewards as [steps, envs, ...]."""
    steps = []
    for _ in range(DAY):
        features = torch.from_numpy(observation)
        choices = policy(features).sample()
        observation, rewards, *_ = envs.step(choices.clamp(-1, 1).numpy())
        steps.append((features, choices, torch.from_numpy(rewards).float()))
    return observation, *map(torch.stack, zip(*steps, strict=True))


def advantages_of(rewards, values):
    """Generalised advantage estimation without discount. Nothing follows the day's last step."""
    advantages = rewards - values
    advantages[:-1] += values[1:]
    for step in reversed(range(DAY - 1)):
        advantages[step] += LAMBDA * advantages[step + 1]
    return advantages


def update(features, choices, rewards):
    with torch.no_grad():
        values, before = critic(features)[..., 0], policy(features).log_prob(choices).sum(-1)
        advantages = advantages_of(REWARD_SCALE * rewards, values)
        targets, advantages = values + advantages, (advantages - advantages.mean()) / advantages.std()
    data = [part.flatten(0, 1) for part in (features, choices, before, advantages, targets)]
    for _ in range(EPOCHS):
        for rows in torch.randperm(ENVS * DAY).split(BATCH):
            features, choices, before, advantages, targets = (part[rows] for part in data)
            ratio = (policy(features).log_prob(choices).sum(-1) - before).exp()
            gain = torch.min(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages).mean()
            optimizer.zero_grad()
            ((critic(features)[:, 0] - targets).square().mean() / 2 - gain).backward()
            nn.utils.clip_grad_norm_(parameters, 0.5)
            optimizer.step()


@torch.no_grad()
def agent(observation):
    return actor(torch.from_numpy(observation)).clamp(-1, 1).numpy()


def val_cost():
    results = dcmg_gym.benchmark(agent, env_id=ENV_ID, split="val", reference=None, env_options=FORMS)
    return results.scores["agent"].cost


untrained, (observation, _) = val_cost(), envs.reset(seed=0)
for done in range(1, rounds + 1):
    observation, features, choices, rewards = play(observation)
    optimizer.param_groups[0]["lr"] = RATE * (1 - (done - 1) / rounds)
    update(features, choices, rewards)
    if done % 10 == 0:
        print(f"{done * ENVS * DAY:>9,} steps: a train day costs {-rewards.sum(0).mean():.1f} euros")

torch.save(actor.state_dict(), "depot_actor.pt")
print(f"A val day cost {untrained:.1f} euros untrained and costs {val_cost():.1f} now. Saved depot_actor.pt.")
