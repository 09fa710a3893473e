"""A digest of an agent's code and state, so that a resumed run never mixes two agents' episodes.

It follows the agent's attributes, the code of its classes and functions, and the globals that this code
names. Installed libraries count by name and version. When in doubt it differs, which only costs time.
"""

import contextlib
import dis
import hashlib
import importlib.util
import inspect
import random
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np

# Their objects are the task's own, or a solver's scratch space with addresses in it.
_OPAQUE = ("dcmg_gym", "gymnasium", "pyomo", "highspy", "logging")
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)  # Seeded anew for each episode.
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})


def fingerprint(*roots: Any) -> str:
    digest = hashlib.sha256()
    seen: dict[int, tuple[int, Any]] = {}  # Holding each object keeps its id from being used again.
    stack = list(roots)
    while stack:
        item = stack.pop()
        if isinstance(item, bytes):
            digest.update(item)
        elif item is None or isinstance(item, str | int | float | complex | Path):
            digest.update(f"{item!r},".encode(errors="backslashreplace"))
        elif id(item) in seen:
            digest.update(f"@{seen[id(item)][0]}".encode())
        else:
            seen[id(item)] = len(seen), item
            stack.extend(parts := list(_parts(item)))
            digest.update(f"[{len(parts)}]".encode())
    return digest.hexdigest()


def _parts(item: Any) -> Iterator[Any]:
    if isinstance(item, Mapping):
        yield from (part for pair in item.items() for part in pair)
    elif isinstance(item, list | tuple):
        yield from item
    elif isinstance(item, set | frozenset):
        yield from sorted(item, key=repr)
    elif isinstance(item, CodeType):
        yield from (item.co_code, *item.co_names, *item.co_consts)
    elif isinstance(item, ModuleType):
        yield from _module_parts(item)
    elif isinstance(item, FunctionType):
        yield from _function_parts(item)
    elif isinstance(item, MethodType):
        yield from (item.__func__, item.__self__)
    elif isinstance(item, partial):
        yield from (item.func, item.args, item.keywords)
    elif isinstance(item, property):
        yield item.fget
    elif isinstance(item, type):
        yield from (item.__qualname__, sys.modules.get(item.__module__))
        if _is_own(item.__module__):
            yield from item.__bases__
            yield {k: v for k, v in vars(item).items() if isinstance(v, FunctionType) or k[:2] != "__"}
    else:
        yield from _instance_parts(item)


def _instance_parts(item: Any) -> Iterator[Any]:
    yield (kind := type(item))
    if wrapped := inspect.getattr_static(item, "__wrapped__", None):  # A cached or compiled function.
        yield wrapped if callable(wrapped) else item.__wrapped__
    elif hasattr(kind, "detach"):  # A tensor's pickle holds its address.
        yield item.detach().cpu().double().numpy() if hasattr(kind, "numpy") else None
    elif isinstance(item, _GENERATORS) or kind.__module__.partition(".")[0] in _OPAQUE:
        yield getattr(item, "fingerprint", None)
    elif _is_own(kind.__module__) or _holds_tensors(item):
        yield object.__getstate__(item)
    else:
        try:
            yield joblib.hash(item)
        except Exception:  # It does not pickle: a lock, a connection, a native session.
            yield getattr(item, "__dict__", None)


def _holds_tensors(item: Any) -> bool:
    """A PyTorch module or optimiser, or something with one as an attribute, such as an SB3 model."""
    return any(hasattr(type(each), "state_dict") for each in (item, *getattr(item, "__dict__", {}).values()))


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield from (function.__qualname__, sys.modules.get(function.__module__))
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # Not yet assigned.
            yield cell.cell_contents
    if not _is_own(function.__module__):
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    codes = list(_nested(function.__code__))
    names = list(dict.fromkeys(name for code in codes for name in code.co_names))
    scopes = [function.__globals__]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope and not name.startswith("__")):
            yield value
            own_module = isinstance(value, ModuleType) and _is_own(value.__name__)
            if own_module and not any(vars(value) is known for known in scopes):
                scopes.append(vars(value))
    for code in codes:
        imports = (each.argval for each in dis.get_instructions(code) if each.opname == "IMPORT_NAME")
        yield from map(_source_of, imports)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _module_parts(module: ModuleType) -> Iterator[Any]:
    yield module.__name__
    if not _is_own(module.__name__):
        yield str(getattr(sys.modules.get(module.__name__.partition(".")[0]), "__version__", ""))
    elif (file := getattr(module, "__file__", None)) and Path(file).is_file():
        yield Path(file).read_bytes()


def _source_of(name: str) -> bytes | None:
    """The file of a module that a function imports only when it runs."""
    try:
        spec = None if name.partition(".")[0] in _OPAQUE else importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return None
    if spec and spec.origin and spec.has_location and not _is_installed(spec.origin):
        return Path(spec.origin).read_bytes()
    return None


def _is_own(name: str | None) -> bool:
    """Whether a module is the user's, and so may change without a change of version."""
    package = (name or "").partition(".")[0]
    if package in _OPAQUE or (package in sys.stdlib_module_names and package != "__main__"):
        return False
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package == "__main__" or not _is_installed(file)


def _is_installed(file: str) -> bool:
    """Packages may also lie in the user's own site folder, or in that of a base environment."""
    return file.startswith(_INSTALLED) or not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
