"""What a policy's network sees: a fixed summary of the observation, for a batch.

A stored policy means nothing without this file: its behaviour must not change.
"""

import numpy as np

from dcmg_baselines.agent import Floats
from dcmg_baselines.rl.format1.mapping import ActionMap
from dcmg_baselines.rl.format1.outlook import View, part_means
from dcmg_gym.scenario.schema import Scenario

# Powers are shares of the batteries' total rating, and energies of their total usable capacity.
BATTERY_FEATURES = (
    "discharging",
    "above_nominal",
    "stranded",  # How far it is from nominal charge, if it must change mode to get back.
    "room",  # What it can still store.
    "headroom",  # Its share of all room at nominal charge.
    "room_to_spare",  # Its room less `coming`.
    "others_stranded",
)
COMMON_FEATURES = (
    "time",
    "evening",  # A ramp from 15:00 to 21:00.
    "margin",  # The load, less PV and the least generation: now, and over each third of the horizon.
    "margin_soon",
    "margin_later",
    "margin_last",
    "surplus",  # The energy of the margin below zero, within the horizon.
    "surplus_peak",
    "coming",  # The outlook's estimate of it for the rest of the day.
    "room",
    "overflow",  # `coming` less that room.
    "curtailing",
    "available",  # Whether all units and lines are in service.
)


class Features:
    """`BATTERY_FEATURES` for each battery in turn, then `COMMON_FEATURES`."""

    def __init__(self, scenario: Scenario, mapping: ActionMap) -> None:
        self._mapping, self._storage = mapping, mapping.storage
        self.size = len(BATTERY_FEATURES) * len(mapping.batteries) + len(COMMON_FEATURES)
        self._power_kw = float(mapping.rating_kw.sum() or mapping.ladder.high_kw[-1])
        self._energy_kwh = float(self._storage.swing_kwh.sum()) or self._power_kw
        self._thirds = part_means(scenario.timing.horizon_steps, 3)

    def __call__(self, view: View) -> Floats:
        observed, margin_kw = view.observed, view.margin_kw
        mapping, storage, soc = self._mapping, self._storage, observed.soc
        coming = view.coming_kwh / self._energy_kwh
        surplus_kw = np.maximum(-margin_kw, 0.0)
        surplus = surplus_kw.sum(axis=1) * storage.step_h / self._energy_kwh

        discharging = observed.modes[:, mapping.batteries]
        above = soc - storage.soc_nominal
        stranded = np.tanh(4 * np.maximum(np.where(discharging, -above, above), 0.0))
        room = mapping.room_kwh(observed) / self._energy_kwh
        own = [
            discharging,
            above,
            stranded,
            room,
            np.broadcast_to(mapping.headroom_share, soc.shape),
            np.tanh(4 * (room - coming[:, None])),
            stranded.sum(axis=1, keepdims=True) - stranded,
        ]
        common = [
            observed.time_h / 24,
            np.clip(observed.time_h - 15, 0.0, 6.0) / 6,
            np.tanh(3 * margin_kw[:, 0] / self._power_kw),
            np.tanh(3 * margin_kw @ self._thirds / self._power_kw),
            surplus,
            surplus_kw.max(axis=1) / self._power_kw,
            coming,
            room.sum(axis=1),
            np.tanh(4 * (coming - room.sum(axis=1))),
            (observed.modes[:, mapping.pvs] == 0).any(axis=1),
            observed.unit_available.all(axis=1) & observed.line_closed.all(axis=1),
        ]
        return np.column_stack([np.stack(own, axis=2).reshape(len(soc), -1), *common])
