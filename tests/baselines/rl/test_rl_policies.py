"""The shipped policies, and the file of a policy."""

import io
import json
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from dcmg_baselines.rl.policy import load_policy
from dcmg_baselines.rl.rollout import Batch
from dcmg_baselines.rl.shipped import FOLDER, NAMES, shipped_policy, suite, suite_policy
from dcmg_gym import SUITE, InputError, benchmark
from dcmg_gym.evaluation.protocol import make_protocol
from dcmg_gym.evaluation.specs import registered_agents

FEEDER = "dcmg/Feeder16-v0"


def test_three_seeds_of_each_method_are_registered_and_rl_is_the_best():
    policies = {name: registered_agents()[name].load() for name in NAMES}
    assert [(policy.method, policy.record["seed"]) for policy in policies.values()] == [
        (method, seed) for method in ("es", "ppo", "sac") for seed in range(3)
    ]
    best = registered_agents()["rl"].load()
    assert best.method == "rl"
    assert best.record["val_cost"] == min(policy.record["val_cost"] for policy in policies.values())


@pytest.mark.parametrize("name", NAMES)
def test_regression_a_shipped_policy_has_its_recorded_val_cost_and_origin(name):
    policy, days = shipped_policy(name), list(range(49))
    with closing(Batch(make_protocol(), "val", len(days), 1, version=1)) as batch:
        batch.pilot.outlook.weights = policy.outlook
        cost = batch.costs(policy.network, days, days).mean()
    record = policy.record
    assert cost == pytest.approx(record["val_cost"], rel=1e-5)
    assert record["commands"][0].startswith(f"dcmg train {policy.method} --seed {record['seed']} ")
    assert 0 < record["wall_s"] < 3600
    assert (FOLDER / f"{name}.npz").stat().st_size < 50_000


def test_the_benchmark_agrees_with_the_record_and_rl_beats_the_rule_on_val():
    score = benchmark("rl", split="val", reference="rule").scores["rl"]
    assert score.cost == pytest.approx(shipped_policy("rl").record["val_cost"], rel=1e-5)
    assert score.interval[1] < 1


@pytest.mark.parametrize("env_id", SUITE)
def test_regression_a_policy_of_the_suite_has_its_recorded_val_cost_and_beats_the_rule(env_id):
    results = benchmark("rl-suite", env_id=env_id, split="val", reference="rule", backend="inline")
    record = suite_policy(env_id).record
    assert results.scores["rl-suite"].cost == pytest.approx(record["val_cost"], rel=1e-4)
    assert results.scores["rl-suite"].cost < results.scores["rule"].cost
    assert 0 < record["cpu_s"] < 20 * 60


def test_the_suites_policies_refuse_another_task():
    with pytest.raises(InputError, match=r"none for the scenario 'feeder16'.*dcmg train"):
        suite(gym.make(FEEDER, **suite.env_options))
    with pytest.raises(InputError, match="the suite's tasks are"):
        suite_policy(FEEDER)


def test_a_policy_runs_without_torch():
    code = """
import sys
sys.modules["torch"] = sys.modules["stable_baselines3"] = None
import gymnasium as gym
from dcmg_baselines.rl.shipped import shipped_policy
env = gym.make("dcmg_gym:dcmg/Feeder16-v0", safety_layer=True)
print(env.step(shipped_policy("ppo-0")(env).predict(env.reset(seed=0)[0])[0])[4]["penalty"])
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "0.0\n"


def test_every_form_and_a_batch_get_the_same_decisions():
    policy = shipped_policy("rl")
    flat, named = gym.make(FEEDER), gym.make(FEEDER, action="dict", observation="dict")
    batch = gym.make_vec(FEEDER, 2, observation="dict")
    returns = []
    for env in (flat, named, batch):
        agent, (observation, _), total = policy(env), env.reset(seed=3, options={"day": 100}), 0.0
        for _ in range(96):
            observation, reward, *_ = env.step(agent.predict(observation)[0])
            total += np.ravel(reward)[0]
        returns.append(total)
    assert returns == pytest.approx([returns[0]] * 3, rel=1e-4)


def test_another_scenario_or_layout_is_refused():
    policy, paper = shipped_policy("rl"), gym.make("dcmg/PaperDay-v0")
    with pytest.raises(InputError, match=r"trained on the scenario 'feeder16'.*'paper_day'.*dcmg train"):
        policy(paper)
    assert paper.action_space.contains(policy(paper, transfer=True).predict(paper.reset(seed=0)[0])[0])
    with pytest.raises(InputError, match=r"other observations.*steps_left"):
        policy(gym.make(FEEDER, continuing=True))
    with pytest.raises(InputError, match="other observations"):
        policy(gym.make("dcmg/Feeder16Faults-v0"), transfer=True)
    with pytest.raises(InputError, match="does not fit"):
        replace(policy, outlook=policy.outlook[:48])(gym.make(FEEDER))


def changed(header=None, **arrays):
    stored = dict(np.load(FOLDER / "es-0.npz"))
    text = json.dumps(json.loads(stored["json"].tobytes()) | (header or {}))
    np.savez(buffer := io.BytesIO(), **stored | arrays | {"json": np.frombuffer(text.encode(), np.uint8)})
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"", "not a policy"),
        (lambda: changed()[:5000], "damaged"),
        (lambda: changed({"format_version": 2}), "format_version = 2.*reads 1 and 3"),
        (lambda: changed({"format_version": 4}), "format_version = 4.*reads 1 and 3"),
        (lambda: changed({"format": "dcmg-checkpoint"}), "give a policy"),
        (lambda: changed({"record": {}}), "incomplete"),
        (lambda: changed(parameters=np.zeros(3)), "damaged"),
        (lambda: changed(outlook=np.full((96, 34), np.nan)), "damaged"),
        (lambda: changed(mean=np.array([{}])), "damaged"),  # It would need pickle.
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, content, message):
    (file := tmp_path / "mine.npz").write_bytes(content())
    with pytest.raises(InputError, match=f"mine.npz: .*{message}"):
        load_policy(file)
