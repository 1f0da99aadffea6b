"""Change of measure, sensitivities and fragility, on a margin that is normal in closed form."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import pdem
from pdem.reliability.fragility import fragility_from_runs
from pdem.reliability.reweighting import reweight, sensitivity

pytestmark = pytest.mark.filterwarnings("error")
INPUTS = {"load": stats.norm(2, 1), "strength": stats.norm(8, 1), "bias": 0.0}
OPTIONS = {"threshold": 0.0, "barrier": "upper", "vectorized": True}


def margin(p):
    return p["load"] - p["strength"] + p["bias"]


def stored(inputs, **options):
    result = pdem.analyze(margin, inputs, max_runs=6000, **OPTIONS, **options)
    return result.sample.runs, result.sample.parameters, result.space


def holds(estimate, truth, rel):
    low, high = estimate.interval
    return low < truth < high and estimate.value == pytest.approx(truth, rel=rel)


@pytest.fixture(scope="module")
def runs():
    return stored(INPUTS)


@pytest.mark.parametrize(("mean", "std"), [(2.4, 1.0), (2.0, 1.2), (1.5, 0.9)])
def test_reweighting_matches_the_closed_form(runs, mean, std):
    changed = reweight(*runs, {"load": stats.norm(mean, std)}, level=0)
    assert holds(changed, ndtr((mean - 8) / np.hypot(std, 1)), 0.1)


def test_no_change_gives_the_same_estimate(runs):
    same, original = reweight(*runs, {"load": stats.norm(2, 1)}, level=0), runs[0].exceedance(0)
    assert (same.value, *same.interval) == pytest.approx((original.value, *original.interval))


def test_a_large_change_warns(runs):
    with pytest.warns(pdem.AccuracyWarning, match="collapsed"):
        changed = reweight(*runs, {"load": stats.norm(12, 1)}, level=0)
    assert changed.interval[1] > 0.99


def test_values_never_sampled_widen_the_interval():
    bounded = stored(INPUTS | {"load": stats.uniform(0, 5)})
    with pytest.warns(pdem.AccuracyWarning, match="0.17 on values"):
        changed = reweight(*bounded, {"load": stats.uniform(0, 6)}, level=0)
    assert changed.interval[1] == pytest.approx(1 / 6, abs=0.002)
    found = sensitivity(*bounded, level=0)
    assert found["load"].mean is None
    assert "bounds move" in found["load"].note


@pytest.mark.parametrize(
    "change", [{"bias": stats.norm()}, {"load": 2.0}, {"load": stats.poisson(2)}, {"lod": 1.0}]
)
def test_changes_that_need_new_runs_are_refused(runs, change):
    with pytest.raises(ValueError, match=f"'{next(iter(change))}'"):
        reweight(*runs, change, level=0)


@pytest.mark.parametrize("rho", [0.0, 0.3])
def test_sensitivities_match_the_closed_form(rho):
    correlation = {("load", "strength"): rho} if rho else None
    found = sensitivity(*stored(INPUTS, correlation=correlation), level=0)
    std = np.sqrt(2 - 2 * rho)
    slope = stats.norm.pdf(6 / std) / std
    assert set(found) == {"load", "strength"}
    assert holds(found["load"].mean, slope, 0.1)
    assert holds(found["strength"].mean, -slope, 0.1)
    assert holds(found["load"].std, slope * 6 * (1 - rho) / std**2, 0.1)


def test_sensitivities_need_failures(runs):
    with pytest.raises(ValueError, match="max_runs"):
        sensitivity(*runs, level=100)


def test_fragility_recovers_a_lognormal_capacity():
    inputs = {"load": 1.0, "strength": stats.lognorm(0.3, scale=2), "bias": 0.0}
    levels = [0.6, 1.0, 2.0, 3.0]
    curve = pdem.fragility(
        margin, inputs, intensity="load", levels=levels, max_runs=1000, **OPTIONS
    )
    exact = inputs["strength"].cdf(levels)
    assert np.all((curve.low < exact) & (exact < curve.high))
    assert curve.lognormal_fit() == pytest.approx((2, 0.3), rel=0.02)
    assert 3900 < curve.runs <= 4000
    np.testing.assert_array_equal(
        pdem.plot_fragility(curve, log=True).lines[0].get_ydata(), curve.pf
    )


def test_fragility_names_the_level_in_a_warning():
    with pytest.warns(pdem.AccuracyWarning, match="At load = 1:"):
        pdem.fragility(margin, INPUTS, intensity="load", levels=[1, 8], n=64, **OPTIONS)


def test_fragility_from_stored_runs(runs):
    curve = fragility_from_runs(*runs, intensity="load", level=0)
    exact = ndtr(curve.levels - 8)
    assert np.mean((curve.low <= exact) & (exact <= curve.high)) > 0.9
    near = np.abs(curve.levels - 5) < 0.7
    np.testing.assert_allclose(curve.pf[near], exact[near], rtol=0.5)
    with pytest.warns(pdem.AccuracyWarning, match="No runs"):
        assert np.isnan(fragility_from_runs(*runs, intensity="load", level=0, levels=[50]).pf[0])
    with pytest.raises(ValueError, match=r"pdem\.fragility"):
        fragility_from_runs(*runs, intensity="bias", level=0)


def test_fragility_from_stored_runs_of_a_step_and_of_a_discrete_intensity():
    step = stored(INPUTS | {"strength": 4.0})
    curve = fragility_from_runs(*step, intensity="load", level=0, levels=[3, 3.99, 4.01, 5])
    assert (curve.pf[0], curve.pf[3], curve.low[1], curve.high[2]) == pytest.approx((0, 1, 0, 1))
    discrete = stored(INPUTS | {"load": stats.randint(6, 10)})
    curve = fragility_from_runs(*discrete, intensity="load", level=0)
    np.testing.assert_allclose(curve.pf, ndtr([-2, -1, 0, 1]), atol=0.01)
