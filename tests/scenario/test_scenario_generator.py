"""Generated networks."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dcmg_baselines import RuleAgent
from dcmg_gym import InputError, generate_scenario, load_scenario
from dcmg_gym.data.profiles import load_profiles
from dcmg_gym.data.year import shipped_year
from dcmg_gym.primary.gains import controller_gains
from dcmg_gym.review import scenario_warnings, voltage_spread_v
from dcmg_gym.scenario.generator import PEAK_OVER_MEAN, scaled_converter
from dcmg_gym.scenario.schema import Converter


@settings(max_examples=40)
@given(st.integers(2, 200), st.integers(0, 2**64))
@example(2, 0)
@example(3, 0)
@example(1000, 0)
@example(5000, 0)
def test_any_size_is_valid_meshed_suppliable_and_sane(buses, seed):
    scenario = load_scenario(generate_scenario(buses, seed))
    profiles = load_profiles(scenario)
    assert scenario.network.buses == buses <= len(scenario.lines)
    assert buses / 5 <= len(scenario.units) <= max(3, 0.63 * buses)
    assert 0 < profiles.total_load_kw().max() < sum(unit.max_kw for unit in scenario.dispatchables)
    assert voltage_spread_v(scenario, profiles) < 0.05 * scenario.network.nominal_v
    assert len(controller_gains(scenario)) == len(scenario.units)
    assert scenario_warnings(scenario) == []


@pytest.mark.parametrize("name", ["four_bus", "site380", "mesh2", "mesh1000"])
def test_honest_dispatch_serves_all_load_with_small_losses(name):
    env = gym.make("dcmg/Custom-v0", scenario=name)
    agent = RuleAgent(env)
    observation, _ = env.reset(seed=0, options={"day": 100})
    for _ in range(96):
        observation, _, _, _, info = env.step(agent.predict(observation)[0])
        assert info["unserved_kwh"] == info["dump_kwh"] == 0
        assert 0 < info["loss_kwh"] < 0.05 * info["load_kwh"]


def test_the_assumed_peaks_cover_the_shipped_data():
    for name, peak in PEAK_OVER_MEAN.items():
        assert peak - 0.1 < shipped_year(name).power_kw.max() <= peak


def test_a_name_or_a_file_gives_the_same_network_and_a_seed_another(tmp_path):
    scenario = generate_scenario(np.int64(40), np.int64(3))
    assert load_scenario("mesh40_seed3") == load_scenario(scenario.name) == scenario
    assert load_scenario("mesh40").lines == generate_scenario(40, 0).lines != scenario.lines
    (tmp_path / "mine.toml").write_text('format_version = 1\nextends = "mesh40_seed3"')
    assert load_scenario(tmp_path / "mine.toml") == scenario.model_copy(update={"name": "mine"})


@pytest.mark.parametrize(("buses", "seed"), [(1, 0), (10**9, 0), (4.5, 0), (8, -1), (8, None)])
def test_sizes_and_seeds_out_of_range_are_refused(buses, seed):
    with pytest.raises(InputError, match=r"2 to 10,000 buses|whole number"):
        generate_scenario(buses, seed)


def test_the_shipped_380_v_filters_are_the_papers_in_per_unit():
    assert scaled_converter(100, 80) == Converter()
    for name in ("four_bus", "site380"):
        for unit in load_scenario(name).units:
            rated_kw = next(
                getattr(unit, key) for key in ("max_kw", "discharge_kw", "peak_kw") if hasattr(unit, key)
            )
            assert unit.converter == scaled_converter(380, rated_kw)
