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


def by_reference(cls: T) -> T:
    """Mark a `NamedTuple` class. Compiled code can read the fields of an instance that Python gave it."""

    @typeof_impl.register(cls)
    def _typeof(value: Any, context: Any) -> "Reference":
        return Reference(types.NamedTuple([typeof_impl(field, context) for field in value], cls))

    return cls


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
    """Put the tuple on the stack of the wrapper that Python calls, which outlives every use of it."""
    native = c.unbox(reference.target, value)
    pointer = cgutils.alloca_once_value(c.builder, native.value)
    return NativeValue(pointer, is_error=native.is_error, cleanup=native.cleanup)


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
    return _load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, index), kind)


def _load_constant(builder: ir.IRBuilder, pointer: ir.Value, kind: ir.Type) -> ir.Value:
    """Load word by word, telling LLVM that no store changes them, so that it can lift them out of loops."""
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(pointer)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    whole = ir.Constant(kind, ir.Undefined)
    for i, part in enumerate(kind.elements):
        word = _load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, i), part)
        whole = builder.insert_value(whole, word, i)
    return whole
