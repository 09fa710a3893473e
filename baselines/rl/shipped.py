"""The policies that ship with the package, each by name as an attribute: `es_0`, ..., `best` and `suite`."""

from functools import cache
from pathlib import Path
from typing import Any

from dcmg_baselines.agent import interface_of
from dcmg_baselines.rl.pilot import Pilot
from dcmg_baselines.rl.policy import Policy, PolicyAgent, load_policy
from dcmg_gym import SHIPPED_SCENARIO_OF, SUITE
from dcmg_gym.data.profiles import scenario_hash
from dcmg_gym.errors import InputError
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
    return ShippedPolicy(policy.network, policy.outlook, policy.record, method, policy.version)


def suite_file(env_id: str) -> Path:
    return FOLDER / "suite" / f"{SHIPPED_SCENARIO_OF[env_id]}.npz"


@cache
def suite_policy(env_id: str) -> Policy:
    """The policy of one task of `dcmg_gym.SUITE`."""
    if env_id not in SUITE:
        raise InputError(f"env_id = {env_id!r}: the suite's tasks are {', '.join(SUITE)}")
    return load_policy(suite_file(env_id))


class SuitePolicies:
    """The agent `rl-suite`. Call it with an environment of the suite to get that task's own policy."""

    env_options = Pilot.env_options

    def __call__(self, env: Any) -> PolicyAgent:
        scenario = interface_of(env).scenario
        wanted = scenario_hash(scenario)
        for policy in map(suite_policy, SUITE):
            if policy.record["scenario_hash"] == wanted:
                return policy(env)
        raise InputError(
            f"rl-suite has policies for {', '.join(SUITE)}, and none for the scenario {scenario.name!r}: "
            "choose one of those with --env, or make a policy with `dcmg train`"
        )


suite = SuitePolicies()


def __getattr__(attribute: str) -> Policy:
    name = "rl" if attribute == "best" else attribute.replace("_", "-")
    if name not in (*NAMES, "rl"):
        raise AttributeError(f"module {__name__!r} has no attribute {attribute!r}")
    return shipped_policy(name)
