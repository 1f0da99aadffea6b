"""Stationary processes against closed forms, simulation and other libraries."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, signal, stats

import pdem
from pdem.vibration.quadrature import SpectralIntegrals

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::pdem.AccuracyWarning")
OMEGA = np.linspace(0, 30, 3001)
SHAPE = pdem.GaussianShaped(sigma=2.0, alpha=3.0)
Process = pdem.StationaryProcess


@pytest.mark.parametrize(
    "process",
    [
        Process.from_spectrum(SHAPE),
        Process(OMEGA, SHAPE(OMEGA), sided="two"),
        Process(OMEGA / (2 * np.pi), 4 * np.pi * SHAPE(OMEGA), sided="one", unit="Hz"),
        Process.from_function(lambda w: 2 * SHAPE(w), sided="one"),
    ],
)
def test_gaussian_shape_in_every_convention(process):
    found = [process.upcrossing_rate(4), process.peak_rate(4), process.occupation(4)]
    assert found == pytest.approx([0.064618, 0.065451, 0.022750], rel=1e-4)
    assert process.mean_range == pytest.approx(2.8944, rel=1e-4)
    lag = np.array([0.0, 0.2, 0.9])
    r = 4 * np.exp(-4.5 * lag**2)
    fourth = 81 * (3 - 54 * lag**2 + 81 * lag**4) * r
    assert process.correlation(lag) == pytest.approx(r, rel=1e-3)
    assert process.correlation(lag, (1, 0)) == pytest.approx(9 * lag * r, rel=1e-3, abs=1e-9)
    assert process.correlation(lag, (2, 2)) == pytest.approx(fourth, rel=1e-3)


def test_rates_peaks_and_first_passage_against_simulation():
    process, times = Process.from_spectrum(SHAPE), np.linspace(0, 20, 1001)
    load = pdem.SpectralLoad(spectrum=SHAPE, omega_max=15.0, frequencies=100)
    x = load({"noise": np.random.default_rng(0).normal(size=(6000, 200))}, times)
    peaks = x[:, 1:-1][(x[:, 1:-1] > x[:, :-2]) & (x[:, 1:-1] > x[:, 2:])]
    crossings = ((x[:, :-1] < 3) & (x[:, 1:] >= 3)).sum() / len(x) / 20
    assert crossings == pytest.approx(process.upcrossing_rate(3), rel=0.02)
    assert len(peaks) / len(x) / 20 == pytest.approx(process.peak_rate(), rel=0.01)
    assert (peaks < 1).mean() == pytest.approx(process.peak_cdf(1), abs=0.005)
    for method in ("poisson", "vanmarcke"):
        for barrier, extreme in (("double", np.abs(x).max(axis=1)), ("upper", x.max(axis=1))):
            pf = process.first_passage(6, 20, method=method, barrier=barrier)
            assert (extreme > 6).mean() == pytest.approx(pf, rel=0.13)


@pytest.mark.parametrize("method", ["poisson", "vanmarcke"])
def test_densities_integrate_to_their_distributions(method):
    x = Process.from_spectrum(SHAPE)
    extreme = integrate.quad(lambda b: x.extreme_pdf(b, 20, method=method), 4, 6)[0]
    assert extreme == pytest.approx(np.diff(x.extreme_cdf([4, 6], 20, method=method))[0], rel=1e-4)
    time = integrate.quad(lambda t: x.first_passage_pdf(5, t, method=method), 0, 20)[0]
    assert time == pytest.approx(np.diff(x.first_passage(5, [0, 20], method=method))[0])
    assert integrate.quad(x.peak_pdf, -20, 1)[0] == pytest.approx(x.peak_cdf(1))


def test_vanmarckes_peak_factor_against_pyrvt():
    calculators = pytest.importorskip("pyrvt.peak_calculators")
    hertz = np.linspace(0.01, 5, 2000)
    amplitudes = np.sqrt(SHAPE(2 * np.pi * hertz - 12))
    theirs = calculators.Vanmarcke1975()(30.0, hertz, amplitudes)[1]
    process = Process(hertz, amplitudes**2, sided="one", unit="Hz")
    assert process.peak_factor(30.0, method="vanmarcke") == pytest.approx(theirs, rel=2e-3)


def test_moments_against_flife():
    flife = pytest.importorskip("FLife")
    hertz = np.linspace(0, 10, 4001)
    psd = np.exp(-((hertz - 4) ** 2))
    theirs = flife.SpectralData(input={"PSD": psd, "f": hertz}).moments
    process = Process(hertz, psd, sided="one", unit="Hz")
    assert [process.moment(k) for k in range(5)] == pytest.approx(np.ravel(theirs)[:5], rel=1e-4)


def test_bad_tables_and_divergent_moments():
    with pytest.raises(ValueError, match="negative"):
        Process([0, 1, 2], [1, -1, 1], sided="two")
    with pytest.raises(ValueError, match="sort"):
        Process([0, 2, 1], [1, 1, 1], sided="two")
    with pytest.raises(ValueError, match="diverges"):
        Process.from_spectrum(pdem.KanaiTajimi(0.01, 15, 0.6)).upcrossing_rate(1.0)


def test_first_passage_in_closed_form():
    x, cycles = Process.from_spectrum(SHAPE, mean=1.0), 20 * 3 / (2 * np.pi)
    near, far = cycles * np.exp(-(np.array([2.5, 3.5]) ** 2) / 2)
    for barrier, level, expected in (
        ("upper", 6, near),
        ("lower", -4, near),
        ("double", 6, near + far),
    ):
        assert x.first_passage(level, 20, barrier=barrier) == pytest.approx(1 - np.exp(-expected))
    assert x.extreme_cdf(-4, 20, barrier="lower") == pytest.approx(1 - np.exp(-near))
    lowest = x.extreme_pdf(-4, 20, barrier="lower")
    assert lowest == pytest.approx(1.25 * near * np.exp(-near), rel=1e-4)
    assert x.first_passage(-1, 0, barrier="upper") == pytest.approx(0.841345)
    q, envelope = np.sqrt(1 - 2 / np.pi), np.exp(-4.5)
    hazard = 2 * (1 - np.exp(-np.sqrt(np.pi / 2) * q**1.2 * 3)) / (1 / envelope - 1)
    found = Process.from_spectrum(SHAPE).first_passage(6, 20, method="vanmarcke")
    assert 1 - found == pytest.approx((1 - envelope) * np.exp(-cycles * hazard))


@pytest.mark.parametrize("method", ["poisson", "vanmarcke"])
@pytest.mark.parametrize("barrier", ["double", "upper"])
def test_the_peak_factor_is_the_extremes_quantile(method, barrier):
    x, law = Process.from_spectrum(SHAPE), {"method": method, "barrier": barrier}
    assert x.extreme_cdf(2 * x.peak_factor(20, probability=0.8, **law), 20, **law) == pytest.approx(
        0.8
    )
    instant = x.peak_factor(1e-9, probability=0.8, barrier=barrier)
    assert instant == pytest.approx({"double": 1.281552, "upper": 0.841621}[barrier])


def test_slow_spectra_and_long_lags():
    # The Ornstein–Uhlenbeck process: R = exp(−|τ|), in hertz and one frequency at a time.
    x = Process.from_function(
        lambda f: 4 / (1 + math.pow(2 * math.pi * f, 2)), sided="one", unit="Hz"
    )
    lag = np.array([0.0, 0.01, -1.0, 8.0])
    assert x.correlation(lag) == pytest.approx(np.exp(-np.abs(lag)), rel=1e-5)
    assert x.moment(0.9) == pytest.approx(1 / np.cos(0.45 * np.pi), rel=1e-6)
    slow = Process.from_function(lambda w: (1 + w) ** -1.2, sided="one")
    assert slow.correlation([0, 1e9]) == pytest.approx([5, 0], abs=1e-4)
    band = Process.from_function(lambda f: 1.0 * (f > 0.77), sided="two", unit="Hz", cutoff=2.0)
    assert band.std**2 == pytest.approx(2.46)
    sines = np.diff(np.sin(2 * np.pi * np.array([0.77, 2.0]) * 1000.3))[0]
    assert band.correlation(1000.3) == pytest.approx(sines / (np.pi * 1000.3), rel=1e-4)


@pytest.mark.parametrize(("zeta_g", "zeta_f"), [(1e-4, 0.6), (0.6, 1e-4), (50.0, 0.6)])
def test_sharp_and_overdamped_filters_against_lyapunovs_equation(zeta_g, zeta_f):
    soil, high_pass = [1, 30 * zeta_g, 225], [1, 3.4 * zeta_f, 1.7**2]
    a, b, c, _ = signal.tf2ss([*soil[1:], 0, 0], np.polymul(soil, high_pass))
    variance = (c @ linalg.solve_continuous_lyapunov(a, -2 * np.pi * b @ b.T) @ c.T).item()
    found = Process.from_spectrum(pdem.CloughPenzien(1.0, 15.0, zeta_g, 1.7, zeta_f))
    assert found.moment(0) == pytest.approx(variance, rel=1e-7)


@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e4])
def test_a_function_with_a_narrow_peak_far_out(scale):
    x = Process.from_function(
        lambda w: np.exp(-w / scale) / scale + 1e-6 * stats.norm.pdf(w, 77 * scale, 0.05 * scale),
        sided="one",
    )
    assert x.moment(4) / scale**4 == pytest.approx(24 + 1e-6 * stats.norm(77, 0.05).moment(4), 1e-8)


@pytest.mark.parametrize("s0", [1e-30, 1e30])
def test_correlations_in_any_units(s0):
    x = Process([0, 2], [s0, s0], sided="one")
    assert x.correlation([0, 1, 50]) / s0 == pytest.approx([2, np.sin(2), np.sin(100) / 50])


def test_the_frequency_below_which_a_moment_lies():
    integrals = SpectralIntegrals(SHAPE)
    for order in (0, 2):
        exact = 3 * stats.chi(order + 1).isf(2e-3)
        assert exact < integrals.frequency_below(order, 2e-3) < 1.2 * exact


def test_the_mean_peak_factor_against_davenport():
    factor = np.sqrt(2 * np.log(2 * 3e5 / (2 * np.pi)))
    found = Process.from_spectrum(SHAPE).peak_factor(1e5)
    assert found == pytest.approx(factor + np.euler_gamma / factor, rel=2e-3)


@pytest.mark.parametrize("sigma", [1e-8, 1e8])
def test_the_extremes_density_in_any_units(sigma):
    crossings = 20 * 3 / np.pi * np.exp(-4.5)
    found = Process.from_spectrum(pdem.GaussianShaped(sigma, 3.0)).extreme_pdf(3 * sigma, 20)
    assert found * sigma == pytest.approx(3 * crossings * np.exp(-crossings), rel=1e-4)
