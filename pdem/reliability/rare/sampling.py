"""Spend a budget of further model runs on the tail."""

import warnings
from typing import Literal, get_args

import numpy as np

from pdem.errors import AccuracyWarning
from pdem.reliability.rare.draws import Draws
from pdem.reliability.rare.halfspaces import halfspace_sampling
from pdem.reliability.rare.importance import MOST_STEERED, importance_sampling, steered_dimension
from pdem.reliability.rare.ledger import Ledger
from pdem.reliability.rare.problem import TailProblem
from pdem.reliability.rare.subset import Subsets
from pdem.reliability.weighted_runs import WeightedRuns

TailMethod = Literal["auto", "subset", "importance", "linear", "mc"]

_COMMON = 0.15
"""From this failure probability up, plain points do as well as any."""
_LEAST_RUNS = {"subset": 100, "importance": 200}
_VAGUE = 10
"""An interval whose ends differ by more than this factor gives only an order of magnitude."""


def sample_tail(
    problem: TailProblem, body: WeightedRuns, budget: int, *, method: TailMethod = "auto", seed: int
) -> WeightedRuns:
    """The body's runs and at most `budget` more, weighted to describe the whole distribution.

    The result names the method that was used in the end. An AccuracyWarning says when the
    interval spans more than a decade, or is only a bound.
    """
    _check(problem, body, budget, method)
    if problem.points.space.dimension == 0:
        return body
    runs = body
    if budget:
        rng = np.random.default_rng([seed, 0x7A11])
        runs = _sample(Ledger(problem, body, budget), body, rng, method)
    _warn_if_unresolved(runs, body, problem.level)
    return runs


def _check(problem: TailProblem, body: WeightedRuns, budget: int, method: str) -> None:
    space = problem.points.space
    if method not in get_args(TailMethod):
        raise ValueError(f"method is {method!r}: choose from {', '.join(get_args(TailMethod))}")
    if budget < 0:
        raise ValueError("max_runs is below the number of points: raise it, or lower n")
    if len(body.severity) != len(problem.points):
        raise ValueError("the body and the point set differ in size: give one run per point")
    if method == "linear" and problem.linear is None:
        raise ValueError(
            "method 'linear' needs a built-in linear model with fixed parameters under Gaussian "
            "noise: use 'auto'"
        )
    steered = steered_dimension(space.dimension, space.parameter_dimension)
    if method == "importance" and space.dimension and not steered:
        raise ValueError(
            f"method 'importance' steers 1 to {MOST_STEERED} random parameters, and there are "
            f"{space.parameter_dimension} among {space.dimension} variables: use 'subset'"
        )


def _sample(
    ledger: Ledger, body: WeightedRuns, rng: np.random.Generator, method: TailMethod
) -> WeightedRuns:
    linear, auto = ledger.problem.linear, method == "auto"
    if auto and body.exceedance(ledger.level).value >= _COMMON:
        method = "mc"
    if method in ("auto", "linear") and linear is not None and linear.gradient.any():
        return halfspace_sampling(ledger, rng, linear)
    if method in ("mc", "linear") or ledger.left < _LEAST_RUNS["subset"]:
        return _monte_carlo(ledger, rng)
    steered = steered_dimension(ledger.dimension, ledger.problem.points.space.parameter_dimension)
    if method != "subset" and steered and ledger.left >= _LEAST_RUNS["importance"]:
        return importance_sampling(ledger, rng, steered, insist=not auto)
    subsets = Subsets(ledger, rng)
    subsets.explore(ledger.left // 60, ledger.left // 3)
    return subsets.finish()


def _monte_carlo(ledger: Ledger, rng: np.random.Generator) -> WeightedRuns:
    draws, count = Draws(ledger.dimension, rng), ledger.left
    for size in ledger.batches(count):
        ledger.run(draws.take(size)[1])
    worth = np.concatenate([ledger.body_worth, np.ones(count)])
    weights = worth / worth.sum()
    return WeightedRuns(ledger.severity, weights, "mc", ledger.family, float(weights @ weights))


def _warn_if_unresolved(runs: WeightedRuns, body: WeightedRuns, level: float) -> None:
    pf = runs.exceedance(level)
    low, high = pf.interval
    plain = body.exceedance(level).interval[1]
    if pf.value == 0:
        message = (
            f"No failure was counted in {len(runs.severity):,} runs, so only a bound is known: "
            f"Pf < {high:.2g}. The threshold cannot be reached, or max_runs is too small."
        )
        if runs.method in ("subset", "importance") and high < plain / 2:
            message += (
                " The bound assumes that the response rises towards failure; without that "
                f"assumption it is {plain:.2g}."
            )
    elif high > _VAGUE * low:
        message = (
            f"{len(runs.severity):,} runs are too few for this Pf, which lies between {low:.2g} "
            f"and {high:.2g}. Quote the upper bound, or raise max_runs (--max-runs)."
        )
    else:
        return
    warnings.warn(message, AccuracyWarning, stacklevel=3)
