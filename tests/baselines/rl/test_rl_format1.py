"""The outlook and the action mapping of the policies of format 1."""

from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dcmg_baselines.rl.format1.mapping import PRIORITY_LEAD, share_by_priority
from dcmg_baselines.rl.format1.pilot import MappedPilot
from dcmg_baselines.rl.rollout import Batch
from dcmg_baselines.rl.shipped import shipped_policy
from dcmg_gym import load_scenario
from dcmg_gym.evaluation.protocol import make_protocol


def without(kind):
    content = load_scenario("four_bus").model_dump(mode="json", by_alias=True, exclude_none=True)
    content["units"] = [unit for unit in content["units"] if unit["kind"] != kind]
    if kind == "pv":
        del content["series"]["sun"]
    return content


def day_of(scenario, choose, count=8, **options):
    """Each step's features, choices and info, for days spread over the year."""
    env = gym.make_vec("dcmg/Custom-v0", count, scenario=scenario, threads=1, **options)
    pilot = MappedPilot(env.interface)
    observation, _ = env.reset(seed=0, options={"day": (np.arange(count) * env.n_days // count).tolist()})
    for _ in range(env.scenario.timing.steps_per_day):
        view = pilot.view(observation)
        action = pilot.action(view, choose((count, pilot.mapping.size)))
        assert env.action_space.contains(action)
        observation, _, _, _, info = env.step(action)
        yield pilot, view, info


@settings(max_examples=100)
@given(
    total=st.floats(0, 200),
    limits=arrays(float, 3, elements=st.floats(0, 40)),
    priority=arrays(float, 3, elements=st.floats(-1, 1)),
)
def test_shares_make_the_total_in_order_of_priority(total, limits, priority):
    (shares,) = share_by_priority(np.array([total]), limits[None], priority[None], np.array([40, 50, 60]))
    assert shares.sum() == pytest.approx(min(total, limits.sum()), abs=1e-6)
    assert np.all((shares >= 0) & (shares <= limits + 1e-9))
    for first, later in zip(*np.nonzero(priority[:, None] - priority > PRIORITY_LEAD), strict=True):
        assert shares[later] < 1e-6 or shares[first] == pytest.approx(limits[first], abs=1e-6)


def test_any_choices_balance_the_feeder_without_the_safety_layer():
    generator = np.random.default_rng(0)

    def choose(shape):
        return generator.uniform(-1.5, 1.5, shape)

    curtailed_kwh = 0.0
    for _, _, info in day_of("feeder16", choose, count=32):
        assert not (info["penalty_limit"] + info["penalty_imbalance"] + info["penalty_split"]).any()
        curtailed_kwh += info["curtailed_kwh"].sum()
    assert curtailed_kwh > 0


def test_choices_of_zero_turn_no_battery_and_store_the_surplus():
    pilot, view, _ = list(day_of("feeder16", np.zeros))[-1]
    assert not view.observed.modes[:, pilot.mapping.batteries].any()
    assert view.observed.soc[:, 2].max() == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize(
    "scenario",
    ["site380", "feeder16_faults", "mesh40", *map(without, ("battery", "pv", "dispatchable"))],
    ids=["money", "faults", "mesh", "no battery", "no pv", "no generator"],
)
def test_every_kind_of_scenario_has_features(scenario):
    generator, seen = np.random.default_rng(0), []
    for pilot, view, info in day_of(scenario, generator.standard_normal, count=4, safety_layer=True):
        seen.append(pilot.features(view))
        assert not (info["penalty_limit"] + info["penalty_split"]).any()
    features = np.concatenate(seen)
    assert features.shape[1] == pilot.n_features
    assert np.isfinite(features).all()


def test_the_outlook_knows_more_of_unseen_days_than_their_mean_does():
    with closing(Batch(make_protocol(), "val", 49, 1, version=1)) as batch:
        batch.pilot.outlook.weights, views = shipped_policy("rl").outlook, []
        batch.costs(lambda _: views.append(batch.view) or np.zeros((49, 11)), range(49), list(range(49)))
    true_kwh = sum(np.maximum(-view.margin_kw[:, 0], 0) for view in views[24:]) / 4
    assert np.std(views[24].coming_kwh - true_kwh) < 0.6 * np.std(true_kwh)
    assert not views[90].coming_kwh.any()
