"""The safety layer against a search that shares no code with it."""

from itertools import product

import numpy as np
import pytest
from episodes import actions, make, play, small_grid
from laws import allowed_kw
from scipy.optimize import brentq


def ranges_kw(scenario, seen, modes):
    socs = dict(zip((battery.name for battery in scenario.batteries), seen.soc, strict=True))
    row = {f"{unit.name}_mode": mode for unit, mode in zip(scenario.units, modes, strict=True)}
    row["PV6_available_kw"] = seen.pv_kw[0]
    return np.array([allowed_kw(unit, row, socs.get(unit.name), 0.25) for unit in scenario.units]).T


def nearest(scenario, seen, modes, power_kw):
    """The fewest flips and then the least distance, over all modes of the paper's feeder."""
    found = []
    for other in product((0, 1), repeat=6):
        low, high = ranges_kw(scenario, seen, other)
        if any(other[:2]) and low.sum() - 0.05 <= seen.load_kw <= high.sum() + 0.05 and high[5] >= 0:
            total = np.clip(seen.load_kw, low.sum(), high.sum())
            shift = brentq(lambda s, a=low, b=high, t=total: np.clip(power_kw + s, a, b).sum() - t, -1e3, 1e3)
            found.append(
                (np.sum(other != modes), np.linalg.norm(np.clip(power_kw + shift, low, high) - power_kw))
            )
    return min(found)


def test_it_moves_an_action_to_the_nearest_feasible_one():
    env, rng = (
        make(action="dict", observation="dict", safety_layer=True, random_start=True),
        np.random.default_rng(0),
    )
    flips_seen = set()
    for seed in range(4):
        observation, _ = env.reset(seed=seed)
        for _ in range(96):
            seen, modes = env.interface.read(observation), rng.integers(2, size=6)
            power_kw = rng.uniform(-70, 100, 6)
            modes[5] |= seen.pv_kw[0] < 0.01
            power_kw[5] = seen.pv_kw[0] if modes[5] else power_kw[5]
            observation, *_, info = env.step({"mode": modes, "power_kw": power_kw})
            flips, distance_kw = nearest(env.scenario, seen, modes, power_kw)
            assert (info["safety_mode_changes"], info["safety_moved_kw"]) == pytest.approx(
                (flips, distance_kw), abs=1e-3
            )
            flips_seen.add(flips)
    assert flips_seen >= {0, 1, 2}


@pytest.mark.parametrize(
    ("scenario", "days"), [("feeder16", 100), ("four_bus", 20), ("site380", 20), ("mesh100", 3)]
)
@pytest.mark.parametrize("style", ["random", "far outside"])
def test_random_actions_draw_no_penalty_for_limits_balance_or_connectivity(scenario, days, style):
    env = make(scenario, safety_layer=True, random_start=True)
    for seed in range(days):
        for *_, info in play(env, style, seed):
            assert info["penalty_limit"] == info["penalty_imbalance"] == info["penalty_split"] == 0
    assert all(
        sum(step[-1][f"penalty_{item}"] for step in play(make(scenario), "far outside"))
        for item in ("limit", "imbalance")
    )


def test_with_faults_it_is_penalised_only_where_no_modes_would_do():
    often = {"unit_trips_per_day": 20, "line_openings_per_day": 20}
    env = make({"extends": "feeder16_faults", "contingencies": often}, safety_layer=True)
    env.reset(seed=0)
    stuck = 0
    for action in actions("random", (96, 12), 0):
        before = env.snapshot()
        *_, info = env.step(action)
        assert info["penalty_limit"] == info["penalty_split"] == 0
        if info["penalty_imbalance"]:
            after, stuck = env.snapshot(), stuck + 1
            for flags in product((-1, 1), repeat=6):
                env.restore(before)
                other = env.step(np.column_stack([flags, np.zeros(6)]).ravel())[-1]
                assert other["penalty_imbalance"] == pytest.approx(info["penalty_imbalance"])
            env.restore(after)
    assert 0 < stuck < 96


def test_a_feasible_action_is_left_alone():
    env = make(small_grid(), action="dict", safety_layer=True)
    env.reset(seed=0)
    *_, info = env.step({"mode": [1, 0], "power_kw": [32, -12]})
    assert (info["safety_moved_kw"], info["safety_mode_changes"]) == pytest.approx((0, 0), abs=1e-9)


def test_without_a_feasible_action_it_supplies_what_it_can():
    env = make(small_grid(load_kw=70), action="dict", safety_layer=True)
    env.reset(seed=0)
    *_, info = env.step({"mode": [0, 0], "power_kw": [0, -5]})
    assert info["penalty_imbalance"] == pytest.approx(1e8 * (70 - 60 - 0.05))
