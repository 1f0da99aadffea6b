"""The GDEE's fast path against the whole-grid march, on the oscillator with a random frequency."""

from functools import partial

import numpy as np

from benchmarks.measure import best_times, print_table
from pdem.gdee.solve import solve_gdee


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


if __name__ == "__main__":
    main()
