"""The keyword arguments of an environment."""

from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

import numpy as np

from dcmg_gym.arguments import whole_number
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.schema import MAX_DAYS


class UnknownOptionError(InputError, TypeError):
    """TorchRL tries keywords of its own, and drops one only on Python's own error and words for it."""


@dataclass(frozen=True)
class Options:
    """See docs/environment.md."""

    split: Literal["train", "val", "test", "all"] = "train"
    days: int = 1
    continuing: bool = False
    action: Literal["box", "dict", "balanced", "discrete"] = "box"
    observation: Literal["flat", "dict", "features"] = "flat"
    forecast: Literal["noisy", "persistence", "perfect"] = "noisy"
    secondary: Literal["fast", "ipopt"] = "fast"
    primary: Literal["steady", "dynamic"] = "steady"
    safety_layer: bool = False
    random_start: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            value, choices = getattr(self, field.name), get_args(field.type)
            if choices and not (isinstance(value, str) and value in choices):
                raise InputError(f"{field.name}={value!r}: must be one of {', '.join(map(repr, choices))}")
            if field.type is bool and not isinstance(value, bool | np.bool_):
                raise InputError(f"{field.name}={value!r}: must be True or False")
        whole_number("days", self.days, 1, MAX_DAYS)


def parse_options(given: dict[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    for name in given:
        if name not in known:
            raise UnknownOptionError(
                f"{name}={given[name]!r}: no such option (there are {', '.join(known)}): "
                f"remove the unexpected keyword argument {name!r}"
            )
    return Options(**given)
