"""The textbook solution: each point's density marched over the whole grid within the CFL limit."""

import math

import numpy as np
from numba import njit

from pdem._types import Array
from pdem.gdee.grid import Grid, Indices
from pdem.gdee.schemes import Limiter, advect
from pdem.gdee.window import deposit, position

_TINY = 1e-150  # flushed, since arithmetic on denormal numbers is many times slower


def march(
    histories: Array,
    weights: Array,
    stops: Indices,
    grid: Grid,
    limiter: Limiter,
    mass: Array,
    spill: Array,
) -> None:
    """As ``transport``, on one thread. Mass that flows out at an end of the grid stays out."""
    lattice, scheme = (grid.origin, grid.width), (limiter.code, limiter.address)
    for q in range(len(histories)):  # in Python, so that Ctrl-C is heard
        stops[q] = _march(histories[q, : stops[q]], weights[q], *lattice, *scheme, mass, spill)
    limiter.check_result(mass)


@njit(cache=True, nogil=True)
def _march(
    history: Array,
    weight: float,
    origin: float,
    width: float,
    code: int,
    address: int,
    mass: Array,
    spill: Array,
) -> int:
    """Returns the index of the first non-finite value, or the length of the history."""
    nx = mass.shape[1]
    cells, scratch, escaped = np.zeros(nx + 2), np.empty(nx + 2), np.zeros(2)
    inner = cells[1:-1]
    for t in range(history.size):
        if not math.isfinite(history[t]):
            return t
        now = position(history[t], origin, width)
        if t == 0:
            cell = math.floor(now)
            deposit(np.array([1 - (now - cell), now - cell]), cell, 1.0, inner, escaped)
        else:
            # Two lengths of the grid already carry everything off it.
            move = min(max(now - position(history[t - 1], origin, width), -2.0 * nx), 2.0 * nx)
            substeps = math.ceil(abs(move))
            for _ in range(substeps):
                escaped[int(move > 0)] += advect(cells, move / substeps, code, address, scratch)
        row = mass[t]
        for j in range(nx):
            value = 0.0 if abs(inner[j]) < _TINY else inner[j]
            inner[j] = value
            row[j] += weight * value
        spill[t, 0] += weight * escaped[0]
        spill[t, 1] += weight * escaped[1]
    return history.size
