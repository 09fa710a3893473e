import numpy as np
import pytest
from scipy import stats

from dcmg_gym.evaluation import statistics
from dcmg_gym.evaluation.statistics import interquartile_mean, ratio, ratio_interval, worst_tenth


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
    assert ratio_interval(np.array([[0.8], [1.0], [1.2]]) * reference, reference) == pytest.approx((0.8, 1.2))
    one = reference + generator.normal(size=49)
    low, high = ratio_interval(one, reference)
    # The two draw different resamples. Counting the copies as new days would move each end by a quarter.
    copies = ratio_interval(np.repeat(one, 5, axis=0), reference)
    assert copies == pytest.approx((low, high), abs=0.02 * (high - low))


def test_the_interval_covers_the_true_ratio_as_often_as_it_says(monkeypatch):
    monkeypatch.setattr(statistics, "RESAMPLES", 400)
    generator = np.random.default_rng(3)
    covered = 0
    for _ in range(300):
        reference = generator.uniform(5, 15, (1, 49))
        low, high = ratio_interval(reference * generator.normal(1.1, 0.2, 49), reference)
        covered += low <= 1.1 <= high
    assert 0.91 <= covered / 300 <= 0.98


def test_no_ratio_or_interval_is_made_up():
    assert ratio(np.ones((1, 2)), np.zeros((1, 2))) is None
    assert ratio_interval(np.ones((3, 1)), np.ones((1, 1))) is None
    assert ratio_interval(np.ones((1, 2)), np.array([[5.0, -1.0]])) is None
