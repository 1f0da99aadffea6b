"""Fracture and crack growth against closed forms, integration and simulation."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import pdem
from pdem import fatigue

C = 6.8e-12
STRESS = pdem.StationaryProcess([8, 12], [200, 200], sided="two")


def test_paris_life_of_a_steel():
    assert fatigue.paris_life(C, 3, 100, 1e-3, 0.02) == pytest.approx(1_296_815, abs=1)
    assert fatigue.paris_life(C, 3, 100, 1e-3, 0.02, threshold=6) == np.inf
    assert fatigue.paris_length(C, 3, 100, 1e-3, 1e7) == np.inf


@pytest.mark.parametrize("m", [1.5, 2.0, 4.0])
@pytest.mark.parametrize("geometry", [1.12, fatigue.EdgeCrack(0.1), fatigue.CenterCrack(0.1)])
def test_life_and_length_against_integration(m, geometry):
    def per_length(a):
        return 1 / (C * fatigue.stress_intensity(100, a, geometry=geometry) ** m)

    life = fatigue.paris_life(C, m, 100, 1e-3, 0.01, geometry=geometry)
    assert life == pytest.approx(integrate.quad(per_length, 1e-3, 0.01)[0], rel=1e-6)
    length = fatigue.paris_length(C, m, 100, 1e-3, life, critical=0.02, geometry=geometry)
    assert length == pytest.approx(0.01, rel=1e-4)


def test_critical_length_and_tip_fields():
    edge = fatigue.EdgeCrack(0.1)
    length = fatigue.critical_length(60, 200, geometry=edge)
    assert fatigue.stress_intensity(200, length, geometry=edge) == pytest.approx(60)

    def moved(x):
        return fatigue.tip_displacements(5, np.hypot(x, 1), np.arctan2(1, x), shear_modulus=80)[0]

    # Hooke's law joins the displacements to the stresses.
    s = fatigue.tip_stresses(5, np.hypot(2, 1), np.arctan2(1, 2))
    strain = (s.s11 - 0.3 * (s.s22 + s.s33)) / (2 * 80 * 1.3)
    assert (moved(2.0001) - moved(1.9999)) / 2e-4 == pytest.approx(strain, rel=1e-5)


def test_pdem_with_runaway_cracks_against_the_closed_form():
    c, cycles = pdem.lognormal(mean=C, cov=0.4), np.linspace(0, 2e6, 81)
    model = pdem.CrackGrowth("c", 3.0, 1e-3, stress_range=100.0, critical=0.02)
    with pytest.warns(pdem.AccuracyWarning, match="infinite"):
        result = pdem.analyze(model, {"c": c}, times=cycles)
    assert result.reliability[1:] == pytest.approx(c.cdf(C * 1_296_815 / cycles[1:]), abs=1e-3)
    median = fatigue.paris_length(c.median(), 3, 100, 1e-3, 1e6)
    assert result.density.at(1e6).quantile(0.5) == pytest.approx(median, rel=0.02)


def test_rate_multiplier_has_its_mean_and_variance():
    multiplier = fatigue.RateMultiplier(cov=0.3, correlation_time=2.0)
    noise = np.random.default_rng(0).normal(size=(20_000, multiplier.noise_size(10)))
    total = multiplier.effective_times(noise, np.array([0.0, 10.0]))[:, 1]
    variance = 2 * integrate.quad(lambda s: (10 - s) * (1.09 ** np.exp(-s / 2) - 1), 0, 10)[0]
    assert (total.mean(), total.var()) == pytest.approx((10, variance), rel=0.03)


def test_life_under_a_random_stress():
    mean = fatigue.random_stress_life(C, 3, STRESS, 1e-3, 0.02, ranges="mean")
    cycles = fatigue.paris_life(C, 3, STRESS.mean_range, 1e-3, 0.02)
    assert mean == pytest.approx(cycles / STRESS.peak_rate())
    cubed = stats.rayleigh.moment(3) / stats.rayleigh.mean() ** 3
    assert fatigue.random_stress_life(C, 3, STRESS, 1e-3, 0.02) == pytest.approx(mean / cubed)


def test_narrow_band_cycles_do_not_depend_on_the_mean_stress():
    raised = pdem.StationaryProcess.from_spectrum(STRESS.spectrum, mean=100)
    lives = [
        fatigue.random_stress_life(C, 3, s, 1e-3, 0.02, ranges="narrow_band")
        for s in (STRESS, raised)
    ]
    assert lives[0] == pytest.approx(lives[1])


def test_jump_model_against_simulation():
    model = fatigue.JumpModel(2, 0.2, 1.0)
    assert (model.life_cdf(6, 4.0), model.life_mean(4.0)) == pytest.approx((0.24973, 8), abs=1e-5)
    early, late = model.simulate([0.5, 6], 50_000).T
    assert (early == 1).mean() == pytest.approx(model.atom(0.5), abs=0.01)
    assert (late > 4).mean() == pytest.approx(model.life_cdf(6, 4.0), abs=0.01)
    spread = integrate.quad(model.pdf, 1, 1.3, args=(0.5,))[0]
    assert ((early > 1) & (early < 1.3)).mean() == pytest.approx(spread, abs=0.01)
    assert integrate.quad(model.life_pdf, 0, 6, args=(4.0,))[0] == pytest.approx(0.24973, abs=1e-5)
    many = fatigue.JumpModel(1e7, 1e-7)
    assert many.life_cdf(1 + many.life_std(1.0), 1.0) == pytest.approx(special.ndtr(1), abs=1e-3)


def test_calibration_minimises_the_gap_to_the_paris_curve():
    model = fatigue.JumpModel.from_paris(C, 3, STRESS, 1e-3, 0.02, endurance_limit=120)
    t = np.linspace(0, 1 - 1e-9, 4001) * fatigue.random_stress_life(C, 3, STRESS, 1e-3, 0.02)
    paris = fatigue.random_stress_length(C, 3, STRESS, 1e-3, t)

    def gap(factor):
        other = fatigue.JumpModel(model.rate, factor * model.mean_jump, 1e-3)
        return np.trapezoid((other.mean(t) - paris) ** 2 + other.variance(t), t)

    assert model.rate == STRESS.peak_rate(120) and gap(1) < min(gap(0.99), gap(1.01))


@pytest.mark.parametrize(
    "process",
    [fatigue.Wiener(1, 2), fatigue.CompoundPoisson(3, stats.gamma(2)), fatigue.JumpModel(2, 0.2)],
)
def test_independent_increments(process):
    t = np.array([1.0, 3.0])
    paths = process.simulate(t, 40_000)
    assert paths.mean(axis=0) == pytest.approx(process.mean(t), rel=0.03)
    assert np.cov(paths.T) == pytest.approx(process.covariance(t, t[:, None]), rel=0.05)


def test_wiener_life_is_inverse_gaussian():
    expected = stats.invgauss(3 / 2.25, scale=2.25).cdf(2.0)
    assert fatigue.Wiener(1, 2).life_cdf(2.0, 3.0) == pytest.approx(expected)
