"""The evolving density, built batch by batch so that no history need be kept."""

import numpy as np
from numpy.typing import ArrayLike

from pdem._types import Array
from pdem.gdee.checks import check_histories, check_times, check_weights
from pdem.gdee.density import Density, warn_of_spill
from pdem.gdee.grid import Grid, GridLike, Indices, check_grid
from pdem.gdee.schemes import Scheme, make_limiter
from pdem.gdee.transport import transport


class DensityAccumulator:
    def __init__(self, times, *, effective_size, grid=None, scheme="superbee"):
        self.times = check_times(times)
        self.request = check_grid(grid, self.times.size)
        self.limiter = make_limiter(scheme)
        self.effective_size = effective_size
        self.grid = self.request if isinstance(self.request, Grid) else None
        self.mass = None
        self.spill = np.zeros((self.times.size, 2))
        self.lost = np.zeros((self.times.size + 1, 2))

    def add(self, histories, weights, until=None):
        histories = check_histories(histories, self.times)
        weights = check_weights(weights, len(histories))
        nt = self.times.size
        until = np.full(len(weights), nt) if until is None else np.asarray(until, np.int64)
        if self.grid is None:
            finite = histories[np.isfinite(histories)]
            low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
            cells = self.request or 400
            width = ((high - low) or 1.0) * 1.5 / cells
            self.grid = Grid((low + high - width * cells) / 2, width, cells)
        if self.mass is None:
            self.mass = np.zeros((nt, self.grid.size))
        stops = until.copy()
        transport(histories, weights, stops, self.grid, self.limiter, self.mass, self.spill)
        gone = np.flatnonzero(stops < until)
        side = (histories[gone, stops[gone]] != -np.inf).astype(int)
        np.add.at(self.lost, (stops[gone], side), weights[gone])
        np.add.at(self.lost, (until[gone], side), -weights[gone])

    def density(self):
        below, above = (self.spill + self.lost.cumsum(axis=0)[:-1]).T
        return Density(self.grid.centres, self.times, self.mass / self.grid.width, below, above)
