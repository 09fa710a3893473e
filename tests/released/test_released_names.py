"""A program written against the released commit still finds its names, arguments and flags."""

import json
from importlib.metadata import entry_points

import pytest
from released_names import breaks, fields, find, parameters, samples
from released_rollouts import STORED

from dcmg_gym.cli import main


def stored(name):
    return json.loads((STORED / f"{name}.json").read_text())


def test_every_name_is_there_and_takes_the_same_calls():
    objects, broken = samples(), {}
    for name, old in stored("names").items():
        try:
            thing = find(name, objects)
        except (AttributeError, ImportError) as error:
            broken[name] = error
            continue
        if old is not None:
            is_record = isinstance(thing, type) and bool(fields(thing)) and "*" not in old
            broken[name] = breaks(old, parameters(thing) or [], may_gain_fields=is_record)
    assert not {name: fault for name, fault in broken.items() if fault}


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (lambda a, b=1, *, c=None, **rest: None, []),
        (lambda a=0, b=1, c=None, d=2, *, e=3, **others: None, []),
        (lambda a, d=2, b=1, *, c=None, **rest: None, ["b"]),
        (lambda a, *, b=1, c=None, **rest: None, ["b"]),
        (lambda a, b=2, *, c=None, **rest: None, ["b"]),
        (lambda a, b, *, c=None, **rest: None, ["b"]),
        (lambda a, b=1, **rest: None, ["c"]),
        (lambda a, b=1, *, c=None: None, ["**"]),
        (lambda a, b=1, *, c=None, d, **rest: None, ["d"]),
    ],
)
def test_the_comparison_allows_additions_and_nothing_else(new, expected):
    assert breaks(["a", "b=1", "*", "c=None", "**"], parameters(new)) == expected


@pytest.mark.parametrize(("command", "flags"), stored("flags").items())
def test_every_flag_is_still_understood(command, flags):
    """`--help` is served after the flags are parsed, and before their values are judged."""
    assert main([command, *flags, "--help"]) == 0
    assert main([command, *flags, "--no-such-flag", "--help"]) == 2


@pytest.mark.parametrize(("group", "names"), stored("plugins").items())
def test_registered_names_stay(group, names):
    assert set(names) <= entry_points(group=group).names
