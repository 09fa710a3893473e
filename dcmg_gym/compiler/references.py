"""Named tuples that compiled functions pass as one pointer.

Numba passes a tuple by value, seven words for each array in it. For the plant's parameters that
copying cost more than the arithmetic, and half of the time to compile.
"""

from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

T = TypeVar("T", bound=type)

_MARKED: set[type] = set()
_FIELD_BYTES = 128  # Enough for an array of five dimensions.


def by_reference(cls: T) -> T:
    """Mark a `NamedTuple` class. Compiled code can read the fields of an instance that Python gave it."""

    @typeof_impl.register(cls)
    def _typeof(value: Any, context: Any) -> "Reference":
        return Reference(types.NamedTuple([typeof_impl(field, context) for field in value], cls))

    _MARKED.add(cls)
    return cls


def pinned(value: Any) -> Any:
    """A stand-in for a marked tuple in calls to bound code, which then unpacks its arrays only once.

    It lists the tuple with its own fields pinned, memory for the unpacked form, whose first word says
    whether it is filled, and the tuple as it was.
    """
    if type(value) not in _MARKED:
        return value
    return [value._make(map(pinned, value)), bytearray(8 + _room(value)), value]


def _room(value: Any) -> int:
    return sum(map(_room, value)) if isinstance(value, tuple) else _FIELD_BYTES


class Reference(types.Type):
    def __init__(self, target: types.NamedTuple) -> None:
        self.target = target
        super().__init__(f"Reference({target})")


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@unbox(Reference)
def _unbox(reference: Reference, value: Any, c: Any) -> NativeValue:
    """Put the tuple in its pinned memory, or on the stack of the wrapper, which outlives every use of it."""
    builder, api, kind = c.builder, c.pyapi, c.context.get_value_type(reference.target)
    source, failed = (
        cgutils.alloca_once_value(builder, value),
        cgutils.alloca_once_value(builder, cgutils.false_bit),
    )
    place = cgutils.alloca_once_value(builder, cgutils.alloca_once(builder, kind))
    flag = cgutils.alloca_once_value(builder, cgutils.alloca_once_value(builder, cgutils.intp_t(0)))
    is_list = builder.icmp_unsigned("==", api.get_type(value), api.get_c_object("PyList_Type"))
    with builder.if_then(is_list):
        first_byte = ir.FunctionType(cgutils.intp_t.as_pointer(), [api.pyobj])
        words = builder.call(
            cgutils.get_or_insert_function(builder.module, first_byte, "PyByteArray_AsString"),
            [api.list_getitem(value, 1)],
        )
        builder.store(api.list_getitem(value, 0), source)
        builder.store(words, flag)
        builder.store(builder.bitcast(builder.gep(words, [cgutils.intp_t(1)]), kind.as_pointer()), place)
    with builder.if_then(cgutils.is_null(builder, builder.load(builder.load(flag)))):
        native = c.unbox(reference.target, builder.load(source))
        builder.store(native.value, builder.load(place))
        builder.store(native.is_error, failed)
        builder.store(builder.zext(builder.not_(native.is_error), cgutils.intp_t), builder.load(flag))
    return NativeValue(builder.load(place), is_error=builder.load(failed))


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:  # type: ignore[override]
        return dict(zip(reference.target.fields, reference.target.types, strict=True)).get(name)


@lower_getattr_generic(Reference)
def _field(
    context: Any, builder: ir.IRBuilder, reference: Reference, pointer: ir.Value, name: str
) -> ir.Value:
    index = reference.target.fields.index(name)
    kind = context.get_value_type(reference.target.types[index])
    return load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, index), kind)


def load_constant(builder: ir.IRBuilder, pointer: ir.Value, kind: ir.Type) -> ir.Value:
    """Load word by word, telling LLVM that no store changes them, so that it can lift them out of loops."""
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(pointer)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    whole = ir.Constant(kind, ir.Undefined)
    for i, part in enumerate(kind.elements):
        word = load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, i), part)
        whole = builder.insert_value(whole, word, i)
    return whole
