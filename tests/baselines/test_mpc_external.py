"""Solver objects of either of Pyomo's interfaces can take the place of the MPC's search."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

from dcmg_baselines import MPCAgent
from dcmg_baselines.mpc.lp import SolverFailure
from dcmg_gym import InputError

CASE = {"soc": [0.3, 0.5, 0.8], "modes": [1] * 6, "load_kw": [90.0, 40.0], "pv_kw": [30.0, 110.0]}
SHORT = {"format_version": 1, "extends": "paper_day", "timing": {"horizon_steps": 2}}

pytestmark = pytest.mark.parametrize("factory", [pyo.SolverFactory, NewSolverFactory], ids=["legacy", "new"])


@pytest.mark.parametrize("name", ["scip_direct", "scip_persistent"])
def test_it_finds_the_searchs_optimum_of_one_problem_after_another(factory, name):
    ours, theirs = MPCAgent(SHORT), MPCAgent(SHORT, solver=factory(name))
    for case in (CASE, CASE | {"soc": [0.7, 0.6, 0.4]}):
        plan = theirs.plan(**case)
        assert plan.cost == pytest.approx(ours.plan(**case).cost, rel=1e-3)
        assert plan.proven
        assert plan.lps == 0


def test_it_keeps_its_options_and_says_when_it_finds_nothing(factory):
    solver = factory("scip_direct")
    solver.config.time_limit = 0
    with pytest.raises(SolverFailure, match="no solution: maxTimeLimit"):
        MPCAgent(SHORT, solver=solver).plan(**CASE)


def test_one_that_cannot_serve_is_refused_at_once(factory, monkeypatch):
    with pytest.raises(InputError, match="'highs': it takes no mixed-integer quadratic"):
        MPCAgent(SHORT, solver=factory("highs"))
    solver = factory("scip_direct")
    with pytest.raises(InputError, match="neither a name nor a Pyomo solver"):
        MPCAgent(SHORT, solver=type(solver))
    monkeypatch.setattr(solver, "available", lambda **options: False)
    with pytest.raises(InputError, match="'scip_direct': Pyomo cannot find it"):
        MPCAgent(SHORT, solver=solver)
