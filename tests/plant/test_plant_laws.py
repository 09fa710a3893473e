"""Whatever the agent does, the plant obeys the circuit laws."""

import numpy as np
import pytest
from episodes import STYLES, make, play
from hypothesis import given, settings
from hypothesis import strategies as st
from laws import assert_physical, circuit_errors_kw, rewards_by_hand
from scpf_cases import weakened

from dcmg_gym import load_scenario


def assert_sound_day(env, style, seed):
    for observation, reward, _, _, info in play(env, style, seed):
        assert observation in env.observation_space
        assert np.isfinite([reward, *info.values()]).all()
    history = env.history()
    assert_physical(history)
    return history


@pytest.mark.parametrize("style", STYLES)
def test_a_thousand_days_of_random_and_extreme_actions(style):
    env = make("feeder16", split="all")
    for seed in range(250):
        history = assert_sound_day(env, style, 1000 * STYLES.index(style) + seed)
        # Only a dispatchable unit's own bus is ever without voltage: the solver never gave up.
        assert not np.isnan(history.points.voltage_v[:, 2:]).any()


def test_the_check_of_the_laws_notices_a_millivolt():
    env = make()
    play(env, steps=4)
    minutes = env.history().minutes
    minutes.loc[17, "bus9_v"] += 1e-3
    assert circuit_errors_kw(env.scenario, minutes)["bus"] > 0.1


@settings(max_examples=60)
@given(
    buses=st.integers(2, 40),
    seed=st.integers(0, 10**6),
    longer_lines=st.sampled_from([1, 1, 10, 40]),
    rate=st.sampled_from([0, 2, 20]),
    constant_power=st.booleans(),
    restore_voltage=st.booleans(),
    style=st.sampled_from(STYLES),
    safety_layer=st.booleans(),
)
def test_generated_networks_with_contingencies(
    buses, seed, longer_lines, rate, constant_power, restore_voltage, style, safety_layer
):
    base = weakened(f"mesh{buses}_seed{seed}", longer_lines)
    kinds = ("unit_trips", "line_openings", "load_surges", "forecast_errors")
    scenario = load_scenario(
        {
            "extends": base,
            "network": {"restore_voltage": restore_voltage},
            "contingencies": {f"{kind}_per_day": rate for kind in kinds},
            "loads": [{"name": load.name, "zip": [0, 0, 1]} for load in base.loads if constant_power],
        }
    )
    assert_sound_day(make(scenario, safety_layer=safety_layer), style, seed)


@pytest.mark.parametrize(
    "scenario", ["feeder16", "feeder16_faults", "feeder16_faults_v1", "site380", "four_bus"]
)
@pytest.mark.parametrize("style", ["corners", "far outside"])
def test_the_reward_follows_from_the_minutes(scenario, style):
    env = make(scenario)
    rewards = [reward for _, reward, *_ in play(env, style, seed=3)]
    np.testing.assert_allclose(rewards, rewards_by_hand(env.scenario, env.history().minutes), rtol=1e-8)


def test_a_thousand_buses_run():
    env = make("mesh1000")
    play(env, steps=4)
    assert_physical(env.history())
