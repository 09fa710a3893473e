"""Which days serve training, validation and testing."""

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.errors import InputError
from dcmg_gym.scenario.schema import Splits

SPLITS = ("train", "val", "test")
LEAST_DAYS = 21  # A week for each split.


def split_days(days: int) -> dict[str, NDArray[np.int64]]:
    """Hold out 7 weeks in 52 for `val` and as many for `test`, in turn and evenly spaced.

    Whole weeks keep the mix of weekdays, and keep most held-out days apart from training days with the
    same weather. With fewer than three weeks every split has every day.
    """
    every_day = np.arange(days, dtype=np.int64)
    if days < LEAST_DAYS:
        return dict.fromkeys(SPLITS, every_day)
    weeks = days // 7
    held = max(1, (7 * weeks + 26) // 52)
    quarters = 4 * np.arange(held)
    val = np.isin(every_day // 7, (quarters + 1) * weeks // (4 * held))
    test = np.isin(every_day // 7, (quarters + 3) * weeks // (4 * held))
    return {"train": every_day[~val & ~test], "val": every_day[val], "test": every_day[test]}


def split_by_date(splits: Splits, dates: tuple[str, ...]) -> dict[str, NDArray[np.int64]]:
    """The days that a scenario names. `dates` are those of its data, one after another."""
    every_day, found = np.arange(len(dates), dtype=np.int64), {}
    for name, spans in splits:
        days: list[int] = []
        for index, span in enumerate(spans or ()):
            first, last = (day.isoformat() for day in span)
            if first < dates[0] or last > dates[-1]:
                raise InputError(
                    f"splits.{name}[{index}] = [{first}, {last}]: must lie within the data, "
                    f"which covers {dates[0]} to {dates[-1]}"
                )
            days += range(dates.index(first), dates.index(last) + 1)
        found[name] = every_day[sorted(days)]
    if splits.train is None:
        found["train"] = np.setdiff1d(every_day, np.append(found["val"], found["test"]))
    if not len(found["train"]):
        raise InputError("splits: no day is left for training: hold out fewer, or list some under `train`")
    return found
