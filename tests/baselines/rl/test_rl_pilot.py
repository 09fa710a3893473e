"""The rows, the outlook and the lessons that stand between the forms for learning and a network."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from dcmg_baselines.rl.imitation import lessons_of
from dcmg_baselines.rl.network import shared_network
from dcmg_baselines.rl.rollout import Batch
from dcmg_gym.evaluation.agents import enter_agent
from dcmg_gym.evaluation.protocol import make_protocol


def only(*kept):
    names = ("D1", "D2", "B3", "B4", "B5", "PV6")
    units = [{"name": name, "remove": True} for name in names if name not in kept]
    return {"extends": "feeder16", "units": units, "series": {"remove": ["pv"] * ("PV6" not in kept)}}


def views_of(batch, days):
    views, still = [], np.zeros((batch.count, batch.pilot.n_choices))
    costs = batch.costs(lambda _: views.append(batch.view) or still, days, days)
    return views, costs


@pytest.mark.parametrize(
    "scenario",
    ["building", "mesh40", only("D2", "PV6"), only("D2"), only("B3")],
    ids=["all kinds", "mesh", "no battery", "a generator", "a battery"],
)
def test_each_choice_comes_from_its_own_units_row(scenario):
    with closing(Batch(make_protocol(None, scenario, "train"), "train", 2, 1)) as batch:
        pilot, features, generator = batch.pilot, batch.reset([0, 1], [0, 1]), np.random.default_rng(0)
    network = shared_network(pilot.gather, pilot.pool, features, (4,), generator)
    assert np.array_equal(network(features), np.zeros((2, pilot.n_choices)))

    network = replace(network, parameters=generator.normal(0, 0.1, len(network.parameters)))
    units = [name.rpartition("_")[0] for name in pilot.choice_names]
    for at, name in enumerate(batch.interface.observation_names):
        owner, _, key = name.rpartition("_")
        if owner in units and key in ("mode", "charge", "urgency"):
            changed = network(features + (np.arange(pilot.n_features) == at)) != network(features)
            assert changed[0].tolist() == [unit == owner for unit in units]


def test_the_outlook_knows_more_of_unseen_days_than_their_mean_does():
    protocol = make_protocol("Feeder16-v1")
    with closing(Batch(protocol, "train", 134, 1)) as batch, closing(Batch(protocol, "val", 49, 1)) as val:
        batch.coarse = val.coarse = True
        batch.pilot.outlook.fit(views_of(batch, list(range(0, 267, 2)))[0])
        views, _ = views_of(val, list(range(49)))
    margin = np.array(views)[32:, :, val.interface.observation_names.index("margin")]
    surplus_kw = np.maximum(-margin / np.sqrt(1 - margin**2), 0) / 3 * val._env.profiles.total_load_kw().max()
    true = surplus_kw.sum(axis=0) / 4 / (0.8 * 550 / 0.9)
    assert np.std(batch.pilot.outlook(views[32]) - true) < 0.5 * np.std(true)
    assert batch.pilot.outlook(views[90]).max() < 1e-6


def test_the_coarse_plant_costs_nearly_but_not_quite_the_same():
    with closing(Batch(make_protocol("Feeder16-v1"), "train", 4, 1)) as batch:
        _, fine = views_of(batch, [0, 60, 120, 180])
        batch.coarse = True
        _, coarse = views_of(batch, [0, 60, 120, 180])
    assert 0 < abs(coarse.sum() / fine.sum() - 1) < 0.05


def test_choices_within_a_lesson_repeat_the_teachers_switches():
    protocol = make_protocol(split="train")
    with closing(Batch(protocol, "train", 1, 1)) as batch:
        lessons = lessons_of(batch.pilot, protocol, enter_agent("rule", protocol), 100, 0)
        assert np.all(lessons.low <= lessons.high)
        middles, seen = iter((lessons.low + lessons.high)[:, None] / 2), []
        batch.costs(lambda features: seen.append(features[0]) or next(middles), [0], [100])
    modes = [batch.interface.observation_names.index(f"B{k}_mode") for k in (3, 4, 5)]
    assert np.diff(lessons.features[:, modes], axis=0).any(axis=1).sum() >= 2
    assert (np.array(seen)[:, modes] == lessons.features[:, modes]).mean() > 0.95
