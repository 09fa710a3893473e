"""The oracle, which plans an episode in hindsight."""

from dcmg_baselines.oracle.agent import OracleAgent, plan_day

__all__ = ["OracleAgent", "plan_day"]
