"""How much to smooth a set of weighted points."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from pdem._types import Array

_WIDEST = 0.25  # of the spread; smoothing then adds at most 3% to the std
_FENCE = 8.0  # spreads from the median that count as the body
_BINS = 2048
_BIN = 2 * _FENCE / _BINS
_LADDER = _WIDEST * 2.0 ** (0.5 - np.arange(11) / 2)
_KERNELS = np.exp(-2 * (np.pi * _LADDER[:, None] * fft.rfftfreq(_BINS, _BIN)) ** 2)


@dataclass(frozen=True)
class Body:
    """Where most of a sample lies, and the std of the kernel that suits it (0 for one value)."""

    low: float
    high: float
    spread: float
    bandwidth: float


def find_body(values: Array, weights: Array) -> Body:
    """For finite values with positive weights. Far outliers have no say.

    The bandwidth is where the estimate changes least, in L1, when the bandwidth is doubled:
    below it noise takes over, above it bias. Unlike rules made for random samples, this finds
    that evenly spread points need less smoothing.
    """
    order = np.argsort(values)
    values, weights = values[order], weights[order] / weights.sum()
    levels = [0.01, 0.25, 0.5, 0.75, 0.99]
    first, lower, median, upper, last = values[np.cumsum(weights).searchsorted(levels)]
    spread = (upper - lower) / 1.349 or (last - first) / 4.653
    if spread <= 1e-13 * abs(median):
        return Body(median, median, 0.0, 0.0)
    near = np.abs(values - median) < _FENCE * spread
    values, weights = values[near], weights[near] / weights[near].sum()
    scaled = (values - median) / spread
    std = np.sqrt(weights @ (scaled - weights @ scaled) ** 2)
    cell, share = np.divmod((scaled + _FENCE) / _BIN, 1)
    cell = cell.astype(int) % _BINS
    binned = np.bincount(cell, weights * (1 - share), _BINS)
    binned += np.roll(np.bincount(cell, weights * share, _BINS), 1)
    changes = np.abs(fft.irfft(fft.rfft(binned) * (_KERNELS[2:] - _KERNELS[:-2]))).sum(axis=1)
    bandwidth = min(_LADDER[1 + changes.argmin()], _WIDEST * (std or 1.0))
    return Body(values[0], values[-1], spread, bandwidth * spread)


def spike_width(bandwidth: float) -> float:
    """The std to give the spikes of a density that is smoothed afterwards; both are in spreads.

    A sharp density needs them far narrower than its bandwidth, and a smooth one does not.
    """
    return 1.6 * bandwidth**1.65
