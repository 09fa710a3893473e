"""The same Pyomo model, handed to a solver that takes a mixed-integer quadratic program."""

import logging
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import SolutionStatus

from dcmg_baselines.mpc.dispatch import dispatch
from dcmg_baselines.mpc.lp import SolverFailure
from dcmg_baselines.mpc.matrices import Matrices, Program
from dcmg_baselines.mpc.model import Model
from dcmg_baselines.mpc.search import Outcome
from dcmg_gym.errors import InputError

_HINT = "use a Pyomo solver for MIQPs, such as 'gurobi', 'cplex' or 'scip_direct', or none for our search"
_LINEAR_ONLY = {"highs", "appsi_highs", "glpk", "cbc", "appsi_cbc"}
_CONTINUOUS_ONLY = {"ipopt", "ipopt_v2", "appsi_ipopt", "cyipopt", "conopt"}


def find_solver(solver: Any) -> Any:
    """A Pyomo solver from its name; one that is already made, with its options, stays as it is."""
    is_name = isinstance(solver, str)
    if not is_name and (isinstance(solver, type) or not callable(getattr(solver, "solve", None))):
        raise InputError(f"solver = {solver!r}: neither a name nor a Pyomo solver; {_HINT}")
    name = solver if is_name else getattr(solver, "name", type(solver).__name__)
    if name in _LINEAR_ONLY | _CONTINUOUS_ONLY:
        raise InputError(f"solver = {name!r}: it takes no mixed-integer quadratic program; {_HINT}")
    # Pyomo logs a traceback for a name that it does not know.
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        found = pyo.SolverFactory(solver) if is_name else solver
        if not _available(found):
            raise InputError(f"solver = {name!r}: Pyomo cannot find it here; install it, or {_HINT}")
    finally:
        logger.setLevel(level)
    return found


def solve_with(solver: Any, model: Model, matrices: Matrices, program: Program, gap: float) -> Outcome:
    """The solver's modes and its bound. The powers are solved again, as its gap hides the small weights."""
    reported = (_solve_new if _has_new_interface(solver) else _solve_legacy)(solver, model)
    x = np.array([variable.value or 0.0 for variable in matrices.variables])
    exact = dispatch(program, np.rint(x[program.columns.mode]).astype(np.int64))
    x = x if exact is None else exact
    cost = program.cost(x)
    bound = min(reported * model.cost_unit.value, cost) if isinstance(reported, int | float) else -np.inf
    return Outcome(x, bound, cost - bound <= gap * abs(cost), lps=0)


def _has_new_interface(solver: Any) -> bool:
    """That of `pyomo.contrib.solver`. `pyo.SolverFactory` wraps such a solver in the legacy one."""
    return isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper)


def _available(solver: Any) -> bool:
    if _has_new_interface(solver):
        return bool(solver.available())
    return not hasattr(solver, "available") or bool(solver.available(exception_flag=False))


def _solve_new(solver: Any, model: Model) -> Any:
    """Load the best solution found into the model, and give the lower bound."""
    results = solver.solve(model, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
        raise SolverFailure(f"the solver gave no solution: {results.termination_condition.name}")
    results.solution_loader.load_vars()
    return results.objective_bound


def _solve_legacy(solver: Any, model: Model) -> Any:
    results = solver.solve(model, load_solutions=False)
    if not len(results.solution):
        raise SolverFailure(f"the solver gave no solution: {results.solver.termination_condition}")
    model.solutions.load_from(results)
    return results.problem.lower_bound
