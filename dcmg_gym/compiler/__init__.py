"""How the package uses Numba. CONTRIBUTING.md gives the rules of compiled code."""

from dcmg_gym.compiler.decorators import bind, compiled, entry_point, pin
from dcmg_gym.compiler.lane_numbers import WIDTH
from dcmg_gym.compiler.lanes import from_lane, in_lanes, to_lane, widened
from dcmg_gym.compiler.references import by_reference

__all__ = [
    "WIDTH",
    "bind",
    "by_reference",
    "compiled",
    "entry_point",
    "from_lane",
    "in_lanes",
    "pin",
    "to_lane",
    "widened",
]
