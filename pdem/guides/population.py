"""Weighted states that stand for all inputs far into a guide's tail, and how to pick from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr

from pdem._types import Array
from pdem.guides.guide import Guide
from pdem.reliability.rare.ledger import Ledger
from pdem.reliability.rare.problem import TailProblem
from pdem.reliability.weighted_runs import Indices, WeightedRuns
from pointsets import monte_carlo_points

LEAST_PF = 1e-12
_WIDENED, _DOUBTED = 1.25, 2.5


@dataclass(frozen=True, eq=False)
class Population:
    """States ``u`` by falling ``mean`` margin, with weights that sum to about 1.

    States of one family descend from one independent point. ``reach`` is the guide's.
    """

    u: Array
    weights: Array
    mean: Array
    std: Array
    family: Indices
    reach: float

    def take(self, which: Indices) -> "Population":
        parts = (self.u, self.weights, self.mean, self.std, self.family)
        u, weights, mean, std, family = (part[which] for part in parts)
        return Population(u, weights, mean, std, family, self.reach)

    def chance(self) -> Array:
        """That each state fails, by the guide."""
        return ndtr(self.mean / self.std)

    @property
    def pf(self) -> float:
        """What the guide expects, less failures that it thinks a remote chance."""
        return max(float(self.weights @ self._plausible), LEAST_PF)

    @property
    def _plausible(self) -> Array:
        chance = self.chance()
        return np.where(chance > 0.02, chance, 0.0)

    @property
    def pf_variance(self) -> float:
        """The relative variance of ``pf`` from one population to another."""
        shares = np.bincount(self.family, self.weights * self._plausible) / self.pf
        return float(shares @ shares)

    def picked(self, density: Array, count: int, rng: np.random.Generator) -> "Population":
        """At most ``count`` states for the same distribution, spread evenly along the margin.

        They are drawn in proportion to weight times ``density``. Each side of the threshold gets
        a whole number of them, so that both keep their probability.
        """
        effort, split = self.weights * density, int(np.count_nonzero(self.mean > 0))
        above = round(count * effort[:split].sum() / effort.sum())
        above = int(np.clip(above, split > 0, count - (split < len(effort))))
        picks, rates = [], []
        for start, stop, number in ((0, split, above), (split, len(effort), count - above)):
            if number:
                edges = np.cumsum(effort[start:stop])
                marks = (np.arange(number) + rng.random()) * edges[-1] / number
                picks.append(start + np.minimum(np.searchsorted(edges, marks), stop - start - 1))
                rates.append(density[picks[-1]] * number / edges[-1])
        kept, which = np.unique(np.concatenate(picks), return_inverse=True)
        return replace(self.take(kept), weights=np.bincount(which, 1 / np.concatenate(rates)))

    def thinned(self, count: int, rng: np.random.Generator) -> "Population":
        """Fewer states, kept where real runs may go."""
        return self.picked(Design(self)(self.mean, self.std), count, rng)


class Design:
    """Where real runs go: their density over that of the inputs, from a guide's mean and std.

    Most follow the root of the chance of failure, which gives Pf its least variance. The others
    doubt the guide: they allow it larger errors, fill the band just short of its threshold, and
    climb from the body in equal numbers a decade, which also gives the extreme value's density.
    """

    def __init__(self, population: Population, ladder: float = 0.14) -> None:
        self.pf, self._reach = population.pf, population.reach
        self._means = population.mean[::-1]
        self._rarity = np.cumsum(population.weights)[::-1]
        totals = self._parts(population.mean, population.std) @ population.weights
        shares = np.array([*((1 - ladder) * np.array([0.6, 0.15, 0.25])), ladder])
        self._factors = np.where(totals > 1e-200, shares, 0.0) / np.maximum(totals, 1e-200)
        self._factors /= self._factors @ totals

    def __call__(self, mean: Array, std: Array) -> Array:
        return self._factors @ self._parts(mean, std)

    def _parts(self, mean: Array, std: Array) -> Array:
        # Tied states, as on a plateau, are all as rare as the last of them.
        place = np.minimum(np.searchsorted(self._means, mean), len(self._means) - 1)
        nearness = np.minimum(self.pf / self._rarity[place], 1.0)
        roots = [np.exp(log_ndtr(mean / (factor * std)) / 2) for factor in (_WIDENED, _DOUBTED)]
        # Doubts about the body would draw all runs away from the failures that are known.
        restraint = np.minimum(self._reach * nearness, 1.0)
        return np.stack([roots[0] * restraint**2, roots[1] * restraint, nearness**2, nearness])


def explore(guide: Guide, count: int) -> Population:
    """About ``count`` states, from a tail sampler that takes the guide for its model."""
    rng, space = guide.rng, guide.ledger.problem.points.space
    seen: list[tuple[Array, Array, Array]] = []

    def evaluate(u: Array) -> Array:
        mean, std = guide.predict(u)
        seen.append((u.astype(np.float32), mean, std))
        return mean + guide.optimism * std

    points = monte_carlo_points(space, count // 10, seed=int(rng.integers(2**31)))
    body = WeightedRuns.plain(_in_batches(evaluate, points.normal, len(points)), points.weights)
    ledger = Ledger(TailProblem(points, 0.0, evaluate), body, count - len(points))
    runs = guide.explorer.sample(ledger, rng)
    guide.evaluations += ledger.count
    u, mean, std = map(np.concatenate, zip(*seen, strict=True))
    seen.clear()
    counted = np.flatnonzero(runs.weights > 0)
    order = counted[np.argsort(-mean[counted], kind="stable")]
    return Population(u, runs.weights, mean, std, runs.family, guide.reach).take(order)


def pooled(populations: Sequence[Population]) -> Population:
    """Independent populations as one."""
    offsets = np.cumsum([0, *(each.family.max() + 1 for each in populations)])
    whole = Population(
        np.concatenate([each.u for each in populations]),
        np.concatenate([each.weights for each in populations]) / len(populations),
        np.concatenate([each.mean for each in populations]),
        np.concatenate([each.std for each in populations]),
        np.concatenate([each.family + at for each, at in zip(populations, offsets, strict=False)]),
        populations[0].reach,
    )
    return whole.take(np.argsort(-whole.mean, kind="stable"))


def _in_batches(
    evaluate: Callable[[Array], Array], points: Callable[[int, int], Array], count: int
) -> Array:
    return np.concatenate([evaluate(points(at, at + 1024)) for at in range(0, count, 1024)])
