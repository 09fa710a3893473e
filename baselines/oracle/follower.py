"""From a schedule of mean powers to setpoints, by trying each step on the plant."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats, Ints
from dcmg_baselines.oracle.program import Schedule
from dcmg_baselines.oracle.window import Run, Window
from dcmg_gym.envs.rehearsal import Outcome, Rehearsal
from dcmg_gym.units import EPSILON_KW

_TRIES = 3
_VAGUE = 0.02  # Of the load.
_NEAR = 1e-3  # A power within this share of the mean load is on target.


class Tried(NamedTuple):
    modes: Ints
    setpoint_kw: Floats
    outcome: Outcome
    soc: Floats
    after: Any  # The rehearsal, saved.


def rehearse(window: Window, plant: Rehearsal, play: Callable[[int], Tried]) -> Run:
    """Play every step of the window, and put the plant back."""
    start = plant.save()
    modes, setpoint_kw, outcomes, soc, _ = zip(*map(play, range(window.steps)), strict=True)
    plant.load(start)
    costs, penalties, power_kw, dump_kw, unserved_kw = map(np.array, zip(*outcomes, strict=True))
    power_kw -= window.mean_source_kw
    return Run(
        np.array(modes),
        np.array(setpoint_kw),
        power_kw,
        dump_kw,
        np.array(soc),
        unserved_kw,
        costs,
        penalties,
    )


def try_step(window: Window, plant: Rehearsal, step: int, modes: Ints, setpoint_kw: Floats) -> Tried:
    outcome = plant.step(modes, setpoint_kw + window.source_kw[step])
    return Tried(modes | window.dark[step], setpoint_kw, outcome, plant.state()[1], plant.save())


class Follower:
    def __init__(self, window: Window, schedule: Schedule, plant: Rehearsal) -> None:
        self.window, self.schedule, self._plant = window, schedule, plant
        self._near_kw = _NEAR * window.load_kw.sum(axis=1).mean()
        self.strain_kw = np.zeros_like(
            window.net_kw
        )  # What the schedule should have had in hand, but lacked.
        self._full_kw = window.capacity_kwh / window.step_h

    def play(self, step: int) -> Tried:
        """Take the plant through a step. If the schedule's modes are penalised, it tries their neighbours."""
        w, before = self.window, self._plant.save()
        _, soc, wanted_kwh = self._plant.state()
        modes = self.schedule.modes[step]
        best = self._track(step, modes, False, soc, wanted_kwh)
        if best.outcome.penalty > 0:
            self.strain_kw[step] = self._strain(step, best)
            options = [(self._merit(step, best), best)]
            for other, curtail in self._neighbours(step):
                self._plant.load(before)
                tried = self._track(step, other, curtail, soc, wanted_kwh)
                returning = (w.terms.switch[step] + w.terms.start[step] * modes) @ (other != modes)
                options.append((self._merit(step, tried) + returning, tried))
            best = min(options, key=lambda option: option[0])[1]
        self._plant.load(best.after)
        return best

    def _strain(self, step: int, tried: Tried) -> Floats:
        """For each island, how much more supply, or less, might have spared a step its penalty."""
        w, outcome, member = self.window, tried.outcome, self.window.member[step]
        power_kw = outcome.power_kw - w.mean_source_kw[step]
        miss_kw = w.net_kw[step] - member @ tried.setpoint_kw
        spilt_kw = member @ (outcome.dump_kw - power_kw * w.follows * tried.modes)
        # Any other penalty, such as for an overload between two samples, does not tell its size.
        vague_kw = np.sign(w.net_kw[step]) * _VAGUE * w.load_kw[step]
        small_kw = w.prices.tolerance_kw
        strain_kw = np.where(
            abs(miss_kw) > small_kw, miss_kw, np.where(spilt_kw > small_kw, -spilt_kw, vague_kw)
        )
        return np.asarray(strain_kw * (np.abs(self.schedule.unbalanced_kw[step]) < small_kw))

    def _neighbours(self, step: int) -> Iterator[tuple[Ints, bool]]:
        w, modes = self.window, self.schedule.modes[step]
        if (w.follows & ~w.chosen[step] & ~w.dark[step]).any():
            yield modes, True  # Curtailed by a hair, a renewable gives way to a surplus without a penalty.
        for unit in np.flatnonzero(w.free[step]):
            flipped = self.schedule.modes ^ (np.arange(w.units) == unit)
            if not w.splits(flipped)[step]:
                yield flipped[step], False

    def _merit(self, step: int, tried: Tried) -> float:
        """The step's cost, without the end's term that it accrues, less the worth of what is left stored."""
        w, terms = self.window, self.window.terms
        accrued = (
            terms.soc_square[step] * (tried.soc - w.soc_nominal) ** 2 - terms.soc_linear[step] * tried.soc
        )
        return tried.outcome.cost - float((accrued + self.schedule.worth[step] * tried.soc).sum())

    def _track(self, step: int, modes: Ints, curtail: bool, soc: Floats, wanted_kwh: Floats) -> Tried:
        """Correct the setpoints until the batteries end the step as scheduled, or as near as they can."""
        w, schedule, before = self.window, self.schedule, self._plant.save()
        low_kw, high_kw = (np.where(modes, limit[1, step], limit[0, step]) for limit in (w.low_kw, w.high_kw))
        room_kw = np.maximum(w.soc_max - soc, 0.0) * self._full_kw / w.in_share
        stock_kw = np.maximum(soc - w.soc_min, 0.0) * self._full_kw * w.out_share
        low_kw = np.maximum(
            low_kw, np.where(w.stores, -room_kw, np.where(w.charges, -wanted_kwh / w.step_h, -np.inf))
        )
        high_kw = np.minimum(high_kw, np.where(w.stores, stock_kw, np.inf))
        wish_kw = schedule.power_kw[step]
        curtailed = w.follows & ~w.dark[step] & w.available[step] & (curtail | (wish_kw < -EPSILON_KW))
        high_kw = np.where(curtailed & ~w.chosen[step], -EPSILON_KW, high_kw)
        sources, busy = (w.unplugs & (modes == 1)) | w.trades | curtailed, np.abs(wish_kw) > self._near_kw
        tiers = [sources, w.stores & busy, w.stores, w.holds, w.charges]

        wish_kw = self._steered(step, soc, float(np.maximum(high_kw - wish_kw, 0.0) @ sources))
        asked_kw = wish_kw + (schedule.setpoint_kw[step] - schedule.power_kw[step]) * (curtailed | ~w.follows)
        best = None
        for _ in range(_TRIES):
            setpoint_kw = self._balanced(step, asked_kw, low_kw, high_kw, tiers)
            if best is not None:
                if np.abs(setpoint_kw - best.setpoint_kw).max() < self._near_kw:
                    break
                self._plant.load(before)
            signs = np.where(w.follows, setpoint_kw > -EPSILON_KW / 2, setpoint_kw > 0)
            tried = try_step(w, self._plant, step, np.where(w.chosen[step], modes, signs), setpoint_kw)
            if best is not None and tried.outcome.penalty > best.outcome.penalty:
                break
            best = tried
            miss_kw = (wish_kw - tried.outcome.power_kw + w.mean_source_kw[step]) * (curtailed | ~w.follows)
            if np.abs(miss_kw).max() < self._near_kw:
                break
            asked_kw = setpoint_kw + miss_kw
        assert best is not None
        return best

    def _steered(self, step: int, soc: Floats, spare_kw: float) -> Floats:
        """The scheduled powers, with those that bring the batteries back to their scheduled charge.

        One that is behind charges more only from what the sources can spare: another battery would pay twice.
        """
        w, planned_kw = self.window, self.schedule.power_kw[step]
        drop_kw = (soc - self.schedule.soc[step]) * self._full_kw - self.schedule.leak_kw[step]
        wish_kw = np.where(
            w.stores, np.where(drop_kw > 0, drop_kw * w.out_share, drop_kw / w.in_share), planned_kw
        )
        more_kw = np.maximum(np.minimum(planned_kw, 0.0) - wish_kw, 0.0)
        return np.asarray(wish_kw + more_kw * (1 - min(spare_kw / (more_kw.sum() or 1.0), 1.0)))

    def _balanced(
        self, step: int, asked_kw: Floats, low_kw: Floats, high_kw: Floats, tiers: list[Any]
    ) -> Floats:
        """Setpoints within their limits that sum to the net load. Each tier of units gives way in turn."""
        setpoint_kw = np.minimum(np.maximum(asked_kw, low_kw), high_kw)
        for here, net_kw in zip(self.window.member[step], self.window.net_kw[step], strict=True):
            for tier in tiers:
                if abs(lacking_kw := net_kw - setpoint_kw @ here) < 1e-9:
                    break
                room_kw = ((high_kw if lacking_kw > 0 else low_kw) - setpoint_kw) * (tier & here)
                if total_kw := room_kw.sum():
                    setpoint_kw = setpoint_kw + room_kw * min(lacking_kw / total_kw, 1.0)
        return setpoint_kw
