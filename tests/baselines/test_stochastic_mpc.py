"""The stochastic MPC in the loop: against closed forms, an independent solver, and its own ablations."""

import gymnasium as gym
import numpy as np
import pytest
from episodes import make, small_grid
from scipy.optimize import linprog

from dcmg_baselines import RuleAgent, StochasticMPCAgent
from dcmg_gym import InputError

RULES = ["penalty_limit", "penalty_imbalance", "penalty_split"]
HOURLY = {"step_min": 60, "horizon_steps": 6, "secondary_min": 30, "tick_min": 30}
TIE = {"name": "G", "kind": "grid", "bus": 1, "import_kw": 100, "buy_per_kwh": "tariff"}
BATTERY = {"name": "B", "kind": "battery", "bus": 3, "capacity_kwh": 100, "charge_kw": 20, "discharge_kw": 20}
DIESEL = {"name": "D", "kind": "dispatchable", "bus": 1, "max_kw": 40, "fuel_per_kwh": 0.3}
TARIFF = np.repeat([0.2, 0.1, 0.4, 0.15, 0.5, 0.2], 4)


def site(*units, ohm=1e-5, **changes):
    """A steady 20 kW at bus 2 of four in a row, in money and hourly steps."""
    return small_grid(
        zip=(0, 0, 1),
        format_version=2,
        units=[unit | {"converter": {"resistance_ohm": 0}} for unit in units],
        lines=[{"from": k, "to": k + 1, "resistance_ohm": ohm} for k in (1, 2, 3)],
        costs={"model": "money"},
        timing=HOURLY,
        series={"tariff": {"points": list(enumerate(TARIFF.tolist())), "steps": True}},
    ) | changes  # fmt: skip


def play(scenario, kind=StochasticMPCAgent, options=None, day=0, steps=10**6, **settings):
    """The sums of `info`, and what was observed at each step."""
    env = make(scenario, **options or {})
    agent, infos, seen = kind(env, **settings), [], []
    observation, ended = env.reset(seed=day, options={"day": day})[0], False
    while not ended and len(infos) < steps:
        action = agent.predict(observation)[0]
        assert env.action_space.contains(action)
        seen.append(env.interface.read(observation))
        observation, _, terminated, truncated, info = env.step(action)
        infos.append(info)
        ended = terminated or truncated
    totals = {key: sum(info[key] for info in infos) for key in infos[0]}
    return totals | {"total": totals["ems_cost"] + totals["penalty"]}, seen


def test_with_nothing_unknown_it_finds_the_linear_programmes_optimum():
    totals, _ = play(site(TIE, BATTERY))
    stored = np.tril(np.ones((24, 24))) @ np.hstack([0.9 * np.eye(24), -np.eye(24) / 0.9])
    saved = -linprog(np.append(TARIFF, -TARIFF), np.vstack([stored, -stored]), [40] * 48, bounds=(0, 20)).fun
    assert 20 * TARIFF.sum() - totals["total"] == pytest.approx(saved, rel=0.02)


def test_a_vehicle_charges_in_the_cheapest_hours_of_its_stay():
    session = {"arrival_h": 9, "departure_h": 19, "energy_kwh": 30}
    van = {"name": "V", "kind": "charger", "bus": 4, "charge_kw": 10, "sessions": [session]}
    totals, _ = play(site(TIE, van))
    assert totals["missing_kwh"] == pytest.approx(0, abs=0.01)
    assert totals["total"] - 20 * TARIFF.sum() == pytest.approx(30 * 0.15, rel=0.02)


def test_it_keeps_a_reserve_only_where_outages_are_expected():
    units = TIE | {"buy_per_kwh": 0.2}, BATTERY
    risk = {"unit_trips_per_day": 0.1, "tripping_units": ["G"]}
    safe, wary = (play(site(*units, contingencies=faults))[1] for faults in ({}, risk))
    assert all(seen.unit_available.all() for seen in wary)
    assert wary[12].soc[0] > 0.7
    assert safe[12].soc[0] <= 0.5


def test_it_saves_charge_for_a_peak_that_the_lines_cannot_carry():
    """At 45 kW the line from the generator would drop 20% of the voltage, which is all of the band."""
    scenario = site(DIESEL | {"max_kw": 100}, BATTERY | {"soc_nominal": 0.1, "wear_per_kwh": 0.01})
    scenario["lines"][0]["resistance_ohm"] = 0.05
    scenario["series"] = {"demand": {"points": [[0, 10], [18, 10], [19, 48], [21, 48], [22, 10]]}}
    scenario["loads"][0] |= {"series": "demand", "scale": 1}
    aware, blind = (play(scenario, network=network)[0] for network in (True, False))
    assert aware["unserved_kwh"] < 0.1
    assert blind["unserved_kwh"] > 10


def test_it_fills_a_store_for_tomorrow_unless_it_plans_one_day():
    scenario = site(TIE, BATTERY | {"soc_nominal": 0.1}, timing=HOURLY | {"episode_days": 2})
    scenario["series"]["tariff"]["points"] = [[0, 0.5], [4, 0.1]]
    far, near = (play(scenario, days=days)[1][24].soc[0] for days in (None, 1))
    assert (far, near) == pytest.approx((0.9, 0.1), abs=0.02)


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        (small_grid(timing=HOURLY), {"action": "dict", "observation": "dict"}),
        (small_grid(pv_kw=90, timing=HOURLY | {"horizon_steps": 1}), {"continuing": True}),
        (site(DIESEL), {}),
        (site(TIE | {"export_kw": 10, "sell_per_kwh": 0.3}, BATTERY, loads=[]), {}),
        (site(TIE | {"import_kw": 5}, BATTERY), {"random_start": True}),
        ({"extends": "mesh40", "timing": HOURLY}, {}),
    ],
    ids=["dicts", "surplus", "no store", "no load", "shortage", "many units"],
)
def test_it_breaks_no_rule(scenario, options):
    totals, _ = play(scenario, options=options, steps=12)
    assert [totals[rule] for rule in RULES] == [0, 0, 0]


def test_it_balances_each_island():
    events = [
        {"kind": "line_open", "target": [2, 3], "start_h": 3, "duration_h": 3},
        {"kind": "unit_trip", "target": "D", "start_h": 9, "duration_h": 2},
    ]
    scenario = site(DIESEL, BATTERY | {"capacity_kwh": 400}, contingencies={"events": events})
    scenario["loads"] = [{"name": f"L{bus}", "bus": bus, "scale": 8} for bus in (2, 4)]
    totals, seen = play(scenario, steps=12)
    assert not seen[4].line_closed.all()
    assert not seen[9].unit_available.all()
    assert totals["penalty"] == 0


def test_it_is_cheaper_than_the_rule_on_measured_days():
    scenario = {"extends": "four_bus", "timing": HOURLY}
    ours, rule = (
        sum(play(scenario, kind, {"split": "val"}, day)[0]["total"] for day in (5, 15, 25, 35))
        for kind in (StochasticMPCAgent, RuleAgent)
    )
    assert ours < rule


def test_an_action_depends_on_the_observation_alone():
    envs = gym.make_vec("dcmg/Custom-v0", 3, scenario={"extends": "four_bus", "timing": HOURLY})
    batch, agent = envs.reset(seed=1)[0], StochasticMPCAgent(envs)
    for _ in range(9):
        batch = envs.step(agent.predict(batch)[0])[0]
    alone = [StochasticMPCAgent(envs).predict(observation)[0] for observation in batch]
    np.testing.assert_array_equal(agent.predict(batch)[0], alone)


@pytest.mark.parametrize("bad", [{"network": "no"}, {"days": 0}, {"days": 1.5}, {"days": True}, {"days": 15}])
def test_a_bad_setting_is_named(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}="):
        StochasticMPCAgent(make(small_grid()), **bad)
