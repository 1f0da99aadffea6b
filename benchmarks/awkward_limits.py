"""Limit states that trouble tail samplers, in standard normal inputs, each with its exact Pf."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr

from pdem._types import Array


@dataclass(frozen=True)
class Limit:
    """Fails when severity(u) > level, for u (m, dimension)."""

    dimension: int
    severity: Callable[[Array], Array]
    level: float
    pf: float


def _any_of(*probabilities: float) -> float:
    return float(-np.expm1(np.log1p(-np.array(probabilities)).sum()))


def _averaged(conditional: Callable[[float], float], over: object = stats.norm) -> float:
    """The mean of a conditional failure probability."""
    x = np.linspace(over.ppf(1e-16), over.isf(1e-16), 20_001)
    return float(integrate.trapezoid(conditional(x) * over.pdf(x), x))


def _diagonal(u: Array) -> Array:
    return u.sum(axis=1) / np.sqrt(u.shape[1])


def _four_branches(u: Array) -> Array:
    along, across = _diagonal(u), u[:, 0] - u[:, 1]
    return np.maximum(np.abs(along) - 3 - 0.1 * across**2, np.abs(across) - 7 / np.sqrt(2))


def _four_branches_pf(level: float) -> float:
    # Integrated on each side of the straight branches, where the conditional Pf jumps.
    edge = 3.5 + level / np.sqrt(2)
    curved = integrate.quad(
        lambda v: 2 * ndtr(-3 - level - 0.2 * v**2) * stats.norm.pdf(v), 0, edge
    )
    return float(2 * curved[0] + 2 * ndtr(-edge))


def _hidden(u: Array) -> Array:
    """The severity rises towards the less likely region; the likelier lies behind a wall."""
    return np.maximum(u[:, 0] - 5, 20 * (-u[:, 1] - 4.2))


def _island(u: Array) -> Array:
    return np.maximum(u[:, 0] - 4.5, 3 * (1 - np.hypot(u[:, 0] + 3, u[:, 1] - 3.5)))


# Over the cliff, or along the diagonal, which is independent of it.
_CLIFF = ndtr(-5.8 / np.sqrt(2)) * ndtr(-0.5) + ndtr(-5.5)

LIMITS = {
    "one-input": Limit(1, lambda u: u[:, 0], 5.0, ndtr(-5)),
    "two-sided": Limit(5, lambda u: np.abs(_diagonal(u)), 4.5, 2 * ndtr(-4.5)),
    "four-branch": Limit(2, _four_branches, 1.5, _four_branches_pf(1.5)),
    "unequal-regions": Limit(
        6,
        lambda u: np.max([u[:, 0] - 4.2, 2 * (u[:, 1] - 4.4), 0.5 * (-u[:, 2] - 4.7)], axis=0),
        0.0,
        _any_of(ndtr(-4.2), ndtr(-4.4), ndtr(-4.7)),
    ),
    "twenty-regions": Limit(10, lambda u: np.abs(u).max(1), 4.8, _any_of(*[2 * ndtr(-4.8)] * 10)),
    "hidden-region": Limit(2, _hidden, 0.0, _any_of(ndtr(-5), ndtr(-4.2))),
    "hidden-among-inert": Limit(30, _hidden, 0.0, _any_of(ndtr(-5), ndtr(-4.2))),
    "island": Limit(2, _island, 0.0, ndtr(-4.5) + stats.ncx2.cdf(1, 2, 3**2 + 3.5**2)),
    "concave": Limit(
        2, lambda u: u[:, 0] + 0.3 * u[:, 1] ** 2, 6.0, _averaged(lambda v: ndtr(0.3 * v**2 - 6))
    ),
    "convex": Limit(
        2, lambda u: u[:, 0] - 2 * u[:, 1] ** 2, 4.0, _averaged(lambda v: ndtr(-2 * v**2 - 4))
    ),
    "paraboloid": Limit(
        10,
        lambda u: u[:, 0] + 0.1 * np.sum(u[:, 1:] ** 2, axis=1),
        6.0,
        _averaged(lambda v: ndtr(0.1 * v - 6), stats.chi2(9)),
    ),
    "sphere": Limit(3, lambda u: np.sum(u**2, axis=1), 30.0, stats.chi2(3).sf(30)),
    "sphere-20": Limit(20, lambda u: np.sum(u**2, axis=1), 60.0, stats.chi2(20).sf(60)),
    "corner": Limit(4, lambda u: u.min(axis=1), 1.7, ndtr(-1.7) ** 4),
    "inert-inputs": Limit(60, lambda u: np.abs(_diagonal(u[:, -3:])), 4.5, 2 * ndtr(-4.5)),
    "plane-20": Limit(20, _diagonal, 4.5, ndtr(-4.5)),
    "plane-100": Limit(100, _diagonal, 4.0, ndtr(-4)),
    "plane-300": Limit(300, _diagonal, 4.0, ndtr(-4)),
    "largest-of-100": Limit(100, lambda u: u.max(axis=1), 4.8, _any_of(*[ndtr(-4.8)] * 100)),
    "staircase": Limit(4, lambda u: np.floor(_diagonal(u)), 3.0, ndtr(-4)),
    "staircase-200": Limit(200, lambda u: np.floor(_diagonal(u)), 3.0, ndtr(-4)),
    "pass-or-fail": Limit(3, lambda u: 1.0 * (_diagonal(u) > 4.3), 0.5, ndtr(-4.3)),
    "cliff": Limit(3, lambda u: _diagonal(u) + 5 * (u[:, 0] - u[:, 2] > 5.8), 5.5, _CLIFF),
    "dead-zone": Limit(200, lambda u: np.maximum(_diagonal(u), 2.5), 4.0, ndtr(-4)),
    "runaway": Limit(
        3,
        lambda u: np.where(u[:, 0] > 4.2, np.inf, np.where(u[:, 1] < 0, -np.inf, u[:, 1])),
        4.2,
        _any_of(ndtr(-4.2), ndtr(-4.2)),
    ),
    "common": Limit(5, _diagonal, 1.8, ndtr(-1.8)),
    "nearly-certain": Limit(5, _diagonal, -3.0, ndtr(3)),
}
