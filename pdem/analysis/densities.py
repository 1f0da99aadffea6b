"""The GDEE's part in an analysis: the density of a response, and that of the extreme value."""

from numpy.typing import ArrayLike

from pdem._types import Array
from pdem.analysis.evolution import Evolution
from pdem.analysis.run_log import Block
from pdem.gdee.density import Density, Distribution
from pdem.gdee.extreme import extreme_density, tail_probability
from pdem.gdee.grid import check_grid
from pdem.gdee.schemes import Scheme, make_limiter
from pdem.reliability.criterion import Criterion
from pdem.reliability.weighted_runs import WeightedRuns
from pointsets import PointSet


class Densities:
    """Without times there is only the extreme value, and ``grid`` is for that."""

    def __init__(
        self,
        times: Array | None,
        points: PointSet,
        criterion: Criterion,
        response: int | None,
        absorbing: bool,
        grid: int | ArrayLike | None,
        scheme: Scheme,
    ) -> None:
        self._limit, self._scheme = criterion.limit, scheme
        self._evolution, self._extreme_grid = None, None
        if times is None:
            # Shows a wrong scheme or grid before any run is spent.
            check_grid(grid, 1)
            make_limiter(scheme)
            self._extreme_grid = grid
        else:
            self._evolution = Evolution(
                times, points, criterion, response, absorbing=absorbing, grid=grid, scheme=scheme
            )

    def add(self, block: Block) -> None:
        if self._evolution:
            self._evolution.add(block)

    @property
    def response(self) -> int:
        """The index of the response whose density is solved."""
        return (self._evolution and self._evolution.response) or 0

    def of_response(self) -> tuple[Density | None, Density | None]:
        """The density of all runs, and on request that of the survivors."""
        return self._evolution.densities() if self._evolution else (None, None)

    def of_extreme(self, runs: WeightedRuns) -> tuple[Distribution, float]:
        """The extreme value's density, and Pf from it on a grid as fine as that needs."""
        limit, scheme = self._limit, self._scheme
        values = limit.sign * runs.severity
        extreme = extreme_density(values, runs.weights, grid=self._extreme_grid, scheme=scheme)
        return extreme, tail_probability(runs.severity, runs.weights, limit.level, scheme=scheme)
