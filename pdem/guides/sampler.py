"""Guided sampling: learn a guide, explore the tail on it, and let real runs carry the weights."""

import logging
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from pdem._threads import serial_blas
from pdem._types import Array
from pdem.errors import AccuracyWarning
from pdem.guides.guide import Guide, NothingToLearn
from pdem.guides.population import Design, Population, explore, pooled
from pdem.reliability.rare.importance import break_even
from pdem.reliability.rare.ledger import Ledger
from pdem.reliability.rare.sampling import (
    MixtureSampling,
    SubsetSimulation,
    TailSampler,
    first_that_applies,
)
from pdem.reliability.weighted_runs import GuideRecord, Indices, WeightedRuns, effective_size

FEW_INPUTS, LEAST_RUNS = 32, 40
_AMPLE_FOR_FEW_INPUTS, _AMPLE_FOR_DYNAMICS = 2000, 20_000
"""With more runs than this, the samplers that need no guide do about as well."""
_KEPT_STATES, _KEPT_VALUES = 2500, 3_000_000
_CAUTION = 3
"""A poor guide's errors have heavier tails than it reckons with, and cost this much more."""
_SETTLED_FAILURES, _RUNS_FOR_SUBSETS = 4, 600
_SMALL_VARIANCE = 0.035**2


@dataclass(frozen=True)
class Guided(TailSampler):
    """Guided sampling, for ``method=``; the name "guided" stands for ``Guided()``.

    Attributes:
        evaluations: About the most runs of the guide that place the last batch. By default they
            follow from its size; for a guide of your own they are 200,000 if it is vectorized, and
            20,000 if not.
        insist: Go on with a guide that predicts badly, rather than turn to another sampler.
    """

    evaluations: int | None = None
    insist: bool = True

    needs = (
        f"at least {LEAST_RUNS} runs after the first points, and a guide, a random load or at "
        f"most {FEW_INPUTS} random variables"
    )

    def __post_init__(self) -> None:
        if self.evaluations is not None and not 2000 <= self.evaluations <= 10**7:
            raise ValueError(f"evaluations is {self.evaluations}; give from 2,000 to 10,000,000.")

    def applies(self, ledger: Ledger) -> bool:
        problem = ledger.problem
        if ledger.left < LEAST_RUNS or np.isfinite(ledger.severity).sum() < 8:
            return False
        if problem.guide is not None:
            return True
        if ledger.dimension <= FEW_INPUTS and problem.dynamics is None:
            return self.insist or ledger.left <= _AMPLE_FOR_FEW_INPUTS
        pays = not problem.cheap and ledger.left <= _AMPLE_FOR_DYNAMICS
        kept = problem.dynamics.histories if problem.dynamics else ()
        return np.isfinite(ledger.severity[list(kept)]).sum() >= 8 and (self.insist or pays)

    def sample(self, ledger: Ledger, rng: np.random.Generator) -> WeightedRuns:
        try:
            guide = _guide_for(ledger, rng, self.evaluations)
            guide.learn()
        except (NothingToLearn, np.linalg.LinAlgError):
            # Runs too alike to learn from must not cost the runs that have been made.
            return _unguided(ledger, rng)
        with serial_blas:
            population, is_good = self._population(guide) if guide.has_arrived else (None, False)
            body = [guide.predict(u) for u in ledger.body_batches()] if is_good else []
        if population is None or not is_good:
            return _without(guide, population.pf if population else 0.0)
        design = Design(population)
        return _last_batch(guide, population, design, np.concatenate([design(*b) for b in body]))

    def _population(self, guide: Guide) -> tuple[Population, bool]:
        """Independent populations until they add little variance, and whether the guide pays."""
        ledger, count = guide.ledger, guide.ledger.left
        kept = min(max(_KEPT_STATES, count // 2), max(_KEPT_VALUES // ledger.dimension, 300))
        most = max((self.evaluations or guide.most_evaluations) // guide.population, 1)
        populations: list[Population] = []
        may_give_up = guide.can_be_replaced and not self.insist
        while True:
            logging.getLogger("pdem").info(
                "Exploring the tail on the guide, %d of at most %d", len(populations) + 1, most
            )
            populations.append(explore(guide, guide.population).thinned(kept, guide.rng))
            whole = pooled(populations)
            design = Design(whole)
            variance = max(_expected(whole, design, count)[0], guide.heaviness(design)) / whole.pf
            # Subset simulation on few runs is far worse than its variance per run suggests.
            caution = _CAUTION * min(count / _RUNS_FOR_SUBSETS, 1.0) ** 2
            if may_give_up and caution * variance > break_even(whole.pf):
                return whole, False
            enough = max((variance - 1) / count / 5, _SMALL_VARIANCE)
            if len(populations) >= most or whole.pf_variance < enough:
                return whole, True
            may_give_up = False


def _guide_for(ledger: Ledger, rng: np.random.Generator, evaluations: int | None) -> Guide:
    # Each brings numerics that an analysis without a guide need not import.
    if ledger.problem.guide is not None:
        from pdem.guides.own_model import OwnModel

        return OwnModel(ledger, rng, evaluations or ledger.problem.guide_runs)
    if ledger.problem.dynamics is None:
        from pdem.guides.few_inputs import FewInputs

        return FewInputs(ledger, rng)
    from pdem.guides.dynamics import LearnedDynamics

    return LearnedDynamics(ledger, rng)


def _last_batch(guide: Guide, population: Population, design: Design, body: Array) -> WeightedRuns:
    """Run the states that carry the weights. ``body`` is the design at the first points."""
    ledger, count = guide.ledger, guide.ledger.left
    chosen = population.picked(design(population.mean, population.std), count, guide.rng)
    runs = ledger.run(chosen.u)
    _, first, which = np.unique(chosen.family, return_index=True, return_inverse=True)
    ledger.family[runs] = runs[first][which]
    found = ledger.weighted(ledger.balanced_weights(count * body, 1 / chosen.weights), "guided")

    failed = ledger.severity[runs] > ledger.level
    humbled = replace(population, std=population.std * _overconfidence(chosen, failed))
    heaviness, unseen = _expected(humbled, design, count)
    if effective_size(chosen.weights * failed) < _SETTLED_FAILURES:
        # So few failures, where the guide expected many, vouch for nothing beyond the body.
        unseen = max(unseen, ledger.body.resolution)
    resolution = max(found.resolution, heaviness / count)
    record = _record(guide, runs, chosen.mean, used=True)
    return replace(found, resolution=resolution, unseen=unseen, guide=record)


def _expected(population: Population, design: Design, count: int) -> tuple[float, float]:
    """By the guide: a failed run's mean weight times ``count``, and the failures out of sight.

    Those lie where one run would carry more than the whole of Pf, so that they seldom show.
    """
    density = design(population.mean, population.std)
    stakes, seen = population.weights * population.chance(), count * density * design.pf > 1
    heaviness = stakes[seen] @ (1 / density[seen]) / max(stakes[seen].sum(), 1e-300)
    return float(heaviness), float(stakes[~seen].sum())


def _overconfidence(chosen: Population, failed: Array) -> float:
    """The factor on the guide's std, at least 1, that best explains which runs failed."""
    factors = np.geomspace(1, 64, 19)
    scores = np.where(failed, 1, -1) * chosen.mean / chosen.std
    return float(factors[np.argmax(log_ndtr(scores / factors[:, None]).sum(axis=1))])


def _unguided(ledger: Ledger, rng: np.random.Generator) -> WeightedRuns:
    others = (MixtureSampling(insist=False), SubsetSimulation())
    return first_that_applies(others, ledger).sample(ledger, rng)


def _without(guide: Guide, expected: float) -> WeightedRuns:
    """Another sampler takes over. It may miss failures that the guide has come to expect."""
    ledger = guide.ledger
    found = _unguided(ledger, guide.rng)
    if ledger.problem.guide is not None:
        warnings.warn(
            f"The guide did not lead to the model's failures, so the method '{found.method}' took "
            "the rest of the budget. Give one that ranks the runs better, or leave it out.",
            AccuracyWarning,
            stacklevel=2,
        )
    unseen = max(expected - found.exceedance(ledger.level).value, found.unseen)
    record = _record(guide, guide.runs, guide.held_out()[0], used=False)
    return replace(found, unseen=unseen, guide=record)


def _record(guide: Guide, runs: Indices, margins: Array, *, used: bool) -> GuideRecord:
    predicted = np.full(guide.ledger.count, np.nan)
    predicted[runs] = guide.scale.severity(margins)
    near = runs[np.abs(margins) <= np.median(np.abs(margins))]
    misses = (predicted - guide.ledger.severity)[near]
    misses = misses[np.isfinite(misses) & guide.is_graded]
    error = float(np.sqrt(np.mean(misses**2))) if misses.size else np.nan
    return GuideRecord(guide.name, predicted, error, used, int(guide.evaluations))
