"""Voronoi cells of points (n, d) in standard normal space, measured with Sobol' probes."""

import numpy as np
from scipy.special import ndtr

from pointsets._shared import Array
from pointsets.nearest import nearest_points, search_work
from pointsets.sobol import SobolSource

_PROBES_PER_POINT = 256
_FEWEST_PROBES_PER_POINT = 16
_PROBE_VALUES_AT_ONCE = 2**21
# In the units of search_work, of which one core does some 3e10 a second.
_USUAL_WORK = 1e11
_MAX_WORK = 1.5e12


def probe_count(n: int, dimension: int) -> int:
    """Probes for the classical weights: fewer to a point in large sets, and refused if too slow."""
    work = n * search_work(n, dimension)
    if dimension > 1 and _FEWEST_PROBES_PER_POINT * work > _MAX_WORK:
        raise ValueError(
            f"Voronoi weights for {n:,} points in {dimension:,} dimensions would take minutes. "
            "Use weights='auto', which is also more accurate, or fewer points."
        )
    per_point = np.clip(_USUAL_WORK / work, _FEWEST_PROBES_PER_POINT, _PROBES_PER_POINT)
    return 2 ** round(np.log2(n * per_point))


def cell_probabilities(u: Array, probes: int, seed: int) -> Array:
    """(n,), positive and of sum 1; exact in one dimension."""
    n, dimension = u.shape
    if dimension == 1:
        order = np.argsort(u[:, 0])
        ordered = u[order, 0]
        probabilities = np.empty(n)
        probabilities[order] = np.diff(ndtr((ordered[1:] + ordered[:-1]) / 2), prepend=0, append=1)
        return probabilities
    source = SobolSource(probes, dimension, seed, "voronoi")
    counts, step = np.zeros(n), _PROBE_VALUES_AT_ONCE // dimension
    for start in range(0, probes, step):
        nearest = nearest_points(u, source.normal(start, min(start + step, probes)))
        counts += np.bincount(nearest, minlength=n)
    counts = np.maximum(counts, 0.5)  # a cell that every probe missed is small, not empty
    return counts / counts.sum()


def cell_centroids(u: Array, probes: Array) -> Array:
    """(n, d). Each point counts as a probe of its own cell, so that none is empty."""
    nearest = nearest_points(u, probes)
    sums = np.stack([np.bincount(nearest, column, len(u)) for column in probes.T], axis=1)
    return (sums + u) / (np.bincount(nearest, minlength=len(u)) + 1)[:, None]
