"""Paris growth under a stationary Gaussian stress."""

import math
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from pdem._checks import one_of, positive
from pdem._types import Array
from pdem.fatigue.fracture import Geometry
from pdem.fatigue.paris import Crack, Mixture

if TYPE_CHECKING:
    from pdem.vibration.stationary import StationaryProcess

Ranges = Literal["rainflow", "mean", "rayleigh", "narrow_band"]


def stress_cycles(stress: "StationaryProcess", ranges: Ranges) -> tuple[float, float, Mixture]:
    """The number of cycles in unit time, their mean range, and how the ranges scatter."""
    one_of("ranges", ranges, Ranges)
    mixture: Mixture = () if ranges == "mean" else ((1.0, 1.0),)
    if ranges == "narrow_band":
        rate = float(stress.upcrossing_rate(stress.mean))
        return rate, math.sqrt(2 * math.pi) * stress.std, mixture
    if ranges == "rainflow":
        # Per peak, narrow-band counting has `alpha` cycles, each 1/alpha times as large.
        share, alpha = _narrow_band_share(stress), stress.irregularity
        mixture = ((share * alpha, 1 / alpha), (1 - share, 1.0))
    return float(stress.peak_rate()), float(stress.mean_range), mixture


def _narrow_band_share(stress: "StationaryProcess") -> float:
    """Where rainflow damage lies from its lower to its upper bound (Benasciutti and Tovo 2005)."""
    first, second = math.sqrt(1 - stress.bandwidth**2), stress.irregularity
    if 1 - second < 1e-6:  # the bounds meet
        return 1.0
    fit = 1.112 * (1 - first) * (1 - second) * math.exp(2.11 * second) + first - second
    return float(np.clip((first - second) * fit / (1 - second) ** 2, 0, 1))


def random_stress_life(
    c: ArrayLike,
    m: ArrayLike,
    stress: "StationaryProcess",
    a0: ArrayLike,
    critical: ArrayLike,
    *,
    ranges: Ranges = "rainflow",
    geometry: Geometry = 1.0,
    threshold: ArrayLike = 0.0,
) -> Array:
    """The time, in that of the stress PSD, for a crack to grow from ``a0`` to ``critical``.

    ranges: "mean" gives every peak the mean range, which is optimistic for m > 1. "rayleigh"
        averages range^m over Rayleigh ranges with that mean. "narrow_band" counts twice a Rayleigh
        amplitude per upcrossing of the mean, which bounds rainflow damage from above.
    """
    rate, mean_range, mixture = stress_cycles(stress, ranges)
    crack = Crack.of(c, m, mean_range, a0, critical, geometry, threshold, mixture)
    return crack.life() / rate


def random_stress_length(
    c: ArrayLike,
    m: ArrayLike,
    stress: "StationaryProcess",
    a0: ArrayLike,
    times: ArrayLike,
    *,
    critical: ArrayLike = np.inf,
    ranges: Ranges = "rainflow",
    geometry: Geometry = 1.0,
    threshold: ArrayLike = 0.0,
) -> Array:
    """The crack length at the times; see ``random_stress_life`` and ``paris_length``."""
    rate, mean_range, mixture = stress_cycles(stress, ranges)
    crack = Crack.of(c, m, mean_range, a0, critical, geometry, threshold, mixture)
    return crack.length(rate * positive("times", times, or_zero=True))
