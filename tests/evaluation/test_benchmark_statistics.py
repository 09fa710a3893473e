import numpy as np
import pytest
from scipy import stats

from dcmg_gym.evaluation.statistics import (
    interquartile_mean,
    ratio,
    ratio_interval,
    score,
    weighted_sum,
    worst_tenth,
)


def test_the_robust_means_by_hand():
    assert interquartile_mean(np.array([[1.0, 2, 3, 4], [5, 6, 70, 800]])) == 4.5
    assert worst_tenth(np.arange(20.0)[None]) == 18.5
    assert worst_tenth(np.arange(11.0)[None]) == 9.5
    assert worst_tenth(np.array([[1.0, 2.0], [30.0, 40.0]])) == 21  # Each seed's own worst day.


def test_pairing_removes_what_the_days_share():
    reference = np.random.default_rng(0).lognormal(size=(1, 49))
    assert ratio_interval(1.2 * reference, reference) == pytest.approx((1.2, 1.2))
    low, high = ratio_interval(1.2 * reference[:, ::-1], reference)
    assert high - low > 0.5


def test_the_interval_agrees_with_the_delta_method():
    generator = np.random.default_rng(1)
    reference = generator.uniform(5, 15, (1, 400))
    costs = reference + generator.normal(1, 2, reference.shape)
    centre = ratio(costs, reference)
    half = 1.96 * stats.sem((costs - centre * reference)[0]) / reference.mean()
    assert ratio_interval(costs, reference) == pytest.approx((centre - half, centre + half), abs=0.06 * half)


def test_seeds_widen_the_interval_and_copies_of_a_seed_do_not_narrow_it():
    generator = np.random.default_rng(2)
    reference = generator.uniform(5, 15, (1, 49))
    low, high = ratio_interval(np.array([[0.8], [1.0], [1.2]]) * reference, reference)
    half = stats.t.ppf(0.975, 2) * stats.sem([0.8, 1.0, 1.2])
    assert np.log([low, high]) == pytest.approx([-half, half], rel=0.02)
    one = reference + generator.normal(size=49)
    assert ratio_interval(np.repeat(one, 5, axis=0), reference) == pytest.approx(
        ratio_interval(one, reference)
    )


def simulated_costs(generator, weeks):
    """Skewed costs whose level, and the agent's standing, last for a week. The true score is 60."""

    def lasting(spread):  # Its mean is 1.
        noise = np.repeat(generator.normal(size=weeks), 7) + generator.normal(size=7 * weeks)
        return np.exp(spread * noise - spread**2)[None]

    oracle = 20 * lasting(0.3)
    gain = 0.5 * oracle * lasting(0.25)
    return oracle + 0.4 * gain * lasting(0.25), oracle + gain, oracle


@pytest.mark.parametrize("weeks", [7, 20])
def test_intervals_over_weeks_cover_the_truth_and_those_over_days_do_not(weeks):
    generator, names, hits = np.random.default_rng(3), np.repeat(np.arange(weeks), 7).tolist(), []
    for _ in range(600):
        agent, rule, oracle = simulated_costs(generator, weeks)
        cases = [
            (score(agent, rule, oracle, names).interval(), 60),
            (ratio_interval(agent, rule, names), 24 / 30),
            (score(agent, rule, oracle).interval(), 60),
        ]
        hits.append([low <= truth <= high for (low, high), truth in cases])
    of_score, of_ratio, by_days = np.mean(hits, axis=0)
    assert 0.93 <= of_score <= 0.98
    assert 0.93 <= of_ratio <= 0.98
    assert by_days < 0.8


def test_the_score_is_of_mean_costs_and_may_be_below_zero_or_above_a_hundred():
    rule, oracle = np.array([[10.0, 30.0]]), np.array([[-5.0, 25.0]])
    values = [score(np.array([costs]), rule, oracle).value for costs in ([10.0, 25.0], [20, 40], [-10, 20])]
    assert values == pytest.approx([25, -100, 150])
    assert score(rule, oracle, rule) is None
    assert score(np.array([[1.0, np.nan]]), rule, oracle) is None


def test_two_tasks_on_the_same_weeks_are_no_more_evidence_than_one():
    costs = simulated_costs(np.random.default_rng(4), 7)
    one, elsewhen = (score(*costs, np.repeat(np.arange(7) + first, 7).tolist()) for first in (0, 100))
    assert weighted_sum([(0.5, one), (0.5, one)]).interval() == pytest.approx(one.interval())
    narrowed = np.diff(weighted_sum([(0.5, one), (0.5, elsewhen)]).interval()) / np.diff(one.interval())
    assert narrowed == pytest.approx(stats.t.ppf(0.975, 12) / stats.t.ppf(0.975, 6) / np.sqrt(2))


def test_no_ratio_or_interval_is_made_up():
    assert ratio(np.ones((1, 2)), np.zeros((1, 2))) is None
    assert ratio(np.ones((1, 2)), np.array([[5.0, -4.0]])) is None
    assert ratio_interval(np.ones((3, 1)), np.ones((1, 1))) is None
    assert ratio_interval(np.ones((1, 2)), np.array([[5.0, -1.0]])) is None
