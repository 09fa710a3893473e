"""What format 2 changes, that format 1 keeps its ways, and that the new rules cannot be cheated."""

from pathlib import Path

import numpy as np
import pytest
from episodes import dispatch, make, play, small_grid

from dcmg_baselines import RuleAgent
from dcmg_gym import InputError, load_scenario
from dcmg_gym.cli import main
from dcmg_gym.data.profiles import load_profiles, scenario_hash

SITE = (Path(__file__).parent / "inputs" / "constant_power_site.toml").read_text("utf-8")
OLD_DEFAULTS = {
    "uncertainty": {"forecasts": "perturbed"},
    "network": {"restore_voltage": False},
    "costs": {"lost_load_once": False},
}


@pytest.fixture
def site(tmp_path):
    def write(version):
        path = tmp_path / f"site{version}.toml"
        path.write_text(SITE.replace("format_version = 1", f"format_version = {version}"))
        return path

    return write


def ruled(scenario, day):
    env = make(scenario, split="all")
    agent, observation = RuleAgent(env), env.reset(seed=0, options={"day": day})[0]
    for _ in range(96):
        observation = env.step(agent.predict(observation)[0])[0]
    return env.history()


def test_format_1_is_format_2_with_the_old_defaults_written_out(site):
    old, spelt_out = load_scenario(site(1)), load_scenario({"extends": str(site(2)), **OLD_DEFAULTS})
    assert scenario_hash(old) == scenario_hash(spelt_out) != scenario_hash(load_scenario(site(2)))
    for ours, theirs in zip(play(make(old)), play(make(spelt_out)), strict=True):
        np.testing.assert_array_equal(ours[0], theirs[0])
        assert ours[1:] == theirs[1:]


def test_a_format_1_file_may_set_each_new_key():
    scenario = load_scenario(small_grid(uncertainty={"forecasts": "causal"}))
    assert (scenario.uncertainty.forecasts, scenario.network.restore_voltage) == ("causal", False)


def test_check_says_what_format_2_would_change(site, capsys):
    for version in (1, 2):
        assert main(["check", str(site(version)), "--no-draw"]) == 0
        shown = capsys.readouterr().out
        assert [key in shown for table in OLD_DEFAULTS.values() for key in table] == [version == 1] * 3


def test_the_voltage_stays_near_nominal_under_constant_power(site):
    old, new = (ruled(site(version), 170) for version in (1, 2))
    assert new.steps["unserved_kwh"].sum() == 0
    assert (old.minutes["bus3_v"].diff().abs() > 30).sum() > 10
    near = (new.minutes.filter(regex=r"bus\d_v") - 380).abs().max(axis=1) < 5
    assert near.mean() >= 0.95


def test_a_lost_kwh_costs_its_price(site):
    old, new = (ruled(site(version), 10).steps.sum() for version in (1, 2))
    assert old["penalty"] / old["unserved_kwh"] > 19
    assert new["penalty"] / new["unserved_kwh"] == pytest.approx(10, rel=0.02)


def in_money(**changes):
    scenario = small_grid(format_version=2, costs={"model": "money"}, **changes)
    scenario["units"][0] |= {"fuel_per_kwh": 0.5}
    scenario["units"][1] |= {"stored_per_kwh": 0.4}
    return scenario


def test_units_share_the_losses_equally():
    env = make(in_money(zip=(0, 0, 1)))
    *_, info = dispatch(env, env.reset(seed=0)[0], [1, 1], [12, 8])
    steps = env.history().steps
    np.testing.assert_allclose([steps["D_kw"] - 12, steps["B_kw"] - 8], info["loss_kwh"] * 4 / 2, rtol=1e-3)


def test_loads_are_not_starved_to_pay_for_losses():
    def absorbed_kw(version):
        lines = [{"from": k, "to": k + 1, "resistance_ohm": 1e-6} for k in (1, 2, 3)]
        scenario = in_money(lines=lines) | {"format_version": version}
        scenario["units"][0]["converter"] = {"resistance_ohm": 0.02}
        env = make(scenario)
        return 4 * dispatch(env, env.reset(seed=0)[0], [1, 1], [20, 0])[-1]["load_kwh"]

    assert absorbed_kw(1) < 19.3
    assert absorbed_kw(2) == pytest.approx(20, abs=1e-3)


def cost_of_a_step(scenario, modes, power_kw, **start):
    env = make(scenario, action="dict")
    env.reset(seed=0, options=start)
    return -env.step({"mode": modes, "power_kw": power_kw})[1]


@pytest.mark.parametrize("zip", [(1, 0, 0), (0, 0, 1)])
@pytest.mark.parametrize("short_kw", [0.2, 2, 15])
def test_leaving_the_balance_to_the_secondary_layer_does_not_pay(zip, short_kw):
    scenario = in_money(zip=zip)
    assert cost_of_a_step(scenario, [1, 0], [20 - short_kw, 0]) > cost_of_a_step(scenario, [1, 0], [20, 0])


@pytest.mark.parametrize("zip", [(1, 0, 0), (0, 0, 1)])
@pytest.mark.parametrize(
    ("modes", "power_kw"),
    [([0, 1], [0, 20]), ([1, 0], [40, 0]), ([1, 0], [40, -10]), ([1, 1], [30, 20]), ([1, 1], [50, 20])],
    ids=["generator off", "battery idle", "battery charging", "holding back", "promising too much"],
)
def test_a_shortage_excuses_only_what_no_unit_could_cover(zip, modes, power_kw):
    scenario = in_money(load_kw=70, zip=zip)
    assert cost_of_a_step(scenario, modes, power_kw) > cost_of_a_step(scenario, [1, 1], [40, 20])


def test_a_shortage_is_not_free_where_the_voltage_can_sag_to_hide_it():
    hidden, shed = (
        cost_of_a_step(in_money(load_kw=66, zip=zip), [1, 1], [40, 20]) for zip in ((1, 0, 0), (0, 0, 1))
    )
    assert shed > hidden > 0.5 * 10 + 0.4 * 5 / 0.9 + 0.99 * 10 * 6 / 4


def test_emptying_a_battery_to_make_a_deficit_excusable_does_not_pay():
    scenario = in_money(load_kw=50, zip=(0, 0, 1))
    empty = cost_of_a_step(scenario, [1, 1], [40, 0], soc=[0.1])
    assert empty > 2 * cost_of_a_step(scenario, [1, 1], [40, 10], soc=[0.2])


def test_splits_may_be_chosen_by_date():
    splits = {"val": [["2016-02-01", "2016-02-03"]], "test": [["2016-12-31", "2016-12-31"]]}
    found = load_profiles(load_scenario({"extends": "four_bus", "splits": splits})).splits
    assert (found["val"].tolist(), found["test"].tolist(), len(found["train"])) == ([31, 32, 33], [365], 362)


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (["2016-02-03", "2016-02-09"], r"shares days with splits.val\[0\]"),
        (["2016-03-09", "2016-03-03"], "give the first date first"),
        (["2017-01-01", "2017-01-07"], "must lie within the data, which covers 2016-01-01 to 2016-12-31"),
    ],
)
def test_bad_splits_are_named(test, message):
    with pytest.raises(InputError, match=message):
        make({"extends": "four_bus", "splits": {"val": [["2016-02-01", "2016-02-03"]], "test": [test]}})
