"""The ways to choose points."""

from typing import Any, Literal, get_args

import numpy as np
from scipy.special import ndtri

from pointsets._shared import MAX_POINTS, Array, whole_number
from pointsets.point_set import PointSet
from pointsets.sobol import RankedSobolSource, SobolSource
from pointsets.sources import LatinHypercubeSource, MonteCarloSource, Source, StoredSource
from pointsets.space import Inputs, as_space
from pointsets.voronoi import voronoi_weights

Method = Literal["gf", "sobol", "lhs", "mc"]
Weights = Literal["auto", "voronoi", "equal"]


def gf_points(
    inputs: Inputs, n: int, *, seed: int = 0, weights: Weights = "auto", correlation: Any = None
) -> PointSet:
    """Sobol' points rearranged to the least GF-discrepancy (Chen, Yang and Li 2016).

    ``weights="voronoi"`` gives each point the probability of its Voronoi cell and ``"equal"``
    gives it 1/n. ``"auto"`` takes Voronoi weights only where they are the more accurate.
    """
    return make_points(inputs, n, seed=seed, weights=weights, correlation=correlation)


def sobol_points(inputs: Inputs, n: int, *, seed: int = 0, correlation: Any = None) -> PointSet:
    """Scrambled Sobol' points of equal weight; best when n is a power of 2."""
    return make_points(inputs, n, method="sobol", seed=seed, correlation=correlation)


def latin_hypercube_points(
    inputs: Inputs, n: int, *, seed: int = 0, correlation: Any = None
) -> PointSet:
    """A Latin hypercube sample: one random point in each of n strata of every coordinate."""
    return make_points(inputs, n, method="lhs", seed=seed, correlation=correlation)


def monte_carlo_points(
    inputs: Inputs, n: int, *, seed: int = 0, correlation: Any = None
) -> PointSet:
    """Independent random points of equal weight."""
    return make_points(inputs, n, method="mc", seed=seed, correlation=correlation)


def make_points(
    inputs: Inputs,
    n: int,
    *,
    method: Method = "gf",
    seed: int = 0,
    weights: Weights = "auto",
    correlation: Any = None,
) -> PointSet:
    """n points by the named method. Methods that share a seed are independent of each other."""
    n = whole_number("The number of points n", n, 1, MAX_POINTS)
    seed = whole_number("seed", seed, 0)
    _check_choice("method", method, get_args(Method))
    _check_choice("weights", weights, get_args(Weights))
    if weights == "voronoi" and method != "gf":
        raise ValueError(f"weights='voronoi' needs method='gf'; '{method}' has equal weights.")
    space = as_space(inputs, correlation)
    dimension = space.dimension

    source: Source
    if method == "mc" or dimension == 0:
        source = MonteCarloSource(dimension, seed)
    elif method == "lhs":
        source = LatinHypercubeSource(n, dimension, seed)
    elif method == "sobol":
        source = SobolSource(n, dimension, seed, "sobol")
    else:
        source = RankedSobolSource(n, dimension, seed, "gf")
        if weights == "voronoi" or (weights == "auto" and _voronoi_pays(n, dimension)):
            u = source.normal(0, n)
            cells = voronoi_weights(u, seed)
            return PointSet(space, cells, method, StoredSource(_rearranged(u, cells)))
    return PointSet(space, np.full(n, 1 / n), method, source)


def _voronoi_pays(n: int, dimension: int) -> bool:
    return 2 <= dimension <= 6 and n <= 4096


def _rearranged(u: Array, weights: Array) -> Array:
    """In each coordinate, move each point to the quantile (weight below it) + (its own)/2."""
    moved = np.empty_like(u)
    for j, column in enumerate(u.T):
        order = np.argsort(column)
        moved[order, j] = ndtri(np.cumsum(weights[order]) - weights[order] / 2)
    return moved


def _check_choice(name: str, given: Any, choices: tuple[str, ...]) -> None:
    if not (isinstance(given, str) and given in choices):
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}; got {given!r:.60}."
        )
