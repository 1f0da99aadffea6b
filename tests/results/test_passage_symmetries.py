"""The density of the time of failure on few and uneven times, shifted, scaled and reversed."""

import numpy as np
import pytest
from scipy import stats

from pdem.results.passage_time import passage_density

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TIMES = np.array([0, 1.5, 2, 4, 4.5, 6, 7, 10])


@pytest.mark.parametrize("count", [8, 1e3, 1e9])
@pytest.mark.parametrize("failed", [stats.norm.cdf(TIMES, 5, 3), 0.1 + 0.8 * (TIMES > 4.2)])
def test_the_clock_may_start_anywhere_and_tick_in_any_unit(failed, count):
    density = passage_density(TIMES, failed, count)
    for unit in (1e-3, 1e3):
        assert passage_density(unit * (TIMES + 77), failed, count) * unit == pytest.approx(
            density, rel=1e-6, abs=1e-9
        )


@pytest.mark.parametrize("count", [8, 1e3, 1e9])
def test_it_may_run_backwards_where_failures_begin_at_once(count):
    failed = stats.norm.cdf(TIMES, 5, 3)
    backwards = passage_density(-TIMES[::-1], 1 - failed[::-1], count)[::-1]
    assert backwards == pytest.approx(passage_density(TIMES, failed, count), rel=0.01)


def test_a_normal_life_is_recovered_from_a_few_times():
    density = passage_density(TIMES, stats.norm.cdf(TIMES, 5, 3), 1e9)
    assert density == pytest.approx(stats.norm.pdf(TIMES, 5, 3), rel=5e-3)


def test_a_sudden_failure_within_one_short_step_among_long_ones():
    times = np.array([0, 4.9, 5, 5.1, 5.2, 10])
    density = passage_density(times, 0.2 * (times > 5.05), 1e3)
    assert not density[[0, 1, 2, 5]].any() and density[3] > 1.7
    assert 0.1 * density[3:5].sum() == pytest.approx(0.2, rel=0.02)


def test_a_peak_that_lies_wholly_between_two_times_is_not_missed():
    times = np.linspace(0, 10, 101)
    density = passage_density(times, stats.norm.cdf(times, 5.05, 0.008).clip(1e-12, 1 - 1e-12), 1e6)
    assert density[50:52] == pytest.approx([5, 5], rel=0.03)


def test_a_sudden_failure_on_very_fine_times_keeps_a_narrow_peak():
    times = np.linspace(3, 7, 20_001)
    density = passage_density(times, 0.2 * (times > 5.0011), 1e3)
    assert np.trapezoid(density, times) == pytest.approx(0.2, rel=1e-3)
    assert np.abs(times[density > 0.01 * density.max()] - 5.0011).max() < 0.007
