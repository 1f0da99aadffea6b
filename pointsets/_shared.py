"""Limits, argument checks, seeding and threads for the rest of the package."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from numbers import Real
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Output = TypeVar("Output")

MAX_POINTS = 2**20
MAX_NOISE_VARIABLES = 20_000
MAX_DIMENSION = 21_201  # the last coordinate for which scipy has Sobol' direction numbers

_VALUES_WORTH_A_THREAD = 2**18


def whole_number(name: str, value: Any, lowest: int, highest: float = np.inf) -> int:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and lowest <= value <= highest and value % 1 == 0):
        bounds = f"from {lowest} to {highest:,}" if highest < np.inf else f"of at least {lowest}"
        raise ValueError(f"{name} must be a whole number {bounds}, got {value!r}.")
    return int(value)


def stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """A generator independent of ``default_rng(seed)`` and of every other purpose or index."""
    key = (*purpose.encode(), index)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def map_ranges(work: Callable[[int, int], Output], rows: int, row_cost: int) -> list[Output]:
    """Call ``work(first, last)`` on parts of ``range(rows)``, one part to a thread."""
    threads = min(numba.get_num_threads(), rows, rows * row_cost // _VALUES_WORTH_A_THREAD)
    if threads <= 1:
        return [work(0, rows)]
    edges = [rows * part // threads for part in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda part: work(*part), pairwise(edges)))
