"""Crossing theory on a linear model's exact moments, averaged over its random parameters."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import special

from pdem._types import Array, Barrier, Batch
from pdem.errors import AccuracyWarning
from pdem.protocols import LinearResponse
from pdem.vibration.crossing import first_passage_curves, sampled_moments
from pointsets import InputSpace, gf_points, normal_vector

# Work is counted in response values; a core makes and squares some 1e8 a second.
_USUAL_WORK, _MOST_WORK = 3e7, 1e9
_FEWEST_POINTS, _MOST_POINTS = 16, 64
_SEARCH_STEPS = 2


def exact_crossing(
    linear: LinearResponse,
    space: InputSpace,
    times: Array,
    thresholds: Callable[[Batch], Array],
    barrier: Barrier,
) -> dict[str, Array]:
    """Poisson's and Vanmarcke's Pf(t); nothing, with a warning, where they would take too long.

    The average is over GF points centred on the parameters that contribute most to it.
    """
    dimension, moments = space.parameter_dimension, linear.moments
    if moments is None:
        return {}

    def point(u: Array) -> Batch:
        return space.unpack(space.to_physical(np.pad(u, (0, space.dimension - dimension))[None]))

    def conditional(u: Array) -> Array:
        p = point(u)
        exact = sampled_moments(times, *moments(p, times))
        found = first_passage_curves(exact, thresholds(p)[0].T, barrier)
        return np.stack([found.poisson, found.vanmarcke])

    work = linear.moments_cost(point(np.zeros(dimension)), times)
    count = int(np.clip(_USUAL_WORK / work, _FEWEST_POINTS, _MOST_POINTS))
    if work * (count + _SEARCH_STEPS * (dimension + 1) if dimension else 1) > _MOST_WORK:
        warnings.warn(
            "The crossing estimates from exact moments are left out: for a model of this size "
            "they would take far longer than the analysis.",
            AccuracyWarning,
            stacklevel=2,
        )
        return {}
    if dimension == 0:
        curves = conditional(np.empty(0))
    else:
        centre = _centre(lambda u: conditional(u)[0, -1], dimension)
        points = gf_points({"u": normal_vector(dimension)}, count, weights="equal")
        ratios = np.exp(-points.values @ centre - centre @ centre / 2)
        parts = np.array([conditional(centre + u) for u in points.values])
        curves = np.minimum(np.tensordot(points.weights * ratios, parts, 1), 1.0)
    return {"poisson_exact": curves[0], "vanmarcke_exact": curves[1]}


def _centre(pf: Callable[[Array], float], dimension: int) -> Array:
    """The mean of u given failure, were the conditional Pf Φ(a + g·u)."""
    centre = np.zeros(dimension)
    for _ in range(_SEARCH_STEPS):
        probes = centre + 0.5 * np.eye(dimension + 1, dimension, k=-1)
        index = special.ndtri(np.clip([pf(u) for u in probes], 1e-300, 1 - 1e-12))
        slope = (index[1:] - index[0]) / 0.5
        length = np.sqrt(1 + slope @ slope)
        z = (index[0] - slope @ centre) / length
        mills = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
        centre = slope / length * min(mills, 5.0)
    return centre
