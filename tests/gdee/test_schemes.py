import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdem.gdee.schemes import SCHEMES, advect, make_limiter
from pdem.gdee.solve import solve_gdee

TVD = [name for name in SCHEMES if name != "lax_wendroff"]
TEXTBOOK = {
    "upwind": lambda r: 0.0,
    "lax_wendroff": lambda r: 1.0,
    "minmod": lambda r: max(0.0, min(1.0, r)),
    "van_leer": lambda r: (r + abs(r)) / (1 + abs(r)),
    "mc": lambda r: max(0.0, min(2 * r, (1 + r) / 2, 2.0)),
    "superbee": lambda r: max(0.0, min(2 * r, 1.0), min(r, 2.0)),
}
GRID = np.linspace(-150, 150, 301)


def step(cells, courant, scheme):
    advect(cells, courant, make_limiter(scheme).code, 0, np.empty(cells.size))


def walks(largest_step, n=6, nt=150):
    steps = np.random.default_rng(0).uniform(-largest_step, largest_step, (n, nt))
    return steps.cumsum(axis=1), np.arange(nt), np.full(n, 1 / n)


@pytest.mark.parametrize("courant", [0.4, -0.4])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_order_on_a_smooth_profile(scheme, courant):
    errors = []
    for size in (800, 1600):
        x = np.arange(-size // 2, size // 2) * 16 / size
        cells = np.exp(-(x**2))
        for _ in range(size // 8):
            step(cells, courant, scheme)
        errors.append(np.abs(cells - np.exp(-((x - 2 * courant) ** 2))).mean())
    order = np.log2(errors[0] / errors[1])
    assert -0.15 < order - (1 if scheme == "upwind" else 2) < 0.3


@pytest.mark.parametrize("scheme", TVD)
@given(profile=st.lists(st.floats(0, 1), min_size=1, max_size=20), courant=st.floats(-1, 1))
def test_total_variation_does_not_grow(scheme, profile, courant):
    cells = np.pad(profile, 3)
    before = np.abs(np.diff(cells)).sum()
    step(cells, courant, scheme)
    assert np.abs(np.diff(cells)).sum() <= before + 1e-13


def test_lax_wendroff_is_not_tvd():
    assert solve_gdee(*walks(1), GRID, "lax_wendroff").pdf.min() < -1e-3


@pytest.mark.parametrize("scheme", SCHEMES)
def test_fast_path_is_the_march_within_the_cfl_limit(scheme):
    fast, march = (solve_gdee(*walks(1), GRID, scheme, method=m) for m in ("window", "march"))
    np.testing.assert_allclose(fast.pdf, march.pdf, atol=1e-10)


@pytest.mark.parametrize("method", ["window", "march"])
@pytest.mark.parametrize("scheme", TVD)
def test_long_steps_keep_mass_sign_and_path(scheme, method):
    histories, times, weights = walks(4)
    density = solve_gdee(histories, times, weights, GRID, scheme, method=method)
    assert density.pdf.min() >= 0
    np.testing.assert_allclose(density.pdf.sum(axis=1) + density.outside, 1, rtol=0, atol=1e-12)
    np.testing.assert_allclose(density.mean, weights @ histories, atol=0.2)


@pytest.mark.parametrize("method", ["window", "march"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_users_limiter_matches_the_named_one(scheme, method):
    own, named = (solve_gdee(*walks(3), GRID, s, method=method) for s in (TEXTBOOK[scheme], scheme))
    np.testing.assert_allclose(own.pdf, named.pdf, atol=1e-9)


def test_a_limiter_that_numba_cannot_compile():
    own = solve_gdee(*walks(3, 2, 30), GRID, lambda r: TEXTBOOK["mc"](r))
    np.testing.assert_allclose(own.pdf, solve_gdee(*walks(3, 2, 30), GRID, "mc").pdf, atol=1e-12)


def test_threads_and_order_do_not_matter():
    histories, times, weights = walks(3, 333, 400)
    threaded = solve_gdee(histories, times, weights, GRID)
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        serial = solve_gdee(histories[::-1], times, weights, GRID)
    finally:
        numba.set_num_threads(threads)
    np.testing.assert_allclose(threaded.pdf, serial.pdf, rtol=0, atol=1e-14)
