"""Adaptive conditional sampling: Markov chains that stay above a level of severity."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdem.reliability.rare.ledger import Ledger
from pdem.reliability.weighted_runs import Indices

_ACCEPTANCE = 0.4
_PRIOR_SEEDS = 10


@dataclass(frozen=True, eq=False)
class States:
    """Points in standard normal space and the runs made at them; a run may repeat."""

    runs: Indices
    u: NDArray[np.float32]

    @classmethod
    def none(cls, dimension: int) -> "States":
        return cls(np.empty(0, np.int64), np.empty((0, dimension), np.float32))

    def __len__(self) -> int:
        return len(self.runs)

    def take(self, which: Indices | NDArray[np.bool_] | slice) -> "States":
        return States(self.runs[which], self.u[which])


def joined(*parts: States) -> States:
    return States(np.concatenate([p.runs for p in parts]), np.concatenate([p.u for p in parts]))


class Chains:
    """Moves that keep the normal distribution, with a step tuned to how many are accepted."""

    def __init__(self, ledger: Ledger, rng: np.random.Generator) -> None:
        self._ledger, self._rng = ledger, rng
        self._step = 0.6

    def grow(self, seeds: States, floor: float, count: int, *, even: bool = False) -> States:
        """`count` further states above the floor: one chain from each seed, one batch a step.

        Steps follow the spread of the seeds, unless they are to be `even` in all coordinates.
        """
        ledger, rng = self._ledger, self._rng
        heads = seeds.take(rng.permutation(len(seeds)))
        # Few families understate the spread, so it is drawn towards the inputs' own.
        families = 0 if even else len(np.unique(ledger.family[seeds.runs]))
        spread = np.sqrt((families * heads.u.var(0) + _PRIOR_SEEDS) / (families + _PRIOR_SEEDS))
        grown = States(np.empty(count, np.int64), np.empty((count, ledger.dimension), np.float32))
        for turn, start in enumerate(range(0, count, len(seeds))):
            heads = heads.take(slice(count - start))
            sigma = np.minimum(self._step * spread, 1.0).astype(np.float32)
            proposed = sigma * rng.standard_normal(heads.u.shape, np.float32)
            proposed += np.sqrt(1 - sigma**2) * heads.u
            runs = ledger.run(proposed, heads.runs)
            accepted = ledger.severity[runs] > floor
            heads.runs[accepted], heads.u[accepted] = runs[accepted], proposed[accepted]
            rows = slice(start, start + len(heads))
            grown.runs[rows], grown.u[rows] = heads.runs, heads.u
            gain = 2 * len(heads) / (len(heads) + 20) / np.sqrt(turn + 1)
            self._step *= np.exp(gain * (accepted.mean() - _ACCEPTANCE))
            self._step = min(self._step, 1 / float(spread.min()))
        return grown
