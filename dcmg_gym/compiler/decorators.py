"""The Numba decorators of the package."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.types import unliteral

from dcmg_gym.compiler.cache import ContentCache
from dcmg_gym.compiler.linking import PartCompiler, WholeCompiler
from dcmg_gym.compiler.references import pinned
from dcmg_gym.compiler.source import remember
from dcmg_gym.compiler.timers import timers_stopped

F = TypeVar("F", bound=Callable[..., Any])

# Compiled code allocates nothing, so it runs without reference counts (`_nrt`). Counting would be
# an atomic operation for each array of each call, on memory that all threads share.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_NO_WRAPPER: dict[str, Any] = {"no_cpython_wrapper": True}
_CONFIG: Any = numba.config


def compiled(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    remember(function)
    dispatcher = numba.njit(pipeline_class=PartCompiler, **_OPTIONS, **_NO_WRAPPER)(function)
    return cast(F, _once_for_all_constants(dispatcher))


def unmasked(function: F) -> F:
    """As `compiled`, for a function that fills work space, which it then does more quickly in lanes.

    What it and its callees store outside a branch, they may store in the lanes that skip the call too.
    """
    vars(function)["unmasked"] = True
    return compiled(function)


def entry_point(function: F) -> F:
    """Compile a function that Python calls too. It is cached on disk, and releases the GIL."""
    dispatcher: Any = numba.njit(nogil=True, pipeline_class=WholeCompiler, **_OPTIONS)(function)
    if not _CONFIG.DISABLE_JIT:
        dispatcher._cache = ContentCache(dispatcher)
        dispatcher.compile = timers_stopped()(dispatcher.compile)
        part: Any = compiled(function)  # What other compiled functions call.
        dispatcher.get_call_template, dispatcher.get_overload = part.get_call_template, part.get_overload
    return cast(F, dispatcher)


def bind(function: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """An entry point's machine code for these arguments' types, which it will not check again."""
    if _CONFIG.DISABLE_JIT:
        return function
    return function.compile(tuple(numba.typeof(one[-1] if type(one) is list else one) for one in arguments))


def pin(*arguments: Any) -> tuple[Any, ...]:
    """Arguments that bound code takes more quickly when they are passed again and again."""
    return arguments if _CONFIG.DISABLE_JIT else tuple(map(pinned, arguments))


def _once_for_all_constants(dispatcher: Any) -> Any:
    """Numba would compile a function anew for each constant that a caller passes to it."""
    if template := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return dispatcher
