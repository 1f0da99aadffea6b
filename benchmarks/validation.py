"""The analysis against the catalogue's references, over many seeds."""

import warnings

import numpy as np

import pdem
from benchmarks.measure import print_table
from pdem import catalogue

SEEDS = 100


def exact_density() -> None:
    problem, width = catalogue.random_frequency(), 5.6e-4
    grid = width * np.arange(-250, 251)
    density = problem.analyze(n=500, grid=grid).density
    faces = np.r_[grid - width / 2, grid[-1] + width / 2]
    rows = [
        (
            time,
            float(np.abs(density.at(time).pdf * width - np.diff(problem.cdf(faces, time))).sum()),
        )
        for time in (0.9, 1.0, 1.1)
    ]
    print_table(("time (s)", "summed error of the cell probabilities"), rows)


def coverage() -> None:
    rows = []
    for name, problem, threshold, n in (
        ("pulse", catalogue.pulse(), 1.0, 1024),
        ("white noise", catalogue.white_noise(), 1.2, 1024),
        ("white noise", catalogue.white_noise(), 1.5, 1024),
        ("frame", catalogue.frame(), 0.033, 4096),
    ):
        truth, found, moments = problem.pf[threshold], [], []
        for seed in range(SEEDS):
            result = problem.analyze(n=n, seed=seed, threshold=threshold)
            found.append((result.pf, *result.pf_interval))
            moments.append((result.extreme.mean, result.extreme.std))
        pf, low, high = np.transpose(found)
        error = float(np.sqrt(np.mean((pf / truth - 1) ** 2)))
        covered = f"{np.mean((low <= truth) & (truth <= high)):.0%}"
        rows.append((name, threshold, n, truth, float(pf.mean()), error, covered))
    header = ("problem", "threshold", "points", "reference", "mean Pf", "RMS error", "coverage")
    print_table(header, rows)
    off = np.abs(np.divide(moments, (problem.extreme_mean, problem.extreme_std)) - 1).T
    print_table(
        ("the frame's extreme value", "seed 0", "RMS over seeds", "worst"),
        [
            (name, *(f"{value:.2%}" for value in (each[0], np.sqrt(np.mean(each**2)), each.max())))
            for name, each in zip(("error of the mean", "error of the std"), off, strict=True)
        ],
    )


def main() -> None:
    warnings.simplefilter("ignore", pdem.AccuracyWarning)
    exact_density()
    coverage()


if __name__ == "__main__":
    main()
