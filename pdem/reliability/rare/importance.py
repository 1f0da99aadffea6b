"""Importance sampling from a Gaussian mixture.

A sweep of subset simulation and the scouts find the failure regions, and a few rounds fit the
mixture to them. It is then frozen. Only the body and the draws from the frozen mixture carry
weight, so learning cannot bias the estimate. With much load noise, only the parameters are
steered. Where the mixture fails its tests, subset simulation takes the rest of the budget.
"""

import numpy as np
from scipy.special import ndtri

from pdem._types import Array
from pdem.reliability.rare.chains import States, joined
from pdem.reliability.rare.learning import CLUSTERED, Learner, first_fit
from pdem.reliability.rare.ledger import Ledger
from pdem.reliability.rare.mixture import Mixture
from pdem.reliability.rare.scouting import Planes, find_planes, scout, settle
from pdem.reliability.rare.subset import Subsets
from pdem.reliability.weighted_runs import WeightedRuns

MOST_STEERED = 128
_MOST_LEARNT = 32
"""In more dimensions a mixture is trusted only on regions whose tangent planes are known."""
_LEARNING_BUDGET = 30_000
"""Searching and learning take fixed fractions of the budget, up to a budget of this size."""
_ROUNDS, _LEAST_ROUND = 4, 60
_OPTIMISM = 0.3
"""What a mixture's variance seems to be on the points it was fitted to, over what it is."""
_AMPLE_SCOUTS = 250
_BLIND_BETAS = (3.0, 4.0, 5.0, 6.0, 7.0)


def steered_dimension(dimension: int, parameter_dimension: int) -> int:
    """How many leading coordinates a mixture can steer: all, the parameters, or none."""
    return next(count for count in (dimension, parameter_dimension, 0) if count <= MOST_STEERED)


def importance_sampling(
    ledger: Ledger, rng: np.random.Generator, steered: int, *, insist: bool
) -> WeightedRuns:
    """Spend the budget. Unless told to insist, return to subset simulation if that is safer."""
    budget = min(ledger.left, _LEARNING_BUDGET, 20 * ledger.batch_size)
    noisy = steered < ledger.dimension

    def part(states: States) -> Array:
        return states.u[:, :steered].astype(float)

    subsets = Subsets(ledger, rng)
    climbed = subsets.explore(budget // 50, budget // 3, enter=True)
    failed = climbed.take(ledger.severity[climbed.runs] > ledger.level)
    failed = failed.take(rng.permutation(np.unique(failed.runs, return_index=True)[1]))
    pf = subsets.weights()[ledger.severity > ledger.level].sum()
    may_return = not insist and len(failed) > 0
    if may_return and noisy:
        fitted = first_fit(part(failed), rng)
        if _heaviness(fitted, part(failed)) > _OPTIMISM * break_even(pf) * pf:
            return subsets.finish()

    scouts = max(budget // 12, min(budget // 5, _AMPLE_SCOUTS)) if len(failed) else budget // 20
    for beta in [max(-ndtri(pf), 1.0)] if len(failed) else _BLIND_BETAS:
        found = scout(ledger, rng, steered, beta, scouts, failed)
        if len(found):
            break
    if len(found) and not len(failed):
        # The first hit may be a lucky one, short of where most regions lie.
        found = joined(found, scout(ledger, rng, steered, beta + 1, 2 * scouts, found))
    if not len(failed) + len(found):
        return subsets.finish()

    planes = Planes(np.empty((0, steered)), np.empty(0))
    if not noisy:
        planes = find_planes(ledger, joined(failed.take(slice(10)), found), beta, budget // 6)
    strays = planes.strays(found)
    stray_share = (len(strays) + 1) / (len(found) + 1)
    if may_return and not noisy and steered > _MOST_LEARNT and stray_share > 0.15:
        return subsets.finish()
    settled = part(settle(ledger, rng, steered, strays, failed, budget // 16))
    # Some strays are kept from the fit, to test it on the regions that no plane explains.
    kept = len(settled) // 4 if len(settled) >= 8 else 0
    starts = np.concatenate([part(failed)[: CLUSTERED // 2], settled[kept:]])
    starts = starts if len(starts) else part(found)
    path = part(climbed) if len(failed) else 0.7 * starts
    learner = Learner(ledger, rng, failures=starts, path=path, planes=planes, beta=beta)
    learning = min(budget // 6, ledger.left // 3)
    rounds = min(max(learning // _LEAST_ROUND, 1), _ROUNDS)
    for _ in range(rounds):
        learner.improve(learning // rounds)

    heaviness = _heaviness(learner.mixture, part(failed))
    heaviness += stray_share * _heaviness(learner.mixture, settled[:kept])
    if not noisy:
        # The mass that is lacking counts as two standard errors.
        heaviness += learner.pf * ledger.left * (learner.lacking(planes, found, failed) / 2) ** 2
    # A far larger estimate than the sweep's means a region that subset simulation would miss.
    if may_return and learner.pf < 10 * pf and heaviness > break_even(pf) * learner.pf:
        return subsets.finish()
    return learner.finish(heaviness)


def break_even(pf: float) -> float:
    """The relative variance per run at which subset simulation is the safer choice."""
    return 2 * float(np.log(pf)) ** 2 + 10


def _heaviness(mixture: Mixture, failures: Array) -> float:
    """The mean weight of failures found by other means: Pf times a run's relative variance."""
    return float(np.sum(1 / np.maximum(mixture.ratio(failures), 1e-100)) / max(len(failures), 1))
