"""Default densities against exact ones, beside scipy's ``gaussian_kde`` on the same runs.

``python -m benchmarks.densities evolving tails`` picks some of the tables.
"""

import sys
import warnings

import numpy as np
from scipy import special, stats

import pdem
from benchmarks.measure import print_table

SIZES = (256, 4096)
TIMES = np.linspace(0, 20, 501)
LEVELS = np.linspace(0, 1, 20_001)[1:-1]


class TwoPeaks:
    x = np.linspace(-6, 6, 12_001)
    shares = 0.6 * stats.norm.cdf(x, -1, 0.5) + 0.4 * stats.norm.cdf(x, 1.3, 0.6)

    def cdf(self, x):
        return np.interp(x, self.x, self.shares)

    def ppf(self, q):
        return np.interp(q, self.shares, self.x)


SHAPES = {
    "Gaussian": stats.norm(),
    "skewed (lognormal)": stats.lognorm(0.5),
    "skewed (Gumbel)": stats.gumbel_r(),
    "two-peaked": TwoPeaks(),
    "bounded (uniform)": stats.uniform(-1, 2),
    "bounded (beta)": stats.beta(2, 3),
}


def l1_errors(found, values, weights, exact, scale=1.0):
    """Ours and gaussian_kde's, over 400 cells and what lies beyond them."""
    low, high = exact.ppf([1e-5, 1 - 1e-5])
    faces = np.linspace(low - (high - low) / 4, high + (high - low) / 4, 401)
    width = np.sqrt(stats.gaussian_kde(values, weights=weights).covariance[0, 0])
    # The kernels' own CDF, on runs gathered in bins far narrower than they are.
    mass, edges = np.histogram(values, 400, weights=weights)
    centres = (edges[1:] + edges[:-1])[mass > 0] / 2
    kde = special.ndtr((scale * faces[:, None] - centres) / width) @ mass[mass > 0]
    return [
        np.abs(np.diff(cdf - exact.cdf(faces), prepend=0, append=0)).sum()
        for cdf in (found.cdf(scale * faces), kde)
    ]


def std_error(found, values, weights):
    return abs(found.std / np.sqrt(np.cov(values, aweights=weights, ddof=0)) - 1)


def summary(rows):
    ours, kde, std = np.transpose(rows)
    ratios = ours / kde
    passed = f"{np.sum(ratios > 1.2)} of {len(ratios)}"
    return ours.mean(), kde.mean(), ours.sum() / kde.sum(), ratios.max(), passed, f"{std.max():.1%}"


HEADER = ("L1", "KDE's L1", "ratio", "worst ratio", "past 1.2", "worst error of the std")


def oscillator(n, seed):
    """Standard normal histories under enveloped noise, their exact std, and the weights."""
    envelope = np.minimum(TIMES / 2, 1) ** 2 * np.exp(-0.35 * np.maximum(TIMES - 8, 0))
    lags = np.maximum(TIMES[:, None] - TIMES[:-1], 0)
    gains = np.exp(-0.4 * lags) * np.sin(6 * lags) * envelope[1:]
    points = pdem.gf_points({"noise": pdem.normal_vector(len(TIMES) - 1)}, n, seed=seed)
    std = np.linalg.norm(gains, axis=1)
    return points.values @ gains.T / np.where(std > 0, std, 1), std, points.weights


def evolving():
    """Each shape is a function of an oscillator's response, from rest through decay."""
    table = []
    for n in SIZES:
        runs = [oscillator(n, seed) for seed in range(4 if n == 256 else 2)]
        for name, exact in SHAPES.items():
            rows, outside, quantiles = [], 0.0, exact.ppf(LEVELS)
            for scores, std, weights in runs:
                histories = std * np.interp(scores, special.ndtri(LEVELS), quantiles)
                density = pdem.solve_gdee(histories, TIMES, weights)
                outside = max(outside, density.outside.max())
                for row in range(1, len(TIMES), 10):
                    cut = density.at(TIMES[row]), histories[:, row], weights
                    rows.append([*l1_errors(*cut, exact, std[row]), std_error(*cut)])
            table.append((name, n, *summary(rows), outside))
    print_table(("density", "points", *HEADER, "off the grid"), table)


def extremes():
    table, rng = [], np.random.default_rng(0)
    for n in SIZES:
        weights = np.full(n, 1 / n)
        for name, exact in SHAPES.items():
            rows = []
            for _ in range(50):
                values = exact.ppf(rng.random(n))
                cut = pdem.extreme_density(values, weights), values, weights
                rows.append([*l1_errors(*cut, exact), std_error(*cut)])
            table.append((name, n, *summary(rows)))
    print_table(("extreme value", "points", *HEADER), table)


def tail_faults(extreme, exact, threshold):
    """From the upper quartile to the threshold, against the exact density on a log scale.

    Whether it ever rises; whether it has a shoulder, where it falls at under half the exact rate;
    and the factor by which it is off at the threshold.
    """
    x = np.linspace(exact.ppf(0.75), threshold, 41)
    found = np.log(np.maximum(np.interp(x, extreme.x, extreme.pdf), 1e-300))
    slopes = np.diff(found) / np.diff(exact.logpdf(x))
    return slopes.min() < 0, slopes.min() < 0.5, np.exp(abs(found[-1] - exact.logpdf(threshold)))


def tails():
    table = []
    for name, exact in (("Gumbel", stats.gumbel_r()), ("lognormal", stats.lognorm(0.4))):

        def model(p, exact=exact):
            return exact.isf(special.ndtr(-sum(p.values()) / 2))

        inputs = {key: pdem.normal(mean=0.0, std=1.0) for key in "abcd"}
        for pf, runs, method, seeds in (
            (2e-2, 256, None, 100),
            (1e-3, 4096, None, 40),
            (1e-6, 300, "guided", 4),
            (1e-6, 2000, "importance", 10),
            (1e-6, 4000, "subset", 10),
        ):
            options = {"max_runs": runs, "method": method} if method else {"n": runs}
            options |= {"threshold": exact.isf(pf), "barrier": "upper", "vectorized": True}
            # Random points, as under a load's noise, leave the roughest tail.
            options["point_set"] = "mc"
            found = (pdem.analyze(model, inputs, seed=seed, **options) for seed in range(seeds))
            faults = [tail_faults(result.extreme, exact, exact.isf(pf)) for result in found]
            ripples, shoulders, factors = np.transpose(faults)
            counts = (f"{int(each.sum())} of {seeds}" for each in (ripples, shoulders))
            table.append((name, pf, runs, method or "none", *counts, float(np.median(factors))))
    header = ("tail", "Pf", "runs", "sampler", "ripples", "shoulders", "factor at the threshold")
    print_table(header, table)


def random_frequency():
    """Li and Chen's oscillator, whose density has sharp edges."""
    problem, faces = pdem.catalogue.random_frequency(), np.linspace(-0.12, 0.12, 20_001)
    table = []
    for n in (256, 500, 4096):
        density = problem.analyze(n=n).density
        errors = (density.at(t).cdf(faces) - problem.cdf(faces, t) for t in (0.9, 1.0, 1.1))
        table.append((n, *(np.abs(np.diff(error)).sum() for error in errors)))
    print_table(("points", "L1 at 0.9 s", "at 1.0 s", "at 1.1 s"), table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdem.AccuracyWarning)
    for part in sys.argv[1:] or ("evolving", "extremes", "tails", "random_frequency"):
        globals()[part]()
