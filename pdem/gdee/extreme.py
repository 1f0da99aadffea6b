"""The extreme value's density, as the GDEE's solution for a virtual process."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pdem._types import Array
from pdem.gdee.bandwidth import spike_width
from pdem.gdee.checks import check_values
from pdem.gdee.default_grid import Survey, choose_grid, most_cells, spike_size, survey
from pdem.gdee.density import Distribution, warn_of_spill
from pdem.gdee.grid import Grid, GridLike, check_grid
from pdem.gdee.schemes import Limiter, Scheme, make_limiter
from pdem.gdee.tails import smooth_with_tails
from pdem.gdee.transport import transport

VIRTUAL_STEPS = 24
VIRTUAL_PROCESS = np.sin(2.5 * np.pi * np.linspace(0, 1, VIRTUAL_STEPS + 1))
REACH = VIRTUAL_STEPS + 2  # a spike widens by at most a cell a step
_WIDEST_SPIKE = 0.02  # spreads


def extreme_density(
    values: ArrayLike, weights: ArrayLike, *, grid: GridLike = None, scheme: Scheme = "superbee"
) -> Distribution:
    """The density of weighted values: the GDEE's solution at τ = 1 for value·sin(5πτ/2).

    Args:
        values: Each point's extreme, (n,); ±inf lies off the grid.
        weights: The points' probabilities, (n,), which sum to 1.
        grid: As for [solve_gdee][pdem.solve_gdee]. By default the cells are fine, and the
            solution is then smoothed as far as the runs ask, more in the tails than in the body.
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
    spike = 0.0
    if isinstance(request, Grid):
        cells = request
    else:
        found = survey(values[:, None], weights, np.ones(values.size, np.int64), 1.0)
        std, reach = spike_size(limiter, VIRTUAL_STEPS)
        width = found.bandwidth / std
        if request is None and found.spread:
            found, width = _for_smoothing(found, width, std)
            spike = std
        cells = choose_grid(found, width, reach, request, 1)
    mass, spill = _solve_virtual(values, weights, cells, limiter)
    if spike:
        places = (values - cells.origin) / cells.width
        held = (places > -0.5) & (places < cells.size - 0.5)
        mass = smooth_with_tails(mass, places[held], weights[held], spike)
    warn_of_spill(spill[None], cells.centres)
    below, above = spill + lost
    used = np.flatnonzero(mass)
    shown = slice(max(used[0] - 2, 0), used[-1] + 3) if spike else slice(None)
    return Distribution(cells.centres[shown], mass[shown] / cells.width, float(below), float(above))


def _for_smoothing(found: Survey, coarsest: float, spike: float) -> tuple[Survey, float]:
    """Room for the tails, and cells so fine that the scheme inflates none, if all runs then fit."""
    low, high = found.span(coarsest * most_cells(1))
    room = found.spread + (high - low) / 4
    fine = found.spread * min(spike_width(found.bandwidth / found.spread), _WIDEST_SPIKE) / spike
    width = min(max(fine, (high - low + 2 * room) / (0.9 * most_cells(1))), coarsest)
    return replace(found, ends=np.vstack([found.ends, [low - room, high + room]])), width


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
    grid = Grid(0.5 - REACH, 1.0, 2 * REACH)
    nearest = min(64, margins.size - 1)
    radius = np.partition(np.abs(margins), nearest)[nearest] if margins.size else 0.0
    while True:
        near = np.abs(margins) <= radius
        settled += weights[~near & (margins > 0)].sum()
        margins, weights = margins[near], weights[near]
        mass, spill = _solve_virtual(margins / radius * REACH, weights, grid, limiter)
        tail = settled + mass[REACH:].sum() + spill[1]
        if not margins.size or abs(tail - count) <= 1e-9 * count:
            return min(float(tail), 1.0)
        radius = min(radius, np.abs(margins).max()) / 8


def _solve_virtual(
    values: Array, weights: Array, grid: Grid, limiter: Limiter
) -> tuple[Array, Array]:
    """The mass in each cell, and below and above the grid, at τ = 1 of value·sin(5πτ/2)."""
    mass, spill = np.zeros((1, grid.size)), np.zeros((1, 2))
    stops = np.full(values.size, VIRTUAL_PROCESS.size, np.int64)
    transport(np.outer(values, VIRTUAL_PROCESS), weights, stops, grid, limiter, mass, spill)
    return mass[0], spill[0]
