"""What an analysis found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from pdem._types import Array
from pdem.gdee.density import Density, Distribution
from pdem.reliability.criterion import Limit
from pdem.reliability.fragility import Fragility, fragility_from_runs
from pdem.reliability.reweighting import Sensitivity, reweight, sensitivity
from pdem.reliability.weighted_runs import (
    TAIL,
    GuideRecord,
    Probability,
    WeightedRuns,
    effective_size,
    resolution_of,
)
from pdem.results import notices, summary
from pdem.results.passage_time import passage_density
from pdem.results.restoring import restored_space
from pdem.running.runner import FailedRun
from pointsets import InputSpace

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False)
class Sample:
    """Model runs with their weights, the index of their first failed time (nt for none), and the
    values (N, p) of the random inputs that are not noise.

    ``exits`` (N,) counts each run's exits from the safe side, a start outside it included.
    """

    runs: WeightedRuns
    first_passage: NDArray[np.intp]
    parameters: Array
    exits: Array | None = None

    def expected_exits(self) -> Probability | None:
        """P0 + E[N] with its 95% interval, capped at 1; None where no exit is on record."""
        if self.exits is None or not (terms := self.runs.weights * self.exits).any():
            return None
        total, family = float(terms.sum()), self.runs.family
        clump = total / self.runs.weights[self.exits > 0].sum()
        unit = max(resolution_of(terms, family), clump * self.runs.resolution)
        # Fay and Feuer's interval for a weighted sum of counts: it allows for one more of the
        # largest, which is what a small sample of clumps tends to lack.
        largest = max(float(np.bincount(family, terms).max()), unit)
        upper_unit = (total * unit + largest**2) / (total + largest)
        low = unit * special.gammaincinv(total / unit, TAIL)
        high = upper_unit * special.gammaincinv((total + largest) / upper_unit, 1 - TAIL)
        return Probability(min(total, 1.0), (min(float(low), 1.0), min(float(high), 1.0)))

    def failure_curve(self, steps: int) -> tuple[Array, Array, Array]:
        """Pf up to each of the times, and the two ends of its 95% interval."""
        earliness = np.where(self.first_passage < steps, -self.first_passage, -np.inf)
        return self.runs.curve(-np.arange(steps) - 0.5, earliness)


@dataclass(frozen=True)
class Diagnostics:
    points: int
    point_set: str
    discrepancy: float
    effective_size: float
    scheme: str
    seed: int
    max_runs: int | None
    responses: int
    reused_runs: int
    reused_from: Sequence[str] = ()
    reused_despite: Sequence[str] = ()


@dataclass(frozen=True)
class Labels:
    """Names and units for tables and figures."""

    title: str = ""
    response: str = "response"
    density_of: str = "response"
    unit: str = ""
    time_unit: str = ""
    parameters: tuple[str, ...] = ()
    input_units: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of [analyze][pdem.analyze]. What depends on time is None for a static model.

    Attributes:
        pf: The GDEE's extreme-value density beyond the threshold, on a grid refined until it agrees
            with ``pf_count``.
        runs: The number of model runs, without those of the Monte Carlo check.
        limit: The failure condition on the equivalent extreme value.
        times: The times, (nt,).
        density: The evolving density of one response.
        survivors: With ``absorbing``, that of the runs which have not yet failed.
        extreme: The distribution of the equivalent extreme value.
        sample: Each run's weight, severity, first passage and parameters.
        verification: The same for the Monte Carlo check, if there was one.
        crossing_curves: The crossing estimates of Pf up to each time, (nt,) by name.
        inputs: A description of each input.
        diagnostics: Of the points and the scheme.
        failures: The runs that gave no result and were counted as failed.
        warnings: What limits these numbers.
        labels: Names and units for tables and figures.
        space: The inputs themselves; None once loaded from a file.
        provenance: The package versions, and any study's text.
    """

    pf: float
    runs: int
    limit: Limit
    times: Array | None
    density: Density | None
    survivors: Density | None
    extreme: Distribution
    sample: Sample
    verification: Sample | None
    crossing_curves: Mapping[str, Array]
    inputs: Mapping[str, Any]
    diagnostics: Diagnostics
    failures: tuple[FailedRun, ...]
    warnings: tuple[str, ...]
    labels: Labels
    space: InputSpace | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def _estimate(self) -> Probability:
        return self.sample.runs.exceedance(self.limit.level)

    @property
    def pf_interval(self) -> tuple[float, float]:
        """The 95% interval of Pf."""
        low, high = self._estimate.interval
        return float(min(low, self.pf)), float(max(high, self.pf))

    @property
    def pf_count(self) -> float:
        """The total weight of the failed runs."""
        return float(self._estimate.value)

    @property
    def guide(self) -> GuideRecord | None:
        """How well the guide foretold the real runs, if there was one."""
        return self.sample.runs.guide

    @property
    def pf_on_grid(self) -> float:
        """What the smoothing of ``extreme``, whose grid is chosen for the picture, makes of Pf."""
        return self.limit.beyond(self.extreme)

    @property
    def pf_check(self) -> Probability | None:
        """Pf by the independent Monte Carlo check, if one was asked for."""
        return self.verification.runs.exceedance(self.limit.level) if self.verification else None

    @property
    def beta(self) -> float:
        """The reliability index −Φ⁻¹(Pf)."""
        return float(-special.ndtri(self.pf))

    @property
    def beta_interval(self) -> tuple[float, float]:
        """The 95% interval of β."""
        low, high = -special.ndtri(self.pf_interval[::-1])
        return float(low), float(high)

    @cached_property
    def extreme_moments(self) -> tuple[float, float]:
        """The mean and std of the finite extreme values, free of any grid."""
        runs = self.sample.runs
        finite = np.isfinite(runs.severity) & (runs.weights > 0)
        if not finite.any():
            return np.nan, np.nan
        values, weights = self.limit.sign * runs.severity[finite], runs.weights[finite]
        mean = np.average(values, weights=weights)
        return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))

    @cached_property
    def failure_curve(self) -> tuple[Array, Array, Array] | None:
        """Pf up to each time, and the two ends of its 95% interval."""
        return None if self.times is None else self.sample.failure_curve(len(self.times))

    @property
    def reliability(self) -> Array | None:
        """R(t): the probability of no failure up to each time."""
        return 1 - self.failure_curve[0] if self.failure_curve else None

    @property
    def reliability_interval(self) -> tuple[Array, Array] | None:
        """The two ends (nt,) of the pointwise 95% interval of R(t)."""
        curve = self.failure_curve
        return curve and (1 - curve[2], 1 - curve[1])

    @cached_property
    def first_passage_density(self) -> Array | None:
        """The density (nt,) of the time of failure, smoothed as far as the failed runs ask.

        Over time it integrates to Pf, less the probability of starting in failure.
        """
        if self.times is None or self.failure_curve is None:
            return None
        runs, first = self.sample.runs, self.sample.first_passage
        count = effective_size(runs.weights * ((first > 0) & (first < len(self.times))))
        failed = self.failure_curve[0]
        if count >= notices.FEW_FAILURES and np.count_nonzero(np.diff(failed)) < 3:
            notices.warn(
                "All failures fall within two time steps, which cannot show how the rate of "
                "failure changes. For the hazard and the first-passage density, give more times."
            )
        return passage_density(self.times, failed, count)

    @property
    def hazard(self) -> Array | None:
        """The rate of failure among survivors, −R′/R; NaN once none is left."""
        density, reliability = self.first_passage_density, self.reliability
        if density is None or reliability is None:
            return None
        return density / np.where(reliability > 1e-12, reliability, np.nan)

    @property
    def crossing(self) -> dict[str, float]:
        """The crossing-theory approximations of Pf; ``crossing_curves`` has them over time."""
        return {name: float(curve[-1]) for name, curve in self.crossing_curves.items()}

    @property
    def bound_interval(self) -> tuple[float, float] | None:
        """The 95% interval of ``crossing["bound"]``. Its upper end is the one to quote."""
        found = None if self.times is None else self.sample.expected_exits()
        return found.interval if found else None

    def pf_at(self, threshold: float) -> Probability:
        """Pf and its interval at another ``threshold``, in the units of ``extreme``."""
        level = self._level(threshold)
        notices.warn_of_few_failures(self.sample.runs, level)
        return self.sample.runs.exceedance(level)

    def pf_curve(self, thresholds: ArrayLike) -> tuple[Array, Array, Array]:
        """Pf (m,) at many ``thresholds`` (m,), and the two ends of its 95% interval."""
        return self.sample.runs.curve(self.limit.sign * np.asarray(thresholds, dtype=float))

    def reweight(
        self, changed: Mapping[str, Any], *, threshold: float | None = None
    ) -> Probability:
        """Pf under other input distributions, by a change of measure on these runs.

        Args:
            changed: The new distributions by name.
            threshold: In the units of ``extreme``; by default that of the analysis.

        Returns:
            The estimate and its 95% interval. Probability on values that the original inputs never
            take counts only in the interval's upper end.

        Examples:
            >>> x = pdem.normal(mean=0.0, std=1.0)
            >>> result = pdem.analyze(lambda p: p["x"], {"x": x}, threshold=1.5, barrier="upper")
            >>> round(result.reweight({"x": pdem.normal(mean=0.5, std=1.0)}).value, 2)  # Φ(−1)
            0.16
        """
        return reweight(*self._measure(), changed, level=self._level(threshold))

    def sensitivity(self, *, threshold: float | None = None) -> dict[str, Sensitivity]:
        """The derivatives of Pf by each input's mean and std, from these runs.

        Args:
            threshold: In the units of ``extreme``; by default that of the analysis.

        Returns:
            By input, ``mean`` and ``std``, each with a ``value`` and a 95% ``interval``.
        """
        return sensitivity(*self._measure(), level=self._level(threshold))

    def fragility(
        self, intensity: str, levels: ArrayLike | None = None, *, threshold: float | None = None
    ) -> Fragility:
        """Pf given the value of a random input, from these runs.

        Args:
            intensity: The name of that input.
            levels: Its values (m,); by default 25 over the range of the runs.
            threshold: In the units of ``extreme``; by default that of the analysis.

        Returns:
            The curve with its pointwise 95% band.
        """
        return fragility_from_runs(
            *self._measure(), intensity=intensity, levels=levels, level=self._level(threshold)
        )

    def with_inputs(self, inputs: Mapping[str, Any], *, correlation: Any = None) -> "Result":
        """Give a loaded result back the inputs that a file cannot hold, such as chaospy's.

        Args:
            inputs: Those of the analysis, loads included or not. What the file holds may be left
                out, and a distribution with other moments than the stored ones is refused.
            correlation: Needless, since it is stored; if given, it must be the same.

        Returns:
            A copy that can ``reweight``, and give ``sensitivity`` and ``fragility``.
        """
        space = restored_space(self.inputs, self.times, inputs, correlation)
        return replace(self, space=space)

    def _measure(self) -> tuple[WeightedRuns, Array, InputSpace]:
        try:
            space = self.space or InputSpace.from_description(self.inputs)
        except ValueError as error:
            raise ValueError(f"{error} Call result.with_inputs(inputs) first.") from None
        return self.sample.runs, self.sample.parameters, space

    def _level(self, threshold: float | None) -> float:
        return self.limit.level if threshold is None else self.limit.sign * float(threshold)

    def summary(self) -> str:
        """The answer in words, then its figures and warnings."""
        return summary.as_text(self)

    def to_xarray(self) -> "xarray.Dataset":
        """The whole result as the Dataset that is stored."""
        from pdem.results.dataset import to_dataset

        return to_dataset(self)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary.as_html(self)
