"""Forecasts of format 2 are causal; those of format 1 give the truth away."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from episodes import make, small_grid

from dcmg_gym.data.profiles import load_profiles

LEADS = np.arange(1, 20)
TEST_DAY = 45  # Of the data below.


def watch(env, seed=0, **start):
    idle = np.zeros(env.action_space.shape)
    return np.array([env.reset(seed=seed, options=start)[0]] + [env.step(idle)[0] for _ in range(95)])


@cache
def val_days(scenario):
    env = make(scenario, split="val")
    return env.interface.read(np.array([watch(env, day, day=day) for day in range(env.n_days)]))


def series_of(seen, kind):
    """The truth [days, steps] and the forecasts [days, steps, leads]."""
    load, pv = (seen.load_kw, seen.load_forecast_kw), (seen.pv_kw[..., 0], seen.pv_forecast_kw[..., 0])
    return {"load": load, "pv": pv, "net load": (load[0] - pv[0], load[1] - pv[1])}[kind]


def observed_with(folder, change, forecasts):
    """A held-out day on data that `change(table)` has altered."""
    shipped = load_profiles(make("four_bus").scenario)
    values = shipped.values[96 * 120 : 96 * 180]
    table = pd.DataFrame(
        {"sun": 30 * values[:, shipped.pv_column[0]], "use": 20 * values[:, shipped.load_column[0, 0]]},
        pd.date_range("2021-05-01", periods=len(values), freq="15min", name="time"),
    )
    table.iloc[0] = 99.0  # The data's peak scales the observation, and is no news of any day.
    change(table.iloc[96 * TEST_DAY :].to_numpy(copy=True), table)
    folder.mkdir()
    table.to_csv(folder / "data.csv")
    series = {name: {"file": str(folder / "data.csv"), "column": name, "unit": "kW"} for name in table}
    splits = {"val": [["2021-06-01", "2021-06-07"]], "test": [["2021-06-15", "2021-06-29"]]}
    scenario = small_grid(pv_kw=0, series=series, splits=splits, uncertainty={"forecasts": forecasts})
    scenario["loads"][0] |= {"series": "use", "scale": 1}
    return watch(make(scenario, split="test"), day=0)


def reverse_each_three_hours_from_noon(rows, table):
    table.iloc[96 * TEST_DAY + 48 :] = rows[48:].reshape(-1, 12, 2)[:, ::-1].reshape(-1, 2)


def halve_the_afternoon(rows, table):
    table.iloc[96 * TEST_DAY + 48 : 96 * TEST_DAY + 60] = rows[48:60] / 2


@pytest.mark.parametrize(
    ("forecasts", "change", "shows"),
    [
        ("causal", reverse_each_three_hours_from_noon, False),
        ("causal", halve_the_afternoon, True),  # The report tells of that.
        ("perturbed", reverse_each_three_hours_from_noon, True),
    ],
)
def test_nothing_finer_than_the_weather_report_is_seen_before_it_happens(tmp_path, forecasts, change, shows):
    plain = observed_with(tmp_path / "plain", lambda rows, table: None, forecasts)
    changed = observed_with(tmp_path / "changed", change, forecasts)
    assert (np.abs(plain[:48] - changed[:48]).max() > 1e-6) == shows
    assert np.abs(plain[48:] - changed[48:]).max() > 1e-3


def inverted_error_kw(scenario, lead=8):
    """Solve two successive forecasts for the truth, as the AR(1) error of format 1 allows."""
    truth, forecast = series_of(val_days(scenario), "pv")
    t, memory = np.arange(36, 52), np.exp(-0.25 / 4)
    news = (forecast[:, t, 0] - truth[:, t + 1]) / truth[:, t + 1].clip(min=1e-9)
    guess = (forecast[:, t, lead - 1] - forecast[:, t + 1, lead - 2]) / (news * memory ** (lead - 1) + 1e-12)
    plain = forecast[:, t + 1, lead - 2]
    return [np.median(np.abs(found - truth[:, t + lead])) for found in (guess, plain)]


def test_inverting_forecasts_gives_the_truth_of_v0_and_nothing_on_v1():
    inverted, plain = inverted_error_kw("feeder16")
    assert inverted < 0.01 < 2 < plain
    inverted, plain = inverted_error_kw("feeder16_v1")
    assert inverted > plain > 2


def test_a_regression_on_past_forecasts_does_not_find_the_truth_of_v1():
    """All forecasts and measurements of the last hour, fitted on half of the days and tried on the rest."""
    truth, forecast = series_of(val_days("feeder16_v1"), "pv")
    t, lead = np.arange(28, 64), 8
    past = [np.dstack([forecast[:, t - back], truth[:, t - back]]) for back in range(4)]
    x, y = np.concatenate(past, axis=-1), truth[:, t + lead]
    fit, tried = x[::2].reshape(-1, 80), x[1::2].reshape(-1, 80)
    weights = np.linalg.solve(fit.T @ fit + 100 * np.eye(80), fit.T @ y[::2].ravel())
    fitted, plain = tried @ weights - y[1::2].ravel(), forecast[1::2, t, lead - 1] - y[1::2]
    assert fitted.std() > 0.85 * plain.std()


def rms_errors_kw(scenario, kind):
    truth, forecast = series_of(val_days(scenario), kind)
    return np.array([np.sqrt(np.mean((forecast[:, :-k, k - 1] - truth[:, k:]) ** 2)) for k in LEADS])


def test_errors_of_the_net_load_on_v1_are_about_those_of_v0():
    old, new = (rms_errors_kw(scenario, "net load") for scenario in ("feeder16", "feeder16_v1"))
    assert new.mean() == pytest.approx(old.mean(), rel=0.25)


@pytest.mark.parametrize("kind", ["load", "pv"])
def test_errors_on_v1_grow_with_the_lead(kind):
    assert (np.diff(rms_errors_kw("feeder16_v1", kind)[[0, 1, 3, 7, 15]]) > 0).all()


def test_wind_has_errors_of_its_own():
    def forecasts(**uncertainty):
        units = [{"name": "turbine", "series": "demand", "scale": 3}]
        env = make({"extends": "building", "units": units, "uncertainty": uncertainty})
        return env.interface.read(watch(env, day=100))

    usual, worse = forecasts(), forecasts(wind_forecast_error=0.9)
    np.testing.assert_array_equal(usual.pv_forecast_kw, worse.pv_forecast_kw)
    assert np.abs(usual.wind_forecast_kw - worse.wind_forecast_kw).max() > 0.1
