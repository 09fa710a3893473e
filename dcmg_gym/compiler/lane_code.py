"""From a compiled function's Python source to LLVM code that runs it in all lanes at once.

Where the lanes disagree on a condition, both branches run, each under a mask of its lanes, and a loop goes
on until its last lane leaves. What is the same in all lanes, such as a loop's counter, stays one number.
Calls are written out in place. The model is that of Intel's ISPC compiler.
"""

import ast
import builtins
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from dcmg_gym.compiler.lane_memory import Memory, Region
from dcmg_gym.compiler.lane_numbers import (
    FLAG,
    MASK,
    REAL,
    WHOLE,
    WIDTH,
    common_type,
    constant,
    kind_of,
    varies,
)
from dcmg_gym.compiler.source import definition

_BUILT_IN: dict[Any, Callable[..., Any]] = {
    min: lambda code, *values: code.extreme(ast.Lt, *values),
    max: lambda code, *values: code.extreme(ast.Gt, *values),
    abs: Memory.absolute,
    len: lambda code, array: array.shape[0],
    math.sqrt: lambda code, value: code.real_function("sqrt", value),
    math.floor: lambda code, value: code.to(WHOLE, code.real_function("floor", value)),
    math.ceil: lambda code, value: code.to(WHOLE, code.real_function("ceil", value)),
    np.bool_: lambda code, value: code.to(FLAG, value),
    **dict.fromkeys((int, np.int64, np.uint64), lambda code, value: code.to(WHOLE, value)),
}
_CHEAP_CALLS = ("min", "max", "abs")
_DEAR = ast.For, ast.While, ast.Mod, ast.FloorDiv, ast.Div


class LaneError(TypeError):
    """Source that cannot run in lanes."""


@dataclass
class _Variable:
    number: int  # Its type is `LaneCode.types[number]`.
    mask: Any  # Under which it was first assigned.
    slot: Any


@dataclass
class _Frame:
    """A call in progress."""

    function: Any
    names: dict[str, Any]
    result: _Variable
    # The lanes that have returned. Then, for each open loop, those that have left it, and this turn of it.
    gone: list[Any]
    outer: set[str] = field(default_factory=set)  # The names from before the present block.


def _jumps(node: ast.AST, kinds: Any = (ast.Return, ast.Break, ast.Continue)) -> bool:
    """Whether a lane can leave the statement other than at its end."""
    within = ast.Return if isinstance(node, ast.For | ast.While) else kinds
    return isinstance(node, kinds) or any(_jumps(child, within) for child in ast.iter_child_nodes(node))


def _cheap(*nodes: ast.AST) -> bool:
    """Whether running them for no lane costs less than a branch around them."""
    parts = [part for node in nodes for part in ast.walk(node)]
    calls = [ast.unparse(part.func) for part in parts if isinstance(part, ast.Call)]
    return (
        len(parts) < 60 and not any(isinstance(part, _DEAR) for part in parts) and {*calls} <= {*_CHEAP_CALLS}
    )


class LaneCode(Memory):
    """One pass over a function. Its code is right once a pass leaves `types` as it found them."""

    def __init__(self, context: Any, builder: ir.IRBuilder, types: dict[int, ir.Type]) -> None:
        super().__init__(context, builder)
        self.mask = self.every_lane = self.convert(FLAG(True), MASK)
        self.types, self._declared = types, 0
        self._frames: list[_Frame] = []
        self._narrowed: dict[
            int, Any
        ] = {}  # By the id of a branch's mask: the mask around it, and its condition.

    def call(self, function: Any, arguments: list[Any]) -> Any:
        if not hasattr(function, "py_func"):
            raise TypeError("the function is neither compiled nor one of the few built in")
        node = definition(function.py_func)
        frame = _Frame(function.py_func, {}, self._declare(FLAG(False)), [self._no_lanes()])
        self._frames.append(frame)
        every_lane = self.every_lane
        if hasattr(function.py_func, "unmasked"):
            self.every_lane = self.mask
        for parameter, argument in zip(node.args.args, arguments, strict=True):
            self._bind(parameter.arg, argument)
        *body, last = node.body[bool(ast.get_docstring(node)) :]
        if isinstance(last, ast.Return) and last.value and not any(map(_jumps, body)):
            self._run(body)
            result = self._value(last.value)
        else:
            self._run([*body, last])
            result = self.builder.load(frame.result.slot)
        self._frames.pop()
        self.every_lane = every_lane
        return result

    def _visit(self, node: Any) -> Any:
        try:
            return getattr(self, f"_{type(node).__name__.lower()}")(node)
        except LaneError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            where = f"{self._frames[-1].function.__code__.co_filename}:{node.lineno}"
            text = ast.unparse(node).partition("\n")[0]
            raise LaneError(f"{where}: `{text}` cannot run in lanes ({error})") from error

    # Variables. One that is first assigned within a block ends with that block.

    def _declare(self, value: Any) -> _Variable:
        self._declared += 1
        slot = cgutils.alloca_once(self.builder, self.types.setdefault(self._declared, value.type))
        self._set(variable := _Variable(self._declared, self.mask, slot), value)
        return variable

    def _set(self, variable: _Variable, value: Any) -> None:
        old = self.builder.load(variable.slot)
        if self.mask is not variable.mask:  # Lanes outside the variable's own mask never read it.
            outer, condition = self._narrowed.get(id(self.mask), (None, None))
            value = self.select(condition if outer is variable.mask else self.mask, value, old)
        if (wider := common_type(old, value)) != old.type:
            self.types[variable.number], variable.slot = wider, cgutils.alloca_once(self.builder, wider)
        self.builder.store(self.convert(value, wider), variable.slot)

    def _bind(self, name: str, value: Any) -> None:
        frame = self._frames[-1]
        known = frame.names.get(name)
        if isinstance(known, _Variable):
            self._set(known, value)
        elif isinstance(value, ir.Value) and definition(frame.function).assigned[name] > 1:
            frame.names[name] = self._declare(value)
        elif name in frame.outer:
            raise TypeError(f"{name} stands for something else outside this block")
        else:
            frame.names[name] = value

    def _put(self, target: Any, value: Any) -> None:
        if isinstance(target, ast.Name):
            self._bind(target.id, value)
        elif isinstance(target, ast.Tuple):
            for part, one in zip(target.elts, value, strict=True):
                self._put(part, one)
        else:
            self.store(self._visit(target), value)

    @contextmanager
    def _scope(self, mask: Any) -> Iterator[None]:
        frame = self._frames[-1]
        before = self.mask, frame.names, frame.outer
        self.mask, frame.names, frame.outer = mask, dict(frame.names), set(frame.names)
        yield
        self.mask, frame.names, frame.outer = before

    # Branches and loops.

    def _no_lanes(self) -> Any:
        return cgutils.alloca_once_value(self.builder, MASK(None))

    def _when(self, condition: Any, write: Callable[[], Any], cheap: bool = False) -> Any:
        """Run in the lanes that meet the condition. Any value is right only in those."""
        builder, mask = self.builder, self.both(self.mask, condition) if varies(condition) else self.mask
        if varies(condition):
            self._narrowed[id(mask)] = self.mask, condition
        with self._scope(mask):
            if cheap and varies(condition):
                return write()
            before = builder.block
            with builder.if_then(self.any(mask) if varies(condition) else condition):
                value, inside = write(), builder.block
        if value is None:
            return None
        joined = builder.phi(value.type)
        joined.add_incoming(value, inside)
        joined.add_incoming(value.type(None), before)
        return joined

    def _run(self, statements: list[ast.stmt]) -> None:
        for i, statement in enumerate(statements):
            self._visit(statement)
            if _jumps(statement) and (rest := statements[i + 1 :]):
                staying = self.negated(self.builder.load(self._frames[-1].gone[-1]))
                self._when(staying, partial(self._run, rest), _cheap(*rest))
                return

    def _if(self, node: ast.If) -> None:
        condition = self._test(node.test)
        self._when(condition, lambda: self._run(node.body), _cheap(*node.body))
        if node.orelse:
            self._when(self.negated(condition), lambda: self._run(node.orelse), _cheap(*node.orelse))

    def _loop(self, node: Any, goes_on: Callable[[], Any], turn: Callable[[], None]) -> None:
        if node.orelse:
            raise TypeError("a loop has no `else`")
        builder, gone = self.builder, self._frames[-1].gone
        gone += [left := self._no_lanes(), skipping := self._no_lanes()]
        head, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(head)
        builder.position_at_end(head)
        mask = self.mask
        leaves = any(_jumps(statement, (ast.Return, ast.Break)) for statement in node.body)
        if leaves:
            mask = self._while_any(self.both(mask, self.negated(builder.load(left))), after)
        with self._scope(mask):
            condition = goes_on()
        if varies(condition):
            mask = self._while_any(self.both(mask, condition), after)
        else:
            builder.cbranch(condition, body := builder.append_basic_block(), after)
            builder.position_at_end(body)
        builder.store(MASK(None), skipping)
        with self._scope(mask):
            turn()
        builder.branch(head)
        builder.position_at_end(after)
        del gone[-2:]

    def _while_any(self, mask: Any, after: Any) -> Any:
        self.builder.cbranch(self.any(mask), body := self.builder.append_basic_block(), after)
        self.builder.position_at_end(body)
        return mask

    def _while(self, node: ast.While) -> None:
        self._loop(node, lambda: self._test(node.test), lambda: self._run(node.body))

    def _for(self, node: Any) -> None:
        """The counter is the same in all lanes. Where their starts differ, each waits for its own."""
        builder, array, up = self.builder, None, True
        if isinstance(node.iter, ast.Call) and ast.unparse(node.iter.func) == "range":
            ends = [self.to(WHOLE, self._value(end)) for end in node.iter.args[:2]]
            start, stop = [WHOLE(0), *ends][-2:]
            up = {(): True, ("-1",): False}[tuple(map(ast.unparse, node.iter.args[2:]))]
        else:
            array = self._value(node.iter)
            start, stop = WHOLE(0), array.shape[0]
        before, first = ast.Lt if up else ast.Gt, start
        if varies(start):
            starts = self.idle_as(start, 2**62 if up else -(2**62))
            first = self.extreme(before, *(builder.extract_element(starts, WHOLE(k)) for k in range(WIDTH)))
        counter = cgutils.alloca_once_value(builder, first)
        if node.target.id in self._frames[-1].outer:
            raise TypeError(f"{node.target.id} stands for something else outside this block")
        self._frames[-1].names.pop(node.target.id, None)

        def turn() -> None:
            index = builder.load(counter)
            builder.store(builder.add(index, WHOLE(1 if up else -1)), counter)
            self._bind(node.target.id, index if array is None else self._read(self.item(array, index)))
            if varies(start):
                self._when(self.negated(self.compare(before, index, start)), lambda: self._run(node.body))
            else:
                self._run(node.body)

        self._loop(node, lambda: self.compare(before, builder.load(counter), stop), turn)

    def _leave(self, slots: list[Any]) -> None:
        for slot in slots:
            self.builder.store(self.either(self.builder.load(slot), self.mask), slot)

    def _continue(self, node: ast.Continue) -> None:
        self._leave(self._frames[-1].gone[-1:])

    def _break(self, node: ast.Break) -> None:
        self._leave(self._frames[-1].gone[-2:])

    def _return(self, node: ast.Return) -> None:
        if node.value:
            self._set(self._frames[-1].result, self._value(node.value))
        self._leave(self._frames[-1].gone)

    # Other statements, and expressions.

    def _expr(self, node: ast.Expr) -> None:
        self._visit(node.value)

    def _assign(self, node: ast.Assign) -> None:
        value = self._value(node.value)
        for target in node.targets:
            self._put(target, value)

    def _augassign(self, node: ast.AugAssign) -> None:
        self._put(node.target, self.combine(type(node.op), self._value(node.target), self._value(node.value)))

    def _value(self, node: ast.expr) -> Any:
        return self._read(self._visit(node))

    def _read(self, found: Any) -> Any:
        if isinstance(found, Region):
            return self.load(found) if found.is_number else found
        return constant(found) if isinstance(found, int | float | np.generic) else found

    def _test(self, node: ast.expr) -> Any:
        return self.to(FLAG, self._value(node))

    def _constant(self, node: ast.Constant) -> Any:
        return node.value

    def _name(self, node: ast.Name) -> Any:
        frame = self._frames[-1]
        if node.id not in definition(frame.function).assigned:
            return frame.function.__globals__.get(node.id, getattr(builtins, node.id, None))
        if node.id not in frame.names:
            raise TypeError("assign it before the block that sets it")
        found = frame.names[node.id]
        return self.builder.load(found.slot) if isinstance(found, _Variable) else found

    def _tuple(self, node: ast.Tuple) -> Any:
        return tuple(map(self._value, node.elts))

    def _attribute(self, node: ast.Attribute) -> Any:
        owner = self._value(node.value)
        return self.field(owner, node.attr) if isinstance(owner, Region) else getattr(owner, node.attr)

    def _subscript(self, node: ast.Subscript) -> Any:
        array, index = self._value(node.value), node.slice
        if not isinstance(array, Region):  # A tuple of numbers.
            place, found = self._value(index), array[0]
            for k in range(1, len(array)):
                found = self.select(self.compare(ast.Eq, place, WHOLE(k)), array[k], found)
            return found
        if isinstance(index, ast.Slice) and index.upper and not (index.lower or index.step):
            length = self.extreme(ast.Lt, array.shape[0], self._value(index.upper))
            return array._replace(shape=(length, *array.shape[1:]))
        for part in index.elts if isinstance(index, ast.Tuple) else [index]:
            if isinstance(part, ast.UnaryOp):
                raise TypeError("an index counts from the start")
            array = self.item(array, self._value(part))
        return array

    def _call(self, node: ast.Call) -> Any:
        if node.keywords:
            raise TypeError("arguments are passed by position")
        if isinstance(node.func, ast.Attribute) and node.func.attr == "view":
            return self.view(self._value(node.func.value), np.dtype(self._value(*node.args)))
        function, arguments = self._value(node.func), list(map(self._value, node.args))
        if function in _BUILT_IN:
            return _BUILT_IN[function](self, *arguments)
        return self.call(function, arguments)

    def _binop(self, node: ast.BinOp) -> Any:
        left = self._value(node.left)
        if not isinstance(node.op, ast.Pow):
            return self.combine(type(node.op), left, self._value(node.right))
        if (exponent := ast.literal_eval(node.right)) < 0:
            return self.combine(ast.Div, REAL(1.0), self.power(left, -exponent))
        return self.power(left, exponent)

    def _unaryop(self, node: ast.UnaryOp) -> Any:
        if isinstance(node.op, ast.Not):
            return self.negated(self._test(node.operand))
        if not isinstance(node.op, ast.USub):
            raise TypeError("there is no such operator")
        return self.minus(self._value(node.operand))

    def _compare(self, node: ast.Compare) -> Any:
        sides, met = list(map(self._value, [node.left, *node.comparators])), FLAG(True)
        for operator, left, right in zip(node.ops, sides, sides[1:], strict=False):
            met = self.both(met, self.compare(type(operator), left, right))
        return met

    def _lazily(self, condition: Any, node: ast.expr) -> Any:
        return self._when(condition, lambda: self._value(node), _cheap(node))

    def _boolop(self, node: ast.BoolOp) -> Any:
        so_far, every = self._value(node.values[0]), isinstance(node.op, ast.And)
        for part in node.values[1:]:
            so_far = self.to(FLAG, so_far) if every else so_far
            found = self._lazily(so_far if every else self.negated(so_far), part)
            if kind_of(found) != FLAG or kind_of(so_far) != FLAG:
                raise TypeError("`and` and `or` give flags")
            so_far = self.both(so_far, found) if every else self.either(so_far, found)
        return so_far

    def _ifexp(self, node: ast.IfExp) -> Any:
        condition = self._test(node.test)
        chosen = self._lazily(condition, node.body)
        return self.select(condition, chosen, self._lazily(self.negated(condition), node.orelse))
