"""How the package uses Numba. CONTRIBUTING.md gives the rules of compiled code."""

from dcmg_gym.compiler.decorators import bind, compiled, entry_point, pin, unmasked
from dcmg_gym.compiler.lane_numbers import WIDTH
from dcmg_gym.compiler.lanes import from_lanes, in_lanes, to_lanes, widened
from dcmg_gym.compiler.references import by_reference

__all__ = [
    "WIDTH",
    "bind",
    "by_reference",
    "compiled",
    "entry_point",
    "from_lanes",
    "in_lanes",
    "pin",
    "to_lanes",
    "unmasked",
    "widened",
]
