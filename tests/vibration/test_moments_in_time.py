"""Moments between and from their samples, and crossing theory at the edges of its range."""

import numpy as np
import pytest
from scipy import integrate, stats

import pdem
from pdem.vibration.crossing import sampled_moments
from pdem.vibration.time_grid import interpolated, subdivided

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::pdem.AccuracyWarning")
tail = stats.norm.sf
X = pdem.StationaryProcess.from_spectrum(pdem.GaussianShaped(2.0, 3.0))


def test_steps_are_cut_into_the_fewest_even_parts():
    found = subdivided(np.array([2, 2 + 1e-9, 2.5, 4.6, 12]), 10)
    assert found == pytest.approx([2, 2, 2.5, 3.2, 3.9, *np.linspace(4.6, 12, 9)])
    assert len(subdivided(np.linspace(0, 0.7, 11), 30)) == 31


def test_interpolation_keeps_infinite_values_to_their_own_steps():
    times, values = np.array([0.0, 1, 3, 4, 6]), np.array([2, np.inf, np.inf, 5, 1])
    found = interpolated(values, times, np.array([0, 0.5, 1, 2, 3, 4, 4.5, 6]))
    assert list(found) == [2, np.inf, np.inf, np.inf, np.inf, 5, 4, 1]
    assert list(interpolated(values[2:4], times[2:4], times[2:4])) == [np.inf, 5]


@pytest.mark.parametrize("times", [[1.0, 1.5], [1.0, 1.5, 3.5], [1.0, 1.2, 2.0, 2.5]])
def test_the_rates_of_a_line_of_random_height_and_slope(times):
    # 0.01·(a + b·t) with stds 2 and 3, beside a response that is always 7.
    t = np.array(times)
    variance = np.outer([1e-4, 0], 4 + 9 * t**2)
    increments = np.outer([1e-4, 0], 9 * np.diff(t) ** 2)
    found = sampled_moments(t, np.array([t**2, 7 + 0 * t]), variance, increments, np.ones(2))
    # Two times can show only the slope between them.
    at = t if len(t) > 2 else np.full(2, t.mean())
    assert found.rate_std == pytest.approx(np.tile([0.03, 0], (len(t), 1)))
    assert found.rate_mean == pytest.approx(np.outer(2 * at, [1, 0]))
    assert found.correlation == pytest.approx(np.outer(3 * at / np.sqrt(4 + 9 * t**2), [1, 0]))


def test_the_std_of_a_rate_comes_from_the_steps_on_both_sides():
    t, mean = np.array([0.0, 2, 4, 6]), np.array([[0, 0, 0, np.inf]])
    found = sampled_moments(t, mean, np.ones((1, 4)), np.array([[4.0, 196, 4]]), np.ones(1))
    assert found.rate_std[:, 0] == pytest.approx([1, 5, 5, 1]) and not found.rate_mean.any()


def test_moments_at_two_times_are_straight_lines_between_them():
    moments = pdem.GaussianMoments(np.array([0.0, 4.0]), 0, [1, 2], 0, [3, 6], 0, 1)
    crossings = integrate.quad(lambda t: np.exp(-18 / (1 + t / 4) ** 2), 0, 4)[0] * 1.5 / np.pi
    found = pdem.first_passage_curves(moments, 6.0, "upper")
    assert found.bound[-1] == pytest.approx(crossings + tail(6), rel=1e-3)


def test_each_estimate_starts_from_the_first_time():
    found = pdem.first_passage_curves(X.modulated([0, 1]), lambda t: 1 + 400 * t, "upper")
    starts = [found.poisson[0], found.bound[0], found.vanmarcke[0]]
    assert starts == pytest.approx([tail(0.5), tail(0.5), np.exp(-0.125)])
    single = pdem.GaussianMoments(np.zeros(1), 1, 2, 0, 1, 0, 1)
    assert pdem.first_passage_curves(single, 3.0).bound == pytest.approx([tail(1) + tail(2)])


def steady(level, barrier="upper", rate_mean=0.0, correlation=0.0, bandwidth=0.5):
    moments = pdem.GaussianMoments(np.arange(3.0), 0, 1, rate_mean, 2, correlation, bandwidth)
    return pdem.first_passage_curves(moments, level, barrier)


@pytest.mark.parametrize(("given", "meant"), [(0.3, 0.3), (1.5, 1.0), (np.nan, 1.0)])
def test_vanmarckes_formula_at_a_low_level_and_the_widest_band(given, meant):
    envelope = np.exp(-(0.6**2) / 2)
    hazard = -np.expm1(-np.sqrt(2 * np.pi) * meant**1.2 * 0.6) / (1 / envelope - 1) / np.pi
    found = steady(0.6, bandwidth=given).vanmarcke
    assert 1 - found == pytest.approx((1 - envelope) * np.exp(-hazard * np.arange(3)))


@pytest.mark.parametrize(("correlation", "speed"), [(1.01, 7.0), (-1.01, 0.0), (1.0, 7.0)])
def test_a_rate_that_is_tied_to_its_response(correlation, speed):
    # At the level 3 the rate is then 1 ± 6 for certain.
    found = steady(3.0, rate_mean=1.0, correlation=correlation).bound[-1]
    assert found == pytest.approx(tail(3) + 2 * speed * stats.norm.pdf(3))


def test_a_mean_rate_adds_to_one_barriers_crossings_and_takes_from_the_others():
    speeds = stats.foldnorm(1.5 / 2, scale=2).mean() + stats.halfnorm(scale=2).mean()
    found = steady(3.0, "double", rate_mean=[[0, 1.5]]).bound[-1]
    assert found == pytest.approx(4 * tail(3) + 2 * speeds * stats.norm.pdf(3))


def test_barriers_that_leave_no_safe_side_or_are_never_there():
    found = steady(-0.5, "double")
    assert [*found.poisson, *found.vanmarcke, *found.bound] == [1] * 9
    assert X.first_passage(-0.5, 0.0) == 1 and X.first_passage(np.inf, 9, method="vanmarcke") == 0
    assert not steady(np.inf).vanmarcke.any()
    assert list(steady([np.inf, np.inf, -40]).bound) == [0, 0, 1]


def test_a_response_on_its_barrier_fails_only_if_it_scatters():
    def pf(std, level):
        moments = pdem.GaussianMoments(np.arange(2.0), 3, std, 0, 0, 0, 1)
        return pdem.first_passage_curves(moments, level, "upper").poisson[-1]

    assert [pf(0, 3), pf(1, 3), pf(0, 4), pf(0, 2)] == pytest.approx([0, 0.5, 0, 1])


@pytest.mark.parametrize("width", [0.5, 0.7])
def test_a_burst_whose_std_underflows_on_both_sides(width):
    def envelope(t):
        return np.exp(-(((t - 17.3) / width) ** 2))

    def rate(t):
        # Divided by its envelope the load is stationary, and the barrier moves instead.
        level = 3 / envelope(t)
        z = level * 2 * (t - 17.3) / width**2 / 3
        return 3 * stats.norm.pdf(level) * (stats.norm.pdf(z) - z * tail(z))

    found = pdem.first_passage_curves(X.modulated([0, 100], envelope=envelope), 6.0, "upper")
    assert found.bound[-1] == pytest.approx(integrate.quad(rate, 16.3, 18.3)[0], rel=0.02)


def test_which_shapes_go_with_several_responses():
    def bound(std, level, bandwidth=1.0):
        moments = pdem.GaussianMoments(np.arange(3.0), 0, std, 0, 0, 0, bandwidth)
        return pdem.first_passage_curves(moments, level, "upper").bound[0]

    assert bound(1.0, [[1, 2, 3, 4]]) == pytest.approx(tail([1, 2, 3, 4]).sum())
    assert bound([[1, 2, 4]], 4.0, [0.1, 0.2, 0.3]) == pytest.approx(tail([4, 2, 1]).sum())
    assert bound([[1, 2]], [[[2]], [[2]], [[2]]]) == pytest.approx([tail(2) + tail(1)])
    assert bound([[1, 2]], [[[2, 2], [4, 4], [6, 6]]]) == pytest.approx(
        tail([2, 4, 6]) + tail([1, 2, 3])
    )
    for std, level in (([[1, 2]], [[1, 2, 3]]), ([[1, 2, 3]], [[1, 2]]), (1.0, [[1], [2]])):
        with pytest.raises(ValueError, match="level has shape"):
            bound(std, level)
    with pytest.raises(ValueError, match="std has shape"):
        bound([1, 2], 1.0)


def test_a_growing_load_in_small_units_crosses_as_often():
    def expected(unit):
        load = X.modulated([0, 1], envelope=[unit, 3 * unit])
        return pdem.outcrossing([load], 9 * unit, [0, 1]).rate

    # At the start the barrier lies 4.5 stds off and closes in at 9 stds in unit time.
    start = 3 * stats.norm.pdf(4.5) * (stats.norm.pdf(3) + 3 * tail(-3))
    assert expected(1e-3) == pytest.approx(expected(1.0)) and expected(1)[0] == pytest.approx(start)
