"""The names that load on first use are the names that a type checker sees."""

import ast
import inspect
import pkgutil

import pytest

import dcmg_baselines
import dcmg_gym


@pytest.mark.parametrize("package", [dcmg_gym, dcmg_baselines], ids=lambda package: package.__name__)
def test_each_lazy_export_is_typed(package):
    (block,) = (node for node in ast.parse(inspect.getsource(package)).body if isinstance(node, ast.If))
    typed = {name.asname: f"{line.module}:{name.name}" for line in block.body for name in line.names}
    assert typed.keys() == package._MODULE_OF.keys()
    for name, source in typed.items():
        assert getattr(package, name) is pkgutil.resolve_name(source)
