"""An episode as tables. `envs/history.py` makes it, and the figures draw it."""

from typing import NamedTuple

import pandas as pd

from dcmg_gym.plant.instant import OperatingPoints
from dcmg_gym.scenario.schema import Scenario


class History(NamedTuple):
    minutes: pd.DataFrame  # A row for each tick.
    steps: pd.DataFrame
    scenario: Scenario
    points: OperatingPoints  # A row for each tick.
