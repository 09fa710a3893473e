"""One series on the scenario's clock, whatever its source."""

from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Track(NamedTuple):
    """Mean power over periods that divide a day. Minutes count from the start of `date.min`."""

    power_kw: NDArray[np.float64]  # Of a price, money per kWh.
    start_min: int
    period_min: int
    any_year: bool = False

    @property
    def end_min(self) -> int:
        return self.start_min + len(self.power_kw) * self.period_min


def day_number(day: date) -> int:
    """Whole days since `date.min`."""
    return day.toordinal() - 1


def day_date(number: int) -> date:
    return date.fromordinal(number + 1)
