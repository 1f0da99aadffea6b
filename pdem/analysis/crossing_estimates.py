"""Crossing theory applied to the runs of an analysis, to set beside its Pf."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy import fft, special

from pdem._types import Array
from pdem.analysis.exact_crossing import exact_crossing
from pdem.analysis.run_log import RunLog
from pdem.analysis.scan import RunningMoments
from pdem.errors import AccuracyWarning
from pdem.reliability.criterion import Criterion
from pdem.vibration.crossing import first_passage_curves, sampled_moments
from pointsets import PointSet

LEAST_STEPS_PER_CYCLE = 10
_FEW_TIMES = 20
_VALUES_AT_ONCE = 2**21


def crossing_curves(log: RunLog, weights: Array, some: Array, points: PointSet) -> dict[str, Array]:
    """Every estimate of Pf(t) that applies; ``some`` are the first histories (m, k, nt)."""
    times, linear, criterion = log.simulation.times, log.simulation.linear_response, log.criterion
    if times is None or log.moments is None:
        return {}
    curves = counted_curves(log.crossings(weights))
    curves |= gaussian_curves(log.moments, some, times, points, criterion)
    _warn_of_coarse_steps(log.moments, some, loaded=bool(log.simulation.loads))
    if linear is not None:
        barrier = criterion.limit.barrier
        curves |= exact_crossing(linear, log.space, times, criterion.thresholds, barrier)
    return curves


def counted_curves(crossings: Array) -> dict[str, Array]:
    """Poisson's Pf(t) and the bound P0 + E[N], from the crossings counted at each time."""
    initial, expected = crossings[0], np.cumsum(np.r_[0.0, crossings[1:]])
    return {
        "poisson": initial - (1 - initial) * np.expm1(-expected),
        "bound": np.minimum(initial + expected, 1.0),
    }


def gaussian_curves(
    sums: RunningMoments, some: Array, times: Array, points: PointSet, criterion: Criterion
) -> dict[str, Array]:
    """Poisson's and Vanmarcke's Pf(t) for a Gaussian process with the moments of the histories.

    ``some`` histories (m, k, nt) give its bandwidth. NaN if a run gave no result or ran away.
    """
    poisson, vanmarcke = curves = np.zeros((2, len(times)))
    with np.errstate(invalid="ignore"):
        mean, variance, increments = sums.moments()
    if np.isfinite(variance).all():
        size = max(_VALUES_AT_ONCE // some[:, 0].size, 1)
        parts = (slice(first, first + size) for first in range(0, len(mean), size))
        bandwidth = np.concatenate([_bandwidth(some[:, k] - mean[k], times) for k in parts])
        moments = sampled_moments(times, mean, variance, increments, bandwidth)
        for weight, thresholds in _threshold_classes(points, criterion):
            found = first_passage_curves(moments, thresholds.T, criterion.limit.barrier)
            poisson += weight * found.poisson
            vanmarcke += weight * found.vanmarcke
    else:
        curves[:] = np.nan
    return {"poisson_gaussian": poisson, "vanmarcke": vanmarcke}


def _threshold_classes(points: PointSet, criterion: Criterion) -> Iterator[tuple[float, Array]]:
    """Weighted thresholds (k, nt): a random one is cut into classes, fine in its tails."""

    def thresholds(start: int, stop: int) -> Array:
        return criterion.thresholds(points.space.unpack(points.batch(start, stop)))

    if not criterion.is_random:
        yield 1.0, thresholds(0, 1)[0]
        return
    starts = range(0, len(points), 256)
    sampled = np.concatenate([thresholds(at, min(at + 256, len(points))) for at in starts])
    order = np.argsort(sampled.mean(axis=(1, 2)))
    weights = points.weights[order]
    classes = np.round(4 * special.ndtri(np.cumsum(weights) - weights / 2))
    for label in np.unique(classes):
        members = np.flatnonzero(classes == label)
        yield weights[members].sum(), sampled[order[members[len(members) // 2]]]


def _bandwidth(fluctuations: Array, times: Array) -> Array:
    """Vanmarcke's q of each response, (k,), as the mean over the runs of their own.

    The spectrum of the whole ensemble would be widened by any scatter in the natural frequency.
    """
    if np.ptp(np.diff(times)) > 1e-6 * np.diff(times).mean():
        even = np.linspace(times[0], times[-1], len(times))
        fluctuations = np.apply_along_axis(lambda y: np.interp(even, times, y), 2, fluctuations)
    position = np.linspace(0, 1, len(times))
    # Untapered, the jump between a history's two ends would spread over all frequencies.
    taper = np.sin(np.pi / 2 * np.minimum(5 * np.minimum(position, 1 - position), 1)) ** 2
    power = np.abs(fft.rfft(fluctuations * taper, fft.next_fast_len(len(times), real=True))) ** 2
    power[..., 0] /= 2
    moments = power @ np.vander(np.arange(float(power.shape[2])), 3, increasing=True)
    product = moments[..., 0] * moments[..., 2]
    overlap = moments[..., 1] ** 2 / np.where(product > 0, product, np.inf)
    return np.sqrt(np.maximum(1 - overlap, 0)).mean(axis=0)


def _warn_of_coarse_steps(sums: RunningMoments, some: Array, *, loaded: bool) -> None:
    with np.errstate(invalid="ignore"):
        _, variance, increments = sums.moments()
    if not np.isfinite(variance).all():
        return
    spread = variance.sum(axis=1)
    # Increments of a harmonic with N steps a cycle have 4 sin²(π/N) times its variance.
    ratios = increments.sum(axis=1) / np.where(spread > 0, spread, np.inf)
    if variance.shape[1] <= _FEW_TIMES and not loaded:
        # On few times a steady trend has large increments too, but it hides no peaks.
        changes = np.diff(some)
        ratios *= ((changes > 0).any(axis=2) & (changes < 0).any(axis=2)).any(axis=0)
    ratio = ratios.max()
    if ratio > 4 * np.sin(np.pi / LEAST_STEPS_PER_CYCLE) ** 2:
        steps = np.pi / np.arcsin(min(np.sqrt(ratio) / 2, 1.0))
        warnings.warn(
            f"The response has only about {steps:.0f} time steps a cycle, or fewer. Peaks between "
            "them are not seen, so Pf is too low for a continuous process: shorten the time step.",
            AccuracyWarning,
            stacklevel=2,
        )
