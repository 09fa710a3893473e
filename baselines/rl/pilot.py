"""What stands between the forms for learning and a network: the outlook, and a row of inputs for each unit.

A stored policy means nothing without this file, the outlook and the forms: a change of their behaviour
raises `policy.FORMAT_VERSION`.
"""

from collections import Counter
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dcmg_baselines.agent import Floats, Ints
from dcmg_baselines.rl.outlook import Outlook
from dcmg_gym.errors import InputError

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Interface

_OWN = ("mode", "charge", "stranded", "room", "wanted", "hours_left", "urgency", "available")
_POOLED = ("mode", "stranded", "wanted", "urgency", "available")  # Seen by all, as a mean for each kind.
_MOST_BADGES = 4  # Further units of a kind are told apart by their features alone.


class Pilot:
    """Each unit that has a choice gets a row: its own features, a badge, and the common features.

    Attributes:
        gather: [rows, inputs], the places of each row's inputs in `features`.
        pool: [rows * outputs, choices]. Each kind of unit has outputs of its own.
    """

    env_options: ClassVar[dict[str, Any]] = {"action": "balanced", "observation": "features"}

    def __init__(self, interface: "Interface") -> None:
        if not interface.choices or any(
            getattr(interface.options, k) != v for k, v in self.env_options.items()
        ):
            raise InputError(
                'this policy needs action="balanced" and observation="features": '
                "make its environment with `gym.make(env_id, **policy.env_options)`"
            )
        names, units, columns = (
            interface.observation_names,
            interface.scenario.units,
            interface.choices.columns,
        )
        self.outlook = Outlook(names, interface.scenario.timing.steps_per_day)
        self._room, self.n_choices = names.index("room"), len(columns)
        self.choice_names = interface.choices.names
        place = {name: at for at, name in enumerate(names)}
        own = [{key: place[name] for key in _OWN if (name := f"{one.name}_{key}") in place} for one in units]

        groups: dict[tuple[str, str], list[int]] = {}
        for unit, has in zip(units, own, strict=True):
            for key in (key for key in _POOLED if key in has):
                groups.setdefault((unit.kind, key), []).append(has[key])
        self._means = np.zeros((len(names), len(groups)))
        for column, members in enumerate(groups.values()):
            self._means[members, column] = 1 / len(members)

        self.n_features = len(names) + len(groups) + 6
        zero, one = self.n_features - 2, self.n_features - 1
        common = sorted(set(range(zero)) - {at for has in own for at in has.values()})
        steered = list(dict.fromkeys((columns // 2).tolist()))
        keys = [key for key in _OWN if any(key in own[u] for u in steered)]
        badges, met = [], Counter[str]()
        for u in steered:
            met[units[u].kind] += 1
            badges.append((units[u].kind, min(met[units[u].kind], _MOST_BADGES)))
        self.gather: Ints = np.array(
            [
                [own[u].get(key, zero) for key in keys]
                + [one if each == badge else zero for each in dict.fromkeys(badges)]
                + common
                for u, badge in zip(steered, badges, strict=True)
            ]
        )

        heads = [(units[column // 2].kind, column % 2) for column in columns]
        outputs = list(dict.fromkeys(heads))
        self.pool = np.zeros((len(steered) * len(outputs), len(columns)))
        for choice, (column, head) in enumerate(zip(columns, heads, strict=True)):
            self.pool[steered.index(column // 2) * len(outputs) + outputs.index(head), choice] = 1.0

    def view(self, observation: Any) -> Floats:
        return np.asarray(observation, np.float64)

    def features(self, view: Floats) -> Floats:
        """The environment's, their means by kind, the outlook's four, and the constants 0 and 1."""
        coming, room = self.outlook(view), (view[:, self._room] + 1) / 2
        overflow = np.maximum(coming - room, 0.0) / (coming + 0.02)
        outlook = np.tanh(coming), np.tanh(8 * coming), np.tanh(4 * (coming - room)), np.sqrt(overflow)
        return np.column_stack([view, view @ self._means, *outlook, np.zeros(len(view)), np.ones(len(view))])

    def action(self, view: Floats, choices: Floats) -> Any:
        return np.clip(choices, -1.0, 1.0).astype(np.float32)
