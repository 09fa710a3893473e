"""Baseline agents for dcmg-gym. Each loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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


if TYPE_CHECKING:  # Editors and type checkers see the names, and no `__getattr__` that would excuse a typo.
    from dcmg_baselines.agent import Agent as Agent
    from dcmg_baselines.mpc.agent import MPCAgent as MPCAgent
    from dcmg_baselines.mpc.agent import PerfectMPCAgent as PerfectMPCAgent
    from dcmg_baselines.mpc.planner import Plan as Plan
    from dcmg_baselines.oracle import OracleAgent as OracleAgent
    from dcmg_baselines.oracle import plan_day as plan_day
    from dcmg_baselines.random_agent import RandomAgent as RandomAgent
    from dcmg_baselines.rule import RuleAgent as RuleAgent
    from dcmg_baselines.rule import RuleSettings as RuleSettings
    from dcmg_baselines.stochastic.agent import StochasticMPCAgent as StochasticMPCAgent
else:

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'dcmg_baselines' has no attribute {name!r}")
        return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
