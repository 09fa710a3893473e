"""The rule's compiled code, and the way of observations to it."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from dcmg_baselines import RuleAgent, RuleSettings
from dcmg_baselines.fleet import Generators, table
from dcmg_baselines.rule import shares
from dcmg_baselines.rule.arrays import SLOT
from dcmg_gym import InputError, load_scenario
from dcmg_gym.compiler import entry_point


def test_shares_of_a_total():
    def shared(how, total):
        slots = table(SLOT, 5, limit=[1, 5, 0, 4, 9], rank=[0, -5, -9, 0, -9])
        how(float(total), slots, 4)
        return slots["share"].tolist()

    fill, level = (entry_point(how.py_func) for how in (shares.fill, shares.level))
    assert shared(level, 7) == [1, 3, 0, 3, 0]
    assert shared(fill, 7) == [1, 5, 0, 1, 0]
    assert shared(level, 99) == shared(fill, 99) == [1, 5, 0, 4, 0]
    assert shared(level, -1) == shared(fill, -1) == [0] * 5


def test_generators_share_at_one_marginal_cost():
    weights = [{"name": "D1", "power_weight": 100}, {"name": "D2", "power_weight": 300}]
    generators = Generators(load_scenario({"extends": "paper_day", "units": weights}))
    both = np.ones(2, bool)
    assert generators.share(both, 80) == pytest.approx([60, 20])
    assert generators.share(both, 150) == pytest.approx([80, 70])
    assert generators.share(both, 999) == pytest.approx(generators.table["max_kw"])
    assert generators.share(both, 0) == pytest.approx(generators.table["min_kw"])
    assert generators.share(np.array([False, True]), 50) == pytest.approx([0, 50])


@pytest.mark.parametrize("scenario", ["feeder16_faults", "building"])
def test_a_batch_is_decided_as_its_observations_are_alone(scenario):
    faults = {"unit_trips_per_day": 10, "line_openings_per_day": 10}
    envs = gym.make_vec("dcmg/Custom-v0", 6, scenario={"extends": scenario, "contingencies": faults})
    agent, (observations, _), most_networks = RuleAgent(envs), envs.reset(seed=0), 0
    for _ in range(60):
        actions, _ = agent.predict(observations)
        assert np.array_equal(actions, [agent.predict(one)[0] for one in observations])
        available = agent.interface.read(observations).unit_available
        most_networks = max(most_networks, len(np.unique(available, axis=0)))
        observations = envs.step(actions)[0]
    assert most_networks > 2


def test_a_subclass_decides_one_observation_at_a_time():
    class Logged(RuleAgent):
        def decide(self, observed, slot):
            seen.append((slot, observed.modes.shape))
            return super().decide(observed, slot)

    envs, seen = gym.make_vec("dcmg/PaperDay-v0", 2), []
    observations, _ = envs.reset(seed=0)
    assert np.array_equal(Logged(envs).predict(observations)[0], RuleAgent(envs).predict(observations)[0])
    assert seen == [(0, (6,)), (1, (6,))]


def test_a_copy_decides_alike_until_it_is_given_other_settings():
    env = gym.make("dcmg/PaperDay-v0")
    agent, (observation, _) = RuleAgent(env), env.reset(seed=0, options={"soc": [0.45, 0.55, 0.45]})
    action, _ = agent.predict(observation)
    other = pickle.loads(pickle.dumps(agent))
    assert np.array_equal(other.predict(observation)[0], action)
    other.settings = RuleSettings(band=0.0)
    assert not np.array_equal(other.predict(observation)[0], action)


def test_what_compiled_code_cannot_check_is_refused():
    env = gym.make("dcmg/PaperDay-v0")
    agent, (observation, _) = RuleAgent(env), env.reset(seed=0)
    observed = agent.interface.read(observation)
    with pytest.raises(ValueError, match="cannot reshape"):
        agent.decide(observed._replace(soc=observed.soc[:2]), 0)
    for field in ("soc", "load_forecast_kw", "pv_kw"):
        with pytest.raises(InputError, match="NaN"):
            agent.decide(observed._replace(**{field: getattr(observed, field) * np.nan}), 0)
