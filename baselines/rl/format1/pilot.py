"""The outlook, the features and the action mapping together."""

from typing import TYPE_CHECKING, Any, ClassVar

from dcmg_baselines.agent import Floats
from dcmg_baselines.rl.format1.features import Features
from dcmg_baselines.rl.format1.mapping import ActionMap
from dcmg_baselines.rl.format1.outlook import Outlook, View

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Interface


class MappedPilot:
    """Like `Pilot`, on the plain observation and action."""

    env_options: ClassVar[dict[str, Any]] = {"safety_layer": True}

    def __init__(self, interface: "Interface") -> None:
        self.mapping = ActionMap(interface.scenario)
        self.outlook = Outlook(interface.scenario, self.mapping.floor_kw)
        self.features = Features(interface.scenario, self.mapping)
        self.n_features, self.n_choices = self.features.size, self.mapping.size
        self._interface = interface

    def view(self, observation: Any) -> View:
        return self.outlook(self._interface.read(observation))

    def action(self, view: View, choices: Floats) -> Any:
        return self._interface.action(*self.mapping(view, choices), view.observed)
