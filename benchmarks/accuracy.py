"""Errors of the CDF, mean and std of weighted points, over those of scrambled Sobol' points."""

import numpy as np

from benchmarks.measure import print_table
from pointsets import make_points, normal_vector

DIMENSIONS, SIZES, SEEDS = (2, 4, 6, 20, 100), (128, 512, 2048), 24
METHODS = {
    "Sobol'": {"method": "sobol"},
    "GF, auto": {},
    "GF, equal": {"weights": "equal"},
    "GF, Voronoi": {"weights": "voronoi"},
    "Latin hypercube": {"method": "lhs"},
    "Monte Carlo": {"method": "mc"},
}


def responses(u: np.ndarray) -> np.ndarray:
    """Five unrelated shapes: nearly linear, skewed, kinked, oscillating, and with interactions."""
    dimension = u.shape[1]
    falling = 1 / np.sqrt(np.arange(1, dimension + 1))
    a, b = (
        u @ falling / np.linalg.norm(falling),
        u @ (-1.0) ** np.arange(dimension) / dimension**0.5,
    )
    pairs = (u * np.roll(u, 1, axis=1)).sum(axis=1) / dimension**0.5
    return np.stack(
        [a + 0.1 * b**2, np.exp(0.4 * a), np.maximum(a, b), np.sin(a + b), b + 0.3 * pairs]
    )


def statistics(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> tuple:
    mean = values @ weights
    cdf = np.array([(row <= at[:, None]) @ weights for row, at in zip(values, levels, strict=True)])
    return cdf, mean, np.sqrt((values - mean[:, None]) ** 2 @ weights)


def errors(dimension: int) -> dict[tuple[str, int], np.ndarray]:
    """RMS over the seeds, (3 measures, 5 responses)."""
    inputs = {"u": normal_vector(dimension)}
    many = make_points(inputs, 2**19, weights="equal", seed=10**6)
    truth = np.hstack([responses(many.batch(at, at + 2**15)) for at in range(0, 2**19, 2**15)])
    levels = np.quantile(truth, np.linspace(0.01, 0.99, 50), axis=1).T
    cdf, mean, std = statistics(truth, many.weights, levels)
    found = {}
    for name, options in METHODS.items():
        for n in SIZES:
            each = []
            for seed in range(SEEDS // (3 if name == "GF, Voronoi" else 1)):
                points = make_points(inputs, n, seed=seed, **options)
                own = statistics(responses(points.values), points.weights, levels)
                each.append(
                    [abs(own[0] - cdf).max(axis=1), (own[1] - mean) / std, own[2] / std - 1]
                )
            found[name, n] = np.sqrt(np.mean(np.square(each), axis=0))
    return found


def main() -> None:
    print(
        "CDF / mean / std; geometric means over five responses. Sobol': errors; others: ratios.\n"
    )
    rows = []
    for dimension in DIMENSIONS:
        found = {key: np.exp(np.log(e).mean(axis=1)) for key, e in errors(dimension).items()}
        for n in SIZES:
            base, *others = (found[name, n] for name in METHODS)
            cells = [base, *(other / base for other in others)]
            rows.append((dimension, n, *(" / ".join(f"{x:.2g}" for x in cell) for cell in cells)))
    print_table(("dimensions", "points", *METHODS), rows)


if __name__ == "__main__":
    main()
