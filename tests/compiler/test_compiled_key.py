"""The key changes with whatever is compiled in, and with nothing else."""

import sys
from types import ModuleType

import numba
import pytest

from dcmg_gym.compiler import key

SOURCES = {
    "toy_constants": """
from enum import IntEnum
from typing import NamedTuple
import numpy as np
from dcmg_gym.compiler import by_reference

LIMIT_KW = 5.0
MARGIN_KW = 0.5
UNUSED = 1
WEIGHTS = np.array([1.0, 2.0])
class Role(IntEnum):
    OFF = 0
class Pair(NamedTuple):
    first: float
    second: float = 7.0
@by_reference
class Band(NamedTuple):
    low: float
    high: float
def plain(x, share=0.25):
    '''Says little.'''
    return share * min(x, LIMIT_KW)
""",
    "toy_entry": """
import numpy as np
import toy_constants
from toy_constants import WEIGHTS, Pair, Role, plain
from dcmg_gym.compiler import compiled, entry_point

def scaled(factor):
    return compiled(lambda x: factor * x)

capped, doubled = compiled(plain), scaled(2.0)

@entry_point
def entry(band):
    pair = Pair(first=np.sqrt(band.low))
    return capped(pair.second) + doubled(WEIGHTS[1]) + toy_constants.MARGIN_KW + Role.OFF
""",
}


@pytest.fixture
def key_after(monkeypatch):
    def load(old="", new="", folder="here"):
        assert any(old in source for source in SOURCES.values())
        for name, source in SOURCES.items():
            monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
            exec(compile(source.replace(old, new), f"{folder}/{name}.py", "exec"), vars(module))
        band = sys.modules["toy_constants"].Band(1.0, 2.0)
        return key.code_key(module.entry, (numba.typeof(band),), "processor")

    return load


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("LIMIT_KW = 5.0", "LIMIT_KW = 6.0"),
        ("LIMIT_KW = 5.0", "LIMIT_KW = 5"),
        ("MARGIN_KW = 0.5", "MARGIN_KW = 0.6"),
        ("[1.0, 2.0]", "[1.0, 3.0]"),
        ("OFF = 0", "OFF = 1"),
        ("import compiled,", "import unmasked as compiled,"),
        ("float = 7.0", "float = 8.0"),
        ("low: float\n    high: float", "high: float\n    low: float"),
        ("share=0.25", "share=0.5"),
        ("min(x", "max(x"),
        ("scaled(2.0)", "scaled(3.0)"),
        ("np.sqrt", "np.exp"),
        ("Pair(first=", "Pair(second="),
        ("compiled(plain)", "entry_point(plain)"),
    ],
)
def test_a_change_to_what_is_compiled_in_changes_the_key(key_after, old, new):
    assert key_after(old, new) not in (key_after(), None)


@pytest.mark.parametrize(
    ("old", "new"),
    [("UNUSED = 1", "UNUSED = 2\n\n# Moves every line."), ("Says little.", "Says\nmore."), ("", "")],
)
def test_other_changes_and_the_path_do_not(key_after, old, new):
    assert key_after(old, new, folder="elsewhere") == key_after() is not None


def test_numba_settings_that_change_the_code_change_the_key(key_after, monkeypatch):
    monkeypatch.setattr(key, "_toolchain", key._toolchain.__wrapped__)
    before = key_after()
    monkeypatch.setenv("NUMBA_NUM_THREADS", str(numba.config.NUMBA_NUM_THREADS))  # As joblib's workers do.
    assert key_after() == before
    monkeypatch.setenv("NUMBA_SLP_VECTORIZE", "1")
    assert key_after() != before


def test_a_global_that_the_key_cannot_describe_is_refused(key_after):
    with pytest.raises(TypeError, match=r"toy_constants\.plain reads \[5\.0\]"):
        key_after("LIMIT_KW = 5.0", "LIMIT_KW = [5.0]")


def test_the_simulator_is_keyed_on_epsilon_kw(monkeypatch):
    from dcmg_gym.task.episode import advance

    monkeypatch.setattr(key, "_first_seen", {})
    before = key.code_key(advance, (), "processor")
    for name, module in list(sys.modules.items()):
        if name.startswith("dcmg_gym.") and "EPSILON_KW" in vars(module):
            monkeypatch.setattr(module, "EPSILON_KW", 2 * module.EPSILON_KW)
    assert key.code_key(advance, (), "processor") is None  # This process may hold code with either value.
    key._first_seen.clear()
    assert key.code_key(advance, (), "processor") not in (before, None)
