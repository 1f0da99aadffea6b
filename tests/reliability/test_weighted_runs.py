import numpy as np
import pytest
from scipy import stats

from pdem.reliability.weighted_runs import WeightedRuns


@pytest.mark.parametrize(("n", "failed"), [(1, 0), (1, 1), (20, 0), (20, 3), (500, 499), (64, 64)])
def test_equal_weights_give_the_exact_binomial_interval(n, failed):
    runs = WeightedRuns.plain(np.arange(n) < failed, np.ones(n))
    found = runs.exceedance(0.5)
    assert found.value == pytest.approx(failed / n)
    assert found.interval == pytest.approx(tuple(stats.binomtest(failed, n).proportion_ci()))


def test_unequal_weights_cover_the_truth():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        runs = WeightedRuns.plain(rng.random(60), rng.lognormal(0, 1, 60))
        low, high = runs.exceedance(0.9).interval
        covered += low <= 0.1 <= high
    assert covered >= 380


def test_a_value_equal_to_the_level_is_safe_and_infinities_count():
    runs = WeightedRuns.plain([-np.inf, 1.0, 1.0, np.inf], np.ones(4))
    assert runs.curve([-np.inf, 0.0, 1.0, 1e300])[0].tolist() == [0.75, 0.75, 0.25, 0.25]
    assert runs.curve([0.5], values=[1, 0, 0, 0])[0] == [0.25]


def test_copies_within_a_family_add_no_precision():
    severity = np.random.default_rng(1).random(50)
    single = WeightedRuns.plain(severity, np.ones(50))
    copies = WeightedRuns(
        np.tile(severity, 7), np.full(350, 1 / 350), "subset", np.tile(np.arange(50), 7), 1e-9
    )
    levels = [0.2, 0.5, 0.9]
    np.testing.assert_allclose(copies.curve(levels), single.curve(levels))


@pytest.mark.parametrize("weight", [1e-9, 1e-14, 1e-30])
def test_tiny_weights_give_the_poisson_interval(weight):
    weights = np.r_[1 - 10 * weight, np.full(10, weight)]
    runs = WeightedRuns(np.arange(11.0), weights, "importance", np.arange(11), weight)
    exact = stats.gamma.ppf([0.025, 0.975], [10, 11])
    np.testing.assert_allclose(np.divide(runs.exceedance(0.5).interval, weight), exact, rtol=1e-4)


@pytest.mark.parametrize(
    ("severity", "weights", "word"),
    [([np.nan], [1], "NaN"), ([1, 2], [1], "shape"), ([1, 2], [2, -1], "negative")],
)
def test_bad_runs_are_refused(severity, weights, word):
    with pytest.raises(ValueError, match=word):
        WeightedRuns.plain(severity, weights)
