"""The splits of a network against a plain search of every choice of modes."""

from itertools import pairwise, product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dcmg_gym import load_scenario
from dcmg_gym.scenario.graph import Island, Split, topology
from dcmg_gym.scenario.schema import Scenario


def network(buses, lines, generators):
    return Scenario.model_validate(
        {
            "format_version": 1,
            "name": "graph",
            "network": {"buses": buses, "nominal_v": 100, "min_v": 90, "max_v": 110},
            "lines": [{"from": a, "to": b, "resistance_ohm": 1.0} for a, b in lines],
            "units": [
                {"name": f"D{bus}", "kind": "dispatchable", "bus": bus, "max_kw": 1} for bus in generators
            ],
        }
    )


def parts(scenario, present, closed):
    """A label for each bus that is present."""
    out = {unit.bus for unit, here in zip(scenario.units, present, strict=True) if not here}
    ends = [(line.from_bus, line.to_bus) for line, on in zip(scenario.lines, closed, strict=True) if on]
    a, b = np.array([pair for pair in ends if not out & set(pair)], dtype=int).reshape(-1, 2).T
    size = scenario.network.buses + 1
    labels = connected_components(coo_array((np.ones(len(a)), (a, b)), shape=(size, size)), directed=False)[1]
    return {bus: labels[bus] for bus in range(1, size) if bus not in out}


def is_split(scenario, modes, available, closed):
    whole, now = parts(scenario, available, closed), parts(scenario, np.logical_and(modes, available), closed)
    return len(set(now.values())) > len({whole[bus] for bus in now})


def test_the_papers_feeder_needs_one_of_its_generators():
    assert topology(load_scenario("paper_day")).splits == (Split(off=(0, 1)),)


def test_a_trip_leaves_the_other_generator_critical_and_an_open_line_makes_islands():
    scenario = load_scenario("paper_day")
    assert topology(scenario, [False, True, True, True, True, True]).splits == (Split(off=(1,)),)
    closed = [(line.from_bus, line.to_bus) != (3, 4) for line in scenario.lines]
    assert topology(scenario, None, closed).islands == (
        Island((0, 1, 3, 4, 5), tuple(range(10))),
        Island((2,), ()),
    )


def test_a_generator_behind_another_may_be_off_with_it_but_not_on_without_it():
    assert topology(network(3, [(1, 2), (2, 3)], [2, 3])).splits == (Split(off=(0,), on=(1,)),)


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_the_splits_are_exactly_the_modes_that_cut_an_island(seed):
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(2, 10))
    lines = [(int(rng.integers(1, bus)), bus) for bus in range(2, buses + 1)]
    lines += [tuple((rng.choice(buses, 2, replace=False) + 1).tolist()) for _ in range(rng.integers(5))]
    scenario = network(buses, lines, (rng.permutation(buses)[: rng.integers(1, 7)] + 1).tolist())
    available, closed = rng.random(len(scenario.units)) > 0.1, rng.random(len(lines)) > 0.1
    found = topology(scenario, available, closed)
    assert found.exact
    for modes in product((0, 1), repeat=len(available)):
        assert any(split.happens(modes) for split in found.splits) == is_split(
            scenario, modes, available, closed
        )


def test_exponentially_many_splits_give_way_to_a_safe_few():
    paths = [(1, bus, bus + 1, bus + 2, 2) for bus in range(3, 33, 3)]
    scenario = network(32, [pair for path in paths for pair in pairwise(path)], range(3, 33))
    found = topology(scenario)
    assert not found.exact
    everything = [True] * 30, [True] * len(scenario.lines)
    choices = (np.random.default_rng(0).random((400, 30)) < 0.85).astype(int)
    allowed = [modes for modes in choices if not any(split.happens(modes) for split in found.splits)]
    assert len(allowed) > 10
    assert not any(is_split(scenario, modes, *everything) for modes in allowed)
