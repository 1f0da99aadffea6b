"""The extreme value's density, as the GDEE's solution for a virtual process."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pdem._types import Array
from pdem.gdee.checks import check_values
from pdem.gdee.density import Distribution
from pdem.gdee.grid import Grid, GridLike, check_grid
from pdem.gdee.schemes import Limiter, Scheme, make_limiter
from pdem.gdee.transport import transport

VIRTUAL_STEPS = 24
_VIRTUAL_PROCESS = np.sin(2.5 * np.pi * np.linspace(0, 1, VIRTUAL_STEPS + 1))
_REACH = VIRTUAL_STEPS + 2  # a spike widens by at most a cell a step


def extreme_density(values, weights, *, grid=None, scheme="superbee"):
    values, weights = check_values(values, weights)
    grid = check_grid(grid, 1)
    finite = np.isfinite(values)
    if not isinstance(grid, Grid):
        low, high = (values[finite].min(), values[finite].max()) if finite.any() else (0, 1)
        cells = grid or 200
        width = ((high - low) or 1.0) * 1.3 / cells
        grid = Grid((low + high - width * cells) / 2, width, cells)
    mass, spill = _solve_virtual(values[finite], weights[finite], grid, make_limiter(scheme))
    below, above = spill + [weights[values == side].sum() for side in (-np.inf, np.inf)]
    return Distribution(grid.centres, mass / grid.width, float(below), float(above))


def tail_probability(
    values: ArrayLike, weights: ArrayLike, level: float, *, scheme: Scheme = "superbee"
) -> float:
    """P[value > level] by the GDEE, on a grid refined until smoothing no longer shows.

    The limit is the weighted count of the values above the level, and refinement stops within
    1e-9 of it. A value equal to the level is safe.
    """
    values, weights = check_values(values, weights)
    limiter = make_limiter(scheme)
    if math.isnan(level):
        raise ValueError("level: it is NaN; give a number")
    count = float(weights[values > level].sum())
    with np.errstate(invalid="ignore", over="ignore"):
        margins = values - level
    movable = np.isfinite(margins) & (margins != 0)
    settled = float(weights[~movable & (values > level)].sum())
    margins, weights = margins[movable], weights[movable]
    # In cells, with the level on a face. Only spikes within reach of it need solving again.
    grid = Grid(0.5 - _REACH, 1.0, 2 * _REACH)
    nearest = min(64, margins.size - 1)
    radius = np.partition(np.abs(margins), nearest)[nearest] if margins.size else 0.0
    while True:
        near = np.abs(margins) <= radius
        settled += weights[~near & (margins > 0)].sum()
        margins, weights = margins[near], weights[near]
        mass, spill = _solve_virtual(margins / radius * _REACH, weights, grid, limiter)
        tail = settled + mass[_REACH:].sum() + spill[1]
        if not margins.size or abs(tail - count) <= 1e-9 * count:
            return min(float(tail), 1.0)
        radius = min(radius, np.abs(margins).max()) / 8


def _solve_virtual(
    values: Array, weights: Array, grid: Grid, limiter: Limiter
) -> tuple[Array, Array]:
    """The mass in each cell, and below and above the grid, at τ = 1 of value·sin(5πτ/2)."""
    mass, spill = np.zeros((1, grid.size)), np.zeros((1, 2))
    stops = np.full(values.size, _VIRTUAL_PROCESS.size, np.int64)
    transport(np.outer(values, _VIRTUAL_PROCESS), weights, stops, grid, limiter, mass, spill)
    return mass[0], spill[0]
