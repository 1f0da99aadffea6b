"""The record of model runs, which keeps every sampler within the budget."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdem._types import Array
from pdem.reliability.rare.problem import TailProblem
from pdem.reliability.weighted_runs import Indices, WeightedRuns, resolution_of

BATCH_VALUES = 2**23
"""The most numbers in one batch of points."""
U_LIMIT = 8.0
"""Inputs are accurate this many standard deviations out."""
_TOP_RUNS = 10


class Ledger:
    """Runs the model and remembers each run's severity and family."""

    def __init__(self, problem: TailProblem, body: WeightedRuns, budget: int) -> None:
        self.problem = problem
        self.level = problem.level
        self.dimension: int = problem.points.space.dimension
        self.batch_size = max(1, min(BATCH_VALUES // max(self.dimension, 1), 2**16))
        self.count = self.body_count = len(body.severity)
        self.body_worth = body.weights / (body.weights @ body.weights)
        """How many independent runs each body point stands for."""
        self._severity = np.concatenate([body.severity, np.empty(budget)])
        self._family = np.arange(self.count + budget)

    @property
    def left(self) -> int:
        return len(self._severity) - self.count

    @property
    def severity(self) -> Array:
        return self._severity[: self.count]

    @property
    def family(self) -> Indices:
        return self._family[: self.count]

    def run(self, u: NDArray[np.floating[Any]], parents: Indices | None = None) -> Indices:
        """Run the model at u (m, dimension); each run joins its parent's family, if it has one."""
        if len(u) > self.left:
            raise RuntimeError("a tail sampler asked for more runs than its budget")
        runs = np.arange(self.count, self.count + len(u))
        for start in range(0, len(u), self.batch_size):
            rows = slice(start, start + self.batch_size)
            self._severity[runs[rows]] = self.problem.evaluate(np.array(u[rows], float))
        if np.isnan(self._severity[runs]).any():
            raise ValueError("a run's severity is NaN: give +inf for one that counts as a failure")
        if parents is not None:
            self._family[runs] = self._family[parents]
        self.count += len(u)
        return runs

    def batches(self, count: int) -> Iterator[int]:
        """Sizes that add up to count, each of which fits in memory."""
        for start in range(0, count, self.batch_size):
            yield min(self.batch_size, count - start)

    def body_batches(self) -> Iterator[Array]:
        """The body points in standard normal space, a batch at a time."""
        for start in range(0, self.body_count, self.batch_size):
            yield self._body_batch(start)

    def body_points(self, runs: Indices) -> Array:
        """The standard normal coordinates of some of the body points."""
        u = np.empty((len(runs), self.dimension))
        starts = runs - runs % self.batch_size
        for start in np.unique(starts):
            u[starts == start] = self._body_batch(int(start))[runs[starts == start] - start]
        return u

    def _body_batch(self, start: int) -> Array:
        u = self.problem.points.normal(start, min(start + self.batch_size, self.body_count))
        # A user's point on the edge of an input's support lies at infinity.
        return np.clip(u, -U_LIMIT, U_LIMIT)

    def weighted(self, weights: Array, method: str) -> WeightedRuns:
        """The finished record. Without a failure, the most severe runs set the bound."""
        counted = self.severity[weights > 0]
        top = self.severity > self.level
        if not weights[top].any():
            top = self.severity >= np.sort(counted)[-min(_TOP_RUNS, len(counted))]
        resolution = resolution_of(weights * top, self.family)
        return WeightedRuns(self.severity, weights, method, self.family, resolution)
