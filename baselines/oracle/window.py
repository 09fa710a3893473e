"""The steps that the oracle plans at once: all that will happen in them, and what the units may do.

Arrays are [steps, units] unless they say otherwise. Throughout the oracle, a renewable's power counts from
what is available to it, so it is zero or minus the curtailed power.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats, Ints, Mask, having
from dcmg_gym.scenario.graph import Topology
from dcmg_gym.scenario.prices import prices
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.units import EPSILON_KW, Terms


class Run(NamedTuple):
    """A window as the plant played it."""

    modes: Ints
    setpoint_kw: Floats
    power_kw: Floats  # The mean over the step.
    dump_kw: Floats
    soc: Floats  # At the step's end.
    unserved_kw: Floats  # [steps]
    costs: Floats  # [steps]
    penalties: Floats  # [steps]


class Window:
    def __init__(
        self,
        scenario: Scenario,
        future: Mapping[str, Any],
        topology_of: Callable[[Any, Any], Topology],
        modes: Ints,
        soc: Floats,
        wanted_kwh: Floats,
    ) -> None:
        """`future` is a part of the environment's hindsight. The last three are the state at its start."""
        self.scenario, self.future, self.prices = scenario, future, prices(scenario)
        self.first_modes, self.first_soc, self.step_h = modes, soc, scenario.timing.step_h
        self.holds, self.unplugs, self.stores, self.follows, self.trades, self.charges = (
            having(scenario, trait)
            for trait in ("holds_voltage", "unplugs", "stores", "follows", "trades", "takes_sessions")
        )
        self.terms = Terms(*(np.array(future["terms"][name]) for name in Terms._fields))
        self.steps, self.units = self.terms.max_kw.shape
        self.available = np.asarray(future["unit_available"], bool)
        self.topologies = list(map(topology_of, self.available, future["line_closed"]))

        self.source_kw = self._spread(future["renewable_kw"], self.follows) * self.available
        self.mean_source_kw = self._spread(future["mean_renewable_kw"], self.follows) * self.available
        self.steps_left = np.rint(self._spread(future["hours_left"], self.charges) / self.step_h)
        self.arriving_kwh = self._spread(future["arriving_kwh"], self.charges)
        self.arriving_kwh[0] = wanted_kwh
        self.capacity_kwh, self.soc_min, self.soc_max, self.soc_nominal, self.in_share, self.out_share = (
            np.array([getattr(unit, name) if unit.stores else 1.0 for unit in scenario.units])
            for name in (
                *("capacity_kwh", "soc_min", "soc_max", "soc_nominal"),
                *("charge_efficiency", "discharge_efficiency"),
            )
        )
        self._find_islands()
        self._find_limits()

    def _spread(self, columns: Floats, where: Mask) -> Floats:
        spread = np.zeros((self.steps, self.units))
        spread[:, where] = columns
        return spread

    def _find_islands(self) -> None:
        """An island without a unit to hold its voltage is dark, and nothing in it can be decided."""
        islands, loads_kw = max(len(t.islands) for t in self.topologies), self.future["loads_kw"]
        self.member = np.zeros((self.steps, islands, self.units), bool)
        self.load_member = np.zeros((self.steps, islands, loads_kw.shape[1]), bool)
        for step, network in enumerate(self.topologies):
            for index, island in enumerate(network.islands):
                if (self.available[step] & self.holds)[list(island.units)].any():
                    self.member[step, index, list(island.units)] = True
                    self.load_member[step, index, list(island.loads)] = True
        self.member &= self.available[:, None]
        self.load_kw = (self.load_member * loads_kw[:, None]).sum(axis=2)  # [steps, islands]
        self.net_kw = self.load_kw - self.by_island(self.source_kw)  # What the setpoints must sum to.

    def _find_limits(self) -> None:
        """`low_kw` and `high_kw` [mode, steps, units] bound the setpoints, whatever the state of charge."""
        terms, live = self.terms, self.member.any(axis=1) & (~self.charges | (self.steps_left > 0))
        self.dark = self.follows & (
            self.source_kw < EPSILON_KW
        )  # Then it is in mode 1, and pays to get there.
        self.least_kw = np.where(self.follows, -self.mean_source_kw, np.minimum(terms.min_kw, 0)) * live
        self.most_kw = np.where(self.follows, 0.0, terms.max_kw) * live
        low_kw = np.where(self.follows, -self.source_kw * ~self.dark, self.least_kw) * live
        self.low_kw = np.stack([low_kw, np.where(self.unplugs, terms.min_kw, 0.0) * live])
        self.high_kw = np.stack([-EPSILON_KW * (self.follows & ~self.dark & live), self.most_kw])
        # Any other mode follows from the power. A tie's says whether it imports.
        self.chosen = self.unplugs | (terms.switch > 0) | (self.trades & (terms.sell > terms.buy))
        self.low_kw[1] = np.where(self.chosen, self.low_kw[1], self.low_kw[0])
        self.high_kw[0] = np.where(self.chosen, self.high_kw[0], self.high_kw[1])
        self.free = self.chosen & self.available & ~self.dark
        self._splits = [
            (
                np.array([t is network for t in self.topologies]) & self.available[:, off[0]],
                list(off),
                list(on),
            )
            for network in {id(t): t for t in self.topologies}.values()
            for off, on in network.splits
        ]

    def by_island(self, values: Floats) -> Floats:
        return np.asarray((self.member * values[:, None]).sum(axis=2))

    def obeyed(self, modes: Ints) -> Ints:
        """As the plant takes them: a trip stops a generator or holds a battery, and dark means MPPT."""
        rows = np.vstack([self.first_modes, (modes * self.available) | self.dark])
        heard = np.where(self.available | self.dark | self.unplugs, np.arange(1, self.steps + 1)[:, None], 0)
        return np.take_along_axis(rows, np.maximum.accumulate(heard), axis=0)

    def splits(self, modes: Ints) -> Mask:
        """[steps]: where these modes would cut the network."""
        cut = np.zeros(self.steps, bool)
        for applies, off, on in self._splits:
            cut |= applies & ~modes[:, off].any(axis=1) & modes[:, on].all(axis=1)
        return cut

    def mode_cost(self, modes: Ints) -> float:
        terms, change = self.terms, np.diff(modes, axis=0, prepend=self.first_modes[None]) * self.available
        return float((terms.running * modes + terms.switch * abs(change) + terms.start * (change > 0)).sum())

    def needed_kw(self, run: Run) -> Floats:
        """[steps, islands]: what the mean powers would have summed to, had nothing been shed or dumped."""
        dark_kw = self.future["mean_loads_kw"] * ~self.load_member.any(axis=1)
        shares = self.load_kw / np.maximum(self.load_kw.sum(axis=1, keepdims=True), 1e-9)
        lost_kw = np.maximum(run.unserved_kw - dark_kw.sum(axis=1), 0.0)[:, None] * shares
        lost_kw -= self.by_island(run.dump_kw)
        forced_kw = self.by_island((run.power_kw - run.setpoint_kw) * self.insists(run))
        # Setpoints that do not balance are a miss too, as far as protection has not shown it already.
        miss_kw = self.net_kw - self.by_island(run.setpoint_kw)
        miss_kw -= np.clip(lost_kw + forced_kw, np.minimum(miss_kw, 0), np.maximum(miss_kw, 0))
        return np.asarray(self.by_island(run.power_kw) + lost_kw + miss_kw)

    def insists(self, run: Run) -> Mask:
        """Where a unit left its setpoint only if protection forced it to."""
        return ~self.holds | (self.follows & (run.modes == 1))

    def drift_kw(self, run: Run) -> Floats:
        """Each unit's share of the losses, and of what load and weather did within the step."""
        return np.asarray((run.power_kw - run.setpoint_kw) * ~self.insists(run))
