"""The nearest of a set of points to each of many probes."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pointsets._shared import Array, kernel, map_ranges

Indices = NDArray[np.int32]
Singles = NDArray[np.float32]

_LANES = 128  # probes compared with a point at once
_FAR = 1e30


def search_work(n: int, dimension: int) -> float:
    """Roughly the multiplications spent on one probe."""
    return min(n, _tree_threshold(dimension)) * (dimension + 4)


def _tree_threshold(dimension: int) -> float:
    """The number of points from which a k-d tree beats comparing with them all."""
    return 900 * 1.5 ** min(dimension, 30)


def nearest_points(points: Array, probes: Array) -> Indices:
    """For probes (m, d), the index (m,) of the nearest of points (n, d), to single precision."""
    n, dimension = points.shape
    if n > _tree_threshold(dimension):
        tree = KDTree(points)
        return np.concatenate(map_ranges(lambda a, b: tree.query(probes[a:b])[1], len(probes), n))

    padded = np.zeros((n + -n % 4, dimension), np.float32)
    padded[:n] = points
    half_squares = np.full(len(padded), _FAR, np.float32)
    half_squares[:n] = np.square(points).sum(axis=1) / 2
    nearest = np.empty(len(probes), np.int32)

    # Threads get whole blocks, so that their number cannot change how a near tie is rounded.
    def search(first_block: int, last_block: int) -> None:
        rows = slice(first_block * _LANES, last_block * _LANES)
        _compare_all(padded, half_squares, probes[rows], nearest[rows])

    map_ranges(search, -(-len(probes) // _LANES), n * _LANES // 16)
    return nearest


@kernel(fastmath=True)
def _compare_all(points: Singles, half_squares: Singles, probes: Array, nearest: Indices) -> None:
    """Minimise |point|²/2 − point·probe, four points at a time, with SIMD across the probes."""
    dimension = points.shape[1]
    block = np.empty((dimension, _LANES), np.float32)
    score = np.empty((4, _LANES), np.float32)
    best = np.empty(_LANES, np.float32)
    index = np.empty(_LANES, np.int32)
    for first in range(0, len(probes), _LANES):
        lanes = min(_LANES, len(probes) - first)
        for lane in range(lanes):
            best[lane], index[lane] = _FAR, 0
            for j in range(dimension):
                block[j, lane] = probes[first + lane, j]
        for i in range(0, len(points), 4):
            for k in range(4):
                half_square = half_squares[i + k]
                for lane in range(lanes):
                    score[k, lane] = half_square
            for j in range(dimension):
                a, b, c, d = points[i, j], points[i + 1, j], points[i + 2, j], points[i + 3, j]
                for lane in range(lanes):
                    x = block[j, lane]
                    score[0, lane] -= a * x
                    score[1, lane] -= b * x
                    score[2, lane] -= c * x
                    score[3, lane] -= d * x
            for lane in range(lanes):
                least, own = best[lane], np.int32(0)
                for k in range(4):
                    own = np.int32(i + k) if score[k, lane] < least else own
                    least = min(least, score[k, lane])
                # A store under a condition would be masked, which is very slow on AMD's processors.
                best[lane], index[lane] = least, max(index[lane], own)
        for lane in range(lanes):
            nearest[first + lane] = index[lane]
