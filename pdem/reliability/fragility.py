"""Fragility: the failure probability given the intensity of the load."""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri, stdtrit

from pdem._types import Array
from pdem.errors import AccuracyWarning
from pdem.reliability.weighted_runs import (
    TAIL,
    Indices,
    WeightedRuns,
    binomial_interval,
    effective_size,
)
from pointsets import InputSpace
from pointsets.choices import SuiteRecord
from pointsets.variables import Random

_LEAST_OF_EACH = 5
"""A local fit needs so many independent failed runs, and as many safe ones."""
_FULL_ENOUGH = 0.7
"""A smaller lack of weight may be the failures' own scatter, and only widens the band."""
_WIDE, _NARROW, _NARROW_AT_MOST = 1.25, 0.375, 0.22


@dataclass(frozen=True, eq=False)
class Fragility:
    """Pf against an intensity, with a pointwise 95% band.

    Attributes:
        intensity: The name of that input.
        levels: Its values, (m,).
        pf: Pf given each, (m,).
        low: The band's lower end, (m,).
        high: Its upper end, (m,).
        runs: The number of model runs behind it.
    """

    intensity: str
    levels: Array
    pf: Array
    low: Array
    high: Array
    runs: int

    def lognormal_fit(self) -> tuple[float, float]:
        """The median and dispersion of the curve Φ(ln(level/median)/dispersion) nearest to this.

        Levels count by how narrow their band is.
        """
        used = (self.levels > 0) & (self.low > 0) & (self.high < 1)
        if len(np.unique(self.levels[used])) < 2:
            raise ValueError(
                "A lognormal fit needs two positive levels with both failed and safe runs; add "
                "levels where the curve rises."
            )
        widths = ndtri(self.high[used]) - ndtri(self.low[used])
        slope, offset = np.polyfit(np.log(self.levels[used]), ndtri(self.pf[used]), 1, w=1 / widths)
        if slope <= 0:
            raise ValueError(f"Pf does not rise with '{self.intensity}', so no such curve fits.")
        return float(np.exp(-offset / slope)), float(1 / slope)


def fragility_from_runs(
    runs: WeightedRuns,
    parameters: Array,
    space: InputSpace,
    *,
    intensity: str,
    level: float,
    levels: ArrayLike | None = None,
) -> Fragility:
    """P[severity > level] given a random input's value, with no new runs.

    A probit curve is fitted to the runs near each level. Where too few of them fail or survive,
    the band comes from those just below and just above, and takes Pf to be monotonic there.
    """
    check_intensity(intensity, list(space.inputs))
    variable = space.variables[intensity]
    if not isinstance(variable, Random) or variable.size != 1:
        raise ValueError(
            f"'{intensity}' was not a random scalar in these runs; use pdem.fragility, which "
            "runs the model at each level."
        )
    suites = [
        k for k, v in space.variables.items() if isinstance(v, SuiteRecord) and k != intensity
    ]
    column = {name: parameters[:, space.coordinates[name].start] for name in (intensity, *suites)}
    records = column[suites[0]].astype(np.int64) if suites else None
    levels, pf, low, high = conditional_pf(
        runs, variable, column[intensity], records, level, levels
    )
    if np.isnan(pf).any():
        warnings.warn(
            f"No runs lie around {intensity} = {', '.join(f'{x:g}' for x in levels[np.isnan(pf)])},"
            " so Pf is NaN there; use pdem.fragility for those levels.",
            AccuracyWarning,
            stacklevel=2,
        )
    return Fragility(intensity, levels, pf, low, high, len(runs.weights))


def conditional_pf(
    runs: WeightedRuns,
    variable: Random,
    values: Array,
    records: Indices | None,
    level: float,
    levels: ArrayLike | None = None,
) -> tuple[Array, Array, Array, Array]:
    """The levels, Pf and its band. Runs of one of the ``records`` (N,) are not independent."""
    if records is not None:
        by_run = conditional_pf(runs, variable, values, None, level, levels)
        by_record = conditional_pf(
            replace(runs, family=records), variable, values, None, level, levels
        )
        return *by_run[:2], np.minimum(by_run[2], by_record[2]), np.maximum(by_run[3], by_record[3])
    counted = runs.weights > 0
    values, weights, family = values[counted], runs.weights[counted], runs.family[counted]
    failed = runs.severity[counted] > level
    scores = np.clip(variable.to_normal(values[:, None])[:, 0], -9, 9)
    if levels is None:
        span = np.linspace(np.quantile(scores, 0.005), np.quantile(scores, 0.995), 25)
        levels = np.unique(variable.to_physical(span[:, None]))
    levels = checked_levels(levels)
    possible = ~np.isneginf(variable.log_density(levels[:, None]))
    centres = np.clip(variable.to_normal(levels[:, None])[:, 0], -9, 9)
    window = 4 * float(weights @ weights) ** 0.2

    rows = np.tile([np.nan, 0.0, 1.0], (len(levels), 1))
    for index in np.flatnonzero(possible):
        distance = (scores - centres[index]) / window
        if variable.discrete:
            rows[index] = _fraction(weights * (values == levels[index]), family, failed)
        else:
            rows[index] = _smoothed(distance, window, weights, family, failed)
            if runs.method not in ("plain", "mc"):
                filled = _filled(scores, centres[index], window, weights)
                rows[index] = _with_all_safe_mass(rows[index], filled)
    pf, low, high = rows.T
    return levels, pf, low, high


class _Fit(NamedTuple):
    pf: float
    low: float
    high: float
    slope: float


def _smoothed(
    distance: Array, window: float, weights: Array, family: Indices, failed: np.ndarray
) -> tuple[float, float, float]:
    """Pf at distance 0 and its band.

    A fit's own band leaves out its bias. So the estimate is a parabola's, and the band also spans
    that of a line on a window so narrow that the curve cannot bend much within it.
    """
    runs = weights, family, failed
    pilot = _local_probit(distance, 1, *runs)
    if pilot is None:
        return _bracket(distance, *runs)

    def narrowest(width: float, degree: int) -> _Fit:
        while not (fit := _local_probit(distance / min(width, 1), degree, *runs)) and width < 1:
            width *= 1.3
        return fit or pilot

    # The steeper the curve, the sooner it bends.
    scale = window / max(abs(pilot.slope), 1e-9)
    wide, narrow = min(_WIDE * scale, 1), min(_NARROW * scale, _NARROW_AT_MOST)
    parabola, line = narrowest(wide, 2), narrowest(narrow, 1)
    bands = [parabola[1:3], line[1:3]]
    if len(np.unique(failed[np.abs(distance) < narrow])) < 2:
        # Both fits then reach here from elsewhere, so they alone are not to be trusted.
        bands.append(_fraction(weights * (np.abs(distance) < narrow), family, failed)[1:])
    pf = np.clip(parabola.pf, (line.pf + line.low) / 2, (line.pf + line.high) / 2)
    return float(pf), float(np.min(bands)), float(np.max(bands))


def _filled(scores: Array, centre: float, window: float, weights: Array) -> Array:
    """The runs' weight near a level over the probability that lies there, in three widths."""
    reaches = window * np.array([[_NARROW_AT_MOST], [0.5], [1.0]])
    places = np.linspace(-1, 1, 201)
    due = reaches * (1 - places**2) * np.exp(-((centre + reaches * places) ** 2) / 2)
    held = np.maximum(1 - ((scores - centre) / reaches) ** 2, 0) @ weights
    return held / (np.trapezoid(due, places) / np.sqrt(2 * np.pi))


def _with_all_safe_mass(found: Array, filled: Array) -> Array:
    """A tail sampler resolves the failures, but a few heavy runs stand for all that is safe.

    Whatever weight those lack near a level, or have too much, is therefore taken as safe.
    """
    pf, low, high = found
    most = high + max(filled.max() - 1, 0) * high * (1 - high)
    return np.array(
        [
            min(pf * min(filled[1] / _FULL_ENOUGH, 1.0), most),
            low * min(filled.min(), 1.0),
            min(most, 1),
        ]
    )


def _local_probit(
    distance: Array, degree: int, weights: Array, family: Indices, failed: np.ndarray
) -> _Fit | None:
    """At distance 0, from the runs within distance 1; None if they are too few."""
    near = np.abs(distance) < 1
    x, family, failed = distance[near], family[near], failed[near]
    weights = weights[near] * (1 - x**2)
    count = min(effective_size(weights * side, family) for side in (failed, ~failed))
    overlap = count and x[failed].min() < x[~failed].max() and x[~failed].min() < x[failed].max()
    if count < _LEAST_OF_EACH or not overlap or not x.min() < 0 < x.max():
        return None
    design, sign = np.vander(x, degree + 1, increasing=True), np.where(failed, 1.0, -1.0)
    line = np.r_[ndtri(weights @ failed / weights.sum()), np.zeros(degree)]
    for _ in range(50):
        margin = sign * (design @ line)
        pull = np.exp(-0.5 * margin**2 - 0.5 * np.log(2 * np.pi) - log_ndtr(margin))
        scores = design * (weights * sign * pull)[:, None]
        inverse = np.linalg.pinv(design.T @ (design * (weights * pull * (pull + margin))[:, None]))
        step = inverse @ scores.sum(axis=0)
        line += step
        if np.abs(step).max() < 1e-8:
            break
    else:
        return None
    parts = np.bincount(family, scores @ inverse[0])
    # The few runs that bear most on the intercept may be fewer than the failures.
    freedom = min(count, 2 * (parts @ parts) ** 2 / np.sum(parts**4))
    error = stdtrit(freedom, 1 - TAIL) * np.linalg.norm(parts)
    return _Fit(ndtr(line[0]), ndtr(line[0] - error), ndtr(line[0] + error), line[1])


def _bracket(
    distance: Array, weights: Array, family: Indices, failed: np.ndarray
) -> tuple[float, float, float]:
    near = np.abs(distance) < 0.5
    sides = [
        _fraction(weights * (near & s), family, failed) for s in (distance <= 0, distance >= 0)
    ]
    means, lows, highs = np.transpose(sides)
    return float(means.mean()), float(lows.min()), float(highs.max())


def _fraction(weights: Array, family: Indices, failed: np.ndarray) -> tuple[float, float, float]:
    if not weights.any():
        return np.nan, 0.0, 1.0
    pf = min(float(weights @ failed / weights.sum()), 1.0)
    low, high = binomial_interval(pf, effective_size(weights, family))
    return pf, float(low), float(high)


def check_intensity(intensity: str, names: list[str]) -> None:
    if intensity not in names:
        raise ValueError(f"intensity is '{intensity}'; name one of the inputs: {', '.join(names)}.")


def checked_levels(levels: ArrayLike) -> Array:
    checked = np.array(levels, dtype=float)
    if checked.ndim != 1 or not checked.size or not np.isfinite(checked).all():
        raise ValueError("levels must be a list of finite values of the intensity.")
    return checked
