"""Importance sampling from a Gaussian mixture, learnt by the cross-entropy method.

A sweep of subset simulation and the scouts find the failure regions. A few rounds fit the
mixture to them. It is then frozen, and only the body and the draws from the frozen mixture carry
weight, so that learning cannot bias the estimate. With much load noise, only the parameters are
steered.
"""

import numpy as np
from scipy.special import ndtri

from pdem._types import Array
from pdem.reliability.rare.chains import States, joined
from pdem.reliability.rare.draws import Draws, balanced_weights
from pdem.reliability.rare.ledger import Ledger
from pdem.reliability.rare.mixture import (
    Mixture,
    blend,
    centred,
    cluster,
    effective_size,
    fit_mixture,
    flattened,
    nearest,
)
from pdem.reliability.rare.scouting import scout, settle
from pdem.reliability.rare.subset import Subsets
from pdem.reliability.weighted_runs import Indices, WeightedRuns

MOST_STEERED = 128
_LEARNING_BUDGET = 30_000
"""Learning takes fixed fractions of the budget, up to a budget of this size."""
_ROUNDS = 4
_CLUSTERED = 300
_BLIND_BETAS = (3.0, 4.0, 5.0, 6.0, 7.0)


def steered_dimension(ledger: Ledger) -> int:
    """How many leading coordinates a mixture can steer: all, the parameters, or none."""
    counts = (ledger.dimension, ledger.problem.points.space.parameter_dimension, 0)
    return next(count for count in counts if count <= MOST_STEERED)


def importance_sampling(ledger: Ledger, rng: np.random.Generator, *, insist: bool) -> WeightedRuns:
    """Spend the budget. Unless told to insist, return to subset simulation if that is better."""
    budget, steered = min(ledger.left, _LEARNING_BUDGET), steered_dimension(ledger)
    subsets = Subsets(ledger, rng)
    levels = subsets.explore(budget // 50, min(budget // 3, ledger.left))
    climbed = joined(States.none(ledger.dimension), *levels)
    failed = climbed.take(ledger.severity[climbed.runs] > ledger.level)
    failed = failed.take(np.unique(failed.runs, return_index=True)[1])
    pf = subsets.weights()[ledger.severity > ledger.level].sum()
    known = failed.u[:, :steered].astype(float)
    if not insist and steered < ledger.dimension and len(failed):
        if _relative_variance(_first_fit(known, rng), known, pf) > 5 * _break_even(pf):
            return subsets.finish()

    for beta in [max(-ndtri(pf), 1.0)] if len(failed) else _BLIND_BETAS:
        found = scout(ledger, rng, steered, beta, budget // (14 if len(failed) else 20))
        if len(found):
            found = settle(ledger, rng, steered, found, failed, budget // 20)
            break
    if not len(failed) + len(found):
        return subsets.finish()

    starts = np.concatenate([_thinned(known, rng, _CLUSTERED // 2), found.u[:, :steered]])
    path = climbed.u[:, :steered].astype(float) if len(failed) else 0.7 * starts
    learner = _Learner(ledger, rng, _first_fit(starts, rng), _first_fit(path, rng), beta)
    for _ in range(_ROUNDS):
        learner.improve(budget // 25)
    if not insist and len(failed) and learner.cost(known) > _break_even(pf):
        return subsets.finish()
    return learner.finish()


def _break_even(pf: float) -> float:
    """The relative variance per run at which subset simulation is the safer choice."""
    return 2 * float(np.log(pf)) ** 2 + 10


def _relative_variance(mixture: Mixture, failures: Array, pf: float) -> float:
    """Per run, judged on failures found by other means, which shows what the mixture misses."""
    return float(np.mean(1 / np.maximum(mixture.ratio(failures), 1e-300)) / pf)


def _thinned(x: Array, rng: np.random.Generator, count: int) -> Array:
    return x[rng.permutation(len(x))[:count]]


def _first_fit(x: Array, rng: np.random.Generator) -> Mixture:
    x = _thinned(x, rng, _CLUSTERED)
    return fit_mixture(x, np.ones(len(x)), cluster(x))


class _Learner:
    """The mixture and the draws it has learnt from.

    Its core covers the failure regions, its bridge the severities from the body to beyond the
    threshold, and a wide component whatever both have missed.
    """

    def __init__(
        self, ledger: Ledger, rng: np.random.Generator, core: Mixture, bridge: Mixture, beta: float
    ) -> None:
        self._ledger, self._rng = ledger, rng
        self._core, self._bridge = core, bridge
        self._steered = steered_dimension(ledger)
        self._wide = centred(self._steered, max(beta / 2, 1.2))
        # Outside this box lies under 1e-4 of the failure probability, and models may be invalid.
        self._box = np.sqrt(beta**2 + 2 * np.log(1e4 * self._steered))
        self._rounds: list[tuple[float, Mixture]] = []
        self._x, self._runs = np.empty((0, self._steered)), np.empty(0, np.int64)
        self._pf = 0.0

    def improve(self, count: int) -> None:
        """Draw from the mixture, and fit it again to all draws so far."""
        ledger, mixture = self._ledger, self._mixture()
        x, runs = self._draw(mixture, Draws(ledger.dimension, self._rng), count)
        self._rounds.append((count, mixture))
        self._x, self._runs = np.concatenate([self._x, x]), np.concatenate([self._runs, runs])
        drawn = sum(count for count, _ in self._rounds)
        weights = 1 / (drawn * blend(*self._rounds).ratio(self._x))
        severity = ledger.severity[self._runs]
        failed = severity > ledger.level
        if not failed.any():
            return
        self._pf = weights[failed].sum()
        self._core = self._refit(self._core, self._x[failed], weights[failed])
        # Equal effort for each decade of probability.
        _, rank = np.unique(-severity, return_inverse=True)
        rarity = np.cumsum(np.bincount(rank, weights))[rank]
        rare = rarity < max(0.03, 3 * self._pf)
        effort = weights / np.maximum(rarity, self._pf / 10)
        self._bridge = self._refit(self._bridge, self._x[rare], effort[rare])

    def cost(self, failures: Array) -> float:
        """The relative variance per run that the mixture promises."""
        return _relative_variance(self._mixture(), failures, self._pf) if self._pf else np.inf

    def finish(self) -> WeightedRuns:
        """Spend what is left on the mixture as it stands."""
        ledger, mixture = self._ledger, self._mixture()
        draws, drawn, ratios = Draws(ledger.dimension, self._rng), 0, []
        while ledger.left:
            count = min(ledger.left, ledger.batch_size)
            ratios.append(mixture.ratio(self._draw(mixture, draws, count)[0]))
            drawn += count
            if ledger.left < drawn // 50:
                break
        body = [mixture.ratio(u[:, : self._steered]) for u in ledger.body_batches()]
        weights = balanced_weights(
            ledger, drawn * np.concatenate(body), drawn * np.concatenate(ratios)
        )
        return ledger.weighted(weights, "importance")

    def _mixture(self) -> Mixture:
        return blend((0.67, self._core), (0.25, self._bridge), (0.08, self._wide))

    def _draw(self, mixture: Mixture, draws: Draws, count: int) -> tuple[Array, Indices]:
        """Make `count` draws and run those inside the box; gives their steered part and runs."""
        points, runs = [], []
        for size in self._ledger.batches(count):
            choice, u = draws.take(size)
            x = u[:, : self._steered] = mixture.transform(choice, u[:, : self._steered])
            inside = np.abs(x).max(axis=1) < self._box
            points.append(x[inside])
            runs.append(self._ledger.run(u[inside]))
        return np.concatenate(points), np.concatenate(runs)

    def _refit(self, old: Mixture, x: Array, weights: Array) -> Mixture:
        """Cluster a sample in which every old component has a say, then fit all the points."""
        regions = np.argmax([c.log_density(x) for c in old.components], axis=0)
        say = np.empty(len(x))
        for region in np.unique(regions):
            rows = regions == region
            say[rows] = flattened(weights[rows]) * weights[rows].sum() ** 0.25
        count = min(int(np.ceil(effective_size(say))), len(x), _CLUSTERED)
        sample = x[np.argsort(self._rng.exponential(size=len(x)) / say)[:count]]
        labels = cluster(sample)
        centres = np.array([sample[labels == label].mean(0) for label in range(labels.max() + 1)])
        return fit_mixture(x, weights, nearest(x, centres))
