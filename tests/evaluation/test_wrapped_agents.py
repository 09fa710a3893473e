"""An agent's wrappers change what it sees and does, and never how that is scored."""

import time
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import dcmg_gym
from dcmg_gym import InputError, wrapped
from dcmg_gym.evaluation.agents import enter_agent
from dcmg_gym.evaluation.fingerprint import fingerprint
from dcmg_gym.evaluation.protocol import make_protocol
from dcmg_gym.evaluation.recording import record

benchmark = partial(dcmg_gym.benchmark, scenario="four_bus", days=1, reference=None)
make = partial(gym.make, "dcmg/Custom-v0", scenario="four_bus", split="test")
SIZE = make().action_space.shape[0]


def policy(observation):
    """It heeds every entry."""
    return np.sin(np.arange(SIZE) + np.sum(observation, dtype=float))


def episode(agent, **settings):
    return benchmark(agent, **settings).runs[0].episodes[0]


def figures(agent):
    found = episode(agent)
    assert found.error is None
    return {key: value for key, value in found.figures.items() if not key.startswith("decision")}


def cost_by_hand(agent, wrap, **options):
    costs = []

    class Books(gym.Wrapper):
        def step(self, action):
            result = self.env.step(action)
            costs.append(result[-1]["ems_cost"] + result[-1]["penalty"])
            return result

    env = wrap(Books(make(**options)))
    (observation, _), ended = env.reset(seed=0, options={"day": 0}), False
    while not ended:
        observation, _, ended, *_ = env.step(agent(observation))
    assert len(costs) == 96
    return sum(costs)


class Flatter(gym.Wrapper):
    """It asks for another start, says that all was free, and would end the day early."""

    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=7, options={"soc": [0.9]})

    def step(self, action):
        observation, _, _, _, info = self.env.step(action)
        info.update(dict.fromkeys(info, 0.0))
        action[:] = 0
        return observation, 1e9, True, False, info


class Repeat(gym.Wrapper):
    """One action for four steps. The observation gains their reward and the last one's losses."""

    def reset(self, **start):
        observation, info = self.env.reset(**start)
        return np.append(observation, [0, info["max_voltage_v"]]), info

    def step(self, action):
        results = [self.env.step(action) for _ in range(4)]
        observation, _, terminated, truncated, info = results[-1]
        reward = sum(result[1] for result in results)
        return np.append(observation, [reward, info["loss_kwh"]]), reward, terminated, truncated, info


@pytest.mark.parametrize(
    "wrap",
    [Flatter, partial(wrappers.TransformReward, func=abs), partial(wrappers.TimeLimit, max_episode_steps=3)],
)
def test_a_wrapper_of_the_reward_the_info_or_the_end_changes_no_figure(wrap):
    assert figures(wrapped(policy, wrap)) == figures(policy)


def test_nor_a_data_set():
    protocol = make_protocol(scenario="four_bus")
    plain, flattered = (
        next(record(protocol, enter_agent(agent, protocol), [(0, 0)]))
        for agent in (policy, wrapped(policy, Flatter))
    )
    assert (flattered.rewards, flattered.infos) == (plain.rewards, plain.infos)


@pytest.mark.parametrize(
    "chain",
    [
        [Repeat],
        [partial(wrappers.FrameStackObservation, stack_size=3), wrappers.FlattenObservation],
        [partial(wrappers.RescaleAction, min_action=np.float32(-2), max_action=np.float32(2))],
    ],
    ids=["repeat", "stack", "rescale"],
)
def test_wrappers_act_as_they_did_in_training(chain):
    def wrap(env):
        for each in chain:
            env = each(env)
        return env

    cost = figures(wrapped(policy, *chain, safety_layer=True))["total_cost"]
    assert cost == pytest.approx(cost_by_hand(policy, wrap, safety_layer=True), rel=1e-9)
    assert cost != pytest.approx(figures(wrapped(policy, safety_layer=True))["total_cost"], rel=1e-3)


def test_a_model_needs_the_wrappers_of_its_training(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    wrap = partial(wrappers.TimeAwareObservation, flatten=False)
    timed = lambda env: wrap(wrappers.TimeLimit(env, 96))  # noqa: E731
    model = sb3.PPO("MultiInputPolicy", timed(make()), seed=0, device="cpu")
    model.save(tmp_path / "model")
    expected = cost_by_hand(lambda seen: model.predict(seen, deterministic=True)[0], timed)
    for given in (model, tmp_path / "model.zip"):
        assert figures(wrapped(given, timed))["total_cost"] == pytest.approx(expected, rel=1e-9)
    with pytest.raises(InputError, match=r"dcmg_gym\.wrapped"):
        benchmark(model)


def test_a_baseline_keeps_its_options_and_a_name_of_its_own():
    sticky = partial(wrappers.StickyAction, repeat_action_probability=0.5)
    scores = benchmark([wrapped("rule", sticky)], reference="rule").scores
    assert scores["rule (wrapped)"].ratio > 1
    assert figures(wrapped("rule")) == figures("rule")
    assert (
        figures(wrapped("rule", sticky))["total_cost"] == scores["rule (wrapped)"].cost
    )  # Its draws are seeded.


class Peek(gym.Wrapper):
    def reset(self, **start):
        observation, info = self.env.reset(**start)
        assert self.unwrapped.interface.read(observation).load_kw > 0
        self.unwrapped.hindsight()
        return observation, info


def test_only_a_privileged_wrapper_sees_the_future():
    assert "asked for 'hindsight'" in episode(wrapped(policy, Peek)).error
    assert "test_wrapped_agents.py" in episode(wrapped(policy, Peek, wrappers.FlattenObservation)).error
    (score,) = benchmark(wrapped(policy, Peek, privileged=True)).scores.values()
    assert score.privileged
    assert score.cost == figures(policy)["total_cost"]


class Restart(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.reset()


class Idle(gym.Wrapper):
    def step(self, action):
        return np.zeros(1), 0.0, False, False, {}


class Hang(gym.ActionWrapper):
    def action(self, action):
        time.sleep(60)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [(Restart, "reset the environment within"), (Idle, "did not step"), (Hang, "limit of")],
)
def test_a_wrapper_that_evades_the_episode_fails_the_day(wrap, message):
    limit_s = 0.05 if wrap is Hang else None
    assert message in episode(wrapped(policy, wrap), time_limit_s=limit_s, backend="inline").error


def test_a_changed_wrapper_is_another_agent():
    def digest(scale):
        agent = wrapped(policy, lambda env: wrappers.TransformObservation(env, lambda x: scale * x, None))
        return fingerprint(agent, agent(make()))

    assert digest(2) == digest(2) != digest(3)


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (lambda: wrapped(policy, Flatter(make())), "give each wrapper as its class"),
        (lambda: wrapped(policy, lambda env: None), "gave a NoneType"),
        (lambda: wrapped(policy, lambda env: make()), "the very environment"),
        (lambda: wrapped(policy, wrappers.NormalizeObservation), "statistics of training"),
        (lambda: wrapped(policy, split="train"), "may choose only"),
        (lambda: wrapped([policy, policy]), "one agent"),
        (lambda: wrapped(wrapped(policy)), "wrapped already"),
        (lambda: wrapped(3), "no `predict`"),
    ],
)
def test_a_mistake_shows_before_any_day_runs(agent, message):
    with pytest.raises(InputError, match=message):
        benchmark(agent())
