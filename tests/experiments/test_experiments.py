"""Convergence sweeps, quadrature and polynomial chaos."""

import numpy as np
import pytest
from scipy import stats

import pdem
from pdem import catalogue
from pdem.experiments.distances import Solution, errors

NORMAL = {"a": stats.norm()}


def test_distances_between_two_normals():
    x = np.linspace(-8, 8, 4001)
    found = Solution(pdem.Distribution(x, stats.norm.pdf(x, 0.2)), pf=0.011)
    gap = 2 * stats.norm.cdf(0.1) - 1
    expected = [2 * gap, gap, 0.2**2 / 2, 0.2, 0, 0.1]
    exact = pdem.Exact(cdf=stats.norm.cdf, pf=0.01)
    assert errors(found, exact, []) == pytest.approx(expected, rel=0.01, abs=1e-4)


def test_monte_carlo_has_order_one_half_and_gf_beats_it():
    found = catalogue.random_frequency().converge(
        at=1.0,
        times=np.linspace(0, 1, 11),
        n=[32, 128, 512, 2048],
        point_set=["gf", "mc"],
        seeds=12,
    )
    assert found.orders["mc"]["mean"][0] == pytest.approx(0.5, abs=0.15)
    assert (found.rms["gf"]["mean"] < found.rms["mc"]["mean"] / 3).all()


def test_grids_and_schemes_share_their_runs():
    calls = []

    def model(p):
        calls.append(p["a"])
        return p["a"]

    def own_minmod(r):
        return max(0.0, min(1.0, r))

    found = pdem.converge(
        model,
        NORMAL,
        threshold=1.0,
        barrier="upper",
        n=1000,
        seeds=2,
        grid=[50, 100, 200],
        scheme=["upwind", "minmod", own_minmod],
        exact=pdem.Exact(cdf=stats.norm.cdf, pf=stats.norm.sf(1)),
    )
    assert len(calls) == found.runs == 2000
    upwind, minmod, own = (errors["std"] for errors in found.rms.values())
    assert (np.diff(upwind) < 0).all() and (minmod < upwind).all()
    assert own == pytest.approx(minmod, rel=1e-3)


def test_time_step_order_against_the_finest_run():
    def euler(p, times):
        return p["a"][:, None] * (1 + times[1]) ** np.arange(len(times))

    found = pdem.converge(
        euler,
        {"a": stats.uniform(1, 1)},
        times=[0, 1],
        threshold=4.0,
        vectorized=True,
        step=[0.1, 0.05, 0.025, 0.001],
        seeds=1,
    )
    assert list(found.values) == [0.1, 0.05, 0.025]
    assert found.orders["gf"]["mean"][0] == pytest.approx(1, abs=0.1)


def test_two_numerical_sweeps_are_refused():
    with pytest.raises(ValueError, match="one at a time"):
        catalogue.pulse().converge(n=[8, 16], grid=[50, 100])


INPUTS = {"a": stats.norm(1, 2), "b": stats.uniform(0, 1), "c": 3.0}


def polynomial(p):
    return p["a"] * p["b"] + p["c"]


MEAN, STD = 3.5, np.sqrt(5 / 3 - 1 / 4)


@pytest.mark.parametrize("sparse", [False, True])
def test_quadrature_is_exact_for_a_polynomial(sparse):
    rule = pdem.quadrature(INPUTS, 2, sparse=sparse)
    assert rule.moments(polynomial) == pytest.approx((MEAN, STD), rel=1e-8)


def test_negative_weights_are_refused_for_densities():
    assert pdem.quadrature(INPUTS, 3).points().weights.min() > 0
    with pytest.raises(ValueError, match="moments, not densities"):
        pdem.quadrature(INPUTS, 3, sparse=True).points()


def test_polynomial_chaos_recovers_a_polynomial_history():
    def history(p, times):
        return polynomial(p) * times

    times = np.array([0.0, 1.0, 2.0])
    surrogate = pdem.polynomial_chaos(history, pdem.gf_points(INPUTS, 64), 2, times=times)
    assert surrogate.mean == pytest.approx(MEAN * times, abs=1e-8)
    assert surrogate.std == pytest.approx(STD * times, abs=1e-8)
    with pytest.warns(pdem.AccuracyWarning, match="surrogate"):
        result = pdem.analyze(surrogate, INPUTS, times=times, threshold=10.0)
    assert result.pf == pytest.approx(pdem.analyze(history, INPUTS, times=times, threshold=10.0).pf)


def test_leave_one_out_error_is_the_share_that_the_order_misses():
    points = pdem.gf_points(NORMAL, 4096)
    surrogate = pdem.polynomial_chaos(lambda p: p["a"] + p["a"] ** 2, points, 1)
    assert surrogate.error == pytest.approx(np.sqrt(2 / 3), rel=0.02)
