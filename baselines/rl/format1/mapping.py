"""From a policy's choices to modes and setpoints, for a batch of observations.

Exploring in the environment's own action flips modes at random and breaks the balance. Here a choice of
zero keeps every battery's mode, and the generators take up whatever the other choices leave.

A stored policy means nothing without this file and the merit order of `fleet.py`: their behaviour must
not change.
"""

from typing import TYPE_CHECKING

import numpy as np

from dcmg_baselines.agent import Floats, Ints
from dcmg_baselines.fleet import Generators, Storage
from dcmg_baselines.rl.format1.outlook import View
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.graph import topology
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.units import EPSILON_KW

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Observed

BATTERY_CHOICES = (
    "side",  # Above the threshold it turns to discharging, and below minus that to charging.
    "pace",  # At zero it makes room for the coming surplus, and reaches nominal charge at midnight.
    "priority",  # The order in which a surplus fills them.
)
COMMON_CHOICES = (
    "curtail",  # Above the threshold, curtailment starts before the batteries are full.
    "spare",  # How early a further generator starts.
)

THRESHOLD = 0.5  # A side or a curtailment must pass this to change a mode.
DEAD_ZONE = 0.25  # A pace within this of zero is zero.
DRAIN_H = 1.0  # A discharging battery makes room for the coming surplus within this time.
PRIORITY_LEAD = 0.5  # With this lead in priority, a battery is at full power before the next begins.
_TABLE_POINTS = 65
_ABOVE_ANY_PRIORITY = 10.0
_TINY = 1e-9


def check_mappable(scenario: Scenario) -> None:
    """Refuse a scenario with a unit that no choice of a policy would steer."""
    for index, unit in enumerate(scenario.units):
        if not (unit.unplugs or unit.stores or unit.follows):
            raise InputError(
                f"{scenario.name}: units[{index}].kind = {unit.kind!r}: policies of format 1 steer "
                "generators, batteries, PV and wind only. Make a new one with `dcmg train`"
            )


class Ladder:
    """Sets of running generators, from the fewest that keep the network whole to all, in merit order."""

    def __init__(self, scenario: Scenario) -> None:
        self.units = scenario.units_with("unplugs")
        generators = Generators(scenario)
        min_kw = np.array([unit.min_kw for unit in scenario.dispatchables])
        max_kw = np.array([unit.max_kw for unit in scenario.dispatchables])
        self.on = np.array(generators.rungs(np.ones(len(scenario.units), bool), topology(scenario).splits))
        self.low_kw, self.high_kw = self.on @ min_kw, self.on @ max_kw
        self._table_kw = np.array(
            [
                [generators.share(on > 0, total_kw) for total_kw in np.linspace(low, high, _TABLE_POINTS)]
                for on, low, high in zip(self.on, self.low_kw, self.high_kw, strict=True)
            ]
        )

    def dispatch(self, modes: Ints, need_kw: Floats, spare: Floats) -> tuple[Ints, Floats]:
        """Stay on the present rung while it suits the need, and share the need at one marginal cost.

        A further generator starts between the need that can just keep it running (`spare` = 1) and the
        need that forces it (0 and below: -1). Below -0.5, those that are not needed stop.
        """
        top = len(self.on) - 1
        fewest = np.minimum(np.searchsorted(self.high_kw, need_kw - _TINY), top)
        most = np.maximum(np.searchsorted(self.low_kw, need_kw + _TINY, "right") - 1, fewest)
        start_kw = self.low_kw[1:] + np.outer((1 - spare) / 2, self.high_kw[:-1] - self.low_kw[1:])
        rung = np.maximum(modes.sum(axis=1) - self.on[0].sum(), (need_kw[:, None] > start_kw).sum(axis=1))
        rung = np.clip(np.where(spare < -THRESHOLD, 0, rung), fewest, most)
        span_kw = np.maximum(self.high_kw - self.low_kw, _TINY)[rung]
        place = np.clip((need_kw - self.low_kw[rung]) / span_kw, 0, 1) * (_TABLE_POINTS - 1)
        below = np.minimum(place.astype(np.int64), _TABLE_POINTS - 2)
        lower_kw, upper_kw = self._table_kw[rung, below], self._table_kw[rung, below + 1]
        return self.on[rung], lower_kw + (place - below)[:, None] * (upper_kw - lower_kw)


class ActionMap:
    """Choices lie in [-1, 1]: `BATTERY_CHOICES` for each battery in turn, then `COMMON_CHOICES`.

    It treats the network as one island that the generators can supply. The safety layer mends the rest.
    Wind counts as PV.
    """

    def __init__(self, scenario: Scenario) -> None:
        check_mappable(scenario)
        self.batteries, self.pvs = scenario.units_with("stores"), scenario.units_with("follows")
        self.ladder = Ladder(scenario)
        self.floor_kw = float(self.ladder.low_kw[0])
        self.storage = Storage(scenario)
        self.rating_kw = np.array([max(one.charge_kw, one.discharge_kw) for one in scenario.batteries])
        # Filling the roomiest battery first leaves the fewest to turn round later.
        headroom_kwh = self.storage.room_kwh(self.storage.soc_nominal)
        self.headroom_share = headroom_kwh / (headroom_kwh.sum() or 1.0)
        self.rank = 2 * self.headroom_share
        self.size = len(BATTERY_CHOICES) * len(self.batteries) + len(COMMON_CHOICES)

    def __call__(self, view: View, choices: Floats) -> tuple[Ints, Floats]:
        """Each unit's mode and delivered power, [batch, units]."""
        observed, choices = view.observed, np.clip(choices, -1.0, 1.0)
        side, pace, priority = (choices[:, k : -len(COMMON_CHOICES) : 3] for k in range(3))
        curtail, spare = choices[:, -2], choices[:, -1]
        pv_kw = observed.renewable_kw * observed.unit_available[:, self.pvs]
        net_kw = observed.load_kw - pv_kw.sum(axis=1)
        take_kw, give_kw = self.limits_kw(observed)

        giving = observed.modes[:, self.batteries] == 1
        giving = (giving & (side >= -THRESHOLD)) | ((side > THRESHOLD) & (net_kw >= self.floor_kw)[:, None])
        push = np.sign(pace) * np.maximum(np.abs(pace) - DEAD_ZONE, 0.0) / (1 - DEAD_ZONE)
        wish_kw = self.steady_kw(view, giving) + push * self.rating_kw
        battery_kw = self._affordable(np.clip(wish_kw, -take_kw * ~giving, give_kw * giving), net_kw)

        curtailing = observed.modes[:, self.pvs] == 0
        willing = curtailing.any(axis=1) | (curtail > THRESHOLD)
        overflow = np.maximum(1 - self.room_kwh(observed).sum(axis=1) / (view.coming_kwh + _TINY), 0.0)
        share = np.minimum(overflow + np.maximum(curtail - THRESHOLD, 0.0), 1.0)
        curtailed_kw = willing * share * np.maximum(self.floor_kw - net_kw, 0.0)
        excess_kw = np.maximum(self.floor_kw - net_kw - curtailed_kw + battery_kw.sum(axis=1), 0.0)
        if (rows := np.flatnonzero(excess_kw)).size:
            giving[rows], battery_kw[rows], left_kw = self._absorb(
                excess_kw[rows], giving[rows], battery_kw[rows], take_kw[rows], priority[rows] + self.rank
            )
            curtailed_kw[rows] += left_kw

        lit_kw = pv_kw * (pv_kw > 2 * EPSILON_KW)
        cut_kw = lit_kw * np.minimum(curtailed_kw / (lit_kw.sum(axis=1) + _TINY), 1.0)[:, None]
        curtailing = (curtailing | (cut_kw > EPSILON_KW)) & (lit_kw > 0)
        pv_kw = pv_kw - curtailing * np.maximum(cut_kw, EPSILON_KW)

        modes, power_kw = np.empty_like(observed.modes), np.empty(observed.modes.shape)
        modes[:, self.batteries], power_kw[:, self.batteries] = giving, battery_kw
        modes[:, self.pvs], power_kw[:, self.pvs] = ~curtailing, pv_kw
        need_kw = observed.load_kw - pv_kw.sum(axis=1) - battery_kw.sum(axis=1)
        units = self.ladder.units
        modes[:, units], power_kw[:, units] = self.ladder.dispatch(observed.modes[:, units], need_kw, spare)
        return modes, power_kw

    def room_kwh(self, observed: "Observed") -> Floats:
        return self.storage.room_kwh(observed.soc) * observed.unit_available[:, self.batteries]

    def limits_kw(self, observed: "Observed") -> tuple[Floats, Floats]:
        """The most that each battery can take, and give, throughout the step."""
        take_kw, give_kw = self.storage.limits_kw(observed.soc)
        available = observed.unit_available[:, self.batteries]
        return take_kw * available, give_kw * available

    def steady_kw(self, view: View, giving: Ints) -> Floats:
        """A battery's wish at a pace of zero: nominal charge at midnight, and room for what is coming."""
        storage, observed = self.storage, view.observed
        above_kwh = (observed.soc - storage.soc_nominal) * storage.capacity_kwh
        terminal_kwh = above_kwh * np.where(above_kwh > 0, storage.out_share, 1 / storage.in_share)
        drain_kw = np.minimum(view.coming_kwh[:, None] / DRAIN_H, self.rating_kw)
        return terminal_kwh / (24 - observed.time_h)[:, None] + giving * drain_kw

    def _affordable(self, battery_kw: Floats, net_kw: Floats) -> Floats:
        """Charge no more than the generators can supply beside the load."""
        charge_kw = np.maximum(-battery_kw, 0.0)
        short_kw = net_kw - battery_kw.sum(axis=1) - self.ladder.high_kw[-1]
        share = np.clip(short_kw / np.maximum(charge_kw.sum(axis=1), _TINY), 0.0, 1.0)
        return battery_kw + share[:, None] * charge_kw

    def _absorb(
        self, excess_kw: Floats, giving: Ints, battery_kw: Floats, take_kw: Floats, priority: Floats
    ) -> tuple[Ints, Floats, Floats]:
        """Discharge less, then charge by priority, then turn batteries round. Gives what is left, too."""
        given_kw = (battery_kw * giving).sum(axis=1)
        less_kw = np.minimum(excess_kw, given_kw)
        battery_kw = battery_kw * (1 - giving * (less_kw / np.maximum(given_kw, _TINY))[:, None])
        excess_kw = excess_kw - less_kw
        for _ in self.batteries:
            short_kw = (excess_kw - ((take_kw + battery_kw) * ~giving).sum(axis=1))[:, None]
            able = giving & (take_kw > EPSILON_KW) & (short_kw > EPSILON_KW)
            if not (rows := np.flatnonzero(able.any(axis=1))).size:
                break
            merit = np.where(able, priority + _ABOVE_ANY_PRIORITY * (take_kw >= short_kw), -np.inf)
            giving[rows, merit[rows].argmax(axis=1)] = False
        more_kw = share_by_priority(excess_kw, (take_kw + battery_kw) * ~giving, priority, self.rating_kw)
        return giving, battery_kw - more_kw, np.maximum(excess_kw - more_kw.sum(axis=1), 0.0)


def share_by_priority(total_kw: Floats, limits_kw: Floats, priority: Floats, rating_kw: Floats) -> Floats:
    """Lower a level until the shares, each in proportion to its priority above the level, make the total."""
    if not len(rating_kw):
        return limits_kw
    slope_kw = rating_kw / PRIORITY_LEAD
    corners = -np.sort(-np.hstack([priority, priority - limits_kw / slope_kw]), axis=1)
    shares_kw = np.clip((priority[:, None] - corners[..., None]) * slope_kw, 0.0, limits_kw[:, None])
    sums_kw, rows = shares_kw.sum(axis=2), np.arange(len(total_kw))
    after = np.clip((sums_kw < total_kw[:, None]).sum(axis=1), 1, corners.shape[1] - 1)
    from_kw, to_kw = sums_kw[rows, after - 1], sums_kw[rows, after]
    part = np.clip((total_kw - from_kw) / np.maximum(to_kw - from_kw, _TINY), 0.0, 1.0)[:, None]
    return (1 - part) * shares_kw[rows, after - 1] + part * shares_kw[rows, after]
