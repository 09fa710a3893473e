"""The MPC in the loop: at each step it plans over the horizon, and applies the plan's first step."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dcmg_baselines.agent import Agent, Floats, Ints, having, island_shares, outlook
from dcmg_baselines.mpc.model import Model, Situation
from dcmg_baselines.mpc.planner import Plan, Planner, checked_situation
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.files import load_scenario
from dcmg_gym.scenario.graph import Topology, topology
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.units import Terms

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Observed


class _Memory(NamedTuple):
    """What one decision leaves for the next one of its episode."""

    plan: Plan
    minute: int
    steps_left: int | None
    decisions: int
    proven: int
    worst_gap: float


class MPCAgent(Agent):
    """The paper's EMS.

    It sees the observation and the static scenario, no more. Near the end of an episode its horizon
    ends with the episode, where the reward's terminal term falls; with `continuing=True` it always
    has the full horizon. It takes a tripped unit or an open line to stay so over the horizon,
    and plans for the vehicles that are there.

    Args:
        env: a dcmg environment; or, for `plan` alone, a scenario, its name or its file.
        gap: the relative gap to prove.
        max_lps: the most LPs for one decision. By default 1,500 on the paper's feeder, and fewer
            for more units or steps.
        solver: a Pyomo solver for MIQPs, or its name, in place of the MPC's own search. It runs with
            its own options: `gap` then only says which plans count as proven.
        exact_tracking: add the paper's necessary condition for the SCPF to meet the references.
    """

    def __init__(
        self,
        env: Any,
        *,
        gap: float = 1e-3,
        max_lps: int | None = None,
        solver: Any = None,
        exact_tracking: bool = False,
    ) -> None:
        if isinstance(env, Scenario | str | Path | dict):
            self.scenario = load_scenario(env)
        else:
            super().__init__(env)
        self._planner = Planner(
            self.scenario, gap=gap, max_lps=max_lps, solver=solver, exact_tracking=exact_tracking
        )
        self._intact = topology(self.scenario)
        self._memories: dict[int, _Memory] = {}

    def plan(
        self,
        *,
        soc: ArrayLike,
        modes: ArrayLike,
        load_kw: ArrayLike,
        pv_kw: ArrayLike | None = None,
        guess: ArrayLike | None = None,
    ) -> Plan:
        """One solve by itself, over as many steps as `load_kw` has.

        A price or a limit that is a series counts at its mean on train days, and no vehicle is there.

        Args:
            soc: each battery's state of charge.
            modes: each unit's mode during the step before.
            load_kw: the total load of each step, at nominal voltage.
            pv_kw: available PV, then wind, [steps, renewables]; flat with one unit, and absent with none.
            guess: modes [steps, units] to start from, such as the last plan's `modes[1:]`.
        """
        situation = checked_situation(self.scenario, soc, modes, load_kw, pv_kw)
        start = None if guess is None else np.asarray(guess)
        if start is not None and (
            start.shape[1:] != situation.modes.shape or not np.isin(start, (0, 1)).all()
        ):
            raise InputError(
                f"guess has shape {start.shape}: give a row of 0s and 1s, one for each unit, a step"
            )
        topologies = [self._intact] * len(situation.load_kw)
        return self._planner.solve(situation, topologies, None if start is None else start.astype(np.int64))

    def model(
        self, *, soc: ArrayLike, modes: ArrayLike, load_kw: ArrayLike, pv_kw: ArrayLike | None = None
    ) -> Model:
        """The problem that `plan` would solve, as a Pyomo model of the caller's own."""
        situation = checked_situation(self.scenario, soc, modes, load_kw, pv_kw)
        return self._planner.model(situation, [self._intact] * len(situation.load_kw))[0].clone()

    @property
    def last_plan(self) -> Plan | None:
        """The plan behind the last action; in a batch, the first environment's."""
        return self._memories[0].plan if 0 in self._memories else None

    def statistics(self) -> dict[str, float]:
        """How many decisions the episode has had, how many were proven, and the worst gap."""
        memories = self._memories.values()
        return {
            "decisions": float(sum(memory.decisions for memory in memories)),
            "proven": float(sum(memory.proven for memory in memories)),
            "worst_gap": max((memory.worst_gap for memory in memories), default=0.0),
        }

    def reset(self, seed: int | None = None) -> None:
        self._memories.clear()

    def forget(self, slot: int) -> None:
        self._memories.pop(slot, None)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        if not hasattr(self, "interface"):
            raise InputError(
                "this MPCAgent was made from a scenario, so it can only plan; make it from an env"
            )
        return super().predict(observation, state, episode_start, deterministic)

    def decide(self, observed: "Observed", slot: int) -> tuple[Ints, Floats]:
        minute = round(observed.time_h * 60) % 1440
        last = self._memories.get(slot)
        if last and not self._follows(last, minute, observed.steps_left):
            last = None
        network = self.topology(observed.unit_available, observed.line_closed)
        load_kw, renewable_kw = outlook(observed)
        available = np.tile(np.asarray(observed.unit_available, dtype=bool), (len(load_kw), 1))
        shares = served_shares(
            network, available[0] & having(self.scenario, "holds_voltage"), observed.loads_kw
        )
        ahead_h = np.arange(len(load_kw))[:, None] * self.scenario.timing.step_h
        situation = Situation(
            soc=np.clip(observed.soc, 0.0, 1.0),
            modes=np.asarray(observed.modes, dtype=np.int64),
            load_kw=np.outer(load_kw, shares),
            renewable_kw=renewable_kw * available[:, self.scenario.units_with("follows")],
            available=available,
            terms=Terms(*(term[: len(load_kw)] for term in self.interface.terms(observed))),
            arriving_kwh=np.maximum(observed.wanted_kwh, 0.0) * (ahead_h == 0),
            hours_left=np.maximum(observed.hours_left - ahead_h, 0.0).round(9),
        )
        plan = self._planner.solve(situation, [network] * len(load_kw), last.plan.modes[1:] if last else None)
        decisions, proven, worst_gap = (last.decisions, last.proven, last.worst_gap) if last else (0, 0, 0.0)
        gap = min(plan.gap, self._planner.gap) if plan.proven else plan.gap
        self._memories[slot] = _Memory(
            plan, minute, observed.steps_left, decisions + 1, proven + plan.proven, max(worst_gap, gap)
        )
        return plan.modes[0], plan.power_kw[0]

    def _follows(self, last: _Memory, minute: int, steps_left: int | None) -> bool:
        """Whether an observation is the next one of the remembered episode."""
        expected = None if last.steps_left is None else last.steps_left - 1
        return steps_left == expected and minute == (last.minute + self.scenario.timing.step_min) % 1440


class PerfectMPCAgent(MPCAgent):
    """The MPC with true forecasts. Privileged: its environment must have `forecast="perfect"`."""

    privileged: ClassVar[bool] = True
    env_options: ClassVar[dict[str, Any]] = {"forecast": "perfect"}

    def __init__(self, env: Any, **options: Any) -> None:
        super().__init__(env, **options)
        if hasattr(self, "interface") and (forecast := self.interface.options.forecast) != "perfect":
            raise InputError(f"forecast = {forecast!r}: make the env with forecast='perfect' for this agent")


def served_shares(network: Topology, available: Any, loads_kw: Floats | None) -> Floats:
    """Each island's share of the load; none for an island without an `available` unit.

    No plan can serve that load, and its price would swamp the gap of the decisions that matter.
    """
    return island_shares(network, loads_kw) * [
        available[list(island.units)].any() for island in network.islands
    ]
