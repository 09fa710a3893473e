"""The whole day planned in hindsight."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dcmg_baselines.agent import Agent, Floats, Ints, having
from dcmg_baselines.mpc.agent import served_shares
from dcmg_baselines.mpc.model import Situation
from dcmg_baselines.mpc.planner import Plan, Planner, checked_situation, default_budget
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.files import load_scenario
from dcmg_gym.scenario.graph import Topology, topology
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.units import Terms

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Observed

_DRIFT = 0.005  # In the state of charge: past this, the powers are solved again.


def plan_day(
    scenario: Any,
    load_kw: ArrayLike,
    pv_kw: ArrayLike | None = None,
    *,
    soc: ArrayLike | None = None,
    modes: ArrayLike | None = None,
    gap: float = 1e-3,
    max_lps: int | None = None,
) -> Plan:
    """The paper's problem over a whole day, or any number of steps, of known load and PV.

    Args:
        scenario: a scenario, its name or its file.
        load_kw: the total load of each step, at nominal voltage.
        pv_kw: available PV, [steps, pvs]; it may be flat with one PV unit, and absent with none.
        soc, modes: the start; by default, the scenario's.
        gap: the relative gap to prove.
        max_lps: the most LPs; by default, what the oracle spends on a day.
    """
    scenario = load_scenario(scenario)
    soc = [battery.soc_nominal for battery in scenario.batteries] if soc is None else soc
    modes = [unit.initial_mode for unit in scenario.units] if modes is None else modes
    situation = checked_situation(scenario, soc, modes, load_kw, pv_kw)
    planner = _day_planner(scenario, gap, max_lps)
    return planner.solve(situation, [topology(scenario)] * len(situation.load_kw))


def _day_planner(scenario: Scenario, gap: float, max_lps: int | None) -> Planner:
    budget = default_budget(len(scenario.units) * scenario.timing.steps_per_day, scale=8)
    return Planner(scenario, gap=gap, max_lps=budget if max_lps is None else max_lps)


class OracleAgent(Agent):
    """Privileged: it reads each day's load, PV and faults from the environment before they happen.

    It plans the day on the paper's lossless model, within a budget of LPs, and follows that plan.
    When the real charge drifts from it, it solves the powers again, and the modes too if they no
    longer balance. Its cost is therefore no bound for the real plant, and its gap is the model's.
    """

    privileged: ClassVar[bool] = True

    def __init__(self, env: Any, *, gap: float = 1e-3, max_lps: int | None = None) -> None:
        super().__init__(env)
        self._env = env.unwrapped
        if not hasattr(self._env, "hindsight"):
            raise InputError(f"env = {env!r:.80}: the oracle needs a single environment, not a batch")
        self._planner = _day_planner(self.scenario, gap, max_lps)
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self._step = 0
        self._future: dict[str, Any] = {}
        self._gaps: list[float] = []

    def forget(self, slot: int) -> None:
        self.reset()

    def statistics(self) -> dict[str, float]:
        """The worst gap of the episode's day plans."""
        return {"gap": max(self._gaps, default=0.0)}

    def decide(self, observed: "Observed", slot: int) -> tuple[Ints, Floats]:
        if slot:
            raise InputError("the oracle was given a batch of observations: it plays one environment")
        timing = self.scenario.timing
        now = round(observed.time_h * 60 / timing.step_min) % timing.steps_per_day
        if (
            not self._future
            or self._step == len(self._future["load_kw"])
            or now != self._step % timing.steps_per_day
        ):
            self.reset()
            self._future = self._env.hindsight()
            left = observed.steps_left
            self._step = now if left is None else len(self._future["load_kw"]) - left
        if now == 0 or not self._gaps:
            self._read_day(self._step - now)
            self._plan = self._planner.solve(self._from(now, observed), self._topologies_of_day)
            self._gaps.append(self._plan.gap)
        elif self._has_drifted(now, observed):
            self._replan(now, observed)
        self._step += 1
        return self._plan.modes[now], self._plan.power_kw[now]

    def _read_day(self, first: int) -> None:
        day = {
            name: rows[first : first + self.scenario.timing.steps_per_day]
            for name, rows in self._future.items()
        }
        available = np.asarray(day["unit_available"], dtype=bool)
        self._topologies_of_day: list[Topology] = list(map(self.topology, available, day["line_closed"]))
        load_kw = np.zeros((len(available), max(len(t.islands) for t in self._topologies_of_day)))
        for step, network in enumerate(self._topologies_of_day):
            shares = served_shares(
                network, available[step] & having(self.scenario, "holds_voltage"), day["loads_kw"][step]
            )
            load_kw[step, : len(shares)] = day["load_kw"][step] * shares
        pv_kw = day["renewable_kw"] * available[:, self.scenario.units_with("follows")]
        self._day: tuple[Any, ...] = load_kw, pv_kw, available, day["arriving_kwh"], day["hours_left"]
        self._terms = Terms(*(day["terms"][name] for name in Terms._fields))

    def _from(self, now: int, observed: "Observed") -> Situation:
        """The rest of the day. Its past steps stay in the model, empty."""
        load_kw, pv_kw, available, arriving_kwh, hours_left = (rows.copy() for rows in self._day)
        load_kw[:now], pv_kw[:now], available[:now] = 0.0, 0.0, False
        arriving_kwh[:now], arriving_kwh[now] = 0.0, np.maximum(observed.wanted_kwh, 0.0)
        return Situation(
            np.clip(observed.soc, 0, 1),
            np.asarray(observed.modes, np.int64),
            load_kw,
            pv_kw,
            available,
            self._terms,
            arriving_kwh,
            hours_left,
        )

    def _has_drifted(self, now: int, observed: "Observed") -> bool:
        """Whether the charge is far from the plan's, or the next step would take it past a limit."""
        drift = observed.soc - self._plan.soc[now - 1]
        after = self._plan.soc[now] + drift
        low, high = (
            np.array([getattr(b, name) for b in self.scenario.batteries]) for name in ("soc_min", "soc_max")
        )
        past = (after < np.minimum(low, observed.soc) - 1e-5) | (
            after > np.maximum(high, observed.soc) + 1e-5
        )
        return bool((past | (np.abs(drift) > _DRIFT)).any())

    def _replan(self, now: int, observed: "Observed") -> None:
        situation, modes = self._from(now, observed), self._plan.modes.copy()
        modes[:now] = observed.modes
        planned_kw = np.abs(self._plan.imbalance_kw[now:]).sum()
        self._plan = self._planner.solve(situation, self._topologies_of_day, modes, max_lps=0)
        if np.abs(self._plan.imbalance_kw).sum() > planned_kw + self.scenario.penalties.tolerance_kw:
            self._plan = self._planner.solve(situation, self._topologies_of_day, modes, max_lps=30)
