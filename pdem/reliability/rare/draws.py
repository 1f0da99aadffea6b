"""Evenly spread random numbers, and the weights of runs drawn from several densities."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from pdem._types import Array
from pdem.reliability.rare.ledger import Ledger

_SOBOL_DIMENSIONS = 32


class Draws:
    """A stream of points: scrambled Sobol' in the leading coordinates, independent in the rest."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        self._dimension, self._rng = dimension, rng
        self._engine = qmc.Sobol(1 + min(dimension, _SOBOL_DIMENSIONS), rng=rng)
        # Past its first point the engine no longer asks for powers of two.
        self._engine.random(1)

    def take(self, count: int) -> tuple[Array, Array]:
        """Uniform numbers (count,) and standard normal ones (count, dimension)."""
        uniform = self._engine.random(count) + 0.5**31
        z = self._rng.standard_normal((count, self._dimension))
        z[:, : uniform.shape[1] - 1] = ndtri(uniform[:, 1:])
        return uniform[:, 0], z


def balanced_weights(ledger: Ledger, body_density: Array, density: Array) -> Array:
    """Weights for the body and for the ledger's last runs, by the balance heuristic.

    The densities are those of the last runs' draws over the standard normal one, times the
    number of draws: at the body points and at those runs. The runs between get no weight.
    """
    size = ledger.body_worth.sum()
    weights = np.zeros(ledger.count)
    weights[: ledger.body_count] = ledger.body_worth / (size + body_density)
    weights[ledger.count - len(density) :] = 1 / (size + density)
    # The sum is 1 only on average. Its error comes from the heavy runs, so they absorb it and
    # the tail stays unbiased.
    excess = weights.sum() - 1
    heavy = weights**2 * np.where(ledger.severity > ledger.level, 1e-6, 1.0)
    adjusted = weights - excess * heavy / heavy.sum()
    return adjusted if (adjusted >= weights / 2).all() else weights / weights.sum()
