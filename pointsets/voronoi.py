"""The probability of each point's Voronoi cell in standard normal space."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtr

from pointsets._shared import Array
from pointsets.sobol import SobolSource


def voronoi_weights(u: Array, seed: int) -> Array:
    n, dimension = u.shape
    if dimension == 1:
        order = np.argsort(u[:, 0])
        x = u[order, 0]
        weights = np.empty(n)
        weights[order] = np.diff(ndtr((x[1:] + x[:-1]) / 2), prepend=0, append=1)
        return weights
    count = 1 << (64 * n - 1).bit_length()
    probes = SobolSource(count, dimension, seed, "probes").normal(0, count)
    counts = np.maximum(np.bincount(cKDTree(u).query(probes)[1], minlength=n), 0.5)
    return counts / counts.sum()
