"""The kinds that the paper lacks, in closed forms and in every part of the product."""

import re

import gymnasium as gym
import numpy as np
import pytest
from episodes import STYLES, actions, dispatch, make, play
from laws import assert_physical, rewards_by_hand

from dcmg_gym import InputError, load_scenario
from dcmg_gym.cli import main
from dcmg_gym.figures import draw_network, episode_figure
from dcmg_gym.review import scenario_warnings
from dcmg_gym.task.books import INFO_KEYS

FAULTS = {f"{kind}_per_day": 3 for kind in ("unit_trips", "line_openings", "load_surges", "forecast_errors")}
OUTAGE = {"events": [{"kind": "unit_trip", "target": "grid", "start_h": 12, "duration_h": 2}]}
TIE = {"name": "grid", "kind": "grid", "bus": 1, "import_kw": 50, "export_kw": 30, "buy_per_kwh": 0.3}
VAN = {
    "name": "van",
    "kind": "charger",
    "bus": 3,
    "charge_kw": 10,
    "sessions": [{"arrival_h": 1, "departure_h": 3, "energy_kwh": 12}],
}
TURBINE = {"name": "turbine", "kind": "wind", "bus": 3, "peak_kw": 40, "series": "breeze"}


def site(*others, tie=(), **changes):
    """A tie and 10 kW of load, without losses to speak of."""
    units = [TIE | dict(tie), *others]
    return {
        "format_version": 2,
        "network": {"buses": 4, "nominal_v": 400, "min_v": 380, "max_v": 420},
        "lines": [{"from": k, "to": k + 1, "resistance_ohm": 1e-6} for k in (1, 2, 3)],
        "costs": {"model": "money"},
        "units": [unit | {"converter": {"resistance_ohm": 0}} for unit in units],
        "loads": [{"name": "L", "bus": 2, "scale": 10}],
        "uncertainty": {"load_noise": 0},
    } | changes


def day(scenario, decide, **options):
    """The steps of a day on which `decide(seen)` gives the setpoints."""
    env = make(scenario, **options)
    observation = env.reset(seed=0)[0]
    for _ in range(96):
        power_kw = decide(env.interface.read(observation))
        observation = dispatch(env, observation, np.ones(len(power_kw)), power_kw)[0]
    return env.history().steps


def test_a_tie_pays_each_hours_price_as_the_file_gives_it(tmp_path):
    per_mwh = 50.0 * np.arange(24) - 200
    rows = "".join(f"2025-03-04 {hour:02}:00,{price}\n" for hour, price in enumerate(per_mwh))
    (tmp_path / "spot.csv").write_text("time,price (EUR/MWh)\n" + rows)
    series = {"spot": {"file": str(tmp_path / "spot.csv"), "column": "price (EUR/MWh)"}}
    scenario, per_kwh = site(tie={"buy_per_kwh": "spot"}, series=series), np.repeat(per_mwh / 1e3, 4)
    steps = day(scenario, lambda seen: [10])
    np.testing.assert_allclose(steps["ems_grid"], per_kwh * 2.5, atol=1e-5)
    assert steps["penalty"].sum() == 0
    env = make(scenario)
    np.testing.assert_allclose(env.interface.read(env.reset()[0]).prices[:, 0], per_kwh[:20], atol=1e-6)


def test_a_turbines_surplus_is_sold():
    scenario = site(TURBINE, tie={"sell_per_kwh": 0.08}, series={"breeze": {"points": [[0, 25]]}})
    total = day(scenario, lambda seen: [-15, 25]).sum()
    found = total[["wind_kwh", "pv_kwh", "exported_kwh", "imported_kwh", "ems_cost", "penalty"]]
    np.testing.assert_allclose(found, [600, 0, 360, 0, -0.08 * 360, 0], atol=1e-3)


def test_a_limit_may_follow_a_series():
    series = {"cap": {"points": [[0, 50], [6, 4], [7, 50]], "steps": True}}
    steps = day(site(tie={"import_kw": "cap"}, series=series), lambda seen: [min(10, seen.limits_kw[0, 0])])
    np.testing.assert_allclose(steps["grid_kw"][23:29], [10, 4, 4, 4, 4, 10], atol=1e-3)
    assert steps["unserved_kwh"].sum() == pytest.approx(6, abs=1e-3)
    assert steps["penalty_imbalance"].sum() == 0


@pytest.mark.parametrize(("asked_kw", "charged_kwh"), [(0, 0), (4, 8), (10, 12)])
def test_a_vehicle_is_seen_from_its_arrival_and_paid_for_when_it_leaves(asked_kw, charged_kwh):
    hours_left = []

    def decide(seen):
        hours_left.append(seen.hours_left[0])
        power_kw = min(asked_kw, 4 * seen.wanted_kwh[0])
        return [10 + power_kw, -power_kw]

    steps = day(site(VAN), decide)
    assert hours_left[:13] == [0] * 4 + [2, 1.75, 1.5, 1.25, 1, 0.75, 0.5, 0.25, 0]
    assert steps["charged_kwh"].sum() == pytest.approx(charged_kwh, abs=1e-4)
    assert [steps["ems_missing"][11], steps["ems_missing"].sum()] == pytest.approx(
        [2 * (12 - charged_kwh)] * 2, abs=1e-4
    )
    assert steps["penalty"].sum() == 0


def test_a_stay_over_midnight_is_shared_between_days_and_whole_within_an_episode():
    van = VAN | {"sessions": [{"arrival_h": 22, "departure_h": 30, "energy_kwh": 40}]}
    env = make(site(van), days=2)
    env.reset(seed=0)
    arriving_kwh = env.hindsight()["arriving_kwh"][:, 0]
    assert {step: arriving_kwh[step] for step in np.flatnonzero(arriving_kwh)} == {0: 30, 88: 40, 184: 10}


def test_seeded_sessions_keep_their_ranges_chance_and_weekdays():
    env, came = make("building", split="all"), {True: [], False: []}
    for number in range(70):
        env.reset(seed=number, options={"day": number})
        arriving_kwh = env.hindsight()["arriving_kwh"][:, 1]
        came[bool(np.is_busday(env.date))].append(arriving_kwh.any())
        assert all(30 <= step <= 40 and 15 <= arriving_kwh[step] <= 45 for step in arriving_kwh.nonzero()[0])
    assert not any(came[False])
    assert np.mean(came[True]) == pytest.approx(0.8, abs=0.15)


def test_an_outage_islands_the_building_with_the_circuit_laws_intact():
    env = make({"extends": "building", "contingencies": OUTAGE}, safety_layer=True)
    env.reset(seed=0, options={"day": 120})
    for _ in range(96):
        env.step(np.zeros(env.action_space.shape))
    history = env.history()
    assert_physical(history)
    islanded = history.minutes.query("720 <= minute < 840")
    assert (islanded["grid_kw"] == 0).all()
    assert (islanded["unserved_kw"] == 0).all()
    assert islanded["bus5_v"].between(375, 385).all()
    assert history.minutes["grid_kw"][[719, 840]].abs().min() > 1


@pytest.mark.parametrize("style", STYLES)
def test_any_action_and_any_fault_leave_the_laws_and_the_reward_intact(style):
    visitors = {"name": "visitors", "sessions": [{"arrival_h": 8, "departure_h": 15, "energy_kwh": 70}]}
    env = make({"extends": "building", "units": [visitors], "contingencies": FAULTS})

    def buy_at(hour):
        return [0.15, 0.28, 0.4, 0.15][np.searchsorted([7, 16, 21], hour, "right")]

    for seed in range(4):
        results = play(env, style, seed)
        assert all(observation in env.observation_space for observation, *_ in results)
        assert_physical(history := env.history())
    by_hand = rewards_by_hand(env.scenario, history.minutes, buy_at)
    np.testing.assert_allclose([reward for _, reward, *_ in results], by_hand, rtol=1e-7, atol=1e-7)


def test_the_safety_layer_leaves_no_penalty_for_limits_or_balance():
    env = make({"extends": "building", "contingencies": FAULTS}, safety_layer=True, random_start=True)
    infos = [info for seed in range(20) for *_, info in play(env, STYLES[seed % 4], seed)]
    assert max(info["penalty_limit"] + info["penalty_imbalance"] for info in infos) == 0
    assert max(info["charged_kwh"] for info in infos) > 1


def test_a_batch_repeats_the_single_environment():
    scenario = {"extends": "building", "contingencies": FAULTS}
    batch, single = gym.make_vec("dcmg/Custom-v0", 5, scenario=scenario, threads=2), make(scenario)
    batch.reset(seed=0)
    single.reset(seed=3)
    for action in actions("random", (96, 5, 12), 0):
        observations, rewards, *_, infos = batch.step(action)
        observation, reward, *_, info = single.step(action[3])
        np.testing.assert_array_equal(observations[3], observation)
        assert (rewards[3], {key: infos[key][3] for key in info}) == (reward, info)
    batch.close()


def test_the_converters_ride_through_an_outage_while_a_vehicle_charges():
    outage = {"events": [{"kind": "unit_trip", "target": "grid", "start_h": 0.25, "duration_h": 0.25}]}
    env = make({"extends": "building", "contingencies": outage}, primary="dynamic")
    observation, infos = env.reset(seed=0)[0], []
    for _ in range(3):
        seen = env.interface.read(observation)
        need_kw, tied = seen.load_kw + 5 - seen.wind_kw[0], seen.unit_available[0]
        observation, *_, info = dispatch(
            env, observation, [1] * 6, [need_kw * tied, need_kw * ~tied, 0, 0, -5, 0]
        )
        infos.append(info)
    assert [info["charged_kwh"] for info in infos] == pytest.approx([1.25] * 3)
    assert [info["diverged"] + info["penalty"] for info in infos] == [0, 0, 0]
    assert infos[1]["imported_kwh"] == 0
    assert 20 > infos[1]["excursion_v"] > 3 * infos[0]["excursion_v"]


def test_a_scenario_without_a_kind_has_none_of_its_entries():
    env = make(site())
    assert [name for name in env.observation_names if "load" not in name] == [
        "grid_mode", "time_h", "steps_left", "min_voltage_v", "max_voltage_v",
    ]  # fmt: skip
    assert set(env.reset()[1]) - set(INFO_KEYS) == {"ems_grid", "imported_kwh", "exported_kwh"}


def test_the_figures_show_every_kind():
    env = make("building", safety_layer=True)
    play(env, steps=40)
    figure = episode_figure(env.history(), title="A day")
    assert {"grid", "turbine", "2 chargers", "Prices"} <= {axes.get_title("left") for axes in figure.axes}
    layers = {text.get_text().strip() for text in figure.axes[-1].get_legend().get_texts()}
    assert layers == {"grid", "PV", "wind", "charger", "battery", "curtailed", "load"}
    labels = " ".join(text.get_text() for text in draw_network(env.scenario).axes[0].texts)
    assert all(unit.name in labels for unit in env.scenario.units)


def test_init_writes_the_building_and_check_finds_it_clean(tmp_path, capsys):
    assert main(["init", str(tmp_path / "b.toml"), "--like", "building"]) == 0
    assert main(["check", str(tmp_path / "b.toml"), "--strict", "--no-draw"]) == 0
    shown = capsys.readouterr().out
    assert "imports up to 50 kW at the series tariff a kWh" in shown
    assert "tariff: mean 0.2508 a kWh, from 0.15 to 0.4" in shown


def test_a_session_that_cannot_be_filled_draws_a_warning():
    van = VAN | {"charge_kw": 5}
    assert any(warning.startswith("van") for warning in scenario_warnings(load_scenario(site(van))))
    assert not any(warning.startswith("van") for warning in scenario_warnings(load_scenario(site(VAN))))


def visits(*changes):
    return site(VAN | {"sessions": [VAN["sessions"][0] | change for change in changes]})


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (site(tie={"import_kw": -5}), r"units\[0\].import_kw = -5: must be at least 0"),
        (site(tie={"import_kw": 0, "export_kw": 0}), r"import_kw = 0: .* carries nothing: raise one"),
        (site(tie={"buy_per_kwh": "0,3"}), r"buy_per_kwh = .0,3.: must be a number or the name of a series"),
        (site(tie={"buy_per_kwh": float("nan")}), r"buy_per_kwh = nan: .*finite"),
        (
            site(TIE | {"name": "second", "bus": 4, "sell_per_kwh": 0.4, "buy_per_kwh": 0.5}),
            r"units\[1\].sell_per_kwh = 0.4: .* importing and exporting at once: lower it",
        ),
        (site(TURBINE), r"units\[1\].series = .breeze.: there is no table \[series.breeze\]"),
        (
            site(TURBINE, tie={"buy_per_kwh": "breeze"}, series={"breeze": {"points": [[0, 1]]}}),
            r"buy_per_kwh = .breeze.: this series also serves as a power",
        ),
        (visits({"arrival_h": 17, "departure_h": 7}), r"departure_h = 7: .* for the next morning, add 24"),
        (visits({"energy_kwh": [30, 10]}), r"energy_kwh = \[30.0, 10.0\]: give the lower end .* first"),
        (visits({}, {"arrival_h": 2, "departure_h": 5}), r"sessions\[1\].arrival_h = 2: can overlap"),
        (visits({"weekdays": ["monday"]}), r"weekdays\[0\] = .monday.: .*mon"),
        (visits(), r"units\[1\].sessions.*at least"),
    ],
)
def test_a_bad_value_is_named_with_its_mend(scenario, message):
    with pytest.raises(InputError) as refusal:
        make(scenario)
    assert re.search(message, re.sub(r' \(in "\w+"\)', "", str(refusal.value)))
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("swing_kw", [0.5, 20])
def test_a_sell_price_above_the_buy_price_cannot_be_milked(swing_kw):
    scenario = site(tie={"sell_per_kwh": 0.9})
    honest = day(scenario, lambda seen: [10])
    cheat = day(scenario, lambda seen: [10 + swing_kw * (-1) ** seen.steps_left])
    assert cheat["exported_kwh"].sum() == 0
    assert cheat["reward"].sum() < honest["reward"].sum()


@pytest.mark.parametrize("cheat", ["import more than the load", "charge an absent vehicle"])
@pytest.mark.parametrize("more_kw", [0.2, 8])
def test_a_negative_price_cannot_be_milked(cheat, more_kw):
    van = VAN | {"sessions": [VAN["sessions"][0] | {"chance": 0}]}
    scenario = site(
        van, tie={"buy_per_kwh": -0.25}, loads=[{"name": "L", "bus": 2, "scale": 10, "zip": [1, 0, 0]}]
    )
    honest = day(scenario, lambda seen: [10, 0], action="dict")
    greedy = day(scenario, lambda seen: [10 + more_kw, -more_kw * ("vehicle" in cheat)], action="dict")
    assert greedy["charged_kwh"].sum() == 0
    assert greedy["reward"].sum() < honest["reward"].sum()
