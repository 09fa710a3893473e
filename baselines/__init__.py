"""Baseline agents for dcmg-gym. Each loads on first use."""

from importlib import import_module
from typing import Any

_MODULE_OF: dict[str, str] = {
    "Agent": "dcmg_baselines.agent",
    "MPCAgent": "dcmg_baselines.mpc.agent",
    "OracleAgent": "dcmg_baselines.oracle",
    "PerfectMPCAgent": "dcmg_baselines.mpc.agent",
    "Plan": "dcmg_baselines.mpc.planner",
    "RandomAgent": "dcmg_baselines.random_agent",
    "RuleAgent": "dcmg_baselines.rule",
    "RuleSettings": "dcmg_baselines.rule",
    "StochasticMPCAgent": "dcmg_baselines.stochastic.agent",
    "plan_day": "dcmg_baselines.oracle",
}

__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'dcmg_baselines' has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
