from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import solvers
from pdem.study.reading import load_study

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_function_without_drag_is_a_linear_oscillator():
    study = load_study(EXAMPLES / "own_function.toml")
    p = {"omega": 3.0, "zeta": 0.02, "gust": 0.6, "gust_length": 2.0, "drag": 0.0}
    times = study.times
    gust = 0.6 * np.sin(np.pi * times / 2) ** 2 * (times < 2)
    expected = solvers.oscillator(gust, 0.02, omega=3.0, zeta=0.02, excitation="force")
    assert_allclose(study.model(p, times), expected.ravel(), atol=2e-4)


def test_the_program_gives_the_free_vibration():
    study = load_study(EXAMPLES / "external_program.toml")
    history = study.model({"omega": 5.0, "zeta": 0.0, "impact": 0.3}, study.times)
    expected = 0.02 * np.cos(5 * study.times) + 0.06 * np.sin(5 * study.times)
    assert_allclose(history[:, 0], expected, atol=1e-9)


def test_the_frame_is_linear_in_a_weak_pulse_and_yields_in_a_strong_one():
    pytest.importorskip("openseespy")
    study = load_study(EXAMPLES / "opensees_frame.toml")
    p = {"modulus": 2.05e11, "yield_stress": 3e8, "floor_mass": 4e4, "zeta": 0.03}
    phase = (np.pi * (study.times - 1.0) / 0.8) ** 2
    pulse = (1 - 2 * phase) * np.exp(-phase)
    weak, double, strong = (
        study.model(p | {"load": peak * pulse}, study.times) / peak for peak in (0.5, 1.0, 8.0)
    )
    assert_allclose(weak, double, atol=0.02 * np.abs(weak).max())
    assert np.abs(strong - weak).max() > 0.3 * np.abs(weak).max()
