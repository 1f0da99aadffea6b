"""One pass over a batch of histories: the worst value of each response, and running moments."""

import numpy as np

from pdem._threads import row_parts, thread_map
from pdem._types import Array
from solvers.compiling import kernel

# Leaves out "nnan" and "ninf": the scan has to see both.
_FAST = {"reassoc", "contract", "nsz"}
_LEAST_VALUES_PER_THREAD = 200_000
_RUNS_IN_CACHE = 4
_MOST_RUNS, _MOST_VALUES = 4096, 2**19


class RunningMoments:
    """Weighted sums of the responses and their increments, which ``scan`` adds to.

    Attributes:
        origin: What the sums are taken about (k, nt), so that they stay accurate when the mean
            dwarfs the spread: the mean of the ``first`` histories, or 0 where that is only noise.
        runs: The runs (m,) whose own means over time are kept.
        own: Those, (m, k, 4): of the response, its square and fourth power, and its squared
            increments.
    """

    def __init__(self, first: Array, weights: Array) -> None:
        self.weights = weights
        sound = first[np.isfinite(first).all(axis=(1, 2))]
        self.origin: Array = np.zeros(first.shape[1:])
        if len(sound):
            with np.errstate(over="ignore", invalid="ignore"):
                mean = sound.mean(axis=0)
                energy = np.einsum("qkt,qkt->k", sound, sound) / len(sound)
                self.origin = mean * ~((mean**2).sum(axis=1) * len(sound) < 4 * energy)[:, None]
        count = min(len(weights), _MOST_RUNS, max(_MOST_VALUES // first.shape[1], 32))
        self.runs = np.sort(np.random.default_rng(0).permutation(len(weights))[:count])
        self.own = np.empty((count, first.shape[1], 4))
        self._shares: dict[int, Array] = {}

    def share(self, thread: int) -> Array:
        """The sums (3, k, nt) that one thread writes."""
        if thread not in self._shares:
            self._shares[thread] = np.zeros((3, *self.origin.shape))
        return self._shares[thread]

    def keep(self, start: int, sums: Array) -> None:
        """Take the sums over time (n, k, 4) of the runs from ``start`` on."""
        rows = slice(*self.runs.searchsorted([start, start + len(sums)]))
        steps = self.origin.shape[1]
        self.own[rows] = sums[self.runs[rows] - start] / [steps, steps, steps, steps - 1]

    def moments(self) -> tuple[Array, Array, Array]:
        """Once the weights sum to 1: the mean, the variance, and the increments' variance."""
        first, second, increments = np.sum(list(self._shares.values()), axis=0)
        return (
            self.origin + first,
            np.maximum(second - first**2, 0),
            np.maximum(increments[:, :-1] - np.diff(first) ** 2, 0),
        )


def scan(
    normalised: Array,
    sign: float,
    two_sided: bool,
    histories: Array,
    start: int,
    moments: RunningMoments | None,
) -> Array:
    """The largest of sign·Y (or |Y|) of each normalised response, (n, k, nt) to (n, k).

    NaN gives inf. The same pass adds ``histories``, the runs from ``start`` on, to ``moments``,
    since reading them costs more than the arithmetic.
    """
    peaks: Array = np.empty(histories.shape[:2])
    own = np.empty((len(peaks), peaks.shape[1] * (moments is not None), 4))
    parts = row_parts(len(histories), histories.size // _LEAST_VALUES_PER_THREAD)

    def scan_part(thread: int) -> None:
        rows = parts[thread]
        weights, origin, sums = np.empty(0), np.empty((0, 0)), np.empty((3, 0, 0))
        if moments is not None:
            weights = moments.weights[start:][rows].copy()
            origin, sums = moments.origin, moments.share(thread)
        limit = (normalised[rows], sign, two_sided, peaks[rows])
        _scan(*limit, histories[rows], weights, origin, sums, own[rows])

    thread_map(scan_part, range(len(parts)))
    if moments is not None:
        moments.keep(start, own)
    return peaks


@kernel(fastmath=_FAST)
def _scan(
    normalised: Array,
    sign: float,
    two_sided: bool,
    peaks: Array,
    histories: Array,
    weights: Array,
    origin: Array,
    sums: Array,
    own: Array,
) -> None:
    last = histories.shape[2] - 1
    lanes = np.empty(64)
    for start in range(0, len(histories), _RUNS_IN_CACHE):
        stop = min(start + _RUNS_IN_CACHE, len(histories))
        for run in range(start, stop):
            for response in range(normalised.shape[1]):
                # A maximum vectorises only as so many separate ones.
                used = min(lanes.size, last + 1)
                for lane in range(used):
                    lanes[lane] = -np.inf
                for step in range(0, last + 1, lanes.size):
                    piece = normalised[run, response, step : step + lanes.size]
                    for lane in range(len(piece)):
                        value = abs(piece[lane]) if two_sided else sign * piece[lane]
                        value = value if value == value else np.inf
                        lanes[lane] = value if value > lanes[lane] else lanes[lane]
                peak = -np.inf
                for lane in range(used):
                    peak = lanes[lane] if lanes[lane] > peak else peak
                peaks[run, response] = peak
        for response in range(len(origin)):
            first, second, increments = sums[0, response], sums[1, response], sums[2, response]
            centre = origin[response]
            for run in range(start, stop):
                history, weight = histories[run, response], weights[run]
                total = history[last] - centre[last]
                squares, changes = total * total, 0.0
                fourths = squares * squares
                first[last] += weight * total
                second[last] += weight * squares
                for step in range(last):
                    value = history[step] - centre[step]
                    change = history[step + 1] - centre[step + 1] - value
                    first[step] += weight * value
                    second[step] += weight * (value * value)
                    increments[step] += weight * (change * change)
                    total += value
                    squares += value * value
                    fourths += (value * value) * (value * value)
                    changes += change * change
                own[run, response, 0], own[run, response, 1] = total, squares
                own[run, response, 2], own[run, response, 3] = fourths, changes
