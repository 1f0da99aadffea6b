"""The density of the time of failure, from exact curves of Pf."""

import numpy as np
import pytest
from scipy import stats

from pdem.results.passage_time import passage_density

TIMES = np.linspace(2, 12, 1001)


@pytest.mark.parametrize("growth", [-0.5, 1e-6, 0.5])
def test_an_exponential_density_is_right_up_to_both_ends(growth):
    shape = np.exp(growth * (TIMES - 7))
    failed = 0.1 + 0.01 * (shape - shape[0]) / growth
    assert passage_density(TIMES, failed, 1e6) == pytest.approx(0.01 * shape, rel=2e-3)


@pytest.mark.parametrize("count", [32, 1e5])
def test_the_kernel_adds_the_variance_of_silvermans_box(count):
    life = stats.norm(7, 0.8)
    density = passage_density(TIMES, 0.3 * life.cdf(TIMES), count)
    half = 1.2 * (life.isf(0.25) - life.ppf(0.25)) * count**-0.2
    variance = np.trapezoid((TIMES - 7) ** 2 * density, TIMES) / 0.3
    assert variance - 0.64 == pytest.approx(half**2 / 3, rel=0.03)


def test_a_sudden_failure_keeps_its_probability():
    density = passage_density(TIMES[::10], 0.2 * (TIMES[::10] > 5.05), 1000)
    assert density[30:32] == pytest.approx([1, 1], rel=0.02)
    assert np.delete(density, [30, 31]).max() < 0.02
    sudden = passage_density(np.linspace(0, 1, 10_001), 0.2 * (np.arange(10_001) > 5003), 1000)
    assert sudden.sum() / 1e4 == pytest.approx(0.2, rel=0.01)
    assert not passage_density(TIMES, np.full(1001, 0.3), 1000).any()


def test_the_trend_at_an_end_is_the_wide_windows_as_far_as_the_narrow_one_agrees():
    def end_over_inner(last, count):
        # The kernel is at its widest, so that each quarter of the span is one half of its box.
        times = np.linspace(0, 4, 401)
        shares = np.interp(times, range(5), np.cumsum([0, 0.45, 0.05, 0.5 - last, last]))
        density = passage_density(times, 0.5 + 1e-3 * shares, count)
        return np.log(density[-1] / density[300])

    assert end_over_inner(0.3, 100) == pytest.approx(0, abs=1e-6)
    narrow, error = np.log(45.5 / 5.5), np.sqrt(1 / 45.5 + 1 / 5.5)
    assert end_over_inner(0.45, 100) == pytest.approx(narrow - 2 * error, rel=1e-3)
    assert end_over_inner(0.05, 100) == pytest.approx(2 * error - narrow, rel=0.03)
