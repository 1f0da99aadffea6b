"""The density of the time of failure, from the weight of the runs that have failed by each time."""

import numpy as np
from scipy import special

from pdem._types import Array

_STEPS = 2048


def passage_density(times: Array, failed: Array, count: float) -> Array:
    """The derivative (nt,) of ``failed`` (nt,), which rests on ``count`` independent failures.

    It is a box kernel's, of Silverman's width. Towards the ends the density goes on exponentially,
    since a growing hazard matters most at the last time, where a kernel would lag behind it.
    """
    total = failed[-1] - failed[0]
    if total <= 0:
        return np.zeros(len(times))
    grid = np.linspace(times[0], times[-1], _STEPS + 1)
    shares = (_between(times, failed, grid) - failed[0]) / total
    span = times[-1] - times[0]
    spread = np.ptp(grid[np.searchsorted(shares, [0.25, 0.75])])
    # Never narrower than the step in which most fail, or the times would miss that peak.
    steps = np.diff(times)
    least = min(steps[np.argmax(np.diff(failed))], span / 50)
    half = np.clip(1.2 * spread * count**-0.2, max(least, 2 * span / _STEPS), span / 4)

    def mass(start: Array, end: Array) -> Array:
        return np.interp(end, grid, shares) - np.interp(start, grid, shares)

    def growth(end: float, inwards: float) -> tuple[float, float]:
        """The density's rate of growth towards an end, and its standard error."""
        edges = end + inwards * np.arange(3)
        outer, inner = np.abs(mass(edges[:-1], edges[1:])) * count + 0.5
        return np.log(outer / inner) / abs(inwards), np.sqrt(1 / outer + 1 / inner) / abs(inwards)

    def trend(end: float, inwards: float) -> float:
        # The wider window is the less noisy, and serves as far as the narrower one agrees.
        near, error = growth(end, inwards)
        return np.clip(growth(end, 2 * inwards)[0], near - 2 * error, near + 2 * error)

    early, late = trend(times[0], half), trend(times[-1], -half)

    def density(at: Array) -> Array:
        centres = np.clip(at, times[0] + half, times[-1] - half)
        beyond = np.where(at < centres, early, late) * np.abs(at - centres)
        return mass(centres - half, centres + half) * np.exp(beyond)

    return total * density(times) / np.trapezoid(density(grid), grid)


def _between(times: Array, failed: Array, grid: Array) -> Array:
    """Between the times β is taken as linear, which it is far more nearly than Pf."""
    with np.errstate(invalid="ignore"):
        index = np.interp(grid, times, special.ndtri(failed))
    return np.where(np.isfinite(index), special.ndtr(index), np.interp(grid, times, failed))
