import numpy as np
import pytest
from scipy import stats

from crowdspec.experiments.intervals import difference, estimate, ratio_by_day


def test_an_interval_is_students():
    days = np.random.default_rng(0).normal(5, 2, 12)
    found = estimate(days).to_dict()
    assert (found["low"], found["high"]) == pytest.approx(stats.ttest_1samp(days, 0).confidence_interval(0.95))


@pytest.mark.parametrize("among", [1, 15])
def test_noise_is_judged_as_by_a_paired_test_with_bonferronis_correction(among):
    rng, verdicts = np.random.default_rng(1), set()
    for shift in np.linspace(0, 1.5, 30):
        first = rng.normal(0, 50, 20)
        second = first + rng.normal(shift, 1, 20)
        verdicts.add(noise := difference(first, second, among)[1])
        assert noise == (stats.ttest_rel(first, second).pvalue > 0.05 / among)
    assert verdicts == {True, False}


def test_rounding_is_no_difference_and_the_unknown_is_not_judged():
    assert difference(np.full(3, 0.1 + 0.2), np.full(3, 0.3))[1] is True
    assert difference(np.full(3, 0.31), np.full(3, 0.3))[1] is False
    assert difference(np.full(3, np.nan), np.full(3, 0.3))[1] is None


def test_the_interval_of_a_ratio_covers_the_truth_as_often_as_it_says():
    rng, covered = np.random.default_rng(2), []
    for _ in range(1000):
        hours = rng.uniform(0, 4, 50)
        found = estimate(ratio_by_day(10 + 15 * hours + rng.normal(0, 5, 50), hours))
        covered.append(abs(found.mean - 20) <= found.margin)
    assert 0.92 < np.mean(covered) < 0.97


def test_pay_for_no_detour_has_no_hourly_rate():
    assert np.isnan(ratio_by_day(np.ones(3), np.zeros(3))).all()
