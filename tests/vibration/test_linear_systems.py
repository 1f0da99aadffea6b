"""Responses of linear systems of several degrees of freedom, against their state equations."""

import numpy as np
import pytest
from scipy import linalg

import pdem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::pdem.AccuracyWarning")
WHITE = pdem.StationaryProcess.from_spectrum(pdem.WhiteNoise(1.0))
SOIL = pdem.KanaiTajimi(1.0, 15.0, 0.6)
MASS, DAMPING, STIFFNESS = np.diag([2.0, 3.0]), np.diag([0.9, 0.4]), np.array([[50, -8], [-8, 20]])


def spring(**options):
    return pdem.Oscillator(**{"omega": 2.0, "zeta": 0.1, "excitation": "force"} | options)


@pytest.mark.parametrize("excitation", ["force", "base"])
@pytest.mark.parametrize("pattern", [None, [0.5, -2.0]])
def test_the_spectrum_and_mean_of_a_chosen_output(excitation, pattern):
    system = pdem.LinearSystem(
        mass=MASS,
        damping=DAMPING,
        stiffness=STIFFNESS,
        pattern=pattern,
        excitation=excitation,
        outputs=[2, 1],
    )
    force = np.array(pattern or [1, 1]) @ (np.eye(2) if excitation == "force" else -MASS)
    omega = np.array([0, 1e-3, 2.5, 5.0, 80.0])
    motion = np.array(
        [np.linalg.solve(STIFFNESS + 1j * w * DAMPING - w**2 * MASS, force) for w in omega]
    )
    load = pdem.StationaryProcess.from_spectrum(pdem.WhiteNoise(1.0), mean=3.0)
    for output, own in enumerate(motion.T[::-1]):
        found = pdem.stationary_response(load, system, output=output)
        assert found.spectrum(omega) == pytest.approx(np.abs(own) ** 2, rel=1e-6, abs=0)
        assert found.mean == pytest.approx(3 * own[0].real)


@pytest.mark.parametrize(
    ("response", "order"), [("displacement", 5), ("velocity", 3), ("acceleration", 1)]
)
def test_each_derivative_of_a_response_loses_two_moments(response, order):
    load = pdem.StationaryProcess.from_spectrum(SOIL, mean=3.0)
    found = pdem.stationary_response(load, spring(response=response))
    acceleration = pdem.stationary_response(load, spring(response="acceleration"))
    assert found.moment(order - 0.1) == pytest.approx(acceleration.moment(0.9), rel=1e-5)
    assert acceleration.mean == pytest.approx(0, abs=1e-7)
    with pytest.raises(ValueError, match="diverges"):
        found.moment(order)


def test_the_drift_and_shear_of_every_storey_under_a_steady_ground_acceleration():
    load = pdem.StationaryProcess.from_spectrum(SOIL, mean=-3.0)
    masses, stiffness, shears = [2.0, 3.0, 5.0], [600.0, 400.0, 100.0], np.array([30, 24, 15])
    for response, expected in (("shear", shears), ("drift", shears / stiffness)):
        building = pdem.ShearBuilding(
            mass=masses, stiffness=stiffness, zeta=0.03, excitation="base", response=response
        )
        found = [pdem.stationary_response(load, building, output=i).mean for i in range(3)]
        assert found == pytest.approx(expected)


@pytest.mark.parametrize("omega", [1e-6, 1e6])
def test_too_many_cycles_are_refused_in_any_unit_of_time(omega):
    with pytest.raises(ValueError, match="too many cycles"):
        pdem.modulated_response(WHITE, spring(omega=omega), [0, 1 / omega, 1e5 / omega])


@pytest.mark.parametrize("omega", [1e-6, 1e6])
@pytest.mark.parametrize("zeta", [1e-5, 30.0])
def test_very_slow_and_very_fast_oscillators(omega, zeta):
    found = pdem.stationary_response(WHITE, spring(omega=omega, zeta=zeta))
    assert found.moment(0) * omega**3 == pytest.approx(np.pi / (2 * zeta), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-2, 1e2])
def test_a_slow_and_a_fast_response_from_rest(unit):
    omega = np.array([1.0, 6.0]) / unit
    system = pdem.LinearSystem(
        mass=np.eye(2),
        damping=np.diag(0.2 * omega),
        stiffness=np.diag(omega**2),
        excitation="force",
    )
    times = unit * np.array([0, 1.5, 3])
    found = pdem.modulated_response(WHITE, system, times)
    for index, w in enumerate(omega):
        settled = np.diag([np.pi / (0.2 * w**3), np.pi / (0.2 * w)])
        for row in (1, 2):
            free = linalg.expm(np.array([[0, 1], [-(w**2), -0.2 * w]]) * times[row])
            std, rate_std = np.sqrt(np.diag(settled - free @ settled @ free.T))
            assert found.std[row, index] == pytest.approx(std, rel=2e-3)
            assert found.rate_std[row, index] == pytest.approx(rate_std, rel=4e-3)


def test_a_response_from_rest_needs_a_load_of_mean_zero():
    with pytest.raises(ValueError, match="mean 0"):
        pdem.modulated_response(
            pdem.StationaryProcess.from_spectrum(SOIL, mean=1), spring(), [0, 1]
        )


def test_the_bandwidth_is_that_of_the_load_as_it_is_simulated():
    def bandwidth(load, times):
        noise = np.zeros((1, load.extra_inputs(times)["noise"].size))
        model = spring(zeta=0.5, load=load, response="velocity")
        return model.linear_response().moments({"noise": noise}, times)[3]

    def settled(spectrum, cutoff):
        load = pdem.StationaryProcess.from_spectrum(spectrum, cutoff=cutoff)
        return pdem.stationary_response(load, spring(zeta=0.5, response="velocity")).bandwidth

    times, soil = np.linspace(0, 20, 101), pdem.KanaiTajimi(1.0, 4.0, 0.3)
    found = bandwidth(pdem.WhiteNoiseLoad(s0=1.0), times)
    assert found == pytest.approx([settled(pdem.WhiteNoise(1.0), 5 * np.pi)], rel=1e-3)
    found = bandwidth(pdem.SpectralLoad(spectrum=soil, omega_max=12.0), times)
    assert found == pytest.approx([settled(soil, 12.0)], rel=3e-3)
