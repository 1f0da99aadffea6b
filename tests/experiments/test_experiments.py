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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "marginal",
    [
        stats.beta(2, 5),
        stats.triang(0.5),
        stats.truncnorm(-3, 3),
        stats.gamma(3),
        stats.gumbel_r(1e6, 2),
        stats.lognorm(0.3),
        stats.bernoulli(0.1),
        stats.poisson(2),
        stats.randint(0, 700),
    ],
    ids=lambda marginal: marginal.dist.name,
)
def test_each_marginal_has_its_own_gauss_rule(marginal):
    rule = pdem.quadrature({"x": marginal}, 2)
    mean, variance, skew, kurtosis = marginal.stats("mvsk")
    z = (rule.values[:, 0] - mean) / np.sqrt(variance)
    found = [rule.weights @ z**power for power in range(5)]
    assert found == pytest.approx([1, 0, 1, skew, kurtosis + 3], abs=2e-4)
    discrete = isinstance(marginal.dist, stats.rv_discrete)
    assert (rule.values % 1 == 0).all() if discrete else len(z) == 3


def test_a_heavy_tail_takes_hermites_rule_and_a_poor_rule_says_so():
    wide = {"x": stats.lognorm(1.5)}
    with pytest.warns(pdem.AccuracyWarning, match="misses the mean or std of the input 'x'"):
        assert pdem.quadrature(wide, 2).moments(lambda p: np.log(p["x"])) == pytest.approx((0, 1.5))


@pytest.mark.filterwarnings("error")
def test_correlated_inputs():
    inputs, tied = {"a": stats.uniform(), "b": stats.truncnorm(-3, 3)}, {("a", "b"): 0.5}
    a, b = (marginal.std() for marginal in inputs.values())
    found = pdem.quadrature(inputs, 6, correlation=tied).moments(lambda p: p["a"] + p["b"])
    assert found == pytest.approx((0.5, np.sqrt(a**2 + a * b + b**2)), rel=5e-3)
    with pytest.raises(ValueError, match="discrete and tied"):
        pdem.quadrature(inputs | {"b": stats.poisson(2)}, 3, correlation=tied)


def test_the_sparse_rule_against_chaospy():
    chaospy = pytest.importorskip("chaospy")
    joint = chaospy.J(chaospy.Normal(1, 2), chaospy.Uniform(), chaospy.Gamma(3))
    nodes, weights = chaospy.generate_quadrature(3, joint, rule="gaussian", sparse=True)
    inputs = INPUTS | {"c": stats.gamma(3), "on": stats.bernoulli(0.25)}
    mean, _ = pdem.quadrature(inputs, 3, sparse=True).moments(
        lambda p: p["on"] * np.exp((p["a"] + p["b"] - p["c"]) / 9), vectorized=True
    )
    assert mean == pytest.approx(weights @ np.exp([1, 1, -1] @ nodes / 9) / 4, rel=1e-7)


def test_polynomial_chaos_of_discrete_and_bounded_inputs():
    inputs = {"on": stats.bernoulli(0.1), "x": stats.beta(2, 5)}
    surrogate = pdem.polynomial_chaos(lambda p: p["on"] * p["x"] ** 2, inputs, 3)
    mean, square = (0.1 * inputs["x"].moment(order) for order in (2, 4))
    assert (surrogate.mean, surrogate.std**2) == pytest.approx((mean, square - mean**2))


@pytest.mark.filterwarnings("ignore:The model is a polynomial surrogate")
def test_a_surrogate_serves_only_what_it_was_fitted_to():
    times = np.linspace(0, 1, 11)
    surrogate = pdem.polynomial_chaos(lambda p, t: polynomial(p) * t, INPUTS, 2, times=times)
    p = {"a": np.array([2.0]), "b": np.array([0.5]), "c": np.array([3.0])}
    assert surrogate(p, times[2:7:2])[0] == pytest.approx([0.8, 1.6, 2.4])
    for inputs, other, named in (
        (INPUTS, 2 * times, "fitted on 11 times"),
        (INPUTS, [0, 0.25], "fitted on 11 times"),
        (INPUTS, None, "fitted on 11 times"),
        (INPUTS | {"c": 2.0}, times, "changes 'c'"),
        (INPUTS | {"b": stats.uniform(0, 2)}, times, "'b' outside"),
        ({"a": INPUTS["a"]}, times, "lacks the input 'b'"),
    ):
        with pytest.raises(ValueError, match=named):
            pdem.analyze(surrogate, inputs, times=other, threshold=4.0, n=32, on_failure="count")


STEPS = np.arange(4.0)
LOADED = {"f": pdem.WhiteNoiseLoad(s0=1 / (2 * np.pi), scale=2.0), "c": 3.0}


def walk(p, times):
    """A random walk from c, whose steps have a std of 2."""
    return p["c"] + np.r_[0, np.cumsum(p["f"][:-1])]


@pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")
def test_rules_and_surrogates_take_a_load_among_the_inputs():
    rule = pdem.quadrature(LOADED, 1, times=STEPS)
    surrogate = pdem.polynomial_chaos(walk, LOADED, 1, times=STEPS)
    for mean, std in (rule.moments(walk), (surrogate.mean, surrogate.std)):
        assert mean == pytest.approx(3) and std == pytest.approx(2 * np.sqrt(STEPS), abs=1e-7)
    options = {"times": STEPS, "threshold": 6.0, "n": 128}
    direct = pdem.analyze(walk, LOADED, **options)
    assert pdem.analyze(surrogate, LOADED, **options).pf == pytest.approx(direct.pf)
    with pytest.raises(ValueError, match="not fitted to this load"):
        pdem.analyze(surrogate, LOADED | {"f": pdem.WhiteNoiseLoad(s0=1.0)}, **options)
    with pytest.raises(ValueError, match="needs the input 'noise'"):
        pdem.quadrature(LOADED | NORMAL, 1).moments(walk, times=STEPS)
    with pytest.raises(ValueError, match="a load's noise included"):
        pdem.quadrature(LOADED, 1, times=np.arange(100))


@pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")
def test_sweeps_and_fragility_take_a_load_among_the_inputs():
    exact = pdem.Exact(cdf=stats.norm(3, 2 * np.sqrt(3)).cdf)
    options = {"times": STEPS, "threshold": 6.0, "barrier": "upper"}
    found = pdem.converge(walk, LOADED, at=3.0, n=[8, 512], seeds=2, exact=exact, **options)
    coarse, fine = found.rms["gf"]["kolmogorov"]
    assert fine < min(0.02, 0.8 * coarse)
    options["times"] = STEPS[:2]
    curve = pdem.fragility(walk, LOADED, intensity="c", levels=[3, 5], **options)
    assert curve.pf == pytest.approx(stats.norm.sf([1.5, 0.5]), abs=1e-3)
