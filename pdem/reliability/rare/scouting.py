"""A search for failure regions that does not follow the severity uphill.

Subset simulation goes where the severity rises, and so misses a region behind a plateau or a
steep wall. Scouts are sent far out in all directions instead. They carry no weight.
"""

import numpy as np

from pdem.reliability.rare.chains import Chains, States, joined
from pdem.reliability.rare.ledger import U_LIMIT, Ledger

_SETTLING_STEPS = 10


def scout(
    ledger: Ledger, rng: np.random.Generator, steered: int, beta: float, count: int
) -> States:
    """The failures among `count` points placed to hit any half-space at a distance near beta.

    Only the first `steered` coordinates are sent far out.
    """
    found = []
    for size in ledger.batches(count):
        u = rng.standard_normal((size, ledger.dimension), np.float32)
        x = u[:, :steered]
        radius = max(beta + 2, 0.65 * beta * np.sqrt(steered)) * rng.uniform(0.7, 1, size)
        x *= (radius / np.linalg.norm(x, axis=1))[:, None]
        # No input goes much further than failure needs: a model may not be valid out there.
        reach = min(beta + 1, U_LIMIT)
        np.clip(x, -reach, reach, out=x)
        runs = ledger.run(u)
        found.append(States(runs, u).take(ledger.severity[runs] > ledger.level))
    return joined(*found)


def settle(
    ledger: Ledger, rng: np.random.Generator, steered: int, found: States, known: States, runs: int
) -> States:
    """Walk the scouts least like the known failures to the likely part of their regions."""
    count = min(len(found), max(runs // _SETTLING_STEPS, 1))
    directions, seen = _directions(found, steered), _directions(known, steered)
    likeness = (directions @ seen.T).max(axis=1, initial=-1.0)
    chosen = np.empty(count, np.int64)
    for index in range(count):
        chosen[index] = np.argmin(likeness)
        likeness = np.maximum(likeness, directions @ directions[chosen[index]])
        likeness[chosen[index]] = np.inf
    steps = min(runs // count, 2 * _SETTLING_STEPS)
    walked = Chains(ledger, rng).grow(found.take(chosen), ledger.level, count * steps, even=True)
    return walked.take(slice(-count, None))


def _directions(states: States, steered: int) -> np.ndarray:
    x = states.u[:, :steered]
    return x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-9)
