"""The search behind Voronoi weights, against scipy's k-d tree on all cores."""

from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.measure import best_times, print_table
from pointsets import gf_points, normal_vector, sobol_points
from pointsets.nearest import nearest_points

POINTS, PROBES = 1024, 2**18


def by_tree(points: np.ndarray, probes: np.ndarray) -> np.ndarray:
    return cKDTree(points).query(probes, workers=-1)[1]


def main() -> None:
    rows = []
    for dimension in (3, 6, 20):
        inputs = {"u": normal_vector(dimension)}
        points = gf_points(inputs, POINTS, weights="equal").values
        probes = sobol_points(inputs, PROBES).values
        jobs = [partial(search, points, probes) for search in (by_tree, nearest_points)]
        tree, ours = best_times(*jobs, repeats=3)
        rows.append((dimension, tree, ours, tree / ours, f"{np.mean(jobs[0]() == jobs[1]()):.3%}"))
    print_table(("dimensions", "cKDTree (s)", "pointsets (s)", "speed-up", "same cell"), rows)


if __name__ == "__main__":
    main()
