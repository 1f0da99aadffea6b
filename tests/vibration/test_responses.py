"""Linear responses, response spectra and load combination."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

import pdem

G = 9.80665
WHITE = pdem.StationaryProcess.from_spectrum(pdem.WhiteNoise(1.0))
SOIL = pdem.KanaiTajimi(0.01, 15.0, 0.6)


@pytest.mark.parametrize("zeta", [0.005, 0.3, 1.0])
def test_oscillator_on_a_two_row_table(zeta):
    load = pdem.StationaryProcess([0, 1e5], [1, 1], sided="two")
    x = pdem.stationary_response(load, pdem.Oscillator(omega=7.0, zeta=zeta, excitation="force"))
    assert x.std**2 == pytest.approx(np.pi / (2 * zeta * 7**3), rel=1e-5)
    assert x.upcrossing_rate(0) == pytest.approx(7 / (2 * np.pi), rel=1e-3)


@pytest.mark.parametrize("response", ["displacement", "velocity", "acceleration", "drift", "shear"])
def test_building_against_lyapunovs_equation(response):
    building = pdem.ShearBuilding(
        mass=2.0, stiffness=[300, 200], zeta=0.03, excitation="base", response=response
    )
    m, c, k = building.matrices({})
    a = np.block([[np.zeros((2, 2)), np.eye(2)], [-linalg.solve(m, k), -linalg.solve(m, c)]])
    covariance = linalg.solve_continuous_lyapunov(a, -2 * np.pi * np.outer(*[[0, 0, 1, 1]] * 2))
    row = {
        "displacement": [0, 1, 0, 0],
        "velocity": [0, 0, 0, 1],
        "acceleration": a[3],
        "drift": [-1, 1, 0, 0],
        "shear": [-200, 200, 0, 0],
    }[response]
    found = pdem.stationary_response(WHITE, building, output=1)
    assert found.std**2 == pytest.approx(row @ covariance @ row, rel=1e-5)


def test_growth_from_rest_against_caughey_and_stumpf():
    w, z, t = 6.0, 0.05, np.linspace(1, 8, 15)
    found = pdem.modulated_response(WHITE, pdem.Oscillator(omega=w, zeta=z, excitation="force"), t)
    wd, r = w * np.sqrt(1 - z**2), z / np.sqrt(1 - z**2)
    ripple = 1 + r * np.sin(2 * wd * t) + 2 * (r * np.sin(wd * t)) ** 2
    exact = np.pi / (2 * z * w**3) * (1 - np.exp(-2 * z * w * t) * ripple)
    assert found.std[:, 0] ** 2 == pytest.approx(exact, rel=3e-3)


@pytest.mark.filterwarnings("ignore:.*too few for this Pf")
def test_exact_crossing_averages_the_conditional_pf():
    envelope = pdem.PiecewiseEnvelope(1.0, 5.0, 0.5)
    load = pdem.SpectralLoad(spectrum=SOIL, omega_max=40.0, scale="s", envelope=envelope)
    model = pdem.Oscillator(omega=6.0, zeta=0.05, load=load, excitation="base")
    times, scale = np.linspace(0, 8, 401), pdem.lognormal(mean=1, cov=0.3)
    result = pdem.analyze(model, {"s": scale}, times=times, threshold=0.35, max_runs=2000)
    unit = pdem.modulated_response(
        pdem.StationaryProcess.from_spectrum(SOIL),
        replace(model, load=None),
        times,
        envelope=envelope,
    )
    u = np.linspace(-6, 8, 57)
    given = [
        pdem.first_passage_curves(unit, 0.35 / s).poisson[-1] for s in scale.isf(stats.norm.sf(u))
    ]
    averaged = np.trapezoid(stats.norm.pdf(u) * given, u)
    assert result.crossing["poisson_exact"] == pytest.approx(averaged, rel=0.06)
    assert result.pf < averaged < 3 * result.pf < 0.01


@pytest.mark.parametrize(
    ("barrier", "expected"),
    [("double", [8.467, 9.497, 5.538, 3.325]), ("upper", [8.058, 8.978, 5.199, 3.093])],
)
def test_response_spectrum_of_kanai_tajimi(barrier, expected):
    process = pdem.StationaryProcess.from_spectrum(SOIL)
    found = process.response_spectrum([0.2, 0.5, 1, 2], duration=30, barrier=barrier)
    assert found == pytest.approx(expected, rel=1e-3)


def test_long_periods_are_flagged_and_finite():
    with pytest.warns(pdem.AccuracyWarning, match="stationary"):
        assert WHITE.response_spectrum(1000.0, duration=1.0) > 0


@pytest.mark.filterwarnings("ignore:No PSD was found")
@pytest.mark.parametrize(
    ("design", "tolerance"),
    [(pdem.IS1893(0.24), 0.03), (pdem.Eurocode8(0.3, "C"), 0.05), (pdem.ASCE7(1.0, 0.6), 0.05)],
)
def test_design_spectrum_to_psd_and_back(design, tolerance):
    periods = np.geomspace(0.1, 3, 80)
    process = pdem.StationaryProcess.from_spectrum(pdem.CompatibleSpectrum(design, 30.0))
    back = process.response_spectrum(periods, duration=30)
    assert back == pytest.approx(design(periods), rel=tolerance)


def test_design_shapes():
    assert pdem.IS1893(1)([0, 0.05, 0.3, 2]) / G == pytest.approx([1, 1.75, 2.5, 0.5])
    assert pdem.Eurocode8(1, "B")([0, 0.3, 1, 4]) / G == pytest.approx([1.2, 3, 1.5, 0.1875])
    assert pdem.ASCE7(1, 0.5, 4)([0, 0.3, 1, 8]) / G == pytest.approx([0.4, 1, 0.5, 2 / 64])
    assert pdem.DesignTable([0, 2], [1, 3], units="g")(1.0) == pytest.approx(2 * G)
    with pytest.raises(ValueError, match="0 to 4 s"):
        pdem.IS1893(1)(5.0)


def test_record_spectrum_against_eqsig():
    sdof = pytest.importorskip("eqsig.sdof")
    record = np.pad(np.random.default_rng(0).normal(size=2000), (1, 800))
    periods = np.array([0.3, 0.7, 1.5, 3.0])
    theirs = sdof.pseudo_response_spectra(record, 0.005, periods, 0.05)[2]
    assert pdem.record_spectrum(record, 0.005, periods) == pytest.approx(theirs, rel=2e-3)


def test_spectrum_command(command, tmp_path):
    def run(*arguments):
        return command("spectrum", *arguments, "-o", tmp_path, "--overwrite", "--json")

    design = json.loads(run("IS1893", "pga_g=.24", "--duration", 30).out)
    (tmp_path / "psd.csv").rename(table := tmp_path / "mine.csv")
    back = json.loads(run("tabulated", f"file={table}", "sided=two", "--duration", 30).out)
    assert back["psa"]["from PSD"] == pytest.approx(design["psa"]["from PSD"], rel=1e-3)
    assert "sided" in run("tabulated", f"file={table}", "--duration", 30).err
    np.savetxt(table, np.ones(500))
    step = json.loads(run("record", f"file={table}", "dt=0.01", "units=m/s2").out)
    assert step["psa"]["record"][100] == pytest.approx(1 + np.exp(-0.05 * np.pi), rel=5e-3)


SHAPES = [pdem.GaussianShaped(2.0, 3.0), pdem.GaussianShaped(1.0, 8.0)]
LOADS = [pdem.StationaryProcess.from_spectrum(shape) for shape in SHAPES]


def test_gaussian_combination_against_simulation():
    times, rng = np.linspace(0, 5, 501), np.random.default_rng(1)
    loads = [pdem.SpectralLoad(spectrum=shape, omega_max=40.0) for shape in SHAPES]
    first, second = (load({"noise": rng.normal(size=(8000, 128))}, times) for load in loads)
    above = first + times / 2 * second > 6 - 0.5 * times
    modulated = LOADS[1].modulated(times, envelope=times / 2)
    found = pdem.outcrossing([LOADS[0], modulated], lambda t: 6 - 0.5 * t, times)
    counted = (above[:, 1:] & ~above[:, :-1]).sum(axis=1).mean()
    assert found.expected[-1] == pytest.approx(counted, rel=0.03)
    assert above.any(axis=1).mean() < found.bound[-1]


@pytest.mark.parametrize("given", [1, 2])
def test_convolution_against_the_closed_form(given):
    def density(shape):
        a, b = shape.sigma, shape.sigma * shape.alpha
        return pdem.JointDensity(
            lambda x, v: stats.norm.pdf(x, 0, a) * stats.norm.pdf(v, 0, b),
            (-7 * a, 7 * a),
            (-7 * b, 7 * b),
        )

    times = np.linspace(0, 2, 5)
    exact = pdem.outcrossing(LOADS, 8 - times, times)
    found = pdem.outcrossing([*map(density, SHAPES[:given]), *LOADS[given:]], 8 - times, times)
    assert found.rate == pytest.approx(exact.rate, rel=0.01)
    assert found.initial == pytest.approx(exact.initial, rel=0.02)
