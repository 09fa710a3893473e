"""A digest of everything that goes into an entry point's machine code.

Numba freezes into a function the functions it calls and the globals they read, but watches only the
function's own file. Here the bytecode is followed instead. Paths, dates, line numbers, comments and
docstrings play no part, so that equal code has one key wherever it is installed.
"""

import dis
import hashlib
import os
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import types
from numba.core.dispatcher import Dispatcher

from dcmg_gym.compiler.references import Reference

_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}  # Their versions stand for their content.
_first_seen: dict[Any, tuple[str, list[Any]]] = {}


def code_key(entry: Any, argument_types: tuple[types.Type, ...], processor: Any) -> str | None:
    """None if a global has changed while this process ran: code with its old value may be in memory."""
    parts = [_toolchain(), processor, [_describe_type(kind) for kind in argument_types]]
    reached, steady = [entry], True
    for function in reached:
        callees: list[Any] = []
        text = repr(_describe_function(function, callees))
        steady &= _first_seen.setdefault(function, (text, callees)) == (text, callees)
        reached += [callee for callee in dict.fromkeys(callees) if callee not in reached]
        parts.append((text, [reached.index(callee) for callee in callees]))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24] if steady else None


@cache
def _toolchain() -> Any:
    """The versions, this package's extensions of Numba, and settings such as NUMBA_BOUNDSCHECK."""
    versions = sys.version_info[:2], sys.platform, numba.__version__, llvmlite.__version__, np.__version__
    extensions = [path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("*.py"))]
    settings = [
        (name, value)
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and "CACHE" not in name and "THREAD" not in name
    ]
    return versions, extensions, settings


def _describe_type(kind: types.Type) -> Any:
    """Numba's name for a named tuple leaves out the names of its fields."""
    if isinstance(kind, Reference):
        return "reference", _describe_type(kind.target)
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        return _name(kind.instance_class), kind.fields, [_describe_type(part) for part in kind.types]
    if isinstance(kind, types.Tuple | types.UniTuple):
        return [_describe_type(part) for part in kind.types]
    return str(kind)


def _describe_function(function: Any, callees: list[Any]) -> Any:
    """Its code and the values it reads. The functions among those are added to `callees`."""
    options = getattr(function, "targetoptions", {}), getattr(function, "locals", {})
    plain = getattr(function, "py_func", function)
    steps = list(_instructions(plain.__code__))
    attributes = sorted({value for step, value in steps if step in ("LOAD_ATTR", "LOAD_METHOD")})
    read = {value for step, value in steps if step == "LOAD_GLOBAL"} & plain.__globals__.keys()

    def describe(value: Any, within: tuple[ModuleType, ...] = ()) -> Any:
        if value is None or isinstance(value, int | float | complex | str | bytes | Enum | np.dtype):
            return repr(value)
        if isinstance(value, np.ndarray | np.generic):
            return repr(value.dtype), value.shape, np.isfortran(np.asarray(value)), value.tobytes()
        if isinstance(value, tuple):
            return describe(type(value)), [describe(part) for part in value]
        if isinstance(value, types.Type):
            return _describe_type(value)
        if isinstance(value, np.ufunc):
            return value.__name__
        if _name(value).partition(".")[0] in _LIBRARIES or value in within:
            return _name(value)
        if _name(value).startswith(f"{__package__}."):  # `_toolchain` has its source.
            return _name(value)
        if isinstance(value, Dispatcher | FunctionType):
            callees.append(value)
            return "function"
        if isinstance(value, ModuleType):
            found = [name for name in attributes if hasattr(value, name)]
            return [(name, describe(getattr(value, name), (*within, value))) for name in found]
        if isinstance(value, type) and issubclass(value, Enum):
            return _name(value), [describe(member) for member in value]
        if isinstance(value, type) and hasattr(value, "_fields"):
            return _name(value), value._fields, describe(value.__new__.__defaults__)
        raise TypeError(f"{_name(plain)} reads {value!r}, which compiled code cannot take as a constant")

    values = [plain.__globals__[name] for name in sorted(read)]
    values += [cell.cell_contents for cell in plain.__closure__ or ()]
    values += [plain.__defaults__, tuple((plain.__kwdefaults__ or {}).items())]
    return _name(plain), options, sorted(vars(plain)), steps, [describe(value) for value in values]


def _instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    yield "arguments", (code.co_varnames, code.co_argcount, code.co_kwonlyargcount, code.co_exceptiontable)
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)
        elif step.opname == "KW_NAMES":  # Python 3.11 does not look this constant up.
            yield step.opname, code.co_consts[step.arg or 0]
        else:
            yield step.opname, step.argval


def _name(value: Any) -> str:
    """The dotted name of a module, class or function. Other things have none."""
    if isinstance(value, ModuleType):
        return value.__name__
    return f"{value.__module__}.{value.__qualname__}" if hasattr(value, "__qualname__") else ""
