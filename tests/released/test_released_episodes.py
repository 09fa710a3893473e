"""Regression tests: released ids and scenarios give what they gave. write_fixtures.py made the record."""

import json

import numpy as np
import pytest
from released_rollouts import CASES, SCENARIOS, STORED, column_sums, hash_of, rollouts


@pytest.fixture(scope="module")
def record():
    with np.load(STORED / "episodes.npz") as file:
        return dict(file)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_keeps_its_hash(name):
    assert hash_of(name) == json.loads((STORED / "hashes.json").read_text())[name]


@pytest.mark.parametrize("case", CASES)
def test_fixed_actions_give_the_released_episodes(record, case):
    actions = record[f"{case}/actions"]
    found, tables = rollouts(case, lambda env, episode, step, observation: actions[episode, step])
    for name, table in tables.items():  # Tables may gain columns.
        found[f"{name}/sums"] = column_sums(table, record[f"{case}/{name}/columns"].tolist())
    for name, value in found.items():
        expected = record[f"{case}/{name}"]
        assert value.shape == expected.shape, name
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(value, expected, rtol=1e-5, atol=1e-6, err_msg=name)
        else:
            assert value.tolist() == expected.tolist(), name
