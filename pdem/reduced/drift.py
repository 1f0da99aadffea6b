"""The drift E[a | x, v, t] by regression on the runs; and the diffusion, where that is random.

Its linear part is fitted anew at each time, which keeps the second moments true. Its nonlinear
part is pooled over time and shrunk, as far as serves runs that were left out of the fit.
"""

from copy import copy
from dataclasses import dataclass
from itertools import chain, product

import numpy as np

from pdem._threads import serial_blas, thread_map
from pdem._types import Array
from pdem.reduced.states import States

GROUPS = 16
"""The runs are dealt into this many groups, and each is left out of one fit."""
_LINEAR, _EVEN, _ODD = 3, 3, 10
_BINS, _SAMPLES_AT_ONCE = 40, 100_000
_REACHES = (1.5, 4.0, 30.0)
_WINDOWS = (0.002, 0.03, 0.1, 0.3)
_SHRINKAGES = (1e-7, 1e-3, 1e-2, 0.1, 1e6)
_THINNEST = 0.01
_FAILED_WEIGHT = 1e-3
"""What a run that has failed still counts for, so that there is a drift when none survives."""


@dataclass(frozen=True)
class Smoothing:
    """Nonlinear terms level off to linear growth at about ``reach`` stds. They are pooled over a
    ``window`` of the duration, and the ``even`` and the ``odd`` ones shrunk by these ridges."""

    reach: float
    window: float
    even: float
    odd: float


class Regression:
    """E[``target`` | x, v, t]: fit 0 is from all the runs, and fit g is without group g."""

    def __init__(self, states: States, target: Array) -> None:
        self._states, weights = states, states.weights
        self._mean = target @ weights
        self._target = target - self._mean[:, None]
        self._std = np.sqrt(self._target**2 @ weights)
        self._target /= self._std[:, None] + 1e-12 * self._std.max() + 1e-300
        self._correlation = np.clip(np.prod(states.standard, axis=0) @ weights, -0.999, 0.999)
        self._bins = np.arange(len(target)) * min(_BINS, len(target)) // len(target)
        sums = {
            reach: self._sums(np.broadcast_to(weights, target.shape), reach) for reach in _REACHES
        }
        self.smoothing = _best_smoothing(sums)
        self._coefficients = self._solved(*sums[self.smoothing.reach][:2])

    def among(self, alive: Array) -> "Regression":
        """The same for the runs that are ``alive`` (nt, n)."""
        found, weights = copy(self), self._states.weights * np.where(alive, 1, _FAILED_WEIGHT)
        found._coefficients = self._solved(*self._sums(weights, self.smoothing.reach)[:2])
        return found

    def _solved(self, linear: Array, fitted: Array) -> Array:
        nonlinear = _nonlinear(fitted, self.smoothing)[:, self._bins]
        own = linear[..., -1] - np.einsum("mtlq,mtq->mtl", linear[..., :-1], nonlinear)
        return np.concatenate([own, nonlinear], axis=2)

    def __call__(self, x: Array, v: Array, times: Array, fits: slice) -> Array:
        """(fits, k, ...) at x and v, which broadcast to (k, ...), and at the ``times`` (k,)."""
        states, shape = self._states, np.broadcast_shapes(x.shape, v.shape)
        place = np.interp(times, states.times, np.arange(len(states.times)))
        left = np.minimum(place.astype(int), len(states.times) - 2)

        def then(values: Array) -> Array:
            """(nt, ...) as (k, 1, ...)."""
            share = (place - left).reshape(-1, *[1] * (values.ndim - 1))
            return (values[left] + share * (values[left + 1] - values[left]))[:, None]

        flat = np.stack(
            [np.broadcast_to(part, shape).reshape(len(times), -1) for part in (x, v)], 2
        )
        standard = (flat - then(states.means[:2].T)) / then(states.stds[:2].T)
        terms = _terms(standard.transpose(2, 0, 1), then(self._correlation), self.smoothing.reach)
        found = then(self._coefficients[fits].transpose(1, 0, 2))[:, 0] @ terms
        found = then(self._mean)[..., None] + then(self._std)[..., None] * found
        return found.transpose(1, 0, 2).reshape(-1, *shape)

    def _sums(self, weights: Array, reach: float) -> tuple[Array, Array, Array]:
        """Each fit's regression of the other terms and the target on the linear ones, at each time;
        and by bins of time, the products of what that leaves: in its runs, and in the others."""

        def some(times: slice) -> tuple[Array, Array, Array]:
            terms = _terms(self._states.standard[:, times], self._correlation[times, None], reach)
            terms = np.concatenate([terms, self._target[times, None]], axis=1)
            terms *= np.sqrt(weights[times, None])
            groups = [terms[..., :0], *(terms[..., g::GROUPS].copy() for g in range(GROUPS))]
            left_out = np.array([group @ group.transpose(0, 2, 1) for group in groups])
            kept = left_out.sum(axis=0) - left_out
            # At first the runs lie on a line, and say nothing of the slope across it.
            square, sides = kept[..., :_LINEAR, :_LINEAR], kept[..., :_LINEAR, _LINEAR:]
            ridge = (_THINNEST * square[..., :1, :1]) ** 2 * np.eye(_LINEAR)
            linear = np.linalg.solve(square @ square + ridge, square @ sides)
            rest = np.broadcast_to(
                np.eye(linear.shape[-1]), (*linear.shape[:2], *[linear.shape[-1]] * 2)
            )
            rest = np.concatenate([-linear, rest], axis=2)
            products = rest.swapaxes(2, 3) @ np.array([kept, left_out]) @ rest
            of_kept, of_left_out = products.sum(axis=2)
            return linear, of_kept, of_left_out

        size = max(_SAMPLES_AT_ONCE // max(weights.shape[1], 1000), 1)
        starts = np.union1d(
            np.flatnonzero(np.diff(self._bins)) + 1, np.arange(0, len(weights), size)
        )
        with serial_blas:
            parts = thread_map(some, list(map(slice, starts, [*starts[1:], None])))
        linear, *products = zip(*parts, strict=True)
        firsts = np.flatnonzero(np.diff(self._bins[starts], prepend=-1))
        kept, left_out = np.add.reduceat(np.array(products), firsts, axis=1).swapaxes(1, 2)
        return np.concatenate(linear, axis=1), kept, left_out


def _terms(standard: Array, correlation: Array, reach: float) -> Array:
    """(k, terms, n) from standardised x and v (2, k, n): the linear, even and odd ones."""
    x, v = standard
    v = (v - correlation * x) / np.sqrt(1 - correlation**2)
    xx, vv = x * x, v * v
    levelling = (1 + 4 / reach**2) / (1 + (xx + vv) / reach**2)
    outer = 1 / (1 + (xx + vv) / min(reach, 3) ** 2)
    terms = np.empty((len(x), _LINEAR + _EVEN + _ODD, x.shape[1]))
    even = (square * np.sqrt(levelling) for square in (xx, x * v, vv))
    factors = (xx, vv, xx * xx * outer, xx * vv * outer, vv * vv * outer)
    odd = (factor * side for side in (x * levelling, v * levelling) for factor in factors)
    for index, term in enumerate(chain((1.0, x, v), even, odd)):
        terms[:, index] = term
    return terms


def _nonlinear(fitted: Array, smoothing: Smoothing) -> Array:
    """The coefficients (m, bins, terms), from the products (m, bins, terms + 1, terms + 1)."""
    bins = np.arange(fitted.shape[1])
    pool = np.exp(-0.5 * ((bins[:, None] - bins) / (smoothing.window * len(bins))) ** 2)
    pooled = (pool @ fitted.reshape(*fitted.shape[:2], -1)).reshape(fitted.shape)
    matrix, sizes = pooled[..., :-1, :-1], np.einsum("mbii->mbi", pooled[..., :-1, :-1])
    ridge = np.repeat([smoothing.even, smoothing.odd], [_EVEN, _ODD]) * (sizes + 1e-9)
    return np.linalg.solve(matrix + ridge[..., None] * np.eye(_EVEN + _ODD), pooled[..., :-1, -1:])[
        ..., 0
    ]


def _best_smoothing(sums: dict[float, tuple[Array, Array, Array]]) -> Smoothing:
    def error(smoothing: Smoothing) -> float:
        _, fitted, left_out = sums[smoothing.reach]
        mix = np.pad(-_nonlinear(fitted, smoothing), ((0, 0), (0, 0), (0, 1)), constant_values=1)
        return float(np.einsum("mbi,mbij,mbj", mix, left_out, mix))

    shrinkages = {pair for s in _SHRINKAGES for pair in ((s, s), (1e6, s), (s, 1e6))}
    tried = product(sums, _WINDOWS, sorted(shrinkages))
    return min((Smoothing(reach, window, *pair) for reach, window, pair in tried), key=error)
