"""Arrays and records in lanes.

A *shared* array is an ordinary one, which the lanes only read. In a *wide* array each number, and each
field of a record, is a vector with 64 bits for every lane.
"""

import ast
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from dcmg_gym.compiler.lane_numbers import FLAG, REAL, WHOLE, WIDTH, Numbers, kind_of, shaped, varies
from dcmg_gym.compiler.references import Reference, load_constant

VECTOR_BYTES = 8 * WIDTH
_KIND_OF = {"b": FLAG, "i": WHOLE, "u": WHOLE, "f": REAL}


class Region(NamedTuple):
    """An array, a record, or the place of a number."""

    start: Any  # A pointer to bytes.
    offset: Any  # Each lane's bytes from there, if an index varied. Otherwise zero.
    dtype: np.dtype[Any]
    shape: tuple[Any, ...]
    wide: bool

    @property
    def is_number(self) -> bool:
        return not self.shape and not self.dtype.names


def unpack(context: Any, builder: ir.IRBuilder, kind: Any, value: Any, wide: bool) -> Any:
    """One of Numba's values as a `Region`, a number, or a tuple of such."""
    if isinstance(kind, Reference):
        target = load_constant(builder, value, context.get_value_type(kind.target))
        return unpack(context, builder, kind.target, target, wide)
    if isinstance(kind, types.BaseTuple):
        parts = [
            unpack(context, builder, part, builder.extract_value(value, i), wide)
            for i, part in enumerate(cast(Any, kind))
        ]
        return kind.instance_class(*parts) if hasattr(kind, "instance_class") else tuple(parts)
    if isinstance(kind, types.Record):
        return Region(builder.bitcast(value, cgutils.voidptr_t), WHOLE(0), kind.dtype, (), wide)
    if isinstance(kind, types.Array) and kind.layout == "C":
        array = context.make_array(kind)(context, builder, value)
        dtype = kind.dtype.dtype if isinstance(kind.dtype, types.Record) else np.dtype(str(kind.dtype))
        shape = tuple(cgutils.unpack_tuple(builder, array.shape))
        return Region(builder.bitcast(array.data, cgutils.voidptr_t), WHOLE(0), dtype, shape, wide)
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.int64)
    if kind in (types.boolean, types.float64):
        return value
    raise TypeError(f"a value of type {kind} cannot be passed to lanes")


def wide_bytes(dtype: np.dtype[Any]) -> int:
    return VECTOR_BYTES * len(dtype.names or [dtype])


class Memory(Numbers):
    every_lane: Any = None  # A mask under which a store need not spare the other lanes.

    def item(self, array: Region, index: Any) -> Region:
        size = wide_bytes(array.dtype) if array.wide else array.dtype.itemsize
        offset = self.combine(ast.Mult, index, WHOLE(size))
        for length in array.shape[1:]:
            offset = self.combine(ast.Mult, offset, length)
        if not varies(offset):
            return array._replace(start=self.builder.gep(array.start, [offset]), shape=array.shape[1:])
        return array._replace(offset=self.combine(ast.Add, array.offset, offset), shape=array.shape[1:])

    def field(self, record: Region, name: str) -> Region:
        fields: Any = record.dtype.fields
        offset = VECTOR_BYTES * list(fields).index(name) if record.wide else fields[name][1]
        return record._replace(start=self.builder.gep(record.start, [WHOLE(offset)]), dtype=fields[name][0])

    def view(self, array: Region, dtype: np.dtype[Any]) -> Region:
        """Records whose fields all have one type, as a row of numbers."""
        (length,), names = array.shape, array.dtype.names or ()
        if any(array.dtype[name] != dtype for name in names) or not names:
            raise TypeError(f"not every field is a {dtype}")
        return array._replace(dtype=dtype, shape=(self.combine(ast.Mult, length, WHOLE(len(names))),))

    def load(self, place: Region) -> Any:
        if not varies(place.offset):
            return self._load(place, place.offset)
        builder, kind = self.builder, _KIND_OF[place.dtype.kind]
        offsets, value = self.idle_as(place.offset, 0), shaped(REAL if kind == REAL else WHOLE, True)(None)
        for lane in map(WHOLE, range(WIDTH)):
            offset = builder.extract_element(offsets, lane)
            if place.wide:
                number = builder.load(self._word(place, offset, lane))
            else:
                number = self.alike(self._load(place, offset), least=WHOLE)[0]
            value = builder.insert_element(value, number, lane)
        return self.to(kind, value)

    def store(self, place: Region, value: Any) -> None:
        if not place.wide:
            raise TypeError("lanes cannot write to an array that they share")
        if place.dtype.names:
            for name in place.dtype.names:
                self.store(self.field(place, name), self.load(self.field(value, name)))
            return
        value = self.to(_KIND_OF[place.dtype.kind], value)

        def blend(offset: Any, lanes: Any) -> None:
            blended = self.convert(value, shaped(kind_of(value), True))
            if lanes is not self.every_lane:
                blended = self.opaque(self.select(lanes, value, self._load(place, offset)))
            self.builder.store(blended, self._pointer(place, offset), align=8)

        if varies(place.offset):
            self._for_each_offset(place, blend)
        else:
            blend(place.offset, self.mask)

    def copy_lane(self, plain: Region, wide: Region, lane: Any, inwards: bool) -> None:
        """Copy a number or a record to one lane of its wide twin, or back."""
        if plain.dtype.names:
            for name in plain.dtype.names:
                self.copy_lane(self.field(plain, name), self.field(wide, name), lane, inwards)
            return
        if plain.dtype.itemsize == 8:  # Whole numbers are quicker to move.
            plain, wide = (one._replace(dtype=np.dtype(np.int64)) for one in (plain, wide))
        builder, kind, near = self.builder, plain.dtype.kind, self._pointer(plain, plain.offset)
        far = self._word(wide, wide.offset, lane)
        if inwards:
            value = self._widen(builder.load(near), plain.dtype)
            builder.store(builder.sext(value, WHOLE) if kind == "b" else value, far)
        else:
            value = builder.and_(builder.load(far), WHOLE(1)) if kind == "b" else builder.load(far)
            builder.store((builder.fptrunc if kind == "f" else builder.trunc)(value, near.type.pointee), near)

    def _word(self, place: Region, offset: Any, lane: Any) -> Any:
        """Where one lane's number lies in a wide array."""
        word = REAL if place.dtype.kind == "f" else WHOLE
        return self.builder.gep(self.builder.bitcast(self._pointer(place, offset), word.as_pointer()), [lane])

    def _pointer(self, place: Region, offset: Any) -> Any:
        if place.wide:
            kind = shaped(_KIND_OF[place.dtype.kind], True)
        elif place.dtype.kind == "f":
            kind = REAL if place.dtype.itemsize == 8 else ir.FloatType()
        else:
            kind = ir.IntType(8 * place.dtype.itemsize)
        return self.builder.bitcast(self.builder.gep(place.start, [offset]), kind.as_pointer())

    def _load(self, place: Region, offset: Any) -> Any:
        if place.wide:
            return self.builder.load(self._pointer(place, offset), align=8)
        value = self.builder.load(self._pointer(place, offset))
        value.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return self._widen(value, place.dtype)

    def _widen(self, value: Any, dtype: np.dtype[Any]) -> Any:
        builder = self.builder
        extend = {"b": builder.trunc, "i": builder.sext, "u": builder.zext, "f": builder.fpext}[dtype.kind]
        return extend(value, _KIND_OF[dtype.kind])

    def _for_each_offset(self, place: Region, visit: Callable[[Any, Any], None]) -> None:
        """Visit each distinct offset, with the lanes that have it. Mostly they all agree."""
        builder = self.builder
        waiting = cgutils.alloca_once_value(builder, self.mask)
        builder.branch(head := builder.append_basic_block())
        builder.position_at_end(head)
        left = builder.load(waiting)
        with builder.if_then(self.any(left)):
            offset = builder.extract_element(place.offset, builder.cttz(self.bits(left), FLAG(True)))
            visit(offset, lanes := self.both(left, self.compare(ast.Eq, place.offset, offset)))
            builder.store(builder.xor(left, lanes), waiting)
            builder.branch(head)
