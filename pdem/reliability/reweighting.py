"""The failure probability under other input distributions, from runs already made.

`parameters` is (N, p): each run's values of the random inputs that are not noise.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from pdem._types import Array
from pdem.errors import AccuracyWarning
from pdem.reliability.weighted_runs import (
    TAIL,
    Probability,
    WeightedRuns,
    binomial_interval,
    effective_size,
    resolution_of,
)
from pointsets import InputSpace, with_moments
from pointsets.variables import Random, ScipyScalar

FEW_FAILURES = 10
_COLLAPSE = 0.05
"""The effective number of failures has collapsed below this fraction of what it was."""
_STEP = 1e-3
"""Of an input's std, for differentiating its log density."""


@dataclass(frozen=True)
class Derivative:
    """An estimate with its 95% interval."""

    value: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Sensitivity:
    """dPf/dmean at fixed std, and dPf/dstd at fixed mean; None if `note` says why not."""

    mean: Derivative | None
    std: Derivative | None
    note: str = ""


def reweight(
    runs: WeightedRuns,
    parameters: Array,
    space: InputSpace,
    changed: Mapping[str, Any],
    *,
    level: float,
) -> Probability:
    """P[severity > level] with some inputs given other distributions."""
    other = space.replace(changed)
    for name in changed:
        _check_exchange(name, space, other)
    ratio = _density_ratio(runs, parameters, space, other)
    failed = runs.severity > level
    weights = runs.weights * ratio
    total = float(weights.sum())
    # Probability that no run stands for may all fail, or none of it.
    outside = np.array([_mass_outside(space.variables[k], other.variables[k]) for k in changed])
    unseen = float(min(outside.sum(), 1) if space.correlation else 1 - np.prod(1 - outside))
    # The weights add up to 1 − unseen only on average, and their smaller side is the better known.
    by_failures = weights @ failed <= total / 2
    side = failed if by_failures else ~failed
    before, after = runs.weights * side, weights * side
    share = min(float(after.sum()), 1 - unseen)

    count_before, count = (effective_size(terms, runs.family) for terms in (before, after))
    if count:
        growth = resolution_of(after, runs.family) / resolution_of(before, runs.family)
        unit = growth * max(before.sum() / count_before, runs.resolution)
    else:
        unit = runs.resolution * max(float(ratio.max()), 1.0)
    low, high = binomial_interval(share, 1 / min(unit, 1.0))
    value = share
    if not by_failures:
        value, low, high = np.maximum(1 - unseen - np.array([share, high, low]), 0)
    if unseen > 0.01 * value:
        _warn(
            f"The changed inputs put a probability of {unseen:.2g} on values that the original "
            "ones never take. The estimate leaves it out and the interval's upper end adds it; "
            "run the analysis again with the changed inputs."
        )
    if not by_failures:
        count_before, count = (effective_size(w, runs.family) for w in (runs.weights, weights))
    if count < max(FEW_FAILURES, _COLLAPSE * count_before) or total + unseen < 0.5:
        _warn(
            f"The effective size has collapsed: {count:.3g} independent runs carry the "
            f"changed Pf, against {count_before:.3g} before, and the runs stand for "
            f"{min(total, 1):.0%} of the changed distribution. The interval may not hold; run "
            "the analysis again with the changed inputs."
        )
    if total + unseen < 0.5:
        low, high = np.minimum(low, weights @ failed), np.maximum(high, 1 - weights @ ~failed)
    return Probability(float(value), (float(low), min(float(high) + unseen + runs.unseen, 1.0)))


def sensitivity(
    runs: WeightedRuns, parameters: Array, space: InputSpace, *, level: float
) -> dict[str, Sensitivity]:
    """The derivatives of P[severity > level] by each random parameter's mean and std.

    Each input stays in its family, as in `with_moments`; Pearson correlations stay too.
    """
    failed = runs.severity > level
    pf = runs.weights @ failed
    count = effective_size(runs.weights * failed, runs.family)
    if not count or failed[runs.weights > 0].all():
        raise ValueError(
            "Sensitivities need both failed and safe runs; raise max_runs or move the threshold."
        )
    if count < FEW_FAILURES:
        _warn(f"The sensitivities rest on only {count:.2g} independent failures; raise max_runs.")
    widening = max(resolution_of(runs.weights * failed, runs.family), runs.resolution)
    quantile = ndtri(1 - TAIL) * np.sqrt(widening * count / pf)
    # The score has mean zero, so taking Pf off changes only the variance.
    centred = runs.weights * (failed - pf)

    def derivative(name: str, lower: Any, upper: Any, step: float) -> Derivative:
        below, above = (_log_density(runs, parameters, space, name, d) for d in (lower, upper))
        with np.errstate(invalid="ignore"):
            score = np.nan_to_num((above - below) / (2 * step), posinf=0.0, neginf=0.0)
        parts = np.bincount(runs.family, centred * score)
        value, error = float(parts.sum()), float(quantile * np.linalg.norm(parts))
        return Derivative(value, (value - error, value + error))

    found = {}
    for name, variable in space.variables.items():
        if not isinstance(variable, Random):
            continue
        try:
            step, by_mean, by_std = _neighbours(variable)
        except ValueError as reason:
            found[name] = Sensitivity(None, None, str(reason))
        else:
            found[name] = Sensitivity(
                derivative(name, *by_mean, step), derivative(name, *by_std, step)
            )
    return found


def _neighbours(variable: Random) -> tuple[float, tuple[Any, Any], tuple[Any, Any]]:
    """A step, and the distributions that far below and above in mean, and in std."""
    if not isinstance(variable, ScipyScalar) or variable.discrete:
        raise ValueError("Only a frozen continuous scipy distribution has a mean and std to vary.")
    mean, std = variable.moments()
    if not np.isfinite(std):
        raise ValueError("It has no finite std.")
    step, frozen = _STEP * std, variable.frozen
    by_mean = with_moments(frozen, mean - step, std), with_moments(frozen, mean + step, std)
    by_std = with_moments(frozen, mean, std - step), with_moments(frozen, mean, std + step)
    for moved in (*by_mean, *by_std):
        if not np.allclose(moved.support(), frozen.support(), rtol=0, atol=1e-3 * step):
            raise ValueError(
                "Its bounds move with its mean and std, so the score function does not apply; "
                "compare two analyses instead."
            )
    return step, by_mean, by_std


def _log_density(
    runs: WeightedRuns, parameters: Array, space: InputSpace, name: str, distribution: Any
) -> Array:
    """With one input exchanged, up to terms that do not depend on it; 0 for unweighted runs."""
    counted, result = runs.weights > 0, np.zeros(len(parameters))
    if any(name in pair for pair in space.correlation):
        result[counted] = space.replace({name: distribution}).log_density(parameters[counted])
    else:
        result[counted] = distribution.logpdf(parameters[counted, space.coordinates[name].start])
    return result


def _check_exchange(name: str, space: InputSpace, other: InputSpace) -> None:
    old, new = space.variables[name], other.variables[name]
    if not (isinstance(old, Random) and isinstance(new, Random)):
        raise ValueError(
            f"Input '{name}' must be a distribution both before and after, not a constant or "
            "noise; run the analysis again with the changed input."
        )
    if (old.shape, old.discrete) != (new.shape, new.discrete):
        raise ValueError(
            f"Input '{name}' must keep its size, and stay discrete or continuous; run the "
            "analysis again with the changed input."
        )
    if min(old.dimension, new.dimension) < old.size:
        raise ValueError(
            f"Input '{name}' is a field with fewer terms than positions, so no run stands for "
            "another field; run the analysis again with the changed input."
        )


def _density_ratio(
    runs: WeightedRuns, parameters: Array, space: InputSpace, other: InputSpace
) -> Array:
    counted, ratio = runs.weights > 0, np.zeros(len(parameters))
    old, new = (s.log_density(parameters[counted]) for s in (space, other))
    # A value far in a tail can round onto the edge of its support, where a density is 0 or inf.
    with np.errstate(invalid="ignore"):
        change = np.where(new == old, 0.0, np.where(np.isfinite(old), new - old, -np.inf))
    ratio[counted] = np.exp(np.minimum(np.nan_to_num(change, nan=-np.inf), 100.0))
    return ratio


def _mass_outside(old: Any, new: Any) -> float:
    """The probability that the new variable takes a value the old one cannot."""
    if new.size == 1:
        u = np.linspace(-8, 8, 16_001)[:, None]
        mass = np.exp(-0.5 * u[:, 0] ** 2)
    else:
        u = np.random.default_rng(0).standard_normal((20_000, new.size))
        mass = np.ones(len(u))
    return float(mass @ np.isneginf(old.log_density(new.to_physical(u))) / mass.sum())


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=3)
