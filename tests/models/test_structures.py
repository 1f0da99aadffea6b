"""How the built-in structures hand their parameters to the solvers."""

import warnings

import numpy as np
import pytest

import pdem
import solvers
from pdem import _memory

TIMES = np.linspace(0, 1, 51)
P = {"a": np.linspace(1, 2, 7), "k": np.linspace(300, 500, 7), "fixed": np.full(7, 400.0)}
PUSHED = {"load": pdem.HarmonicLoad(omega=6.0, scale="a"), "excitation": "force"}
MATRICES = {"mass": np.eye(2), "damping": [[1.0, 0], [0, 0.5]]}


@pytest.mark.filterwarnings("ignore:stiffness is not symmetric")
@pytest.mark.parametrize(("corner", "rows"), [(400.0, 1), ("fixed", 1), ("k", 7)])
def test_only_matrices_that_differ_are_repeated(corner, rows):
    model = pdem.LinearSystem(**MATRICES, stiffness=[[700, -200], [-250, corner]], **PUSHED)
    assert {name: len(values) for name, values in model.parameters(P).items()} == {
        "mass": 1,
        "damping": 1,
        "stiffness": rows,
    }
    stiffness = [[[700, -200], [-250, k]] for k in P.get(corner, P["fixed"])]
    expected = solvers.linear_system(model.load(P, TIMES), 0.02, **MATRICES, stiffness=stiffness)
    assert model(P, TIMES) == pytest.approx(expected, abs=1e-14)


def test_an_input_may_hold_a_whole_row():
    rows = {"a": P["a"], "top": np.c_[np.full(7, -200.0), P["k"]], "k": P["k"]}
    by_row = pdem.LinearSystem(**MATRICES, stiffness=[[700, -200], "top"], **PUSHED)
    by_entry = pdem.LinearSystem(**MATRICES, stiffness=[[700, -200], [-200, "k"]], **PUSHED)
    assert np.array_equal(by_row(rows, TIMES), by_entry(rows, TIMES))


@pytest.mark.parametrize("stiffness", [[[1, 2], [3]], [[1, "k"], [3]], [[1, 2], "k"], []])
def test_a_ragged_matrix_is_named(stiffness):
    with pytest.raises(ValueError, match="stiffness is empty or has rows of unequal length"):
        pdem.LinearSystem(**MATRICES, stiffness=stiffness)(P, TIMES)


def test_a_batch_solved_in_parts_is_the_same(monkeypatch):
    load = pdem.SpectralLoad(spectrum=pdem.WhiteNoise("a"), omega_max=30.0)
    p = P | {"noise": np.random.default_rng(0).standard_normal((7, 128))}
    model = pdem.ShearBuilding(
        mass=1.0, stiffness=[500, "k", 300], zeta=0.05, outputs=[3, 1], load=load, excitation="base"
    )
    whole, solve, sizes = model(p, TIMES), solvers.shear_building, []
    monkeypatch.setattr(_memory, "_PART_BYTES", 12_000)
    monkeypatch.setattr(
        solvers, "shear_building", lambda f, dt, **o: sizes.append(len(f)) or solve(f, dt, **o)
    )
    assert model(p, TIMES) == pytest.approx(whole, abs=1e-12)
    assert sum(sizes) == 7 and max(sizes) < 4


def test_times_that_start_late_are_flagged():
    model, inputs = (
        pdem.Oscillator(omega=6.0, zeta=0.05, **PUSHED),
        {"a": pdem.normal(mean=1, std=1)},
    )
    with pytest.warns(pdem.AccuracyWarning):
        late = pdem.analyze(model, inputs, times=5 + TIMES, threshold=0.05, n=64)
    assert (
        sum("start at 5, so the structure starts there from rest" in w for w in late.warnings) == 1
    )
    with warnings.catch_warnings(action="error"):
        pdem.analyze(model, inputs, times=TIMES, threshold=0.05, n=64)


@pytest.mark.parametrize(
    ("change", "steps", "message"),
    [
        ({"spring": "duffing", "cubic": 1.0, "substeps": 10**9}, 10, "substeps is 1,000,000,000"),
        ({"stiffness": [400.0] * 5000}, 10, "5,000 degrees of freedom.* GB"),
        ({"load": pdem.WhiteNoiseLoad(s0=1.0)}, 20_001, "each of the 20,001 time steps"),
        (
            {"load": pdem.SpectralLoad(spectrum=pdem.WhiteNoise(1.0), omega_max=300.0)},
            20_000,
            "19,100 frequencies, and the limit is 10,000",
        ),
    ],
)
def test_sizes_past_the_limits_are_refused_in_the_user_s_terms(change, steps, message):
    building = {"mass": 1.0, "stiffness": [400.0], "zeta": 0.05, **PUSHED} | change
    with pytest.raises(ValueError, match=message):
        times = 0.01 * np.arange(steps + 1)
        pdem.analyze(pdem.ShearBuilding(**building), {"a": 1.0}, times=times, threshold=1)
