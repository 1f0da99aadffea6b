"""Simulated wind against the published spectra, coherence and drag."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, signal

import pdem

TIMES = np.linspace(0, 256, 1025)
HEIGHTS = np.array([10.0, 30.0, 90.0])
MEANS = 25 * (HEIGHTS / 10) ** 0.2
WIND = {"heights": HEIGHTS, "speed": 25.0, "exponent": 0.2, "omega_max": 10.0, "mean": False}
DAVENPORT = WIND | {"spectrum": "davenport", "surface_drag": 0.005}


def sample_noise(load, n, times):
    return np.random.default_rng(0).standard_normal((n, load.extra_inputs(times)["noise"].size))


def sample(load, n=200, times=TIMES, **given):
    noise = sample_noise(load, n, times)
    return load({"noise": noise} | {k: np.resize(v, n) for k, v in given.items()}, times)


def cross_spectrum(histories, i, j):
    """One-sided and per hertz, at 1/64, 2/64... Hz."""
    n, density = signal.csd(histories[..., i], histories[..., j], 4, nperseg=256, detrend=False)
    return n, density.mean(axis=0)


def coherence(histories, i, j):
    (n, a), (_, b), (_, c) = (cross_spectrum(histories, *p) for p in ((i, i), (j, j), (i, j)))
    return n[3:80], (c.real / np.sqrt(a.real * b.real))[3:80]


def davenport(n, z, u):
    x = 1200 * n / 25
    return 4 * 0.005 * 25**2 * x**2 / (1 + x**2) ** (4 / 3) / n


def harris(n, z, u):
    x = 1800 * n / 25
    return 4 * 0.005 * 25**2 * x / (2 + x**2) ** (5 / 6) / n


def kaimal(n, z, u):
    f = n * z / u
    return 200 * (0.4 * 25 / np.log(10 / 0.05)) ** 2 * f / (1 + 50 * f) ** (5 / 3) / n


def von_karman(n, z, u):
    f = n * 100 * (z / 30) ** 0.5 / u
    return (0.16 * 25) ** 2 * 4 * f / (1 + 70.8 * f**2) ** (5 / 6) / n


def eurocode(n, z, u):
    f = n * 300 * (z / 200) ** (0.67 + 0.05 * np.log(0.05)) / u
    return (u / np.log(z / 0.05)) ** 2 * 6.8 * f / (1 + 10.2 * f) ** (5 / 3) / n


ROUGH = {"exponent": None, "roughness": 0.05}
LOG_MEANS = 25 * np.log(HEIGHTS / 0.05) / np.log(200)


@pytest.mark.parametrize(
    ("formula", "keys", "means"),
    [
        (davenport, {"surface_drag": 0.005}, MEANS),
        (harris, {"surface_drag": 0.005, "reference_height": 90.0, "speed": MEANS[2]}, MEANS),
        (kaimal, ROUGH, LOG_MEANS),
        (von_karman, {"intensity": 0.16}, MEANS),
        (von_karman, {"intensity": list(4 / MEANS)}, MEANS),
        (eurocode, ROUGH, LOG_MEANS),
    ],
)
def test_sample_spectra_and_means(formula, keys, means):
    speeds = sample(pdem.WindLoad(**WIND | keys | {"mean": True}, spectrum=formula.__name__))
    assert speeds.mean(axis=(0, 1)) == approx(means, rel=0.015)
    for point, place in enumerate(zip(HEIGHTS, means, strict=True)):
        n, found = cross_spectrum(speeds - means, point, point)
        ratios = found.real[4:100] / formula(n[4:100], *place)
        assert ratios.reshape(8, -1).mean(axis=1) == approx(1, abs=0.05)


def test_a_short_history_has_all_the_variance_of_slow_gusts():
    load = pdem.WindLoad(**WIND | ROUGH | {"heights": [200.0]}, spectrum="kaimal")
    times = np.linspace(0, 20, 101)
    units = np.eye(load.extra_inputs(times)["noise"].size)
    mean = 25 * np.log(4000) / np.log(200)
    wanted = integrate.quad(kaimal, 0, 10 / (2 * np.pi), (200, mean), points=[0.01])[0]
    assert (load({"noise": units}, times) ** 2).sum(axis=0) == approx(wanted, rel=0.002)


@pytest.mark.parametrize(("i", "j"), [(0, 1), (1, 2), (0, 2)])
def test_sample_coherence_is_davenports(i, j):
    n, found = coherence(sample(pdem.WindLoad(**DAVENPORT, decay=4.0), 400), i, j)
    wanted = np.exp(-4 * n * (HEIGHTS[j] - HEIGHTS[i]) / MEANS[[i, j]].mean())
    assert found == approx(wanted, abs=0.05)


def test_coherence_across_the_wind_and_at_all_frequencies():
    deck = DAVENPORT | {"heights": [10.0, 10.0], "across": [0.0, 3.0]}
    n, found = coherence(sample(pdem.WindLoad(**deck), 400), 0, 1)
    assert found == approx(np.exp(-16 * n * 3 / 25), abs=0.05)
    _, found = coherence(sample(pdem.WindLoad(**DAVENPORT, coherence_length=60.0)), 1, 2)
    assert found.mean() == approx(np.exp(-1), abs=0.01) and found.std() < 0.03


def test_each_run_has_the_wind_of_its_own_parameters():
    given = {"speed": [15.0, 40.0, 25.0], "exponent": [0.1, 0.3, 0.3], "decay": [7.0, 7.0, 12.0]}
    fixed = WIND | {"spectrum": "kaimal", "intensity": 0.2, "mean": True}
    for names in (["speed"], list(given)):
        random = pdem.WindLoad(**fixed | {name: name for name in names})
        together = sample(random, 3, **given)
        for run in range(3):
            own = pdem.WindLoad(**fixed | {name: given[name][run] for name in names})
            np.testing.assert_allclose(together[run], sample(own, 3)[run], rtol=1e-10)


def test_few_modes_keep_the_force_on_a_first_mode():
    heights, times = 3.5 * np.arange(1, 21), np.linspace(0, 5, 21)
    keys = DAVENPORT | {"heights": heights, "omega_max": 6.0}

    def variances(modes):
        load = pdem.WindLoad(**keys, modes=modes)
        gusts = load({"noise": np.eye(load.extra_inputs(times)["noise"].size)}, times)[:, :2]
        return [((each @ heights) ** 2).sum() for each in (gusts[:, 0], np.diff(gusts, axis=1))]

    assert variances(4) == approx(variances(None), rel=0.005)
    assert variances(1)[1] < 0.9 * variances(None)[1]


def test_drag():
    speeds = sample(pdem.WindLoad(**DAVENPORT | {"mean": True}), 2)
    drag = DAVENPORT | {"area": [10, 20, 30], "drag_coefficient": 1.3, "air_density": 1.2}
    factor = 0.5 * 1.2 * 1.3 * np.array([10, 20, 30])
    assert sample(pdem.WindLoad(**drag), 2) == approx(factor * (speeds**2 - MEANS**2))
    linear = pdem.WindLoad(**drag | {"mean": True}, linearized=True, ramp=10.0)
    rise = np.where(TIMES < 10, (1 - np.cos(np.pi * TIMES / 10)) / 2, 1)[:, None]
    assert sample(linear, 2) == approx(rise * factor * MEANS * (2 * speeds - MEANS))
    assert linear.gaussian and not pdem.WindLoad(**drag).gaussian
    with pytest.warns(pdem.AccuracyWarning, match="twice its static"):
        pdem.WindLoad(**drag | {"mean": True}).extra_inputs(TIMES)


def test_a_building_responds_as_random_vibration_theory_says():
    """The roof's mean and std, from the cross-spectra of the drag and the frequency response."""
    drag = {"area": 100.0, "drag_coefficient": 1.0, "linearized": True, "mean": True, "ramp": 10.0}
    keys = {"mass": 1e5, "stiffness": [6e6, 5e6, 4e6], "zeta": 0.03}
    load = pdem.WindLoad(**DAVENPORT | drag)
    model = pdem.ShearBuilding(**keys, load=load, excitation="force", outputs=[3])
    times = np.linspace(0, 100, 2001)
    roof = model({"noise": sample_noise(load, 300, times)}, times)[:, 800:]

    mass, damping, stiffness = model.matrices({})
    n = np.linspace(1e-4, 10 / (2 * np.pi), 4000)[:, None, None]
    dynamic = stiffness + 2j * np.pi * n * damping - (2 * np.pi * n) ** 2 * mass
    gains = np.linalg.inv(dynamic)[:, 2] * 125 * MEANS
    apart = np.abs(HEIGHTS - HEIGHTS[:, None]) / (MEANS + MEANS[:, None]) * 2
    spectra = davenport(n, None, None) * np.exp(-10 * n * apart)
    variance = np.trapezoid(np.einsum("ki,kij,kj->k", gains, spectra, gains.conj()).real, n.ravel())
    assert roof.mean() == approx(np.linalg.solve(stiffness, 62.5 * MEANS**2)[2], rel=0.01)
    assert roof.std() == approx(np.sqrt(variance), rel=0.02)


def test_a_spectrum_of_ones_own():
    load = pdem.WindLoad(**WIND, spectrum=pdem.GaussianShaped("std", 2.0))
    assert sample(load, std=3.0).std(axis=(0, 1)) == approx(3, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"roughness": 0.1}, "one profile"),
        ({"exponent": None, "roughness": 12.0}, "below the height 10"),
        ({"heights": [0.0, 5.0]}, "heights is 0"),
        ({"across": [1.0]}, "each of the 3"),
        ({"intensity": 0.1}, "once"),
        ({"surface_drag": None, "intensity": 15.0}, "15% is 0.15"),
        ({"spectrum": "eurocode"}, "roughness or length_scale"),
        ({"spectrum": "karman"}, "von_karman"),
        ({"area": 3.0}, "drag_coefficient"),
        ({"area": [1.0, 2.0], "drag_coefficient": 1.0}, "area has 2 values"),
        ({"omega_max": 20.0}, "aliases"),
        ({"heights": np.arange(1.0, 41)}, "modes = 16"),
    ],
)
def test_mistakes_are_named(keys, named):
    with pytest.raises(ValueError, match=named):
        sample(pdem.WindLoad(**DAVENPORT | keys), 1)
