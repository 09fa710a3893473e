"""Arithmetic on LLVM values that are one number for all lanes, or a vector with a number for each.

There are flags, whole numbers of 64 bits, and doubles. Each operation rounds as Numba's does, so that a
lane's result equals the plain function's to the last bit.
"""

import ast
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

WIDTH = 8  # Two AVX2 registers of doubles. LLVM splits a vector for a processor with narrower ones.
FLAG, WHOLE, REAL = ir.IntType(1), ir.IntType(64), ir.DoubleType()
KINDS = (FLAG, WHOLE, REAL)  # Each converts to the next.

_INT = ir.IntType(32)
# A flag for each lane is 64 equal bits, as comparisons give it and blends take it. The type is only a label.
MASK, WHOLES, REALS = ir.VectorType(_INT, 2 * WIDTH), ir.VectorType(WHOLE, WIDTH), ir.VectorType(REAL, WIDTH)
_VECTORS = (MASK, WHOLES, REALS)
_REGISTER = ir.VectorType(REAL, 4)  # Of AVX.
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_ON_REALS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_ON_WHOLES = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.BitAnd: "and_",
    ast.BitXor: "xor",
    ast.RShift: "lshr",
}


def varies(value: Any) -> bool:
    return isinstance(value.type, ir.VectorType)


def kind_of(value: Any) -> ir.Type:
    return _element(value.type)


def _element(whole: ir.Type) -> ir.Type:
    return KINDS[_VECTORS.index(whole)] if isinstance(whole, ir.VectorType) else whole


def shaped(kind: ir.Type, varying: bool) -> ir.Type:
    return _VECTORS[KINDS.index(kind)] if varying else kind


def common_type(*values: Any, least: ir.Type = FLAG) -> ir.Type:
    return shaped(max(least, *map(kind_of, values), key=KINDS.index), any(map(varies, values)))


def _indices(numbers: range) -> ir.Constant:
    return ir.VectorType(_INT, len(numbers))(list(numbers))


def constant(number: Any) -> ir.Constant:
    if isinstance(number, bool | np.bool_):
        return FLAG(bool(number))
    return WHOLE(int(number)) if isinstance(number, int | np.integer) else REAL(float(number))


class Numbers:
    """Writes operations with `builder`. Only the lanes in `mask` count."""

    def __init__(self, context: Any, builder: ir.IRBuilder) -> None:
        self.builder = builder
        self.mask: Any = None
        self._has_avx = "+avx" in context.codegen().magic_tuple()[2].split(",")

    def opaque(self, vector: Any) -> Any:
        """Hide where a vector came from. LLVM would pack masks into bits, and blends into masked stores."""
        fenced = self.real_function("arithmetic.fence", self.builder.bitcast(vector, REALS))
        return self.builder.bitcast(fenced, vector.type)

    def to(self, kind: ir.Type, value: Any) -> Any:
        """As `bool`, `int` or `float` would."""
        if kind_of(value) == kind:
            return value
        if kind == FLAG:
            return self.compare(ast.NotEq, value, WHOLE(0))
        if kind_of(value) == FLAG:
            return self.select(value, kind(1), kind(0))
        if kind == REAL:
            return self._reals(value) if varies(value) else self.builder.sitofp(value, REAL)
        return self.builder.fptosi(self.idle_as(value, 0), shaped(kind, varies(value)))

    def _reals(self, wholes: Any) -> Any:
        """AVX2 would convert them one by one. Each half becomes the last digits of a large double instead."""

        def beside(half: Any, large: float) -> Any:
            bits = constant(np.float64(large).view(np.int64))
            return self.builder.bitcast(self.combine(ast.BitXor, half, bits), REALS)

        high = beside(self.combine(ast.RShift, wholes, WHOLE(32)), 2.0**84 + 2.0**63)
        low = beside(self.combine(ast.BitAnd, wholes, WHOLE(2**32 - 1)), 2.0**52)
        return self.builder.fadd(self.combine(ast.Sub, high, REAL(2.0**84 + 2.0**63 + 2.0**52)), low)

    def convert(self, value: Any, target: ir.Type) -> Any:
        """The same, and to a vector if `target` is one."""
        builder, value = self.builder, self.to(_element(target), value)
        if value.type == target:
            return value
        if target == MASK:
            return builder.bitcast(self.convert(builder.sext(value, WHOLE), WHOLES), MASK)
        first = builder.insert_element(target(ir.Undefined), value, _INT(0))
        return builder.shuffle_vector(first, target(ir.Undefined), ir.VectorType(_INT, WIDTH)(None))

    def alike(self, *values: Any, least: ir.Type = FLAG) -> list[Any]:
        target = common_type(*values, least=least)
        return [self.convert(value, target) for value in values]

    def select(self, condition: Any, chosen: Any, other: Any) -> Any:
        builder, target = self.builder, common_type(condition, chosen, other)
        zero = isinstance(other, ir.Constant) and repr(other.constant) in ("0", "0.0")
        chosen, other = self.convert(chosen, target), self.convert(other, target)
        if not varies(condition):
            return builder.select(condition, chosen, other)
        if zero:
            return builder.bitcast(self.both(condition, builder.bitcast(chosen, MASK)), target)
        if chosen.type == MASK:
            return self.either(self.both(condition, chosen), self.both(self.negated(condition), other))
        if not self._has_avx:
            return builder.select(self._signs(condition), chosen, other)
        # A plain `select` makes LLVM carry masks from block to block in 16 bits, and unpack them at each use.
        parts = [
            self._intrinsic("x86.avx.blendv.pd.256", _REGISTER, *registers)
            for registers in zip(*map(self._registers, (other, chosen, condition)), strict=True)
        ]
        while len(parts) > 1:
            both = _indices(range(2 * parts[0].type.count))
            parts = [builder.shuffle_vector(*parts[k : k + 2], both) for k in range(0, len(parts), 2)]
        return builder.bitcast(parts[0], target)

    def _registers(self, vector: Any) -> list[Any]:
        reals = self.builder.bitcast(vector, REALS)
        return [
            self.builder.shuffle_vector(reals, reals, _indices(range(k, k + 4))) for k in range(0, WIDTH, 4)
        ]

    def idle_as(self, value: Any, number: int) -> Any:
        """Put a harmless number in the idle lanes, which may hold anything."""
        return self.select(self.mask, value, WHOLE(number)) if varies(value) else value

    def both(self, first: Any, second: Any) -> Any:
        return self.builder.and_(*self.alike(first, second))

    def either(self, first: Any, second: Any) -> Any:
        return self.builder.or_(*self.alike(first, second))

    def negated(self, flag: Any) -> Any:
        return self.builder.xor(*self.alike(flag, FLAG(True)))

    def _signs(self, flags: Any) -> Any:
        return self.builder.icmp_signed("<", self.builder.bitcast(flags, WHOLES), WHOLES(None))

    def bits(self, flags: Any) -> Any:
        return self.builder.bitcast(self._signs(flags), ir.IntType(WIDTH))

    def any(self, flags: Any) -> Any:
        return self.builder.icmp_unsigned("!=", self.bits(flags), ir.IntType(WIDTH)(0))

    def mask_of(self, signs: Any) -> Any:
        return self.opaque(self.builder.bitcast(self.builder.sext(signs, WHOLES), MASK))

    def compare(self, operator: Any, left: Any, right: Any) -> Any:
        met = self._compare_alike(operator, *self.alike(left, right, least=WHOLE))
        return self.mask_of(met) if varies(met) else met

    def _compare_alike(self, operator: Any, left: Any, right: Any) -> Any:
        if kind_of(left) == WHOLE:
            return self.builder.icmp_signed(_COMPARISONS[operator], left, right)
        compare = self.builder.fcmp_unordered if operator is ast.NotEq else self.builder.fcmp_ordered
        return compare(_COMPARISONS[operator], left, right)

    def combine(self, operator: Any, left: Any, right: Any) -> Any:
        left, right = self.alike(left, right, least=REAL if operator is ast.Div else WHOLE)
        if kind_of(left) == REAL:
            return getattr(self.builder, _ON_REALS[operator])(left, right)
        if operator in (ast.Mod, ast.FloorDiv):
            return self._divide(left, self.idle_as(right, 1))[operator is ast.Mod]
        return getattr(self.builder, _ON_WHOLES[operator])(left, right)

    def _divide(self, left: Any, right: Any) -> tuple[Any, Any]:
        """As NumPy's `divmod`, which gives zeros for a division by zero. LLVM rounds towards zero."""
        defined = self.to(FLAG, right)
        left, right = self.select(defined, left, WHOLE(0)), self.select(defined, right, WHOLE(1))
        quotient, rest = self.builder.sdiv(left, right), self.builder.srem(left, right)
        unlike = self.compare(ast.Lt, self.builder.xor(rest, right), WHOLE(0))
        over = self.both(self.to(FLAG, rest), unlike)
        return self.combine(ast.Sub, quotient, over), self.select(over, self.builder.add(rest, right), rest)

    def minus(self, value: Any) -> Any:
        return self.builder.fneg(value) if kind_of(value) == REAL else self.combine(ast.Sub, WHOLE(0), value)

    def power(self, base: Any, exponent: int) -> Any:
        result = WHOLE(1)
        while exponent:
            if exponent & 1:
                result = self.combine(ast.Mult, result, base)
            base, exponent = self.combine(ast.Mult, base, base), exponent >> 1
        return result

    def extreme(self, operator: Any, best: Any, *others: Any) -> Any:
        """`min` for `ast.Lt` and `max` for `ast.Gt`. As in Python, only a NaN that comes first stays."""
        for other in others:
            best, other = self.alike(best, other, least=WHOLE)
            best = self.builder.select(self._compare_alike(operator, other, best), other, best)
        return best

    def absolute(self, value: Any) -> Any:
        if kind_of(value) == REAL:
            return self.real_function("fabs", value)
        return self.extreme(ast.Gt, value, self.minus(value))

    def real_function(self, name: str, value: Any) -> Any:
        value = self.to(REAL, value)
        return self._intrinsic(f"{name}.v{WIDTH}f64" if varies(value) else f"{name}.f64", value.type, value)

    def _intrinsic(self, name: str, result: ir.Type, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}")
        return self.builder.call(function, arguments)
