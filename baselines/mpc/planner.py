"""From a state and forecasts to a plan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dcmg_baselines.agent import Floats, Ints, having
from dcmg_baselines.mpc.external import find_solver, solve_with
from dcmg_baselines.mpc.matrices import Matrices, Program
from dcmg_baselines.mpc.model import Model, Situation, build_model, set_situation
from dcmg_baselines.mpc.search import Outcome, Search
from dcmg_gym.data.terms import typical_terms
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.graph import Topology
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.units import Terms

MAX_STEPS = 10_000
MAX_LPS = 1500  # For up to `_FULL_BUDGET_MODES` modes in the horizon, as on the paper's feeder.
_FULL_BUDGET_MODES = 120
_LEAST_LPS = 30


@dataclass(frozen=True)
class Plan:
    """A schedule, with a row for each step. Power is positive when a unit delivers it."""

    cost: float  # The paper's J, with the price of any imbalance.
    bound: float  # No plan costs less.
    proven: bool  # Whether the gap asked for was reached.
    lps: int  # The work spent.
    modes: Ints  # [steps, units]; for a unit without a mode, 0 where it may take power.
    power_kw: Floats  # [steps, units]; for PV and wind, what is available less what is curtailed.
    curtailed_kw: Floats  # [steps, renewables]
    soc: Floats  # [steps, batteries], at each step's end
    imbalance_kw: Floats  # [steps]: supply less load, zero wherever that is worth its price.

    @property
    def gap(self) -> float:
        """The distance between cost and bound, as a share of the larger of the two in size."""
        if self.bound == -np.inf:
            return 1.0
        return (self.cost - self.bound) / max(abs(self.cost), abs(self.bound), 1e-12)


class Planner:
    """Solves the EMS problems of one scenario, and keeps the last few models for reuse."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        gap: float = 1e-3,
        max_lps: int | None = None,
        solver: Any = None,
        exact_tracking: bool = False,
        lengths: Sequence[int] = (),
    ) -> None:
        if not isinstance(gap, float | np.floating) or not 0 < gap < 1:
            raise InputError(f"gap = {gap!r}: must be a share above 0 and below 1, such as 0.001")
        if max_lps is not None and (not isinstance(max_lps, int | np.integer) or max_lps < 1):
            raise InputError(f"max_lps = {max_lps!r}: must be a whole number, 1 or more")
        self.scenario, self.gap, self.max_lps = scenario, float(gap), max_lps
        self._lengths = lengths  # As in `build_model`.
        self._solver = None if solver is None else find_solver(solver)
        self._least_supply_share = _least_supply_share(scenario) if exact_tracking else None
        self._models: dict[tuple[Topology, ...], tuple[Model, Matrices]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_models": {}}

    def model(self, situation: Situation, topologies: Sequence[Topology]) -> tuple[Model, Matrices]:
        """The Pyomo model with this situation in it. It is overwritten by the next one of its shape."""
        key, share = tuple(topologies), self._least_supply_share
        if key not in self._models:
            if len(self._models) == 4:
                del self._models[next(iter(self._models))]
            model = build_model(self.scenario, key, share is not None, self._lengths)
            self._models[key] = model, Matrices(model)
        if share is not None:
            situation = situation._replace(least_supply_kw=share * situation.load_kw.sum(axis=1))
        set_situation(self._models[key][0], self.scenario, situation)
        return self._models[key]

    def solve(
        self,
        situation: Situation,
        topologies: Sequence[Topology],
        guess: Ints | None = None,
        max_lps: int | None = None,
    ) -> Plan:
        """The best plan for a situation. `guess` holds modes for the first steps, to start from.

        With `max_lps=0` it keeps those modes, where they are feasible, and only solves the powers.
        """
        steps = len(topologies)
        # A problem shorter than the horizon shares the horizon's model: its spare steps are empty.
        spare = 0 if self._lengths else max(self.scenario.timing.horizon_steps - steps, 0)
        padded = _padded(situation, spare) if spare else situation
        model, matrices = self.model(padded, [*topologies, *[topologies[-1]] * spare])
        program = matrices.program()
        if self._solver is not None:
            outcome = solve_with(self._solver, model, matrices, program, self.gap)
        else:
            if max_lps is None:
                max_lps = self.max_lps or default_budget(program.columns.mode.size)
            outcome = Search(program, self.gap, max_lps).run(self._guesses(program, guess, steps))
        return self._plan(program, situation, outcome)

    def _guesses(self, program: Program, guess: Ints | None, steps: int) -> Iterator[Ints]:
        """The given modes, then the present ones, then every unit on, which is always feasible."""
        least = np.rint(program.lower[program.columns.mode]).astype(np.int64)
        present = program.initial_modes
        safe = np.where(having(self.scenario, "stores"), present, 1)
        for modes in (guess, present[None], safe[None]):
            if modes is not None and len(modes):
                held = modes[np.minimum(np.arange(least.shape[1]), min(len(modes), steps) - 1)].T
                # PV that darkness has put back in MPPT stays there, unless the guess says otherwise.
                forced = np.maximum.accumulate(least > held, axis=1)
                yield np.maximum(held, forced)

    def _plan(self, program: Program, situation: Situation, outcome: Outcome) -> Plan:
        steps, columns = len(situation.load_kw), program.columns
        x = np.append(outcome.x, 0.0)
        pvs, batteries = (self.scenario.units_with(trait) for trait in ("follows", "stores"))
        capacity_kwh = [battery.capacity_kwh for battery in self.scenario.having("stores")]
        power_kw = (x[columns.high_kw] - x[columns.low_kw]).T[:steps]
        curtailed_kw = np.abs(power_kw[:, pvs])
        power_kw[:, pvs] += situation.renewable_kw
        return Plan(
            cost=program.cost(outcome.x),
            bound=float(outcome.bound),
            proven=bool(outcome.proven),
            lps=outcome.lps,
            modes=np.rint(x[columns.mode]).astype(np.int64).T[:steps],
            power_kw=power_kw,
            curtailed_kw=curtailed_kw,
            soc=x[columns.stored_kwh[batteries]].T[:steps] / capacity_kwh,
            imbalance_kw=power_kw.sum(axis=1) - situation.load_kw.sum(axis=1),
        )


def _padded(situation: Situation, spare: int) -> Situation:
    rows = (0, spare), (0, 0)
    return situation._replace(
        load_kw=np.pad(situation.load_kw, rows),
        renewable_kw=np.pad(situation.renewable_kw, rows),
        available=np.pad(situation.available, rows),
        terms=Terms(*(np.pad(term, rows, "edge") for term in situation.terms)),
        arriving_kwh=np.pad(situation.arriving_kwh, rows),
        hours_left=np.pad(situation.hours_left, rows),
    )


def default_budget(modes: int, scale: float = 1.0) -> int:
    """LPs for a problem with this many modes. A larger one gets fewer, as each takes longer."""
    return max(_LEAST_LPS, round(MAX_LPS * min(1.0, scale * (_FULL_BUDGET_MODES / modes) ** 2)))


def checked_situation(
    scenario: Scenario, soc: ArrayLike, modes: ArrayLike, load_kw: ArrayLike, pv_kw: ArrayLike | None
) -> Situation:
    """A user's arrays as the situation of an intact network, at typical prices and without vehicles."""
    load = _array("load_kw", load_kw, None, "the total load of each step")
    if not 1 <= len(load) <= MAX_STEPS:
        raise InputError(f"load_kw has {len(load):,} steps: a plan takes 1 to {MAX_STEPS:,}")
    steps, pvs = len(load), len(scenario.renewables)
    if pv_kw is None and not pvs:
        pv_kw = np.zeros((steps, 0))
    pv = _array("pv_kw", pv_kw, (steps, pvs), "a row for each step of load_kw, a column for each renewable")
    charge = _array("soc", soc, (len(scenario.batteries),), "one for each battery", most=1)
    flags = _array("modes", modes, (len(scenario.units),), "one for each unit", most=1)
    if (flags % 1).any():
        raise InputError(f"modes = {flags.tolist()}: each must be 0 or 1")
    available = np.ones((steps, len(flags)), dtype=bool)
    terms = Terms(*(np.broadcast_to(term, available.shape) for term in typical_terms(scenario)))
    nobody = np.zeros((steps, len(scenario.units_with("takes_sessions"))))
    return Situation(charge, flags.astype(np.int64), load[:, None], pv, available, terms, nobody, nobody)


def _array(name: str, given: Any, shape: tuple[int, ...] | None, meaning: str, most: float = 1e9) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} = {given!r:.80}: not an array of numbers; give {meaning}") from None
    if shape is None:
        values = values[:, 0] if values.shape[1:] == (1,) else values
        shape = (values.size,)
    elif values.shape == shape[:1] and shape[1:] == (1,):
        values = values[:, None]
    if values.shape != shape and (values.size or np.prod(shape)):
        raise InputError(f"{name} has shape {values.shape}, not {shape}: give {meaning}")
    if (wrong := ~((values >= 0) & (values <= most))).any():
        raise InputError(f"{name} holds {values[wrong][0]}: each value must be from 0 to {most:g}")
    return values.reshape(shape)


def _least_supply_share(scenario: Scenario) -> float:
    """The share of the nominal load that the necessary condition for exact tracking asks for."""
    from dcmg_gym.secondary import least_supply_kw, typical_zip_kw  # Loads the compiled plant.

    # A share far below zero, minus infinity included, asks for nothing.
    return max(least_supply_kw(scenario, typical_zip_kw(scenario, 1.0)), -1e3)
