"""The outcrossing of a moving barrier by a sum of independent loads."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, special

from pdem._checks import increasing
from pdem._types import Array
from pdem.errors import AccuracyWarning
from pdem.vibration.crossing import (
    GaussianMoments,
    OfTime,
    at_times,
    crossing_speed,
    normal_density,
    rate_of_change,
    standard_distance,
)
from pdem.vibration.peak_factors import failure_probability
from pdem.vibration.stationary import StationaryProcess

_CELLS = 400


@dataclass(frozen=True)
class JointDensity:
    """The density ``pdf(x, v)`` of a load and its rate, or ``pdf(x, v, t)`` if it is ``moving``.

    ``values`` and ``rates`` are ranges that hold it, out to the tail that matters.
    """

    pdf: Callable[..., Any]
    values: tuple[float, float]
    rates: tuple[float, float]
    _: KW_ONLY
    moving: bool = False


@dataclass(frozen=True, eq=False)
class Outcrossing:
    """The upcrossing ``rate`` at the times, and the probability of starting above the barrier."""

    times: Array
    rate: Array
    initial: float

    @property
    def expected(self) -> Array:
        """E[N] up to each time."""
        return integrate.cumulative_trapezoid(self.rate, self.times, initial=0)

    @property
    def poisson(self) -> Array:
        return failure_probability(np.asarray(self.initial), self.expected)

    @property
    def bound(self) -> Array:
        """P0 + E[N], an upper bound on Pf."""
        return np.minimum(self.initial + self.expected, 1.0)


def outcrossing(
    loads: Sequence[StationaryProcess | GaussianMoments | JointDensity],
    barrier: OfTime,
    times: ArrayLike,
) -> Outcrossing:
    """In closed form if all loads are Gaussian, and otherwise by convolving their densities."""
    times = increasing("times", times)
    level = at_times("barrier", barrier, times)
    level_rate = rate_of_change(level, times)
    densities = [load for load in loads if isinstance(load, JointDensity)]
    gaussian = [_cumulants(load, times) for load in loads if not isinstance(load, JointDensity)]
    if not loads:
        raise ValueError("loads is empty; give at least one.")
    mean, rate_mean, variance, rate_variance, covariance = sum(gaussian, np.zeros((5, len(times))))
    std, rate_std = np.sqrt(variance), np.sqrt(rate_variance)
    correlation = covariance / np.where(std * rate_std > 0, std * rate_std, np.inf)
    gap, approach = level - mean, rate_mean - level_rate

    def gaussian_rate(step: Any, x: Any, v: Any) -> Array:
        eta = standard_distance(gap[step] - x, std[step])
        moments = (std[step], approach[step] + v, rate_std[step], correlation[step])
        return normal_density(eta) * crossing_speed(eta, *moments)

    if not densities:
        initial = special.ndtr(-standard_distance(gap[0], std[0]))
        return Outcrossing(times, gaussian_rate(slice(None), 0.0, 0.0), float(initial))
    rate = np.empty(len(times))
    for step, time in enumerate(times):
        if step == 0 or any(density.moving for density in densities):
            x, v, mass = _convolved(densities, time)
        width = x[1] - x[0]
        if std[step] > width:
            rate[step] = (mass * gaussian_rate(step, x[:, None], v)).sum()
        else:
            # A Gaussian part narrower than a cell only adds its rate.
            speed = crossing_speed(np.zeros(1), 1.0, approach[step] + v, rate_std[step], 0.0)
            rate[step] = np.interp(gap[step], x, mass @ speed, left=0, right=0) / width
        if step == 0:
            blur = max(std[0], width / 2)
            initial = mass.sum(axis=1) @ special.ndtr((x - gap[0]) / blur)
    if rate.max() < 1e-12 * np.abs(v).max() / np.ptp(x):
        warnings.warn(
            "The barrier lies where the convolution is lost in rounding or past the given ranges, "
            "so the rate is only known to be negligible on those ranges.",
            AccuracyWarning,
            stacklevel=2,
        )
    return Outcrossing(times, rate, float(initial))


def _cumulants(load: StationaryProcess | GaussianMoments, times: Array) -> Array:
    """What adds over independent loads, (5, nt)."""
    m = load.modulated(times) if isinstance(load, StationaryProcess) else load
    if not np.array_equal(m.times, times):
        raise ValueError("A load's moments are for other times; make them on the same ones.")
    mean, rate_mean, std, rate_std, correlation = (
        at_times("A load's moment", np.squeeze(part), times)
        for part in (m.mean, m.rate_mean, m.std, m.rate_std, m.correlation)
    )
    return np.stack([mean, rate_mean, std**2, rate_std**2, correlation * std * rate_std])


def _convolved(densities: Sequence[JointDensity], time: float) -> tuple[Array, Array, Array]:
    """Values, rates, and the probability of each cell of their grid for the sum."""
    from scipy.signal import fftconvolve

    ranges = np.array([(density.values, density.rates) for density in densities], dtype=float)
    spans = ranges[..., 1] - ranges[..., 0]
    if not (np.isfinite(spans).all() and (spans > 0).all()):
        raise ValueError("values and rates must each be a finite range (low, high).")
    widths, masses, first = spans.sum(axis=0) / _CELLS, [], np.zeros(2)
    for number, (density, own, span) in enumerate(zip(densities, ranges, spans, strict=True), 1):
        cells = np.ceil(span / widths).astype(int)
        starts = own.mean(axis=1) - widths * (cells - 1) / 2
        x, v = np.meshgrid(
            *(starts[i] + widths[i] * np.arange(cells[i]) for i in (0, 1)), indexing="ij"
        )
        mass = density.pdf(x, v, *[time] * density.moving) * widths.prod()
        if not (abs(mass.sum() - 1) < 0.02 and (mass >= 0).all()):
            raise ValueError(
                f"Joint density {number} integrates to {mass.sum():.3g} over its ranges. It must "
                "be 1, and not negative: check the function, and fit the ranges to it."
            )
        masses.append(mass / mass.sum())
        first += starts
    total = np.maximum(reduce(fftconvolve, masses), 0)
    x, v = (first[i] + widths[i] * np.arange(total.shape[i]) for i in (0, 1))
    return x, v, total
