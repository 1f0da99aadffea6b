"""Stationary processes against closed forms, simulation and other libraries."""

import numpy as np
import pytest
from scipy import integrate

import pdem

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
