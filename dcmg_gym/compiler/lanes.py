"""Run a compiled function for `WIDTH` environments at once, each in one *lane* of vector instructions.

The function is written for one environment. CONTRIBUTING.md says which Python it may use.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from dcmg_gym.compiler.lane_code import LaneCode
from dcmg_gym.compiler.lane_memory import Memory, unpack, wide_bytes

_CACHE_LINE = 64


def widened(value: Any) -> Any:
    """Zeros with room for every lane, for an array or a named tuple of them. Only lanes can read them."""
    if isinstance(value, tuple):
        return type(value)(*map(widened, value))
    room = np.zeros(value.size * wide_bytes(value.dtype) + _CACHE_LINE, np.uint8)
    return np.ndarray(value.shape, value.dtype, room, -room.ctypes.data % _CACHE_LINE)


@intrinsic
def in_lanes(typing: Any, function: Any, lanes: Any, shared: Any, wide: Any) -> Any:
    """Call `function(*shared, *wide)` in each lane whose bit is set in `lanes`."""

    def write(context: Any, module: ir.Module, given: list[Any], known: dict[int, ir.Type]) -> ir.Function:
        signature = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        whole = ir.Function(module, signature, module.get_unique_name("lanes"))
        whole.linkage = "internal"
        builder = ir.IRBuilder(whole.append_basic_block())
        arguments = unpack(context, builder, shared, whole.args[1], False)
        arguments += unpack(context, builder, wide, whole.args[2], True)
        code = LaneCode(context, builder, whole.args[0], known)
        with builder.if_then(code.any(code.mask)):
            code.call(function.dispatcher, arguments)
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

    return types.void(function, types.int64, shared, wide), lower


def _copy(plain: Any, wide: Any, inwards: bool) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
        one, every = (unpack(context, builder, plain, values[k], wide=k == 1) for k in range(2))
        memory = Memory(context, builder)
        with cgutils.for_range(builder, one.shape[0]) as loop:
            memory.copy_lane(memory.item(one, loop.index), memory.item(every, loop.index), values[2], inwards)
        return context.get_dummy_value()

    return (types.void(plain, wide, types.int64), lower) if plain == wide and plain.ndim == 1 else None


@intrinsic
def to_lane(typing: Any, plain: Any, wide: Any, lane: Any) -> Any:
    """Copy an array of one dimension into a lane of a `widened` one."""
    return _copy(plain, wide, inwards=True)


@intrinsic
def from_lane(typing: Any, plain: Any, wide: Any, lane: Any) -> Any:
    """Copy it back."""
    return _copy(plain, wide, inwards=False)
