"""Sparse systems of about 2,000 degrees of freedom, against a loop over scipy's factorisation."""

import sys
import time
from contextlib import suppress
from functools import partial
from typing import Any

import numba
import numpy as np
import psutil
from scipy import sparse
from scipy.sparse.linalg import eigsh, splu

import pdem
from benchmarks.measure import best_times, print_table
from solvers.checks import Array

DT, STEPS, POINTS = 0.01, 1000, 256
TIMED_RUNS, LOOP_RUNS = 8, 1
MODES = 12
CASES = [((2000,), 6.0), ((2000,), 20.0), ((50, 40), 6.0), ((50, 40), 20.0), ((20, 10, 10), 6.0)]
TIMES = DT * np.arange(STEPS + 1)
MOTION = pdem.SpectralLoad(
    spectrum=pdem.KanaiTajimi(s0=0.01, omega_g=15.0, zeta_g=0.6), omega_max=100.0
)


def lattice(shape: tuple[int, ...], omega: float) -> tuple[Any, Any]:
    """The stiffness of the lower and the upper half of unit masses in a grid, held at its foot."""
    index = np.arange(np.prod(shape)).reshape(shape)
    identity = sparse.eye_array(index.size, format="csr")
    stretches, heights = [identity[index[0].ravel()]], [index[0].ravel()]
    for axis in range(len(shape)):
        first, second = (np.delete(index, end, axis).ravel() for end in (-1, 0))
        stretches.append(identity[second] - identity[first])
        heights.append(first)
    stretch, is_low = sparse.vstack(stretches).tocsr(), np.concatenate(heights) < index.size // 2
    halves = [stretch[rows].T @ stretch[rows] for rows in (is_low, ~is_low)]
    lowest = eigsh(halves[0] + halves[1], 1, sigma=0)[0][0]
    return halves[0] * omega**2 / lowest, halves[1] * omega**2 / lowest


def scipy_loop(m: Any, c: Any, k: Any, ground: Array) -> Array:
    """The last degree of freedom's displacement, by Newmark's average acceleration."""
    h, push = DT, -(m @ np.ones(m.shape[0]))
    solve = splu((k + 2 / h * c + 4 / h**2 * m).tocsc()).solve
    x, v, a, found = 0 * push, 0 * push, np.full_like(push, -ground[0]), [0.0]
    for load in ground[1:]:
        step = solve(push * load + m @ (4 / h**2 * x + 4 / h * v + a) + c @ (2 / h * x + v)) - x
        x, v, a = x + step, 2 / h * step - v, 4 / h**2 * step - 4 / h * v - a
        found.append(x[-1])
    return np.array(found)


def system(shape: tuple[int, ...], omega: float, **options: Any) -> pdem.LinearSystem:
    """With 5% damping at the first frequency and at three times that."""
    lower, upper = lattice(shape, omega)
    return pdem.LinearSystem(
        mass=sparse.eye_array(lower.shape[0]),
        stiffness=[pdem.MatrixTerm(lower, "lower"), pdem.MatrixTerm(upper, "upper")],
        rayleigh=[0.075 * omega, 0.025 / omega],
        excitation="base",
        outputs=[lower.shape[0]],
        **options,
    )


def compare(shape: tuple[int, ...], omega: float) -> list[object]:
    rng, load, times = np.random.default_rng(0), MOTION, TIMES
    p = {name: rng.lognormal(0, 0.1, TIMED_RUNS) for name in ("lower", "upper")}
    p["noise"] = rng.standard_normal((TIMED_RUNS, load.extra_inputs(times)["noise"].size))
    ground, (lower, upper) = load(p, times), lattice(shape, omega)

    def loop(runs: int) -> Array:
        m, found = sparse.eye_array(lower.shape[0], format="csr"), []
        for run in range(runs):
            k = p["lower"][run] * lower + p["upper"][run] * upper
            c = 0.075 * omega * m + 0.025 / omega * k
            found.append(scipy_loop(m, c, k, ground[run]))
        return np.array(found)

    choices = ({"substeps": 1}, {}, {"modes": MODES})
    jobs = [partial(system(shape, omega, load=load, **each), p, times) for each in choices]
    theirs, *ours = best_times(partial(loop, LOOP_RUNS), *jobs, repeats=1)
    first = {name: values[:1] for name, values in p.items()}
    *found, exact = (
        system(shape, omega, load=load, **each)(first, times)[0, :, 0]
        for each in (*choices, {"substeps": 12})
    )
    errors = [abs(history - exact).max() / abs(exact).max() for history in found]
    if abs(loop(1)[0] - found[0]).max() > 1e-6 * abs(exact).max():
        raise RuntimeError("one sub-step does not give what the loop gives")
    per_run = theirs / LOOP_RUNS
    cells = [
        f"{per_run * TIMED_RUNS / t:.1f}× ({e:.2%})" for t, e in zip(ours, errors, strict=True)
    ]
    return [" × ".join(map(str, shape)), omega, 1e3 * per_run, *cells]


def whole_analysis() -> None:
    inputs = {name: pdem.lognormal(mean=1.0, cov=0.1) for name in ("lower", "upper")}
    model, start = system((2000,), 6.0, load=MOTION), time.perf_counter()
    pdem.analyze(model, inputs, times=TIMES, threshold=0.15, n=POINTS)
    print(f"{time.perf_counter() - start:.1f} s", end="")


def main() -> None:
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    rows = [compare(*case) for case in CASES]
    print(
        f"{STEPS} steps of {DT} s on one thread: how many times faster than the loop, which takes "
        "one sub-step, and the error over the peak against 12 sub-steps.\n"
    )
    header = ["grid", "first frequency", "loop, ms per run", "substeps = 1", "default"]
    print_table([*header, f"modes = {MODES}"], rows)
    print(
        f"An analysis of the chain with {POINTS} points on {threads} thread(s): ",
        end="",
        flush=True,
    )
    code = "from benchmarks.sparse import whole_analysis; whole_analysis()"
    child, peak = psutil.Popen([sys.executable, "-c", code]), 0
    while child.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, child.memory_info().rss)
            child.wait(0.02)
    print(f", and {peak / 2**30:.2f} GB at most.")


if __name__ == "__main__":
    main()
