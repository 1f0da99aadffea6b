"""The default grid against exact densities, beside cells half and twice as wide."""

import numpy as np
from scipy import stats

from benchmarks.measure import print_table
from pdem.gdee.solve import solve_gdee

EXACT = {
    "smooth": stats.norm(),
    "skewed": stats.lognorm(0.5),
    "bimodal": stats.dweibull(3),
    "bounded": stats.uniform(),
}
TIMES = np.linspace(0, 1, 41)


def errors(exact, levels):
    """The cells, L1 errors at three cell widths, and the std over that of the points."""
    values, weights = exact.ppf(levels), np.full(levels.size, 1 / levels.size)
    histories = np.outer(values, 1 + TIMES) / 2
    default = solve_gdee(histories, TIMES, weights).at(1)
    x, found = default.x, []
    for factor in (0.5, 1, 2):
        width, spare = factor * (x[1] - x[0]), 30 * (x[1] - x[0])
        last = solve_gdee(histories, TIMES, weights, np.arange(x[0] - spare, x[-1] + spare, width))
        cells = exact.cdf(last.x + width / 2) - exact.cdf(last.x - width / 2)
        found.append(np.abs(last.pdf[-1] * width - cells).sum())
    return [x.size, *found, default.std / values.std()]


def main() -> None:
    rng, rows = np.random.default_rng(0), []
    for name, exact in EXACT.items():
        for n in (32, 512, 4096, 100_000):
            even = rng.permutation((np.arange(n) + 0.5) / n)
            rows.append([name, n, "even", *errors(exact, even)])
            rows.append([name, n, "random", *errors(exact, rng.random(n))])
    header = [
        "density",
        "n",
        "points",
        "cells",
        "L1, half",
        "L1, default",
        "L1, twice",
        "std ratio",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()
