"""The random field against its moments, and against the exact Karhunen–Loève eigenvalues."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import pdem

PLACES = np.array([0.0, 3.0, 6.0, 10.0, 15.0, 16.0])
LAGS = np.abs(PLACES[:, None] - PLACES) / 8
MEANS = np.linspace(4, 2, 6)


@pytest.mark.parametrize("marginal", ["normal", "lognormal"])
@pytest.mark.parametrize(("kernel", "power"), [("exponential", 1), ("gaussian", 2)])
def test_moments_and_correlation(marginal, kernel, power):
    field = pdem.RandomField(PLACES, MEANS, 8.0, cov=0.5, marginal=marginal, kernel=kernel, terms=6)
    values = pdem.sobol_points({"k": field}, 2**14).values
    assert values.mean(axis=0) == approx(MEANS, rel=0.002)
    assert values.std(axis=0) == approx(MEANS / 2, rel=0.01)
    assert np.corrcoef(values.T) == approx(np.exp(-(LAGS**power)), abs=0.012)
    assert stats.skew(values[:, 2]) == approx(1.625 * (marginal == "lognormal"), abs=0.15)


def test_eigenvalues_of_the_exponential_kernel():
    """On a length of 1 they are 2L/(1 + L²w²), where (L²w² − 1)·sin w = 2Lw·cos w."""
    roots = [
        optimize.brentq(lambda w: (w**2 / 4 - 1) * np.sin(w) - w * np.cos(w), k, k + np.pi)
        for k in 1e-3 + np.pi * np.arange(3)
    ]
    uneven = np.linspace(0, 1, 300) ** 2
    for terms, share in enumerate(np.cumsum(1 / (1 + np.square(roots) / 4)), start=1):
        field = pdem.RandomField(uneven, 0.0, 0.5, std=2.0, marginal="normal", terms=terms)
        assert field.kept_variance == approx(share, rel=0.003)
        assert np.linalg.norm(field.to_physical(np.eye(terms)), axis=0) == approx(2)


def test_a_truncated_field_in_an_analysis(tmp_path):
    field = pdem.RandomField(range(30), 5.0, 20.0, cov=0.2, kernel="gaussian")
    inputs = {"c": 1.0, "r": field, "s": pdem.lognormal(mean=3.0, cov=0.2)}
    assert field.dimension == 3 and field.kept_variance > 0.99
    options = {"threshold": 1.0, "vectorized": True}
    result = pdem.analyze(lambda p: p["s"] / p["r"][:, 7], inputs, **options)
    assert result.pf == approx(stats.norm.cdf(np.log(0.6) / np.sqrt(2 * np.log(1.04))), rel=0.1)
    pdem.save(result, tmp_path)
    stronger = pdem.load(tmp_path).reweight({"s": pdem.lognormal(mean=3.3, cov=0.2)}).value
    assert stronger == approx(stats.norm.cdf(np.log(0.66) / np.sqrt(2 * np.log(1.04))), rel=0.1)
    with pytest.raises(ValueError, match="fewer terms than positions"):
        result.reweight({"r": pdem.RandomField(range(30), 6.0, 20.0, cov=0.2, kernel="gaussian")})

    points = pdem.sobol_points(inputs, 8)
    assert pdem.user_points(inputs, points.values[:, 1:]).normal(0, 8) == approx(
        points.normal(0, 8)
    )
    moments = pdem.quadrature({"r": field}, 3).moments(lambda p: p["r"][7])
    assert moments == approx((5, 1), rel=1e-3)


def test_density_of_a_whole_field():
    field = pdem.RandomField(PLACES, MEANS, 8.0, cov=0.3, terms=6)
    logs = np.log1p(0.09 * np.exp(-LAGS))
    exact = stats.multivariate_normal(np.log(MEANS) - logs[0, 0] / 2, logs)
    values = pdem.sobol_points({"k": field}, 4).values
    wanted = exact.logpdf(np.log(values)) - np.log(values).sum(axis=1)
    assert field.log_density(values) == approx(wanted)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"positions": [0, 2, 1]}, "increasing"),
        ({"mean": [1, 2]}, "mean has 2 values"),
        ({"mean": -1}, "mean above 0"),
        ({"std": 1}, "once"),
        ({"correlation_length": 0}, "correlation_length is 0"),
        ({"terms": 9}, "from 1 to 6"),
        ({"terms": 1, "correlation_length": 0.01}, "give more"),
    ],
)
def test_mistakes_are_named(keys, named):
    with pytest.raises(ValueError, match=named):
        pdem.RandomField(
            **{"positions": PLACES, "mean": 1, "correlation_length": 5, "cov": 1} | keys
        )
