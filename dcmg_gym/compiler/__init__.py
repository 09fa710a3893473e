"""How the package uses Numba. CONTRIBUTING.md gives the rules of compiled code."""

from dcmg_gym.compiler.decorators import bind, compiled, entry_point, pin
from dcmg_gym.compiler.references import by_reference

__all__ = ["bind", "by_reference", "compiled", "entry_point", "pin"]
