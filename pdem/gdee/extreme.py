"""The extreme value's density, as the GDEE's solution for a virtual process."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pdem._types import Array
from pdem.gdee.bandwidth import tail_halvings
from pdem.gdee.checks import check_values
from pdem.gdee.default_grid import choose_grid, spike_size, survey
from pdem.gdee.density import Distribution, warn_of_spill
from pdem.gdee.grid import Grid, GridLike, check_grid
from pdem.gdee.schemes import Limiter, Scheme, make_limiter
from pdem.gdee.transport import transport

VIRTUAL_STEPS = 24
_VIRTUAL_PROCESS = np.sin(2.5 * np.pi * np.linspace(0, 1, VIRTUAL_STEPS + 1))
_REACH = VIRTUAL_STEPS + 2  # a spike widens by at most a cell a step


def extreme_density(
    values: ArrayLike, weights: ArrayLike, *, grid: GridLike = None, scheme: Scheme = "superbee"
) -> Distribution:
    """The density of weighted values: the GDEE's solution at τ = 1 for value·sin(5πτ/2).

    Args:
        values: Each point's extreme, (n,); ±inf lies off the grid.
        weights: The points' probabilities, (n,), which sum to 1.
        grid: As for [solve_gdee][pdem.solve_gdee]. By default, points in a steep tail are solved
            on finer cells than the body, whose smoothing would inflate the tail.
        scheme: The flux limiter, likewise.

    Returns:
        The density, with its CDF, tail and quantiles.

    Examples:
        >>> found = pdem.extreme_density(np.linspace(0, 1, 500), np.full(500, 1 / 500))
        >>> round(float(found.sf(0.8)), 2)
        0.2

    References:
        Chen and Li 2007, Structural Safety 29.
    """
    values, weights = check_values(values, weights)
    request, limiter = check_grid(grid, 1), make_limiter(scheme)
    lost = [weights[values == side].sum() for side in (-np.inf, np.inf)]
    values, weights = values[np.isfinite(values)], weights[np.isfinite(values)]
    halvings = np.zeros(values.size)
    if isinstance(request, Grid):
        cells = request
    else:
        found = survey(values[:, None], weights, np.ones(values.size, np.int64), 1.0)
        std, reach = spike_size(limiter, VIRTUAL_STEPS)
        cells = choose_grid(found, found.bandwidth / std, reach, request, 1)
        if request is None and found.spread:
            halvings = tail_halvings(values, weights, cells.width * std)
    mass, spill = np.zeros(cells.size), np.zeros(2)
    for depth in range(math.ceil(halvings.max(initial=0)) + 1):
        if depth:
            cells = Grid(cells.origin - cells.width / 4, cells.width / 2, 2 * cells.size)
            mass = _halve_cells(mass)
        shares = weights * np.maximum(1 - np.abs(halvings - depth), 0)
        on, off = _solve_virtual(values[shares > 0], shares[shares > 0], cells, limiter)
        mass, spill = mass + on, spill + off
    warn_of_spill(spill[None], cells.centres)
    below, above = spill + lost
    return Distribution(cells.centres, mass / cells.width, float(below), float(above))


def _halve_cells(mass: Array) -> Array:
    """Split each cell's mass along its slope, limited so that both halves keep its sign."""
    tilt = np.clip(np.gradient(mass) / 8, -np.abs(mass) / 2, np.abs(mass) / 2)
    return np.column_stack([mass / 2 - tilt, mass / 2 + tilt]).ravel()


def tail_probability(
    values: ArrayLike, weights: ArrayLike, level: float, *, scheme: Scheme = "superbee"
) -> float:
    """P[value > level] by the GDEE, on a grid refined until smoothing no longer shows.

    The limit is the weighted count of the values above the level, and refinement stops within
    1e-9 of it. A value equal to the level is safe.
    """
    limiter = make_limiter(scheme)
    if math.isnan(level):
        raise ValueError("level: it is NaN; give a number")
    return _refine(*check_values(values, weights), level, limiter)


def _refine(values: Array, weights: Array, level: float, limiter: Limiter) -> float:
    if (values[weights > 0] > level).all():
        return 1.0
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
