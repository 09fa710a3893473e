"""The oracle, which plans an episode in hindsight and rehearses it on the plant.

`window` holds what will happen. `outline` finds modes for blocks of steps, and `moves` improves them step
by step on the linear program of `program`, which is fitted to the last rehearsal that `follower` played.
"""

from dcmg_baselines.oracle.agent import OracleAgent
from dcmg_baselines.oracle.day import plan_day

__all__ = ["OracleAgent", "plan_day"]
