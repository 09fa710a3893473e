"""Single plans: against closed forms, against SCIP, and against the paper's equations restated here."""

import pickle
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from dcmg_baselines import MPCAgent, plan_day
from dcmg_gym import InputError, load_scenario
from dcmg_gym.secondary import least_supply_kw, typical_zip_kw

NOMINAL = {"soc": [0.5, 0.6, 0.4], "modes": [1, 1, 0, 0, 0, 1]}
NIGHT = NOMINAL | {"load_kw": [100.0] * 4, "pv_kw": [0.0] * 4}


def variant(base="paper_day", steps=4, **changes):
    return load_scenario({"extends": base, "timing": {"horizon_steps": steps}, **changes})


def without(*names):
    return [{"name": name, "remove": True} for name in names]


def random_case(scenario, seed, sun):
    """A state and forecasts. Above 1, `sun` gives a surplus, and batteries too full to take it."""
    rng, steps = np.random.default_rng(seed), scenario.timing.horizon_steps
    load_kw = sum(unit.max_kw for unit in scenario.dispatchables) * rng.uniform(0.3, 0.6, steps)
    soc = rng.uniform(0.75 if sun > 1 else 0.2, 0.9, len(scenario.batteries))
    pv_kw = sun * load_kw[:, None] * rng.uniform(0.8, 1.2, (steps, len(scenario.pvs))) / len(scenario.pvs)
    return {"soc": soc, "modes": rng.integers(0, 2, len(scenario.units)), "load_kw": load_kw, "pv_kw": pv_kw}


def scip_optimum(model):
    """SCIP's proven optimum of the model without the rows that only tighten it."""
    model.charge_swing.deactivate()
    model.discharge_swing.deactivate()
    model.standing_in.deactivate()
    results = pyo.SolverFactory("scip_direct").solve(model, options={"limits/gap": 1e-5})
    return results.problem.upper_bound * model.cost_unit.value


@pytest.fixture(scope="module")
def agent():
    return MPCAgent(variant())


def test_generators_share_a_night_at_equal_marginal_cost():
    plan = MPCAgent(variant(units=without("B3", "B4", "B5", "PV6"))).plan(
        soc=[], modes=[1, 1], load_kw=[100.0] * 4
    )
    first, second = 254.8, 237.9
    assert plan.power_kw == pytest.approx(np.tile([second, first], (4, 1)) * 100 / (first + second), abs=1e-5)
    assert plan.cost == pytest.approx(4 * 100**2 * first * second / (first + second), rel=1e-9)


def test_the_smallest_weight_spreads_a_batterys_work_evenly():
    """With the generators at their limit, only w_B says which battery covers which step."""
    scenario = variant(units=[{"name": name, "soc_weight": 0} for name in ("B3", "B4", "B5")])
    plan = MPCAgent(scenario).plan(**NIGHT | {"modes": [1] * 6, "load_kw": [40.0, 50.0, 70.0, 100.0]})
    assert plan.modes[:, :2].sum() in (4, 8)
    battery_kw = plan.power_kw[:, 2:5]
    assert battery_kw == pytest.approx(np.repeat(battery_kw.mean(axis=1, keepdims=True), 3, axis=1), abs=1e-3)
    assert battery_kw.min() > 5


def test_full_batteries_leave_the_surplus_to_curtailment():
    plan = MPCAgent(variant(units=[{"name": f"B{b}", "switch_weight": 1e12} for b in (3, 4, 5)])).plan(
        soc=[0.9] * 3, modes=[1, 1, 0, 0, 0, 1], load_kw=[100.0] * 4, pv_kw=[120.0] * 4
    )
    assert (
        plan.modes[:, [0, 1, 5]].tolist() == [[0, 1, 0]] * 4
        or plan.modes[:, [0, 1, 5]].tolist() == [[1, 0, 0]] * 4
    )
    assert plan.curtailed_kw == pytest.approx(np.full((4, 1), 30.0))
    terminal = 2.5e9 * (0.4**2 + 0.3**2 + 0.5**2)
    assert plan.cost == pytest.approx(terminal + 1e8 + 1e6 + 4 * (5e4 * 30**2 + 237.9 * 10**2), rel=1e-5)


def test_curtailed_pv_loses_epsilon_and_returns_to_mppt_in_the_dark(agent):
    plan = agent.plan(**NIGHT | {"modes": [1, 1, 0, 0, 0, 0], "pv_kw": [5.0, 1.0, 0.009, 0.0]})
    assert plan.modes[2:, 5].tolist() == [1, 1]
    assert plan.curtailed_kw[:, 0] == pytest.approx(0.01 * (1 - plan.modes[:, 5]))
    lit = agent.plan(**NIGHT | {"modes": [1, 1, 0, 0, 0, 0], "pv_kw": [5.0] * 4})
    assert lit.curtailed_kw[:, 0] == pytest.approx([0.01] * 4)


def test_a_load_past_all_ratings_is_met_as_far_as_can_be(agent):
    plan = agent.plan(**NIGHT | {"load_kw": [400.0, 100.0, 100.0, 100.0]})
    assert plan.imbalance_kw == pytest.approx([310 - 400, 0, 0, 0], abs=1e-6)


def test_stored_energy_is_not_rationed_now_against_a_shortage_that_is_only_forecast(agent):
    plan = agent.plan(soc=[0.12, 0.12, 0.12], modes=[1] * 6, load_kw=[190.0] * 4, pv_kw=[0.0] * 4)
    assert plan.imbalance_kw[0] == pytest.approx(0, abs=1e-6)
    assert plan.imbalance_kw.sum() == pytest.approx(0.02 * 550 * 0.9 / 0.25 - 4 * 30)


def test_a_charge_past_its_limit_goes_no_further(agent):
    plan = agent.plan(
        soc=[0.05, 0.95, 0.9], modes=[1, 1, 1, 0, 0, 1], load_kw=[200, 50, 50, 50], pv_kw=[0, 147, 147, 147]
    )
    assert plan.soc[:, 0].min() >= 0.05 - 1e-9
    assert plan.soc[:, 1].max() <= 0.95 + 1e-9
    assert plan.imbalance_kw == pytest.approx(np.zeros(4), abs=1e-6)


@pytest.mark.parametrize(
    ("base", "steps", "sun", "seed"),
    [
        *product(["paper_day"], [4], [0.3, 1.2, 1.6], range(2)),
        *product(["site380"], [8], [0.4, 1.5], range(2)),
    ],
)
def test_the_optimum_is_scips(base, steps, sun, seed):
    scenario = variant(base, steps)
    case, agent = random_case(scenario, seed, sun), MPCAgent(scenario)
    plan, optimum = agent.plan(**case), scip_optimum(agent.model(**case))
    assert plan.proven
    assert plan.gap <= 1e-3
    assert plan.bound - 1e-5 * abs(optimum) <= optimum <= plan.cost + 1e-5 * abs(optimum)


@pytest.mark.parametrize(("steps", "last_kw"), [(4, 120), (8, 40), (12, 40)])
def test_a_gap_far_below_the_heaviest_weights_rounding_is_proven(steps, last_kw):
    agent = MPCAgent(variant(steps=20, units=[{"name": "PV6", "switch_weight": 0}]), gap=1e-8, max_lps=100)
    pv_kw = np.linspace(140, last_kw, steps)
    plan = agent.plan(soc=NOMINAL["soc"], modes=[0, 1, 0, 0, 0, 1], load_kw=[90] * steps, pv_kw=pv_kw)
    assert plan.proven
    assert plan.cost - plan.bound < 1  # No finer difference is resolved beside a price of 1e8.


def test_the_many_equal_hours_in_which_a_generator_could_run_are_not_tried_one_by_one():
    """Branching on switches alone, over the plain relaxation, takes 201 LPs."""
    case = {"soc": [0.4, 0.4], "modes": [0, 0, 1, 1, 1, 1, 1], "pv_kw": np.zeros((20, 3))}
    assert MPCAgent("village21", max_lps=20).plan(**case, load_kw=np.linspace(400, 180, 20)).proven


@pytest.mark.parametrize("max_lps", [1, 10, None])
def test_a_plan_keeps_the_papers_equations_on_any_budget(max_lps):
    scenario = variant(steps=7)
    case = random_case(scenario, 0, sun=1.3)
    plan = MPCAgent(scenario, max_lps=max_lps).plan(**case)
    assert plan.lps <= (max_lps or 1500)
    assert plan.proven == (max_lps is None)
    modes, (generated_kw, battery_kw, pv_kw) = plan.modes, np.split(plan.power_kw, [2, 5], axis=1)
    assert plan.power_kw.sum(axis=1) == pytest.approx(case["load_kw"] + plan.imbalance_kw)
    assert (modes[:, 0] + modes[:, 1] >= 1).all()
    assert generated_kw == pytest.approx(modes[:, :2] * generated_kw.clip(10, 80), abs=1e-6)
    assert (battery_kw * (2 * modes[:, 2:5] - 1) >= -1e-6).all()
    drawn_kwh = 0.25 * np.where(battery_kw > 0, battery_kw / 0.9, battery_kw * 0.9)
    assert plan.soc == pytest.approx(case["soc"] - drawn_kwh.cumsum(axis=0) / [150, 150, 250])
    assert plan.soc == pytest.approx(plan.soc.clip(0.1, 0.9))
    switches = np.abs(np.diff(modes, axis=0, prepend=[case["modes"]])).sum(axis=0)
    cost = (
        2.5e9 * ((plan.soc[-1] - NOMINAL["soc"]) ** 2).sum()
        + 0.1 * (battery_kw**2).sum()
        + (generated_kw**2 @ [254.8, 237.9]).sum()
        + 5e4 * ((case["pv_kw"] - pv_kw) ** 2).sum()
        + switches @ [1e6, 1e6, 5e7, 5e7, 5e7, 1e8]
        + 1e8 * np.abs(plan.imbalance_kw).sum()
    )
    assert plan.cost == pytest.approx(cost, rel=1e-6)
    assert plan.bound <= MPCAgent(scenario).plan(**case).cost <= plan.cost * 1.001


def test_a_short_plan_costs_the_same_in_a_longer_model():
    case = random_case(variant(steps=5), 1, sun=1.4)
    short, padded = (MPCAgent(variant(steps=steps), gap=1e-6).plan(**case) for steps in (5, 9))
    assert padded.cost == pytest.approx(short.cost, rel=2e-6)
    assert padded.modes.shape == (5, 6)


def test_a_plan_depends_on_nothing_but_its_arguments(agent):
    case = random_case(agent.scenario, 2, sun=1.4)
    first = agent.plan(**case)
    agent.plan(**NIGHT)
    for again in (agent.plan(**case), pickle.loads(pickle.dumps(agent)).plan(**case)):
        assert (again.cost, again.lps) == (first.cost, first.lps)
        assert np.array_equal(again.power_kw, first.power_kw)


def test_another_solver_can_take_the_place_of_the_search(agent):
    case = random_case(agent.scenario, 0, sun=1.2)
    ours, theirs = agent.plan(**case), MPCAgent(agent.scenario, solver="scip_direct").plan(**case)
    assert theirs.cost == pytest.approx(ours.cost, rel=1e-3)
    assert theirs.proven
    assert theirs.lps == 0


def test_exact_tracking_binds_only_where_a_shortage_would_pay():
    units = [{"name": name, "min_kw": 0} for name in ("D1", "D2")]
    cheap = variant(units=units, penalties={"imbalance_per_kw": 1.0})
    plain, tracking = (MPCAgent(cheap, exact_tracking=flag).plan(**NIGHT) for flag in (False, True))
    least_kw = least_supply_kw(cheap, typical_zip_kw(cheap, 100.0))
    assert plain.power_kw.sum(axis=1).max() < least_kw
    assert tracking.power_kw.sum(axis=1) == pytest.approx([least_kw] * 4)


def test_a_day_in_hindsight_starts_from_the_scenarios_state():
    plan = plan_day("paper_day", [100.0] * 96, [0.0] * 96)
    assert plan.proven
    assert plan.modes.tolist() == [NOMINAL["modes"]] * 96


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"soc": [0.5, 0.5]}, r"soc has shape \(2,\), not \(3,\)"),
        ({"soc": [50, 60, 40]}, "soc holds 50.0: each value must be from 0 to 1"),
        ({"modes": [1, 1, 0, 0, 0.5, 1]}, "each must be 0 or 1"),
        ({"load_kw": [100, np.nan, 100, 100]}, "load_kw holds nan"),
        ({"load_kw": []}, "a plan takes 1 to"),
        ({"load_kw": "much"}, "not an array of numbers"),
        ({"pv_kw": [0.0] * 3}, r"pv_kw has shape \(3,\), not \(4, 1\)"),
        ({"guess": [[1, 1]]}, "guess has shape"),
    ],
)
def test_bad_arrays_are_named(agent, change, message):
    with pytest.raises(InputError, match=message):
        agent.plan(**NIGHT | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gap": 0}, "gap = 0"),
        ({"max_lps": 0.5}, "max_lps = 0.5"),
        ({"solver": "no_such_solver"}, "Pyomo cannot find it"),
        ({"solver": "highs"}, "takes no mixed-integer quadratic"),
        ({"solver": 3}, "neither a name nor a Pyomo solver"),
    ],
)
def test_bad_options_are_named(options, message, capfd):
    with pytest.raises(InputError, match=message):
        MPCAgent("paper_day", **options)
    assert capfd.readouterr() == ("", "")
