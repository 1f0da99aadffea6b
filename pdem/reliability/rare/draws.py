"""Evenly spread random numbers."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from pdem._types import Array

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
