"""The two Numba decorators of the package, and where their machine code is cached."""

import hashlib
import os
import shutil
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.types import unliteral

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_ALWAYS_READ = ("compiler/decorators.py", "compiler/references.py")

# Compiled code allocates nothing, so it runs without reference counts (`_nrt`). Counting would be
# an atomic operation for each array of each call, on memory that all threads share.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_NO_WRAPPER: dict[str, Any] = {"no_cpython_wrapper": True}
_CONFIG: Any = numba.config


def compiled(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return cast(F, _once_for_all_constants(numba.njit(**_OPTIONS, **_NO_WRAPPER)(function)))


def entry_point(function: F) -> F:
    """Compile a function that Python calls too. It is cached on disk, and releases the GIL."""
    chosen = _CONFIG.CACHE_DIR
    _CONFIG.CACHE_DIR = str(_cache_folder(Path(function.__code__.co_filename).parent))
    try:
        return cast(F, _once_for_all_constants(numba.njit(cache=True, nogil=True, **_OPTIONS)(function)))
    finally:
        _CONFIG.CACHE_DIR = chosen


def bind(function: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """An entry point's machine code for these arguments' types, which it will not check again."""
    if _CONFIG.DISABLE_JIT:
        return function
    return function.compile(tuple(numba.typeof(argument) for argument in arguments))


def _once_for_all_constants(dispatcher: Any) -> Any:
    """Numba would compile a function anew for each constant that a caller passes to it."""
    if template := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return dispatcher


@cache
def _cache_folder(folder: Path) -> Path:
    """A folder named after all the sources that the functions in `folder` are compiled from.

    Numba watches only the file of the cached function, and would miss a change in one it calls.
    """
    digest = hashlib.sha256(b"".join((_PACKAGE / name).read_bytes() for name in _ALWAYS_READ))
    for path in sorted({*(_PACKAGE / "plant").glob("*.py"), *folder.glob("*.py")}):
        source = path.read_bytes()
        if b"dcmg_gym.compiler" in source or path.name == "arrays.py":
            digest.update(source)
    name = f"dcmg-{folder.name}-{digest.hexdigest()[:16]}"
    if shared := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(shared) / name
    current = folder / "__pycache__" / name
    for outdated in set(current.parent.glob(f"dcmg-{folder.name}-*")) - {current}:
        shutil.rmtree(outdated, ignore_errors=True)
    return current
