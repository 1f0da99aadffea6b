"""What random vibration refuses, and the nearest thing that it still takes."""

import math

import numpy as np
import pytest

import pdem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::pdem.AccuracyWarning")
Process = pdem.StationaryProcess
WHITE = Process.from_spectrum(pdem.WhiteNoise(1.0))
X = Process.from_spectrum(pdem.GaussianShaped(2.0, 3.0))
ROCK = pdem.IS1893(1.0)


def spring(**options):
    return pdem.Oscillator(**{"omega": 6.0, "zeta": 0.05, "excitation": "force"} | options)


def variance_of(function, **options):
    return Process.from_function(function, sided="one", **options).std ** 2


def flat(values, rates, height=1.0):
    return pdem.outcrossing(
        [pdem.JointDensity(lambda x, v: height + 0 * x, values, rates)], 0.5, [0, 1]
    )


def half_damped():
    matrices = {"mass": np.eye(2), "stiffness": np.diag([1, 4]), "damping": np.diag([1, 0])}
    return pdem.stationary_response(WHITE, pdem.LinearSystem(**matrices, excitation="force"))


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: Process([0, 1], [1, np.nan], sided="two"), "Row 2 .* not finite"),
        (lambda: Process([-0.5, 1], [1, 1], sided="two"), "Row 1 .* negative frequency"),
        (lambda: Process([0, 1, 1], [1, 1, 1], sided="two"), "Row 3 .* out of order"),
        (lambda: Process([0], [1], sided="two"), "at least 2"),
        (lambda: Process([0, 1], [1, 1, 1], sided="two"), "same length"),
        (lambda: Process([0, 1], [0, 0], sided="two").std, "zero everywhere"),
        (
            lambda: Process([0, 1], [0, 0], sided="two").response_spectrum(1, duration=9),
            "zero everywhere",
        ),
        (lambda: pdem.KanaiTajimi(0.0, 0.0, 0.6), "omega_g"),
        (lambda: X.occupation([1, np.nan]), "level is NaN"),
        (lambda: X.correlation(0, (0, -1)), "whole numbers"),
        (lambda: X.correlation(0, (0, 0.5)), "whole numbers"),
        (lambda: X.correlation(0, (1,)), "two whole"),
        (
            lambda: pdem.stationary_response(WHITE, spring()).correlation(1, (0, 2)),
            "order 4 diverges",
        ),
        (lambda: WHITE.std, "order 0 diverges"),
        (lambda: X.modulated([0, 1, 2], envelope=[1, 2]), "envelope has shape"),
        (lambda: variance_of(lambda w: 1 / w, cutoff=5), "diverges at zero"),
        (lambda: variance_of(lambda w: 3 - w, cutoff=5), "finite real number"),
        (lambda: variance_of(lambda w: np.where(w > 3, np.inf, 1), cutoff=5), "finite real"),
        (lambda: variance_of(lambda w: 1j * w, cutoff=5), "finite real number"),
        (lambda: variance_of(math.exp), "finite real number"),
        (lambda: pdem.stationary_response(WHITE, spring(zeta=0.0)), "undamped"),
        (half_damped, "undamped"),
        (lambda: pdem.stationary_response(WHITE, spring(), output=1), "output is 1"),
        (lambda: pdem.stationary_response(WHITE, spring(), output=-1), "output is -1"),
        (
            lambda: pdem.stationary_response(WHITE, spring(spring="duffing", cubic=1)),
            "linear springs",
        ),
        (lambda: pdem.modulated_response(WHITE, spring(), [-0.5, 1]), "from 0 on"),
        (lambda: pdem.modulated_response(WHITE, spring(), [0, 1, 1e4]), "too many cycles"),
        (lambda: pdem.outcrossing([], 1.0, [0, 1]), "empty"),
        (lambda: pdem.outcrossing([X.modulated([0, 2])], 1.0, [0, 1]), "other times"),
        (
            lambda: pdem.outcrossing(
                [pdem.GaussianMoments([0, 1], 0, [[1, 2]], 0, 1, 0, 1)], 1, [0, 1]
            ),
            "single response",
        ),
        (
            lambda: pdem.outcrossing(
                [pdem.GaussianMoments([0, 1], 0, [1, np.nan], 0, 1, 0, 1)], 1, [0, 1]
            ),
            "finite",
        ),
        (lambda: flat((0, 1), (1, 0)), "finite range"),
        (lambda: flat((0, np.inf), (0, 1)), "finite range"),
        (lambda: flat((0, 1), (0, 1), 0.97), "integrates to 0.97"),
        (lambda: pdem.record_spectrum(np.ones((2, 2, 99)), 0.01, 1.0), "each row"),
        (lambda: ROCK([1, 4.001]), "0 to 4 s"),
        (lambda: ROCK(1.0, damping=0.31), "0 to 0.3"),
        (lambda: pdem.Eurocode8(1.0)(4.001), "0 to 4 s"),
        (lambda: pdem.Eurocode8(1.0, kind=3)(1.0), "kind"),
        (lambda: pdem.ASCE7(1.0, 0.5)(1.0, 0.02), "0.05 only"),
        (lambda: pdem.DesignTable([0.5, 2], [1, 3], units="g")([0.499, 1]), "0.5 to 2 s"),
        (lambda: pdem.CompatibleSpectrum(ROCK, 30, shortest=4), "shortest < longest"),
        (lambda: pdem.CompatibleSpectrum(ROCK, 30, shortest=0), "shortest < longest"),
    ],
)
def test_refusals(call, named):
    with pytest.raises(ValueError, match=named):
        call()


def test_what_lies_just_inside_the_limits():
    assert pdem.DesignTable([0.5, 2], [1, 3], units="m/s2")([0.5, 2]) == pytest.approx([1, 3])
    assert ROCK(0.3, damping=0.0) / ROCK(0.3, damping=0.3) == pytest.approx(6.4)
    assert variance_of(lambda w: w**-0.3, cutoff=5) == pytest.approx(5**0.7 / 0.7, rel=1e-4)
    # Uniform in value and in rate: the rate of upcrossings is the mean of the positive rates.
    assert flat((0, 2), (-1, 3), 0.125).rate == pytest.approx([9 / 16] * 2, rel=1e-4)
    assert pdem.record_spectrum(np.ones((70, 65)), 0.01, [0]).shape == (70, 1)
