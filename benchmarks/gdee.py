"""The GDEE's fast path against the whole-grid march, and its limiters against each other."""

from functools import partial

import numpy as np

from benchmarks.measure import best_times, print_table
from pdem.gdee.solve import solve_gdee

LIMITERS = {
    "superbee": lambda r: max(0.0, min(2 * r, 1.0), min(r, 2.0)),
    "mc": lambda r: max(0.0, min(2 * r, (1 + r) / 2, 2.0)),
    "van_leer": lambda r: (r + abs(r)) / (1 + abs(r)),
}


def main() -> None:
    n, times, grid = 1024, np.linspace(0, 10, 2001), np.linspace(-0.2, 0.2, 1001)
    levels = np.random.default_rng(0).permutation((np.arange(n) + 0.5) / n)
    histories = 0.1 * np.cos(np.outer(np.pi * (1.25 + levels / 2), times))
    solve = partial(solve_gdee, histories, times, np.full(n, 1 / n), grid)
    (march,) = best_times(partial(solve, method="march"), repeats=1)
    (window,) = best_times(solve, repeats=20)
    omega, width = np.pi * (1.25 + (np.arange(10**6) + 0.5) / 2e6), grid[1] - grid[0]
    faces = np.r_[grid - width / 2, grid[-1] + width / 2]
    exact = {t: np.histogram(0.1 * np.cos(omega * t), faces)[0] / omega.size for t in (1, 5, 10)}
    rows = []
    for method, seconds in (("march", march), ("window", window)):
        density = solve(method=method)
        errors = [np.abs(density.at(t).pdf * width - cells).sum() for t, cells in exact.items()]
        rows.append([method, seconds, march / seconds, *errors])
    print_table(["method", "seconds", "speed-up", *(f"L1 at {t} s" for t in exact)], rows)

    # A limiter given as a function takes the window that grows with the spike, and loses nothing.
    timed, rows = best_times(*(partial(solve, name) for name in LIMITERS), repeats=20), []
    for (name, phi), seconds in zip(LIMITERS.items(), timed, strict=True):
        mass, whole = solve(name).pdf * width, solve(phi).pdf * width
        errors = np.abs(mass - whole).sum(axis=1).max(), np.abs(mass.sum(axis=1) - 1).max()
        rows.append([name, seconds, seconds / timed[0], *errors, mass.min()])
    header = ["scheme", "seconds", "against superbee", "L1 from a growing window", "error of mass"]
    print_table([*header, "least value"], rows)


if __name__ == "__main__":
    main()
