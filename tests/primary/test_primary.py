import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcmg_gym import InputError, load_scenario, secondary
from dcmg_gym.primary import Gains, Primary, controller_gains
from dcmg_gym.primary.gains import why_unstable
from dcmg_gym.primary.radau import radau_voltages_v

FILTER = {"resistance_ohm": 2e-4, "inductance_h": 1.9e-6, "capacitance_f": 2.2}
PAPER_GAINS = {"k1": -1, "k2_ohm": 2e-8, "k3_per_s": 17.54}
TIMES_S = np.concatenate([[0], np.geomspace(1e-6, 5, 1500)])


def one_bus(load_kw=10.0, zip_shares=(0, 0, 1), **converter):
    battery = {
        "name": "B",
        "kind": "battery",
        "bus": 1,
        "capacity_kwh": 1e4,
        "charge_kw": 100,
        "discharge_kw": 100,
    }
    return load_scenario(
        {
            "network": {"buses": 1, "nominal_v": 100, "min_v": 90, "max_v": 110},
            "units": [battery | {"initial_mode": 1, "converter": FILTER | converter}],
            "loads": [{"name": "L", "bus": 1, "scale": load_kw, "zip": zip_shares}],
        }
    )


def held_at(scenario, *voltages_and_load_shares):
    """Steady states of a one-bus scenario."""
    instants = []
    for voltage_v, share in voltages_and_load_shares:
        load_zip_kw = share * secondary.typical_zip_kw(scenario)
        problem = secondary.scpf_problem(scenario, modes=[1], reference_kw=[0], load_zip_kw=load_zip_kw)
        instants.append((problem, secondary.solve_power_flow(problem, [voltage_v])))
    return secondary.steady_states(*instants)


def growth_per_s(gains, slope_s=0.0, **changes):
    """The largest real part of an eigenvalue of one unit with a load of that incremental conductance."""
    ohm, henry, farad = (FILTER | changes).values()
    k1, k2, k3 = gains
    matrix = [
        [-slope_s / farad, 1 / farad, 0],
        [(k1 - 1) / henry, (k2 - ohm) / henry, k3 / henry],
        [-1, 0, 0],
    ]
    return np.linalg.eigvals(matrix).real.max()


@pytest.fixture(scope="module")
def eventful():
    """The paper's feeder at noon, with one kind of event at the start of each step."""
    faults = [
        {"kind": "line_open", "target": [7, 8], "start_h": 13.25, "duration_h": 0.25},
        {"kind": "line_open", "target": [15, 16], "start_h": 13.75, "duration_h": 0.25},
        {"kind": "unit_trip", "target": "B5", "start_h": 14.25, "duration_h": 0.25},
        {"kind": "load_surge", "target": "L10", "start_h": 14.75, "duration_h": 0.25, "factor": 4},
    ]
    scenario = load_scenario({"extends": "paper_day", "contingencies": {"events": faults}})
    env = gym.make("dcmg/Custom-v0", scenario=scenario, action="dict").unwrapped
    observation, _ = env.reset(seed=0)
    for step in range(61):
        seen = env.interface.read(observation)
        d1, mppt = step != 49, step != 51
        pv_kw = seen.pv_kw[0] - (0 if mppt else 30)
        rest_kw = seen.load_kw - pv_kw
        each_kw = max(rest_kw / (1 + d1), 10)
        battery_kw = (rest_kw - each_kw * (1 + d1)) / 3
        power_kw = [each_kw * d1, each_kw, *[battery_kw] * 3, pv_kw]
        observation, *_ = env.step(env.interface.action([d1, 1, 0, 0, 0, mppt], power_kw, seen))
    return scenario, env.history().points


EVENTS = {
    "D1 unplugs": (49, lambda old, new: np.isfinite(old.voltage_v[0]) and np.isnan(new.voltage_v[0])),
    "D1 plugs in": (50, lambda old, new: np.isnan(old.voltage_v[0]) and np.isfinite(new.voltage_v[0])),
    "PV is curtailed": (51, lambda old, new: (old.role[5], new.role[5]) == (2, 1)),
    "PV returns to MPPT": (52, lambda old, new: (old.role[5], new.role[5]) == (1, 2)),
    "a line opens": (53, lambda old, new: new.line_live.sum() == old.line_live.sum() - 1),
    "a line closes": (54, lambda old, new: new.line_live.sum() == old.line_live.sum() + 1),
    "a bus goes dark": (55, lambda old, new: np.isfinite(old.voltage_v[15]) and np.isnan(new.voltage_v[15])),
    "a dark bus returns": (
        56,
        lambda old, new: np.isnan(old.voltage_v[15]) and np.isfinite(new.voltage_v[15]),
    ),
    "a battery trips": (57, lambda old, new: (old.role[4], new.role[4]) == (1, 0)),
    "a battery returns": (58, lambda old, new: (old.role[4], new.role[4]) == (0, 1)),
    "a load surges": (59, lambda old, new: new.zip_kw[9].sum() > 3 * old.zip_kw[9].sum()),
}


def rows_of(points, rows):
    return type(points)(*(field[rows] for field in points))


@pytest.mark.parametrize("event", EVENTS)
def test_event_matches_radau_and_settles_on_the_power_flow(eventful, event):
    scenario, points = eventful
    step, happened = EVENTS[event]
    row = 15 * step
    assert happened(rows_of(points, row - 1), rows_of(points, row))
    primary = Primary(scenario)
    ours = primary.waveforms(points, row, TIMES_S)
    reference_v, final_v = radau_voltages_v(scenario, points, row, TIMES_S), points.voltage_v[row]
    assert np.nanmax(np.abs(reference_v - final_v)) > 0.05
    np.testing.assert_allclose(ours.voltage_v, reference_v, atol=0.01, rtol=0)
    np.testing.assert_allclose(ours.voltage_v[-1], final_v, atol=1e-4, rtol=0)

    # The summary stops early, yet must agree with the whole of Radau's curve.
    worst = primary.transients(rows_of(points, [row - 1, row]))
    low_v, high_v = np.minimum(reference_v[0], final_v), np.maximum(reference_v[0], final_v)
    assert not worst.diverged
    assert worst.lowest_v == pytest.approx(np.nanmin(reference_v), abs=2e-3)
    assert worst.highest_v == pytest.approx(np.nanmax(reference_v), abs=2e-3)
    assert worst.excursion_v == pytest.approx(
        np.nanmax([reference_v - high_v, low_v - reference_v]), abs=2e-3
    )
    outside = np.nanmax(np.abs(reference_v - final_v), axis=1) > 0.01
    assert worst.settling_s == pytest.approx(TIMES_S[outside][-1], rel=0.03)


def test_radau_tells_a_wrong_circuit_apart(eventful):
    scenario, points = eventful
    other = load_scenario({"extends": scenario, "network": {"bus_capacitance_f": 6}})
    ours_v = Primary(other).waveforms(points, 15 * 49, TIMES_S).voltage_v
    assert np.nanmax(np.abs(ours_v - radau_voltages_v(scenario, points, 15 * 49, TIMES_S))) > 0.01


@pytest.mark.parametrize("name", ["site380", "four_bus", "mesh20"])
def test_random_actions_match_radau_with_derived_gains(name):
    env = gym.make("dcmg/Custom-v0", scenario=name).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(50):
        env.step(env.action_space.sample())
    points, primary = env.history().points, Primary(name)
    jumps_v = np.nanmax(np.abs(np.diff(points.voltage_v, axis=0)), axis=1)
    for row in 1 + np.argsort(jumps_v)[-2:]:
        reference_v = radau_voltages_v(env.scenario, points, row, TIMES_S)
        np.testing.assert_allclose(
            primary.waveforms(points, row, TIMES_S).voltage_v, reference_v, atol=0.01, rtol=0
        )


def test_currents_keep_kirchhoffs_law_before_and_after(eventful):
    scenario, points = eventful
    row = 15 * 52
    waves = Primary(scenario).waveforms(points, row, [-1, 10])
    for at, side in enumerate([row - 1, row]):
        voltage_v, ratio = waves.voltage_v[at], waves.voltage_v[at] / 100
        inflow_a = np.zeros(16)
        inflow_a[:6] = waves.unit_current_a[at]
        for line, current_a in zip(scenario.lines, waves.line_current_a[at], strict=True):
            inflow_a[[line.from_bus - 1, line.to_bus - 1]] += -current_a, current_a
        load_kw = (points.zip_kw[side] * ratio[:, None] ** [2, 1, 0]).sum(axis=1)
        np.testing.assert_allclose(inflow_a * voltage_v / 1e3, load_kw, atol=1e-3)


def test_many_events_give_the_worst_of_each(eventful):
    scenario, points = eventful
    primary, rows = Primary(scenario), np.arange(730, 752)
    each = np.array([primary.transients(rows_of(points, [row, row + 1])) for row in rows[:-1]])
    expected = [each[:, 0].min(), *each[:, 1:].max(axis=0)]
    np.testing.assert_allclose(primary.transients(rows_of(points, rows)), expected, atol=1e-9)


def test_it_stops_once_the_transient_has_died(eventful):
    scenario, points = eventful
    primary = Primary(scenario)
    assert primary.waveforms(points, 15 * 49, []).steps < 150
    assert primary.waveforms(rows_of(points, [700, 700]), 1, []).steps == 1


@given(st.floats(-5, 3), st.floats(-6e-4, 6e-4), st.floats(-300, 1500))
def test_the_stabilising_set_is_where_a_lone_unit_is_stable(k1, k2_ohm, k3_per_s):
    gains = Gains(k1, k2_ohm, k3_per_s)
    if abs(growth := growth_per_s(gains)) > 1e-6:
        assert (why_unstable(gains, FILTER["resistance_ohm"], FILTER["inductance_h"]) is None) == (growth < 0)


UNSTABLE = [
    ({"k1": 1.5}, "k1 = 1.5: must be below 1"),
    ({"k2_ohm": 5e-4}, "k2_ohm = 0.0005: must be below the filter's resistance of 0.0002"),
    ({"k3_per_s": -20}, "k3_per_s = -20: must be above 0"),
    ({"k3_per_s": 400}, r"k3_per_s = 400: must be below .* = 210\.5"),
]


@pytest.mark.parametrize(("change", "reason"), UNSTABLE)
def test_unstable_gains_are_refused_and_do_diverge(change, reason):
    scenario = one_bus(zip_shares=(1, 0, 0), **PAPER_GAINS | change)
    with pytest.raises(InputError, match=rf"units\[0\]\.converter\.{reason}"):
        gym.make("dcmg/Custom-v0", scenario=scenario, primary="dynamic")
    points = held_at(scenario, (100, 1), (100.1, 1))
    waves = Primary(scenario, check_gains=False).waveforms(points)
    assert waves.transients.diverged
    assert np.nanmax(np.abs(waves.voltage_v - 100)) > 50
    assert not Primary(one_bus(zip_shares=(1, 0, 0), **PAPER_GAINS)).transients(points).diverged


@pytest.mark.parametrize("load_step", [1e-4, 0.05])
@pytest.mark.parametrize("load_kw", [5, 9, 10.5, 20, 90])
def test_constant_power_diverges_where_the_eigenvalues_say(load_kw, load_step):
    """The limit is 9.65 kW. Even a step of a watt must not be taken for a transient that has died."""
    scenario = one_bus(load_kw, capacitance_f=0.01, **PAPER_GAINS)
    unstable = growth_per_s(PAPER_GAINS.values(), -1e3 * load_kw / 100**2, capacitance_f=0.01) > 0
    assert unstable == (load_kw > 9.65)
    assert (
        Primary(scenario).transients(held_at(scenario, (100, 1 - load_step), (100, 1))).diverged == unstable
    )


def test_a_slow_stable_transient_takes_the_whole_tick_and_has_not_diverged():
    scenario = one_bus(zip_shares=(1, 0, 0), **PAPER_GAINS | {"k3_per_s": 0.01})
    worst = Primary(scenario).transients(held_at(scenario, (100, 1), (105, 1)))
    assert (worst.settling_s, worst.diverged) == (60, False)


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@settings(max_examples=60)
@given(powers_of_ten(-5, 0) | st.just(0.0), powers_of_ten(-7, -1), powers_of_ten(-5, 1))
def test_derived_gains_hold_any_filter_under_its_rated_constant_power(ohm, henry, farad):
    converter = {"resistance_ohm": ohm, "inductance_h": henry, "capacitance_f": farad}
    scenario = one_bus(100, **converter)
    assert growth_per_s(controller_gains(scenario)[0], -10, **converter) < 0
    worst = Primary(scenario).transients(held_at(scenario, (100, 0.01), (100, 1)))
    assert not worst.diverged
    assert worst.excursion_v < 4


def test_given_gains_are_kept_and_the_rest_derived():
    (gains,) = controller_gains(one_bus(k1=-7.0))
    assert gains.k1 == -7
    assert growth_per_s(gains) < 0


def play(scenario, steps, **options):
    env = gym.make("dcmg/Custom-v0", scenario=scenario, action="dict", **options)
    env.reset(seed=0)
    action = {"mode": np.ones(1, np.int8), "power_kw": np.array([scenario.loads[0].scale], np.float32)}
    return [env.step(action) for _ in range(steps)]


def test_the_environment_charges_a_divergence_and_goes_on():
    scenario = one_bus(90, (0.1, 0, 0.9), capacitance_f=0.01, **PAPER_GAINS)
    steady, dynamic = play(scenario, 3), play(scenario, 3, primary="dynamic")
    for (calm, calm_reward, *_, calm_info), (seen, reward, *ended, info) in zip(steady, dynamic, strict=True):
        assert (calm_info["diverged"], info["diverged"]) == (0, 1)
        assert info["voltage_violation_v"] >= 20
        assert np.isfinite([reward, *info.values()]).all()
        assert reward < calm_reward
        assert info["ems_cost"] == calm_info["ems_cost"]
        assert not any(ended)
        np.testing.assert_array_equal(seen, calm)


def test_excursions_count_in_the_voltage_penalty():
    """A soft converter dips as the load surges, though both steady states are in the band."""
    surge = {"events": [{"kind": "load_surge", "start_h": 0.25, "duration_h": 1, "factor": 4}]}
    soft = one_bus(20, (1, 0, 0), inductance_h=1e-3, capacitance_f=0.05, k1=-1)
    scenario = load_scenario({"extends": soft, "contingencies": surge})
    calm_info, info = play(scenario, 2)[1][-1], play(scenario, 2, primary="dynamic")[1][-1]
    assert calm_info["penalty_voltage"] == calm_info["excursion_v"] == 0
    assert info["penalty_voltage"] > 0
    assert info["excursion_v"] > 1
    assert 0 < info["settling_s"] < 60
    assert not info["diverged"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda primary, points: primary.waveforms(points, 0), "rows 1 to 914"),
        (lambda primary, points: primary.waveforms(points, 915), "rows 1 to 914"),
        (lambda primary, points: primary.waveforms(points, 1, [2, 1]), "ascending"),
        (lambda primary, points: primary.waveforms(points, 1, [61]), "after 60 s"),
        (lambda primary, points: primary.transients(rows_of(points, [3])), "one before and one after"),
        (lambda primary, points: primary.transients(points.voltage_v), r"give history\(\).points"),
        (lambda primary, points: Primary("four_bus").transients(points), "another scenario"),
        (lambda primary, points: Primary(one_bus(k3_per_s=0), check_gains=False), "edge of the stabilising"),
    ],
)
def test_mistakes_are_named(eventful, call, message):
    with pytest.raises(InputError, match=message):
        call(Primary(eventful[0]), eventful[1])


def test_the_example_draws_d1_unplugging(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["unplug_d1.py", str(tmp_path / "d1.png")])
    waves = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "unplug_d1.py"))["waveforms"]
    assert (tmp_path / "d1.png").read_bytes().startswith(b"\x89PNG")
    assert np.array_equal(np.isnan(waves.voltage_v[:, 0]), waves.time_s >= 0)
    np.testing.assert_allclose(waves.voltage_v[-1, 1:5], waves.reference_v[1:5], atol=0.01)
