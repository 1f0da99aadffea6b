"""How far a solved distribution is from a reference."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from pdem._types import Array
from pdem.gdee.density import Distribution

MEASURES = ("l1", "kolmogorov", "kl", "mean", "std", "pf")
_BINS = 256
_MESH_PER_BIN = 32
_LEAST_MASS = 1e-12


@dataclass(frozen=True, kw_only=True)
class Exact:
    """What is known of an answer, for [converge][pdem.converge]. The finest run gives the rest.

    Args:
        cdf: The CDF of the quantity compared, as a function of an array.
        mean: Its mean, in the response's units.
        std: Its std.
        pf: The failure probability.
    """

    cdf: Callable[[Array], Array] | None = None
    mean: float | None = None
    std: float | None = None
    pf: float | None = None


@dataclass(frozen=True)
class Solution:
    """``distribution`` is None for a method that gives only Pf."""

    distribution: Distribution | None
    pf: float


def errors(found: Solution, exact: Exact, finest: Sequence[Solution]) -> list[float]:
    """The ``MEASURES`` of one solution, against the exact answer or the mixture of ``finest``."""
    pf = fmean(run.pf for run in finest) if exact.pf is None and finest else exact.pf
    of_pf = abs(found.pf - pf) / pf if pf else np.nan
    if found.distribution is None:
        return [np.nan] * (len(MEASURES) - 1) + [of_pf]
    references = [run.distribution for run in finest if run.distribution]
    cdf = exact.cdf or (lambda x: np.mean([each.cdf(x) for each in references], axis=0))
    mesh = _mesh(cdf, found.distribution)
    true, own = np.asarray(cdf(mesh), dtype=float), found.distribution.cdf(mesh)
    true_mass, own_mass = (
        np.maximum(np.diff(curve[::_MESH_PER_BIN], prepend=0, append=1), _LEAST_MASS)
        for curve in (true, own)
    )
    centres, mass = (mesh[1:] + mesh[:-1]) / 2, np.diff(true)
    mean = float(np.average(centres, weights=mass))
    std = np.sqrt(np.average((centres - mean) ** 2, weights=mass))
    mean, std = mean if exact.mean is None else exact.mean, exact.std or std
    with np.errstate(divide="ignore", invalid="ignore"):
        return [
            np.abs(true_mass - own_mass).sum(),
            np.abs(true - own).max(),
            max(float(true_mass @ np.log(true_mass / own_mass)), 0.0),
            abs(found.distribution.mean - mean) / std,
            abs(found.distribution.std - std) / std,
            of_pf,
        ]


def _mesh(cdf: Callable[[Array], Array], near: Distribution) -> Array:
    """Even points over the reference's range, the same for any distribution ``near`` it."""
    span = np.ptp(near.x)
    ends = np.array([near.x[0] - 8 * span, near.x[-1] + 8 * span])
    bottom, top = np.asarray(cdf(ends), dtype=float)
    if not top - bottom > 1e-3:
        raise ValueError(
            f"The reference CDF does not rise near the solution, {near.x[0]:.4g} to "
            f"{near.x[-1]:.4g}. Check its units, and that it is the CDF of the same quantity."
        )
    shares = bottom + (top - bottom) * np.array([1e-7, 1 - 1e-7])
    low, high = np.full(2, ends[0]), np.full(2, ends[1])
    for _ in range(50):
        middle = (low + high) / 2
        below = cdf(middle) < shares
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.linspace(low[0], high[1], _BINS * _MESH_PER_BIN + 1)
