"""The rule. `agent` hands observations to compiled code, which begins in `dispatch` and works on `arrays`."""

from dcmg_baselines.rule.agent import RuleAgent
from dcmg_baselines.rule.settings import RuleSettings

__all__ = ["RuleAgent", "RuleSettings"]
