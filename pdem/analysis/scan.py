"""One pass over a batch of histories: the worst response at each time, and running moments."""

import numpy as np

from pdem._threads import row_parts, thread_map
from pdem._types import Array
from solvers.compiling import kernel

# Leaves out "nnan" and "ninf": the scan has to see both.
_FAST = {"reassoc", "contract", "nsz"}
_LEAST_VALUES_PER_THREAD = 200_000
_RUNS_IN_CACHE = 4


class RunningMoments:
    """Weighted sums of the responses and their increments, which ``scan`` adds to."""

    def __init__(self, origin: Array) -> None:
        # Sums about one history (k, nt) stay accurate when the mean dwarfs the spread.
        self.origin = np.where(np.isfinite(origin), origin, 0.0)
        self._shares: dict[int, Array] = {}

    def share(self, thread: int) -> Array:
        """The sums (3, k, nt) that one thread writes."""
        if thread not in self._shares:
            self._shares[thread] = np.zeros((3, *self.origin.shape))
        return self._shares[thread]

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
    weights: Array,
    moments: RunningMoments | None,
) -> Array:
    """The largest of sign·Y (or |Y|) over the normalised responses, (n, k, nt) to (n, nt).

    NaN gives inf. The same pass adds ``histories`` to ``moments``, since reading them costs more
    than the arithmetic.
    """
    worst = np.empty((len(histories), histories.shape[2]))
    parts = row_parts(len(histories), histories.size // _LEAST_VALUES_PER_THREAD)

    def scan_part(thread: int) -> None:
        rows = parts[thread]
        origin, sums = np.empty((0, 0)), np.empty((3, 0, 0))
        if moments is not None:
            origin, sums = moments.origin, moments.share(thread)
        limit = (normalised[rows], sign, two_sided, worst[rows])
        _scan(*limit, histories[rows], weights[rows].copy(), origin, sums)

    thread_map(scan_part, range(len(parts)))
    return worst


@kernel(fastmath=_FAST)
def _scan(
    normalised: Array,
    sign: float,
    two_sided: bool,
    worst: Array,
    histories: Array,
    weights: Array,
    origin: Array,
    sums: Array,
) -> None:
    last = histories.shape[2] - 1
    for start in range(0, len(histories), _RUNS_IN_CACHE):
        stop = min(start + _RUNS_IN_CACHE, len(histories))
        for run in range(start, stop):
            largest = worst[run]
            largest[:] = -np.inf
            for response in range(normalised.shape[1]):
                history = normalised[run, response]
                for step in range(len(history)):
                    value = abs(history[step]) if two_sided else sign * history[step]
                    value = value if value == value else np.inf
                    largest[step] = value if value > largest[step] else largest[step]
        for response in range(len(origin)):
            first, second, increments = sums[0, response], sums[1, response], sums[2, response]
            centre = origin[response]
            for run in range(start, stop):
                history, weight = histories[run, response], weights[run]
                for step in range(last):
                    value = history[step] - centre[step]
                    change = history[step + 1] - centre[step + 1] - value
                    first[step] += weight * value
                    second[step] += weight * value * value
                    increments[step] += weight * change * change
                value = history[last] - centre[last]
                first[last] += weight * value
                second[last] += weight * value * value
