"""An agent for each unit of the depot, with a linear policy of its own.

python train_team.py [ROUNDS [VAL_DAYS]]

They learn by evolution strategies: all try a random change to their weights and then its opposite, on the
same day, and each moves towards what did better for the team. It needs `pip install ".[pettingzoo]"`.
"""

import sys

import numpy as np

import dcmg_gym

ENV_ID, OPTIONS = "dcmg/Depot-v0", {"safety_layer": True}  # The safety layer balances the setpoints.
PAIRS, NOISE, RATE = 8, 0.05, 0.03

rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 100
days = int(sys.argv[2]) if len(sys.argv) > 2 else None
env, rng = dcmg_gym.parallel_env(ENV_ID, observation="local", **OPTIONS), np.random.default_rng(0)
weights = {agent: np.zeros((2, env.observation_space(agent).shape[0])) for agent in env.possible_agents}


def act(weights, observations):
    return {agent: np.tanh(weights[agent] @ seen) for agent, seen in observations.items()}


def day_cost(change, sign, seed):
    tried = {agent: weights[agent] + sign * NOISE * change[agent] for agent in weights}
    (observations, _), cost = env.reset(seed=seed), 0.0
    while env.agents:
        observations, rewards, *_ = env.step(act(tried, observations))
        cost -= rewards[env.possible_agents[0]]  # All get the same.
    return cost


def val_cost():
    """The team as one agent of the benchmark. The depot's costs are in money."""
    results = dcmg_gym.benchmark(
        {"team": lambda observation: env.join(act(weights, env.split(observation)))},
        env_id=ENV_ID,
        split="val",
        days=days,
        reference=None,
        env_options=OPTIONS,
    )
    return results.scores["team"].cost


before = val_cost()
for done in range(1, rounds + 1):
    changes = [{agent: rng.normal(size=own.shape) for agent, own in weights.items()} for _ in range(PAIRS)]
    seeds = rng.integers(2**32, size=PAIRS)
    costs = np.array(
        [[day_cost(c, sign, s) for sign in (1, -1)] for c, s in zip(changes, seeds, strict=True)]
    )
    for change, (plus, minus) in zip(changes, costs, strict=True):
        for agent in weights:
            weights[agent] += RATE / PAIRS * np.sign(minus - plus) * change[agent]
    if done % 10 == 0:
        print(f"round {done} of {rounds}: a train day costs {costs.mean():.1f}")

np.savez("team.npz", **weights)
print(f"A val day cost {before:.1f} untrained and costs {val_cost():.1f} now. Its weights are in team.npz.")
