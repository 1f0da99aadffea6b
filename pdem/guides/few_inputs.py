"""The guide for few inputs: a Gaussian process that asks for the runs it is least sure of."""

import logging
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from pdem._types import Array
from pdem.guides.guide import Guide, Scale
from pdem.guides.kriging import Kriging, signed_distances
from pdem.guides.population import Population, explore
from pdem.guides.regression import side_loss
from pdem.reliability.rare.ledger import Ledger
from pdem.reliability.rare.sampling import MixtureSampling, SubsetSimulation
from pdem.reliability.rare.scouting import scout_points

_BODY_RUNS, _MOST_LESSONS = 64, 400
_LEARNING_SHARE = 0.62
_ROUNDS = 7
_CANDIDATES = 500
_STEEP, _SHEER = 4.0, 10.0
_SIDE_DOUBT = 1.5
"""Distances to the other side are only roughly a Gaussian process."""
_SETTLED = 0.01
"""Learning may stop once the probability on the wrong side is this fraction of Pf."""


class FewInputs(Guide):
    name = "Gaussian process"
    population, most_evaluations = 30_000, 60_000
    optimism, reach = 1.0, 30.0
    can_be_replaced = False

    def __init__(self, ledger: Ledger, rng: np.random.Generator) -> None:
        by_severity = np.argsort(-ledger.severity, kind="stable")
        worst, others = by_severity[: _BODY_RUNS // 4], np.sort(by_severity[_BODY_RUNS // 4 :])
        super().__init__(ledger, rng, np.concatenate([worst, others])[:_BODY_RUNS])
        self.scale = Scale.choices(self._rounded(ledger.severity), ledger.level)[0]
        self._fits = 0
        self._surprises: list[Array] = []
        self._doubt = 1.0
        self.explorer = SubsetSimulation()
        self._by_value: Kriging | None = None
        self._by_side: Kriging | None = None

    def fit(self) -> None:
        severity, level = self._severities(), self.ledger.level
        scales = Scale.choices(severity, level) if self._fits in (1, 3, 6) else [self.scale]
        fits = [Kriging(self.u, scale.margin(severity), self._by_value) for scale in scales]
        misfits = [
            f.misfit - s.log_slope(severity).sum() for f, s in zip(fits, scales, strict=True)
        ]
        self._by_value, self.scale = fits[np.argmin(misfits)], scales[np.argmin(misfits)]
        self._process, self._fits = self._by_value, self._fits + 1
        failed = severity > level
        if min(failed.sum(), (~failed).sum()) >= 2 and (self._jumps or self._has_wall(severity)):
            self._by_side = Kriging(self.u, signed_distances(self.u, failed), self._by_side)
            by_side, by_value = (
                side_loss(*fit.held_out(), failed) for fit in (self._by_side, self._by_value)
            )
            is_flat = len(np.unique(severity[failed])) == 1
            if is_flat or by_side < 2.5 * by_value:
                self._process = self._by_side
        self.is_graded = self._process is self._by_value
        self.name = "Gaussian process" + " of failure or not" * (not self.is_graded)

    def _severities(self) -> Array:
        """Runs with no finite result lie about as far past the threshold as others short of it."""
        severity, level = self._rounded(self.ledger.severity[self.runs]), self.ledger.level
        gap = np.abs(severity[np.isfinite(severity)] - level).max(initial=0.0) or 1.0
        return np.nan_to_num(severity, posinf=level + gap / 2, neginf=level - gap)

    def _rounded(self, severity: Array) -> Array:
        """Without the last digits, by which batches may differ and which a fit would magnify."""
        fractions, exponents = np.frexp(severity - self.ledger.level)
        return self.ledger.level + np.ldexp(fractions.astype(np.float32).astype(float), exponents)

    @property
    def _jumps(self) -> bool:
        """Whether failed runs tie, as those with no result do."""
        severity = self.ledger.severity[self.runs]
        failed = severity[severity > self.ledger.level]
        return len(np.unique(failed)) < 0.9 * len(failed)

    def _has_wall(self, severity: Array) -> bool:
        """Whether runs differ by much over too short a distance: sheer, or so that some mislead."""
        margins = self.scale.margin(severity)
        steps = np.abs(margins[:, None] - margins)
        slopes = steps / (cdist(self.u, self.u) + 1e-9)
        large = steps > 0.15 * np.ptp(margins)
        # A pole or a resonance is steep too, but does not put runs far on the wrong side.
        guessed = self._process.held_out()[0]
        blunders = (guessed * margins < 0) & (np.abs(guessed - margins) > 0.05 * np.ptp(margins))
        steepness = slopes * large / (np.quantile(slopes, 0.9) + 1e-300)
        misleads = steepness.max() > _STEEP and np.count_nonzero(blunders[-60:]) >= 3
        return bool(misleads or steepness[margins > 0][:, margins <= 0].max() > _SHEER)

    def heaviness(self, density: Callable[[Array, Array], Array]) -> float:
        """None beyond its own reckoning: it has learned even a lone failure, which others miss."""
        return 0.0

    def predict(self, u: Array) -> tuple[Array, Array]:
        mean, std = self._process.predict(u)
        return mean, max(self._doubt, 1.0 if self.is_graded else _SIDE_DOUBT) * std

    def held_out(self) -> tuple[Array, Array]:
        return self._process.held_out()

    def lessons(self) -> Iterator[Array]:
        ledger, rng, dimension = self.ledger, self.rng, self.ledger.dimension
        budget = min(int(_LEARNING_SHARE * ledger.left), _MOST_LESSONS)
        reserve = ledger.left - budget
        for turn in range(_ROUNDS):
            if ledger.left <= reserve:
                break
            logging.getLogger("pdem").info("Learning a guide, round %d", turn + 1)
            population = explore(self, 8000)
            # Subset simulation would not reach a separate region that a scout has found.
            self.explorer = MixtureSampling(insist=False)
            beta = float(np.clip(-ndtri(population.pf), 2.0, 6.0))
            wrong = population.weights * ndtr(-np.abs(population.mean) / population.std)
            has_failed = (ledger.severity > ledger.level).any()
            if (
                turn >= 3
                and has_failed
                and not self._jumps
                and wrong.sum() < _SETTLED * population.pf
            ):
                break
            count = -(-(ledger.left - reserve) // (_ROUNDS - turn))
            count = min(count * (2 if turn == 0 else 1), ledger.left - reserve)
            scouts = (
                count * 3 // 4 if turn == 0 or not has_failed else count // (2 if turn < 3 else 5)
            )
            between = self._between((count - scouts) // 3)
            doubtful = self._most_telling(population, wrong, count - scouts - len(between))
            doubtful = np.concatenate([doubtful, between])
            far = scout_points(dimension, rng, dimension, beta, count - len(doubtful))
            # Scouts that were cut to one limit could tie where the model does not.
            far *= rng.uniform(0.97, 1, (len(far), 1))
            scale, (mean, std) = self.scale, self._process.predict(doubtful)
            by_side = not self.is_graded
            yield np.concatenate([doubtful, far])
            found = scale.margin(
                self._rounded(ledger.severity[self.runs[-count:][: len(doubtful)]])
            )
            if by_side:
                found = np.where((found > 0) == (mean > 0), mean, -mean)
            self._surprises.append(np.minimum(np.abs(found - mean) / std, 4.0))
            recent = np.concatenate([[1.0], *self._surprises[-2:]])
            self._doubt = max(float(np.sqrt(np.mean(recent**2))), 1.0)

    def _between(self, count: int) -> Array:
        """Midpoints from failed runs down their steepest ways, the likeliest wide gaps first.

        They close in on a wall that a smooth process would put too far out, and be sure of it.
        """
        margins = self.scale.margin(self._severities())
        failed = margins > 0
        if failed.all() or not failed.any():
            return self.u[:0]
        outer, safe = self.u[failed], self.u[~failed]
        distances = cdist(outer, safe)
        # Among runs that are nearer to the centre, where there is more probability to find.
        inward = (safe**2).sum(axis=1) < (outer**2).sum(axis=1)[:, None]
        slopes = (margins[failed, None] - margins[~failed]) / (distances + 1e3 * ~inward + 1e-9)
        partners = slopes.argmax(axis=1)
        middles, gaps = (outer + safe[partners]) / 2, distances[np.arange(len(outer)), partners]
        stakes = 3 * np.log(np.minimum(gaps, 10) + 1e-12) - (middles**2).sum(axis=1) / 2
        order = np.argsort(-stakes, kind="stable")
        is_open = cdist(middles, self.u).min(axis=1) > gaps / 4
        return middles[order[is_open[order]][:count]]

    def _most_telling(self, population: Population, wrong: Array, count: int) -> Array:
        """The states whose runs would most shrink the probability on the wrong side."""
        if not wrong.sum() > 0:
            return population.u[:0]
        edges = np.cumsum(wrong)
        marks = (np.arange(_CANDIDATES) + 0.5) * edges[-1] / _CANDIDATES
        states, stakes = np.unique(np.searchsorted(edges, marks), return_counts=True)
        covariance = self._process.covariance(population.u[states])
        first = np.maximum(np.diag(covariance), 1e-300)
        chosen: list[int] = []
        for _ in range(min(count, len(states))):
            variance = np.maximum(np.diag(covariance), 1e-6 * first)
            gain = (stakes / first) @ covariance**2 / variance
            gain[chosen] = -1
            chosen.append(int(gain.argmax()))
            column = covariance[chosen[-1]]
            covariance = covariance - np.outer(column, column / variance[chosen[-1]])
        return population.u[states[chosen]]
