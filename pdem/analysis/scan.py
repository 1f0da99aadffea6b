"""One pass over a batch of histories: the worst response at each time, and running moments."""

import numba
import numpy as np

from pdem._threads import row_parts, thread_map
from pdem._types import Array

# Leaves out "nnan" and "ninf": the scan has to see both.
_FAST = {"reassoc", "contract", "nsz"}
_LEAST_VALUES_PER_THREAD = 200_000


def _parts(histories: Array) -> list[slice]:
    return row_parts(len(histories), histories.size // _LEAST_VALUES_PER_THREAD)


def worst_response(histories: Array, sign: float, two_sided: bool) -> Array:
    """The largest of sign·Y (or |Y|) over the responses, (n, k, nt) to (n, nt); NaN gives inf."""
    worst = np.empty((len(histories), histories.shape[2]))
    thread_map(
        lambda part: _worst(histories[part], sign, two_sided, worst[part]), _parts(histories)
    )
    return worst


@numba.njit(cache=True, nogil=True, fastmath=_FAST)
def _worst(histories: Array, sign: float, two_sided: bool, worst: Array) -> None:
    for run in range(histories.shape[0]):
        largest = worst[run]
        largest[:] = -np.inf
        for response in range(histories.shape[1]):
            history = histories[run, response]
            for step in range(len(history)):
                value = abs(history[step]) if two_sided else sign * history[step]
                value = value if value == value else np.inf
                largest[step] = value if value > largest[step] else largest[step]


class RunningMoments:
    """Weighted means and variances of the responses and their increments, summed batch by batch."""

    def __init__(self, origin: Array) -> None:
        # Sums about one history (k, nt) stay accurate when the mean dwarfs the spread.
        self._origin = np.where(np.isfinite(origin), origin, 0.0)
        self._sums = np.zeros((3, *origin.shape))
        self._weight = 0.0

    def add(self, histories: Array, weights: Array) -> None:
        def add_part(part: slice) -> Array:
            sums = np.zeros_like(self._sums)
            _add_moments(histories[part], weights[part], self._origin, sums)
            return sums

        for sums in thread_map(add_part, _parts(histories)):
            self._sums += sums
        self._weight += weights.sum()

    def moments(self) -> tuple[Array, Array, Array]:
        """The mean and variance, (k, nt), and the variance of the increments, (k, nt − 1)."""
        first, second, increments = self._sums / self._weight
        return (
            self._origin + first,
            np.maximum(second - first**2, 0),
            np.maximum(increments[:, :-1] - np.diff(first) ** 2, 0),
        )


@numba.njit(cache=True, nogil=True, fastmath=_FAST)
def _add_moments(histories: Array, weights: Array, origin: Array, sums: Array) -> None:
    last = histories.shape[2] - 1
    for response in range(histories.shape[1]):
        first, second, increments = sums[0, response], sums[1, response], sums[2, response]
        centre = origin[response]
        for run in range(histories.shape[0]):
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
