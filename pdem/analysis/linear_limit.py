"""The failure domain of a linear model under Gaussian load: a union of half-spaces."""

import numpy as np
from scipy import fft

from pdem._checks import time_step
from pdem._types import Array
from pdem.protocols import LinearResponse
from pdem.reliability.criterion import Criterion
from pdem.reliability.rare.problem import LinearLimit
from pointsets import InputSpace

IMPULSE_RUNS = 3
"""The model runs that ``linear_limit`` makes."""
LARGEST_GRADIENT = 60_000_000


def has_linear_limit(space: InputSpace, steps: int, responses: int) -> bool:
    """Whether a linear model's half-spaces are fixed, and few enough to hold."""
    return (
        space.parameter_dimension == 0 and space.dimension * steps * responses <= LARGEST_GRADIENT
    )


def linear_limit(
    model: LinearResponse, space: InputSpace, times: Array, criterion: Criterion
) -> LinearLimit:
    """The response to each noise variable, by convolving its load with the impulse response."""
    assert callable(model.load)
    steps, origin = len(times), space.unpack(space.to_physical(np.zeros((1, space.dimension))))
    # No load, then a pulse at the first sample, which has no step before it, and at the second.
    pulses = np.eye(IMPULSE_RUNS, steps, k=-1)
    free, first, later = model.respond(pulses, origin, time_step(times)).transpose(0, 2, 1)
    length = fft.next_fast_len(2 * steps, real=True)
    transfer = fft.rfft((later - free)[:, 1:], length)

    offset = criterion.normalise(free[None], origin)
    gradient = np.empty((free.size, space.dimension))
    for start in range(0, space.dimension, 64):
        units = np.eye(min(64, space.dimension - start), space.dimension, k=start)
        loads = model.load(space.unpack(space.to_physical(units)), times)[:, None]
        responses = free + loads[..., :1] * (first - free)
        convolved = fft.irfft(fft.rfft(loads[..., 1:], length) * transfer, length)
        responses[..., 1:] += convolved[..., : steps - 1]
        change = criterion.normalise(responses, origin) - offset
        gradient[:, start : start + len(units)] = change.reshape(len(units), -1).T
    gradient *= criterion.limit.sign
    return LinearLimit(criterion.limit.sign * offset.ravel(), gradient, criterion.two_sided)
