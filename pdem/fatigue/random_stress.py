"""Paris growth under a stationary Gaussian stress."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from pdem._checks import one_of, positive
from pdem._types import Array
from pdem.fatigue.fracture import Geometry
from pdem.fatigue.paris import Crack

if TYPE_CHECKING:
    from pdem.vibration.stationary import StationaryProcess

Ranges = Literal["mean", "rayleigh", "narrow_band"]


def stress_cycles(stress: "StationaryProcess", ranges: Ranges) -> tuple[float, float]:
    """The number of cycles in unit time, and their mean range."""
    one_of("ranges", ranges, Ranges)
    if ranges == "narrow_band":
        return float(stress.upcrossing_rate(stress.mean)), float(np.sqrt(2 * np.pi) * stress.std)
    return float(stress.peak_rate()), float(stress.mean_range)


def random_stress_life(
    c: ArrayLike,
    m: ArrayLike,
    stress: "StationaryProcess",
    a0: ArrayLike,
    critical: ArrayLike,
    *,
    ranges: Ranges = "rayleigh",
    geometry: Geometry = 1.0,
    threshold: ArrayLike = 0.0,
) -> Array:
    """The time, in that of the stress PSD, for a crack to grow from ``a0`` to ``critical``.

    ranges: "mean" gives every peak the mean range, which is optimistic for m > 1. "rayleigh"
        averages range^m over Rayleigh ranges with that mean. "narrow_band" counts twice a Rayleigh
        amplitude per upcrossing of the mean, which bounds rainflow damage from above.
    """
    rate, mean_range = stress_cycles(stress, ranges)
    crack = Crack.of(c, m, mean_range, a0, critical, geometry, threshold, ranges != "mean")
    return crack.life() / rate


def random_stress_length(
    c: ArrayLike,
    m: ArrayLike,
    stress: "StationaryProcess",
    a0: ArrayLike,
    times: ArrayLike,
    *,
    critical: ArrayLike = np.inf,
    ranges: Ranges = "rayleigh",
    geometry: Geometry = 1.0,
    threshold: ArrayLike = 0.0,
) -> Array:
    """The crack length at the times; see ``random_stress_life`` and ``paris_length``."""
    rate, mean_range = stress_cycles(stress, ranges)
    crack = Crack.of(c, m, mean_range, a0, critical, geometry, threshold, ranges != "mean")
    return crack.length(rate * positive("times", times, or_zero=True))
