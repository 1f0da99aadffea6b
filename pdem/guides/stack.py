"""Guides whose margin is a regression on a few cheap predictions and on the parameters."""

import logging
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from pdem._types import Array
from pdem.guides.guide import Guide, Scale
from pdem.guides.population import Design, explore
from pdem.guides.regression import Line, by_side, by_value, nearness, side_loss
from pdem.reliability.rare.ledger import Ledger
from pdem.reliability.rare.sampling import SubsetSimulation
from pdem.reliability.weighted_runs import Indices

_LESSON_SHARE, _LEAST_LESSON, _MOST_LESSON = 0.08, 32, 120
_POPULATION_VALUES = 40_000_000
_SURPRISE, _FAR_OUT = 3.0, 2.5
"""A failure so many stds above its prediction, with a parameter so far out, has another cause."""


class Stack(Guide):
    """Failures that the regression cannot explain, in a corner of the parameters, get a half-space
    of their own."""

    optimism, reach = 0.5, 1e4

    def __init__(self, ledger: Ledger, rng: np.random.Generator, first: Indices) -> None:
        super().__init__(ledger, rng, first)
        self.explorer = SubsetSimulation()
        self.population = int(np.clip(_POPULATION_VALUES // ledger.dimension, 4000, 20_000))
        self.scale = Scale.choices(ledger.severity, ledger.level)[0]
        self.parameter_count = ledger.problem.points.space.parameter_dimension
        margins = self.scale.margin(ledger.severity[np.isfinite(ledger.severity)])
        low, median, high = np.quantile(margins, [0.1, 0.5, 0.9])
        self._depth = max(abs(median), high - low, 1e-6)
        self._spread = max(high - low, abs(median) / 4, 1e-6) / 2.5
        # Beyond these, a margin says no more than that the run is safe, or has failed.
        self._range = min(low, 0.0) - 2 * self._spread, max(median, 0.0) + 2 * self._spread
        self.line: Line
        self._corners: list[Line] = []
        self._apart = np.zeros(len(first), dtype=bool)
        self._scouted = slice(0)

    @property
    def typical(self) -> Array:
        """The runs for the members to learn from: no scouts, and no failures of another cause."""
        typical = ~self._apart
        typical[self._scouted] = False
        return typical

    @abstractmethod
    def _refit(self) -> Array:
        """Fit the members, and give their margins (n, members) for the runs, as if held out."""

    @abstractmethod
    def _features(self, u: Array, members: list[int]) -> Array:
        """The margins (m, members) by some of the members."""

    def margins(self, severity: Array) -> Array:
        return np.clip(self.scale.margin(severity), *self._range)

    def misfit(self, margins: Array) -> float:
        """The variance of a member's errors on the runs near the threshold."""
        severity = self.ledger.severity[self.runs]
        wanted, weights = self.margins(severity), np.isfinite(severity) & self.typical
        return float(np.cov(wanted - margins, aweights=weights * nearness(wanted), ddof=0))

    def fit(self) -> None:
        severity, parameters = self.ledger.severity[self.runs], self.u[:, : self.parameter_count]
        wanted, failed = self.margins(severity), severity > self.ledger.level
        far_out = failed & (np.abs(parameters).max(axis=1, initial=0) > _FAR_OUT)
        if len(self._apart) < len(self.runs):
            foreseen = self._on_line(self.u[len(self._apart) :])
            self._apart = far_out & np.r_[self._apart, self._is_far_short(foreseen, self.line.std)]
        margins = self._refit()
        self._members, features = margins.shape[1], np.column_stack([margins, parameters])

        least = 0.01 * self._spread
        trusted = ~far_out & np.isfinite(severity)
        line = by_value(features, wanted, trusted if trusted.sum() > 8 else ~far_out, least)
        apart = self._apart = far_out & self._is_far_short(line.held_out, line.std)
        self.line, self.is_graded = by_value(features, wanted, self.typical, least), True
        if (failed & ~apart).sum() >= 8:
            sided = by_side(features, failed, ~apart, self.line.std)
            # Scouts lie where the members extrapolate, and would pass for a jump.
            usual = self.typical
            losses = [
                side_loss(x.held_out[usual], x.std, failed[usual]) for x in (sided, self.line)
            ]
            if losses[0] < 0.7 * losses[1] - 3:
                self.line, self.is_graded = sided, False

        sides = (
            np.column_stack([parameters, -parameters])[apart].argmax(axis=1) if apart.any() else []
        )
        self._corners = []
        for side in np.unique(sides):
            own = np.isin(np.arange(len(apart)), np.flatnonzero(apart)[sides == side])
            corner = by_side(parameters, own, own | ~failed, 1.0, gentleness=0.02)
            # The body lies as far short of a corner as of the threshold, so that both are climbed.
            unit = self._depth / max(-corner.coefficients[0], 3.0)
            self._corners.append(replace(corner, coefficients=unit * corner.coefficients, std=unit))

    def _is_far_short(self, predicted: Array, std: float) -> Array:
        return predicted < -_SURPRISE * max(std, self._spread / 4)

    def _on_line(self, u: Array) -> Array:
        members = [index for index in self.line.columns if index < self._members]
        features = np.zeros((len(u), self._members + self.parameter_count))
        features[:, self._members :] = u[:, : self.parameter_count]
        if members:
            features[:, members] = self._features(u, members)
        return self.line(features)

    def predict(self, u: Array) -> tuple[Array, Array]:
        return self._with_corners(self._on_line(u), u)

    def held_out(self) -> tuple[Array, Array]:
        return self._with_corners(self.line.held_out, self.u)

    def _with_corners(self, mean: Array, u: Array) -> tuple[Array, Array]:
        """The largest margin, and the std with which it has the largest chance of failure."""
        means = np.array([mean, *(line(u[:, : self.parameter_count]) for line in self._corners)])
        stds = np.array([line.std for line in (self.line, *self._corners)])
        mean, score = means.max(axis=0), (means / stds[:, None]).max(axis=0)
        return mean, np.where(score, mean / np.where(score, score, 1.0), self.line.std)

    def lessons(self) -> Iterator[Array]:
        ledger, budget = self.ledger, self.ledger.left
        count = min(int(np.clip(_LESSON_SHARE * budget, _LEAST_LESSON, _MOST_LESSON)), budget // 6)
        for turn in range(3):
            is_sure = not self._corners and (ledger.severity > ledger.level).sum() >= 3
            if turn == 2 and is_sure:
                break
            logging.getLogger("pdem").info("Learning a guide, round %d", turn + 1)
            population = explore(self, self.population // 5)
            scouts = self._scouts(-ndtri(population.pf), count // 3 * (turn == 0))
            # Failures teach the most, so the guide is taken at its word.
            population = replace(population, std=population.std / 4)
            density = Design(population, ladder=0.5 / (1 + turn))(population.mean, population.std)
            if len(scouts):
                self._scouted = slice(len(self.runs), len(self.runs) + len(scouts))
            yield np.concatenate([scouts, population.picked(density, count, self.rng).u])

    def _scouts(self, beta: float, most: int) -> Array:
        """Ordinary points but for each parameter in turn, which lies far out on either side.

        Where they are too few for that, a scout takes several parameters.
        """
        parameters = self.parameter_count
        count = min(4 * parameters, most) // 2 * 2
        u = self.rng.standard_normal((count, self.ledger.dimension), np.float32)
        for turn in range(max(count // 2, parameters) if count else 0):
            pair, far = turn % (count // 2), np.clip(beta + 1, 3.8, 6.5) * self.rng.choice([-1, 1])
            u[2 * pair : 2 * pair + 2, turn % parameters] = far, -far
        return u
