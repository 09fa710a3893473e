"""Checks on the numbers that callers pass in."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dcmg_gym.errors import InputError


def checked_array(
    name: str, value: ArrayLike, shape: tuple[int, ...], *, least: float | None = None, finite: bool = True
) -> NDArray[Any]:
    """An argument as a fresh array of floats, or an error that says what is wrong with it."""
    try:
        array = np.array(value, np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} = {value!r}: must be numbers") from None
    if array.shape != shape:
        if array.size or np.prod(shape):
            raise InputError(f"{name} has shape {array.shape}: it must be {tuple(map(int, shape))}")
        array = array.reshape(shape)
    if finite and np.count_nonzero(np.isfinite(array)) < array.size:
        raise InputError(f"{name} holds NaN or infinity: every entry must be finite")
    if least is not None and (array < least).any():
        raise InputError(f"{name} holds {array.min():g}: every entry must be at least {least:g}")
    return array


def checked_flags(name: str, value: ArrayLike, shape: tuple[int, ...]) -> NDArray[Any]:
    flags = checked_array(name, value, shape)
    wrong = flags[(flags != 0) & (flags != 1)]
    if wrong.size:
        raise InputError(f"{name} holds {wrong[0]:g}: every entry must be 0 or 1")
    return flags


def checked_generator(value: Any) -> np.random.Generator | None:
    if value is not None and not isinstance(value, np.random.Generator):
        raise InputError(f"np_random = {value!r}: must be a generator, such as np.random.default_rng(0)")
    return value


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name}={value!r}: must be a whole number from {least} to {most:,}")
    return int(value)
