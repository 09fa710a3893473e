"""The policies that ship with the package, each by name as an attribute: `es_0`, ..., and `best`."""

from functools import cache
from pathlib import Path
from typing import Any

from dcmg_baselines.agent import interface_of
from dcmg_baselines.rl.policy import Policy, PolicyAgent, load_policy
from dcmg_gym.data.profiles import scenario_hash
from dcmg_gym.scenario.files import load_scenario

FOLDER = Path(__file__).with_name("policies")
NAMES = tuple(sorted(file.stem for file in FOLDER.glob("*.npz")))


class ShippedPolicy(Policy):
    """Trained on Feeder16-v0. It also runs on v1, which is observed alike, under a name that says so."""

    def __call__(self, env: Any, *, transfer: bool = False) -> PolicyAgent:
        on_v1 = scenario_hash(interface_of(env).scenario) == _hash_of_v1()
        agent = super().__call__(env, transfer=transfer or on_v1)
        if on_v1:
            agent.method = f"{self.method} (trained on v0)"
        return agent


@cache
def _hash_of_v1() -> str:
    return scenario_hash(load_scenario("feeder16_v1"))


@cache
def shipped_policy(name: str) -> Policy:
    """One of `NAMES`, or `rl`: the one whose recorded cost on the val split is lowest."""
    if name == "rl":
        policy = min(map(shipped_policy, NAMES), key=lambda policy: policy.record["val_cost"])
    else:
        policy = load_policy(FOLDER / f"{name}.npz")
    method = "rl" if name == "rl" else policy.record["algorithm"]
    return ShippedPolicy(policy.network, policy.outlook, policy.record, method)


def __getattr__(attribute: str) -> Policy:
    name = "rl" if attribute == "best" else attribute.replace("_", "-")
    if name not in (*NAMES, "rl"):
        raise AttributeError(f"module {__name__!r} has no attribute {attribute!r}")
    return shipped_policy(name)
