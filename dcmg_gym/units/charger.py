"""Chargers: loads that the agent schedules between a vehicle's arrival and its departure."""

import math
from collections.abc import Iterator
from itertools import combinations, product
from typing import ClassVar, Literal, get_args

from pydantic import Field

from dcmg_gym.fields import NonNegative, NumberOrRange, Place, Positive, Share, Table
from dcmg_gym.units.base import BaseUnit, Declared

MAX_SESSIONS = 100

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


class Session(Table):
    """A visit that recurs each day. A value given as [low, high] is drawn anew for each, uniformly.

    Hours count from the midnight before the arrival, so a departure at 06:00 the next day is 30.
    """

    arrival_h: NumberOrRange
    departure_h: NumberOrRange
    energy_kwh: NumberOrRange
    chance: Share = 1.0  # That the vehicle comes on a given day.
    weekdays: tuple[Weekday, ...] = Field(default=WEEKDAYS, min_length=1)  # Of the arrival.

    def span(self, key: str) -> tuple[float, float]:
        """The least and the most of `arrival_h`, `departure_h` or `energy_kwh`."""
        value = getattr(self, key)
        return value if isinstance(value, tuple) else (value, value)

    def least_steps(self, step_h: float) -> int:
        """The whole steps of the shortest stay: a vehicle charges in no others."""
        first = math.ceil(self.span("arrival_h")[1] / step_h - 1e-9)
        return math.floor(self.span("departure_h")[0] / step_h + 1e-9) - first

    def problems(self, step_h: float) -> Iterator[tuple[str, str]]:
        for key in ("arrival_h", "departure_h", "energy_kwh"):
            if self.span(key)[0] > self.span(key)[1]:
                yield key, "give the lower end of the range first"
        earliest_h, latest_h = self.span("arrival_h")
        if latest_h >= 24:
            yield "arrival_h", "must be below 24: a session recurs each day"
        elif self.least_steps(step_h) < 1:
            yield (
                "departure_h",
                f"must leave a whole step of {60 * step_h:g} min after the arrival at {latest_h:g} h; "
                "for the next morning, add 24",
            )
        elif self.span("departure_h")[1] > earliest_h + 24:
            yield "departure_h", f"must be at most 24 h after the arrival at {earliest_h:g} h"

    def meets(self, other: "Session") -> bool:
        """Whether both vehicles could be there at once."""
        own, theirs = (
            [(24 * WEEKDAYS.index(day) + one.span("arrival_h")[0]) for day in one.weekdays]
            for one in (self, other)
        )
        own_h, their_h = (one.span("departure_h")[1] - one.span("arrival_h")[0] for one in (self, other))
        return any(
            (b - a) % 168 < own_h - 1e-9 or (a - b) % 168 < their_h - 1e-9 for a, b in product(own, theirs)
        )


class Charger(BaseUnit):
    """One charging point. Its power is negative, and it never feeds back."""

    kind: Literal["charger"] = "charger"
    charge_kw: Positive
    sessions: tuple[Session, ...] = Field(min_length=1, max_length=MAX_SESSIONS)
    missing_per_kwh: NonNegative = 2.0  # For what a vehicle still wants when it leaves.

    takes_sessions, holds_voltage, has_mode = True, False, False
    initial_mode: ClassVar[int] = 1
    label, plural, topic, colour = "charger", "chargers", "chargers", "#CC79A7"
    columns = ("wanted_kwh",)
    cost_item = "ems_missing"
    energy_items: ClassVar[dict[str, str]] = {"taken": "charged_kwh", "missing": "missing_kwh"}

    def limits(self) -> Declared:
        return {"min_kw": -self.charge_kw}

    def in_money(self, step_h: float) -> Declared:
        return {"missing": self.missing_per_kwh}

    def problems(self, step_h: float) -> Iterator[tuple[Place, str]]:
        for index, session in enumerate(self.sessions):
            yield from ((("sessions", index, key), mend) for key, mend in session.problems(step_h))
        for (first, one), (second, other) in combinations(enumerate(self.sessions), 2):
            if one.meets(other):
                mend = f"can overlap sessions[{first}]: move it, or give its vehicle a charger of its own"
                yield ("sessions", second, "arrival_h"), mend

    def describe(self) -> str:
        daily_kwh = sum(
            one.chance * len(one.weekdays) / 7 * sum(one.span("energy_kwh")) / 2 for one in self.sessions
        )
        return f"{self.charge_kw:g} kW, {daily_kwh:.3g} kWh wanted on an average day"
