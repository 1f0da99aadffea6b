"""Weighted GF points: the published procedure, and a refinement of it for few dimensions.

Both take ranked Sobol' points u (n, d) and return the moved points with their weights.
"""

import math
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from numpy.typing import NDArray
from scipy.special import chdtri, ndtri

from pointsets._shared import Array
from pointsets.sobol import SobolSource
from pointsets.voronoi import cell_centroids, cell_probabilities

_MAX_LLOYD_POINTS = 8192
_LLOYD_STEPS = 8
_LLOYD_PROBES_PER_POINT = 16
_OVER_RELAXATION = 1.7
_WEIGHT_PROBES_PER_POINT = 64
_WIDENING = 0.4
_CALIBRATION_STEPS = 4
_POINTS_PER_MOMENT = 4
_MAX_LOG_STEP = 0.7
_ROWS_AT_ONCE = 4096


def refinement_pays(n: int, dimension: int) -> bool:
    """Where ``benchmarks/accuracy.py`` finds the refined set better than equal weights."""
    return 2 <= dimension <= 6 and n >= max(16, 2**dimension)


def voronoi_set(u: Array, probes: int, seed: int) -> tuple[Array, Array]:
    weights = cell_probabilities(u, probes, seed)
    return _match_marginals(u, weights), weights


def refined_set(u: Array, seed: int) -> tuple[Array, Array]:
    n, dimension = u.shape
    # More and lighter points in the tails, whose truncation is most of the error of a std.
    stretch = 1 + _WIDENING / dimension
    if n <= _MAX_LLOYD_POINTS:
        u = stretch * _spread_evenly(u, seed)
        weights = cell_probabilities(u, _power_of_two(_WEIGHT_PROBES_PER_POINT * n), seed)
        u = _match_radii(u, weights)
    else:
        # What a cell's probability tends to: the true density over that of the stretched points.
        weights = np.exp((1 - stretch**2) * np.square(u).sum(axis=1) / 2)
        weights /= weights.sum()
    u = _match_marginals(u, weights)
    powers = _mixed_moments(n, dimension)
    for _ in range(_CALIBRATION_STEPS):
        weights = _tilt_to_moments(u, weights, powers)
        u = _match_marginals(u, weights)
    return u, weights


def _power_of_two(about: int) -> int:
    return 2 ** round(math.log2(about))


def _midpoint_levels(values: Array, weights: Array) -> Array:
    """For each value, the weight of the smaller ones plus half its own."""
    order = np.argsort(values)
    levels = np.empty(len(values))
    levels[order] = np.cumsum(weights[order]) - weights[order] / 2
    return levels


def _match_marginals(u: Array, weights: Array) -> Array:
    """Move the points, keeping their order, to the least discrepancy: max(weights) / 2."""
    return ndtri(np.stack([_midpoint_levels(column, weights) for column in u.T], axis=1))


def _match_radii(u: Array, weights: Array) -> Array:
    """The same for the distance from the origin; Lloyd's steps alone gather points on shells."""
    squares = np.square(u).sum(axis=1)
    wanted = chdtri(u.shape[1], _midpoint_levels(-squares, weights))
    return u * np.sqrt(wanted / np.maximum(squares, 1e-100))[:, None]


def _spread_evenly(u: Array, seed: int) -> Array:
    """Lloyd's steps towards the cells' centroids, held to the normal distribution."""
    n, dimension = u.shape
    count, equal = _power_of_two(_LLOYD_PROBES_PER_POINT * n), np.full(n, 1 / n)
    probes = SobolSource(_LLOYD_STEPS * count, dimension, seed, "lloyd")
    for step in range(_LLOYD_STEPS):
        centroids = cell_centroids(u, probes.normal(step * count, (step + 1) * count))
        u = _match_marginals(_match_radii(u + _OVER_RELAXATION * (centroids - u), equal), equal)
    return u


def _mixed_moments(n: int, dimension: int) -> NDArray[np.int_]:
    """Exponents (k, d) of the mixed moments, by degree up to 4, for as many as n points bear."""
    powers: list[NDArray[np.int_]] = []
    for degree, most_variables in ((2, 2), (3, 3), (4, 2)):
        more = [
            np.bincount(factors, minlength=dimension)
            for factors in combinations_with_replacement(range(dimension), degree)
            if 2 <= len(set(factors)) <= most_variables
        ]
        if powers and _POINTS_PER_MOMENT * (len(powers) + len(more)) > n:
            break
        powers += more
    return np.array(powers)


def _tilt_to_moments(u: Array, weights: Array, powers: NDArray[np.int_]) -> Array:
    """One Newton step to the nearest weights, in entropy, whose mixed Hermite moments are 0."""
    norms = np.sqrt([math.factorial(k) for k in range(powers.max() + 1)])
    parts = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(u), _ROWS_AT_ONCE)]

    def polynomials(rows: slice) -> Array:
        hermite = (hermevander(u[rows], powers.max()) / norms).T
        return np.asarray(math.prod(hermite[power, j] for j, power in enumerate(powers.T)))

    mean, second = np.zeros(len(powers)), np.zeros((len(powers), len(powers)))
    for rows in parts:
        table = polynomials(rows)
        mean += table @ weights[rows]
        second += (table * weights[rows]) @ table.T
    covariance = second - np.outer(mean, mean) + 1e-3 * np.eye(len(powers))
    multipliers = np.linalg.solve(covariance, -mean)
    tilt = np.concatenate([multipliers @ polynomials(rows) for rows in parts]) - multipliers @ mean
    weights = weights * np.exp(np.clip(tilt, -_MAX_LOG_STEP, _MAX_LOG_STEP))
    return weights / weights.sum()
