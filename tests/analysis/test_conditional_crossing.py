"""Crossing theory given the parameters, against Rice's formula averaged by quadrature."""

import numpy as np
import pytest
from scipy import stats

import pdem
from pdem.analysis.conditional_crossing import _gaussian_distance

pytestmark = pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")
TIMES = np.linspace(0, 40, 601)
BAND = pdem.TabulatedSpectrum([4, 6], [0.5, 0.5], sided="one")
PROCESS = pdem.StationaryProcess.from_spectrum(BAND)
CYCLES = 40 * np.sqrt(25 + 1 / 3) / (2 * np.pi)
LOAD = pdem.SpectralLoad(spectrum=BAND, omega_max=8.0, frequencies=120)
U = np.linspace(-7, 7, 281)
WEIGHTS = stats.norm.pdf(U) / stats.norm.pdf(U).sum()


def run(model, inputs, **options):
    return pdem.analyze(
        model, inputs | {"x": LOAD}, times=TIMES, vectorized=True, n=1024, **options
    )


def poisson(eta, sides, share=1.0):
    """For a process of unit variance, averaged over ``U``."""
    expected = sides * share * CYCLES * np.exp(-(eta**2) / 2)
    return WEIGHTS @ (1 - (1 - sides * stats.norm.sf(eta)) * np.exp(-expected))


@pytest.mark.parametrize(("level", "slack"), [(5.0, 0.1), (12.0, 0.5)])
def test_a_random_scale_beside_a_response_that_never_fails(level, slack):
    def model(p, times):
        return np.stack([0.01 * p["x"], p["s"][:, None] * p["x"]], axis=2)

    result, scales = (
        run(model, {"s": stats.lognorm(0.3), "idle": stats.norm()}, threshold=level),
        np.exp(0.3 * U),
    )
    found = result.crossing
    assert found["poisson_conditional"] == pytest.approx(poisson(level / scales, 2), rel=slack)
    assert found["poisson_gaussian"] < found["poisson_conditional"] / 20
    clumped = [PROCESS.first_passage(level / s, 40, method="vanmarcke") for s in scales[::4]]
    ratio = 4 * WEIGHTS[::4] @ clumped / poisson(level / scales, 2)
    assert found["vanmarcke_conditional"] / found["poisson_conditional"] == pytest.approx(
        ratio, rel=0.06
    )
    half = result.crossing_curves["poisson_conditional"][300]
    assert half == pytest.approx(poisson(level / scales, 2, 0.5), rel=slack)
    others = result.crossing_by_threshold
    exact = [poisson(value / scales, 2) for value in others["threshold"]]
    assert others["poisson_conditional"][:9] == pytest.approx(exact[:9], rel=0.2)


def test_a_random_mean_is_no_random_scale():
    result = run(
        lambda p, t: p["m"][:, None] - p["x"],
        {"m": stats.norm(10, 1.5)},
        threshold=4.0,
        barrier="lower",
    )
    assert result.crossing["poisson_conditional"] == pytest.approx(poisson(6 + 1.5 * U, 1), rel=0.2)


def test_a_random_threshold():
    result = run(lambda p, t: p["x"], {"r": stats.lognorm(0.1, scale=4.5)}, threshold="r")
    others, levels = result.crossing_by_threshold, 4.5 * np.exp(0.1 * U)
    exact = [poisson(ratio * levels, 2) for ratio in others["threshold"]]
    assert others["poisson_conditional"] == pytest.approx(exact, rel=0.3)


def test_hermites_form_finds_a_translation_process():
    result = run(lambda p, t: p["x"] + 0.05 * (p["x"] ** 3 - 3 * p["x"]), {}, threshold=6.6)
    assert result.crossing["poisson_hermite"] == pytest.approx(poisson(4 + 0 * U, 2), rel=0.35)
    assert result.crossing["poisson_conditional"] == result.crossing["poisson_gaussian"] < 1e-5


def test_hermites_form_has_the_kurtosis_asked_for():
    eta = np.linspace(-60, 60, 24_001)
    mass = np.gradient(stats.norm.cdf(_gaussian_distance(eta, np.array(6.0))))
    assert (mass @ eta**2, mass @ eta**4) == pytest.approx((1, 6), rel=2e-3)


def test_without_noise_there_is_nothing_to_condition():
    result = pdem.analyze(
        lambda p, t: p["a"] * t, {"a": stats.norm()}, times=[0, 1], threshold=1, n=32
    )
    assert "poisson_conditional" not in result.crossing and not result.crossing_by_threshold
