"""Run a compiled function for `WIDTH` environments at once, each in one *lane* of vector instructions.

The function is written for one environment. CONTRIBUTING.md says which Python it may use.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

from dcmg_gym.compiler.lane_code import LaneCode
from dcmg_gym.compiler.lane_memory import Memory, unpack, wide_bytes
from dcmg_gym.compiler.lane_numbers import WHOLE, WIDTH

_CACHE_LINE = 64
_intrinsic: Callable[[Any], Callable[..., None]] = extending.intrinsic


def widened(value: Any) -> Any:
    """A copy for every lane of an array, or of a named tuple of them. Only compiled code can read it."""
    if isinstance(value, tuple):
        return type(value)(*map(widened, value))
    size = value.size * wide_bytes(value.dtype)
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    room = room[-room.ctypes.data % _CACHE_LINE :][:size]
    fields = [value[name] for name in value.dtype.names or ()] or [value]
    for k, field in enumerate(fields):
        words = room.view(np.float64 if field.dtype.kind == "f" else np.int64).reshape(-1, len(fields), WIDTH)
        if field.any():  # Work space that is never reached then takes no memory.
            words[:, k] = field.reshape(-1, 1) * (-1 if field.dtype.kind == "b" else 1)
    return np.ndarray(value.shape, value.dtype, room)


@_intrinsic
def in_lanes(typing: Any, function: Any, shared: Any, wide: Any) -> Any:
    """Call `function(*shared, *wide)` in every lane."""

    def write(context: Any, module: ir.Module, given: list[Any], known: dict[int, ir.Type]) -> ir.Function:
        signature = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        whole = ir.Function(module, signature, module.get_unique_name("lanes"))
        whole.linkage = "internal"
        builder = ir.IRBuilder(whole.append_basic_block())
        arguments = unpack(context, builder, shared, whole.args[0], wide=False)
        arguments += unpack(context, builder, wide, whole.args[1], wide=True)
        LaneCode(context, builder, known).call(function.dispatcher, arguments)
        builder.ret_void()
        return whole

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
        known: dict[int, ir.Type] = {}
        before = None
        while known != before:  # Find out which variables differ between lanes.
            before = dict(known)
            write(context, ir.Module(), values[1:], known)
        builder.call(write(context, builder.module, values[1:], known), values[1:])
        return context.get_dummy_value()

    return types.void(function, shared, wide), lower


def _copy(rows: Any, wide: Any, picks: Any, inwards: bool) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
        memory = Memory(context, builder)
        near = unpack(context, builder, rows, values[0], wide=False)
        far = unpack(context, builder, wide, values[1], wide=True)
        chosen = unpack(context, builder, picks, values[2], wide=False)
        with cgutils.for_range(builder, WHOLE(WIDTH)) as lane:
            row = memory.item(near, memory.load(memory.item(chosen, lane.index)))._replace(shape=far.shape)
            with cgutils.for_range(builder, far.shape[0]) as entry:
                memory.copy_lane(
                    memory.item(row, entry.index), memory.item(far, entry.index), lane.index, inwards
                )
        return context.get_dummy_value()

    fits = rows.dtype == wide.dtype and wide.ndim == 1 and picks.dtype == types.int64
    return (types.void(rows, wide, picks), lower) if fits else None


@_intrinsic
def to_lanes(typing: Any, rows: Any, wide: Any, picks: Any) -> Any:
    """Copy the start of `rows[picks[k]]` into lane `k` of a `widened` array of one dimension."""
    return _copy(rows, wide, picks, inwards=True)


@_intrinsic
def from_lanes(typing: Any, rows: Any, wide: Any, picks: Any) -> Any:
    """Copy them back."""
    return _copy(rows, wide, picks, inwards=False)
