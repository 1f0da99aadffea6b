"""The direct probability integral method (Chen and Yang 2019): a Gaussian kernel on each point."""

import math
from dataclasses import replace
from typing import overload

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from pdem._threads import thread_map
from pdem._types import Array
from pdem.gdee.checks import (
    check_histories,
    check_probabilities,
    check_times,
    check_values,
    refuse_nan,
)
from pdem.gdee.default_grid import choose_grid, survey
from pdem.gdee.density import Density, Distribution, warn_of_spill
from pdem.gdee.grid import Grid, GridLike, check_grid
from pdem.gdee.window import position

_CELLS_PER_BANDWIDTH = 3
_REACH = 8  # bandwidths; 6e-16 of a kernel lies beyond


@overload
def solve_dpim(
    histories: ArrayLike,
    times: None,
    weights: ArrayLike,
    grid: GridLike = None,
    *,
    bandwidth: float | None = None,
) -> Distribution: ...
@overload
def solve_dpim(
    histories: ArrayLike,
    times: ArrayLike,
    weights: ArrayLike,
    grid: GridLike = None,
    *,
    bandwidth: float | None = None,
) -> Density: ...
def solve_dpim(
    histories: ArrayLike,
    times: ArrayLike | None,
    weights: ArrayLike,
    grid: GridLike = None,
    *,
    bandwidth: float | None = None,
) -> Density | Distribution:
    """As ``solve_gdee``, by kernels. With ``times=None``, the Distribution of values (n,).

    ``bandwidth`` is the kernel's std; by default it is chosen as the GDEE's smoothing is.
    """
    if times is None:
        values, weights = check_values(histories, weights)
        return solve_dpim(values[:, None], [0.0], weights, grid, bandwidth=bandwidth).at(0.0)
    t = check_times(times)
    paths = check_histories(histories, t)
    shares = check_probabilities(weights, len(paths))
    refuse_nan(paths, "histories")
    request = check_grid(grid, t.size)
    if bandwidth is not None and not 0 < bandwidth < math.inf:
        raise ValueError(f"bandwidth: {bandwidth} cannot be a kernel's std; give a positive number")
    found = survey(paths, shares, np.full(len(paths), t.size, np.int64), 1.0)
    std = bandwidth or found.bandwidth
    # The margin is given in the response's units, since a user's cells may be of any width.
    found = replace(found, ends=found.ends + np.array([-_REACH, _REACH]) * std)
    cells = (
        request
        if isinstance(request, Grid)
        else choose_grid(found, std / _CELLS_PER_BANDWIDTH, 1, request, t.size)
    )
    mass, spill = np.zeros((t.size, cells.size)), np.zeros((t.size, 2))

    def smooth(row: int) -> None:
        values = paths[:, row].copy()
        _add_kernels(values, shares, cells.origin, cells.width, std, mass[row], spill[row])

    thread_map(smooth, range(t.size))
    warn_of_spill(spill, cells.centres)
    below = spill[:, 0] + np.einsum("q,qt", shares, paths == -np.inf)
    above = spill[:, 1] + np.einsum("q,qt", shares, paths == np.inf)
    return Density(cells.centres, t, mass / cells.width, below, above)


@njit(cache=True, nogil=True)
def _add_kernels(
    values: Array, weights: Array, origin: float, width: float, std: float, row: Array, spill: Array
) -> None:
    """Each cell gets the kernel's integral over it, so mass is kept on any grid."""
    reach, scale = _REACH * std / width, width / (std * math.sqrt(2))
    for q in range(values.size):
        if not math.isfinite(values[q]):
            continue
        centre = position(values[q], origin, width) + 0.5
        low = int(min(max(centre - reach, 0), row.size))
        high = int(min(max(centre + reach + 1, 0), row.size))
        left = math.erfc((centre - low) * scale) / 2 if low == 0 or high > low else 0.0
        spill[0] += weights[q] * left if low == 0 else 0.0
        for j in range(low, high):
            right = math.erfc((centre - j - 1) * scale) / 2
            row[j] += weights[q] * (right - left)
            left = right
        spill[1] += weights[q] * (1 - left) if high == row.size else 0.0
