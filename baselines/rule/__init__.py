"""The rule: `chargers` schedules vehicles, `ties` trades with the grid, and `agent` dispatches the rest."""

from dcmg_baselines.rule.agent import RuleAgent
from dcmg_baselines.rule.settings import RuleSettings

__all__ = ["RuleAgent", "RuleSettings"]
