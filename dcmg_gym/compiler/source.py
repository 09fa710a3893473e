"""The syntax trees of compiled functions."""

import ast
import linecache
from collections import Counter
from functools import cache
from typing import Any

_texts: dict[str, list[str]] = {}


def remember(function: Any) -> None:
    """Keep a function's file as it was imported. An edit on disk must not reach this process's code."""
    name = function.__code__.co_filename
    if name not in _texts:
        _texts[name] = linecache.getlines(name, function.__globals__)


@cache
def _tree(name: str) -> ast.Module:
    return ast.parse("".join(_texts[name]))


@cache
def definition(function: Any) -> Any:
    """A function's node. Its `assigned` counts how often each local name is given a value."""
    code = function.__code__
    nodes: list[Any] = [one for one in ast.walk(_tree(code.co_filename)) if isinstance(one, ast.FunctionDef)]
    (node,) = (one for one in nodes if (one.decorator_list or [one])[0].lineno == code.co_firstlineno)
    stored = [one for one in ast.walk(node) if isinstance(one, ast.Name) and isinstance(one.ctx, ast.Store)]
    node.assigned = Counter([one.id for one in stored] + [one.arg for one in node.args.args])
    return node
