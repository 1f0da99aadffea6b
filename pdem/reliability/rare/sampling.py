"""Spend a budget of further model runs on the tail."""

from typing import Literal

import numpy as np

from pdem.reliability.rare.ledger import Ledger
from pdem.reliability.rare.problem import TailProblem
from pdem.reliability.rare.subset import Subsets
from pdem.reliability.weighted_runs import WeightedRuns

TailMethod = Literal["auto", "subset", "importance", "linear", "mc"]


def sample_tail(
    problem: TailProblem, body: WeightedRuns, budget: int, *, method: TailMethod = "auto", seed: int
) -> WeightedRuns:
    """The body's runs and at most `budget` more, weighted to describe the whole distribution."""
    if budget == 0 or problem.points.space.dimension == 0:
        return body
    subsets = Subsets(Ledger(problem, body, budget), np.random.default_rng([seed, 0x7A11]))
    subsets.explore(budget // 60, budget // 3)
    return subsets.finish()
