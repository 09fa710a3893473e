"""What the agent cannot influence: loads, PV, forecasts and contingencies."""

import numpy as np
import pytest
from episodes import dispatch, make, play, small_grid
from laws import assert_physical


def seen_all_day(env, style="random", seed=0, **start):
    first, _ = env.reset(seed=seed, options=start)
    return env.interface.read(np.array([first] + [step[0] for step in play(env, style, seed, **start)]))


def test_actions_change_neither_weather_nor_forecasts_nor_faults():
    env = make("feeder16_faults")
    one, other = seen_all_day(env, "random", 3), seen_all_day(env, "corners", 3)
    for field in ("load_kw", "pv_kw", "load_forecast_kw", "pv_forecast_kw", "unit_available", "line_closed"):
        np.testing.assert_array_equal(getattr(one, field), getattr(other, field))
    assert (one.soc != other.soc).any()


@pytest.mark.parametrize("lead", [1, 7, 19])
def test_a_perfect_forecast_is_what_will_be_observed(lead):
    seen = seen_all_day(make("feeder16_faults", forecast="perfect"), seed=8)
    np.testing.assert_allclose(seen.load_forecast_kw[:-lead, lead - 1], seen.load_kw[lead:], atol=1e-4)
    np.testing.assert_allclose(seen.pv_forecast_kw[:-lead, lead - 1], seen.pv_kw[lead:], atol=1e-4)


def test_persistence_holds_the_present():
    seen = seen_all_day(make(forecast="persistence"))
    np.testing.assert_array_equal(seen.load_forecast_kw, np.tile(seen.load_kw[:, None], 19))


def test_forecast_errors_are_unbiased_and_grow_with_the_lead():
    noisy, perfect = make(), make(forecast="perfect")

    def forecasts(env):
        return env.interface.read(
            np.array([env.reset(seed=seed)[0] for seed in range(1500)])
        ).load_forecast_kw

    errors = forecasts(noisy) / forecasts(perfect) - 1
    expected = 0.08 * np.sqrt(1 - np.exp(-2 * np.arange(1, 20) / 16))
    np.testing.assert_allclose(errors.std(axis=0), expected, rtol=0.07)
    np.testing.assert_allclose(errors.mean(axis=0), 0, atol=0.007)


def test_the_users_own_forecasts_arrive_as_they_are():
    series = {"sun": {"points": [[0, 0], [24, 48]]}, "guess": {"points": [[0, 24], [24, 72]]}}
    scenario = small_grid(pv_kw=0, series=series)
    scenario["units"][2]["forecast"] = "guess"
    scenario["loads"][0] |= {"series": "sun", "scale": 0.5, "forecast": "guess"}
    seen = seen_all_day(make(scenario))
    np.testing.assert_allclose(seen.pv_forecast_kw[10, :, 0], seen.pv_kw[11:30, 0] + 24, atol=1e-4)
    np.testing.assert_allclose(seen.load_forecast_kw[10], seen.load_kw[11:30] + 12, atol=1e-4)


def test_a_day_has_the_energy_of_its_data():
    env = make(split="test")
    play(env, day=20)
    day, profiles, minutes = env.profiles.splits["test"][20], env.profiles, env.history().minutes
    rows = slice(day * 1440 // profiles.period_min, (day + 1) * 1440 // profiles.period_min)
    pv_kw = profiles.pv_scale[0] * profiles.values[rows, profiles.pv_column[0]]
    assert minutes["PV6_available_kw"].mean() == pytest.approx(pv_kw.mean(), rel=1e-6)
    load_kw = minutes.filter(like="_nominal_kw").sum(axis=1)
    assert load_kw.mean() == pytest.approx(profiles.total_load_kw()[rows].mean(), rel=1e-3)


def test_hindsight_is_what_happens():
    env = make("feeder16_faults")
    env.reset(seed=8)
    future, seen = env.hindsight(), seen_all_day(env, seed=8)
    for field in ("load_kw", "pv_kw", "loads_kw", "unit_available", "line_closed"):
        np.testing.assert_allclose(future[field], getattr(seen, field)[:-1], atol=1e-4)
    pv_kw = env.history().minutes["PV6_available_kw"].to_numpy()
    np.testing.assert_allclose(future["mean_pv_kw"][:, 0], pv_kw.reshape(96, 15).mean(axis=1))


def test_other_periods_run():
    env = make(
        {
            "extends": "feeder16",
            "timing": {"step_min": 60, "secondary_min": 30, "tick_min": 30, "horizon_steps": 1},
        }
    )
    assert play(env, steps=24)[-1][2]
    assert len(env.history().minutes) == 48
    assert_physical(env.history())


def with_event(**event):
    return make(
        small_grid(pv_kw=10, contingencies={"events": [{"start_h": 0.25, "duration_h": 0.5, **event}]})
    )


def four_steps(env, modes, power_kw):
    """What is seen before each step, and the steps."""
    observations = [env.reset(seed=0)[0]]
    for _ in range(4):
        observations.append(dispatch(env, observations[-1], modes, power_kw)[0])
    assert_physical(env.history())
    return env.interface.read(np.array(observations[:4])), env.history().steps


def test_a_tripped_unit_is_seen_and_stops_without_paying_for_the_switch():
    seen, steps = four_steps(with_event(kind="unit_trip", target="D"), [1, 0, 1], [10, 0, 10])
    assert seen.unit_available[:, 0].tolist() == [True, False, False, True]
    np.testing.assert_allclose(steps["D_kw"], [10, 0, 0, 10], atol=1e-4)
    assert steps["ems_switching"].tolist() == [0, 0, 0, 1e6]


def test_a_part_without_a_source_goes_dark():
    env = with_event(kind="line_open", target=[3, 2])
    seen, steps = four_steps(env, [0, 1, 1], [0, 10, 10])
    assert seen.line_closed[:, 1].tolist() == [True, False, False, True]
    assert steps["unserved_kwh"].tolist() == pytest.approx([0, 5, 5, 0])
    assert env.history().minutes["bus2_v"].isna().sum() == 30


def test_pv_alone_holds_its_island_up():
    env = with_event(kind="unit_trip", target="B")
    _, steps = four_steps(env, [0, 1, 1], [0, 10, 10])
    assert steps["PV_kw"][1] == pytest.approx(10, abs=1e-4)
    assert steps["unserved_kwh"][1] == pytest.approx((20 - 10 / 0.81) / 4, abs=0.02)


def test_a_surge_is_observed_but_not_forecast():
    seen, _ = four_steps(with_event(kind="load_surge", target="L", factor=1.5), [1, 0, 1], [10, 0, 10])
    assert seen.load_kw.tolist() == pytest.approx([20, 30, 30, 20])
    assert seen.load_forecast_kw[:2, 0].max() < 23


def test_a_bad_forecast_misleads_without_changing_the_sun():
    wrong, _ = four_steps(with_event(kind="forecast_error", factor=3), [1, 0, 1], [10, 0, 10])
    right, _ = four_steps(with_event(kind="forecast_error", factor=1), [1, 0, 1], [10, 0, 10])
    assert (wrong.pv_forecast_kw / right.pv_forecast_kw)[:, 4, 0].tolist() == pytest.approx([1, 3, 3, 1])
    np.testing.assert_array_equal(wrong.pv_kw, right.pv_kw)


def test_seeded_faults_come_at_their_rate():
    faults = {"line_openings_per_day": 0.5, "duration_h": [2, 2]}
    env = make({"extends": "feeder16", "contingencies": faults}, days=200, split="all")
    closed = env.interface.read(np.array([step[0] for step in play(env, steps=200 * 96)])).line_closed
    assert (~closed).sum() / 8 / 200 == pytest.approx(0.5, abs=0.15)
    assert (~closed).any(axis=0).sum() >= 15


def test_seeded_trips_strike_only_the_units_named_and_keep_their_rate():
    faults = {"unit_trips_per_day": 2, "duration_h": [0.25, 0.25], "tripping_units": ["PV", "B"]}
    env = make(small_grid(pv_kw=10, contingencies=faults), days=60)
    up = env.interface.read(np.array([step[0] for step in play(env, steps=60 * 96)])).unit_available
    assert (~up).sum(axis=0)[0] == 0
    assert (~up).sum(axis=0)[1:] / 60 == pytest.approx([1, 1], abs=0.35)
