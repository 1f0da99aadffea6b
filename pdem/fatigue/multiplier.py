"""Scatter of the growth rate within one crack's history."""

import math
from dataclasses import dataclass

import numpy as np

from pdem._checks import positive
from pdem._types import Array

STEPS_PER_CORRELATION_TIME = 4
MIN_STEPS, MAX_STEPS = 64, 10_000


@dataclass(frozen=True)
class RateMultiplier:
    """A stationary lognormal process of mean 1 that multiplies a crack's growth rate.

    Args:
        cov: Its coefficient of variation.
        correlation_time: Its logarithm has the autocorrelation exp(−|τ|/correlation_time).
    """

    cov: float
    correlation_time: float

    def __post_init__(self) -> None:
        positive("The multiplier's cov", self.cov)
        positive("The multiplier's correlation_time", self.correlation_time)

    def noise_size(self, duration: float) -> int:
        """The number of standard normal variables in a history of this ``duration``."""
        steps = math.ceil(STEPS_PER_CORRELATION_TIME * duration / self.correlation_time)
        if steps > MAX_STEPS:
            raise ValueError(
                f"The multiplier's correlation_time, {self.correlation_time:g}, needs {steps:,} "
                f"steps over {duration:g}; the limit is {MAX_STEPS:,}. So fast a process all but "
                "averages out: leave it out, or lengthen its correlation_time."
            )
        return max(steps, MIN_STEPS) + 1

    def effective_times(self, noise: Array, times: Array) -> Array:
        """Its integrals (n, nt) from 0 to the ``times`` (nt,), for ``noise`` (n, noise_size)."""
        steps = noise.shape[1] - 1
        step = times[-1] / steps
        memory = math.exp(-step / self.correlation_time)
        gains = np.r_[1.0, np.full(steps, math.sqrt(1 - memory**2))]
        # Reflect the noise so that its first variable alone sets the time average of the
        # logarithm. That changes no probability, but point sets are at their best there.
        average = gains * np.cumsum(memory ** np.arange(steps + 1))[::-1]
        mirror = average / np.linalg.norm(average)
        mirror[0] += 1
        mirror /= np.linalg.norm(mirror)
        logs = (2 * np.outer(mirror, noise @ mirror) - noise.T) * gains[:, None]
        for index in range(steps):
            logs[index + 1] += memory * logs[index]
        spread = math.sqrt(math.log1p(self.cov**2))
        rates = np.exp(spread * logs - spread**2 / 2)

        areas = step * (np.cumsum(rates, axis=0) - (rates + rates[0]) / 2)
        left = np.minimum((times / step).astype(int), steps - 1)
        into = (times - left * step)[:, None]
        slopes = (rates[left + 1] - rates[left]) / step
        return (areas[left] + into * (rates[left] + into * slopes / 2)).T
