"""Gauss quadrature and polynomial chaos, through chaospy, to compare PDEM with.

Both work on independent germs: a uniform one (Legendre polynomials) for each bounded input, and a
normal one (Hermite) for the others.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pdem._types import Array, Batch, ModelFunction
from pdem.analysis.preparation import MAX_RUNS, check_count, checked_times
from pdem.results import notices
from pdem.running.runner import Runner
from pointsets import InputSpace, PointSet, user_points

MAX_DIMENSION = 30
MAX_TERMS = 2000


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Nodes ``values`` (n, d) in physical units, and ``weights`` (n,) that may be negative."""

    space: InputSpace
    values: Array
    weights: Array

    def moments(
        self, model: ModelFunction, *, times: ArrayLike | None = None, **options: Any
    ) -> tuple[Array, Array]:
        """The response's mean and std. ``options`` are ``vectorized`` and ``executor``."""
        responses = _responses(model, self.space, self.values, times, options)
        mean = np.tensordot(self.weights, responses, 1)
        variance = np.tensordot(self.weights, (responses - mean) ** 2, 1)
        negative = variance < -1e-12 * np.max(responses**2)
        if negative.any():
            notices.warn("The rule gives a negative variance, shown as NaN; raise its order.")
        return mean, np.where(negative, np.nan, np.sqrt(np.abs(variance)))[()]

    def points(self) -> PointSet:
        """The nodes as points for ``analyze``, which negative weights cannot be."""
        return user_points(self.space, self.values, self.weights)


def quadrature(
    inputs: Mapping[str, Any], order: int, *, sparse: bool = False, correlation: Any = None
) -> Quadrature:
    """The Gauss rule with ``order`` + 1 nodes an input, or Smolyak's sparse rule of that level."""
    import chaospy

    check_count("order", order)
    space = InputSpace(inputs, correlation)
    germ, bounded = _germ(space)
    d = space.dimension
    if (math.comb(2 * d + order, order) if sparse else (order + 1) ** d) > MAX_RUNS:
        raise ValueError(
            f"order {order} in {d} dimensions needs over {MAX_RUNS:,} nodes; lower it"
            + ("." if sparse else ", or pass sparse=True.")
        )
    nodes, weights = chaospy.generate_quadrature(order, germ, rule="gaussian", sparse=sparse)
    u = np.where(bounded, special.ndtri((nodes.T + 1) / 2), nodes.T)
    return Quadrature(space, space.to_physical(u), weights)


@dataclass(frozen=True, eq=False)
class PolynomialChaos:
    """A surrogate that is itself a vectorized model. ``coefficients`` has the terms first.

    ``error`` is its leave-one-out RMS error over the response's std.
    """

    space: InputSpace
    basis: Any
    coefficients: Array
    error: float

    vectorized: ClassVar[bool] = True

    @property
    def mean(self) -> Array:
        return self.coefficients[0]

    @property
    def std(self) -> Array:
        return np.sqrt((self.coefficients[1:] ** 2).sum(axis=0))

    def __call__(self, p: Batch, times: Array | None = None) -> Array:
        notices.warn(
            f"The model is a polynomial surrogate with a leave-one-out error of {self.error:.2g} "
            "of the response's std, and more in the tails. No interval includes that error."
        )
        values = np.column_stack(
            [np.reshape(p[name], (len(p[name]), -1)) for name in self.space.inputs]
        )
        return np.tensordot(_terms(self.basis, self.space, values), self.coefficients, 1)


def polynomial_chaos(
    model: ModelFunction,
    points: PointSet,
    order: int,
    *,
    times: ArrayLike | None = None,
    **options: Any,
) -> PolynomialChaos:
    """Fit all terms up to a total degree by least squares on the weighted points.

    ``options`` are ``vectorized`` and ``executor``.
    """
    import chaospy

    check_count("order", order)
    space = points.space
    germ, _ = _germ(space)
    count = math.comb(space.dimension + order, order)
    if count > MAX_TERMS or 2 * count > len(points):
        raise ValueError(
            f"order {order} in {space.dimension} dimensions has {count:,} terms. Lower it to at "
            f"most {MAX_TERMS:,} terms, and give at least two points a term (now {len(points):,})."
        )
    basis = chaospy.generate_expansion(order, germ, normed=True)
    responses = _responses(model, space, points.values, times, options)
    root = np.sqrt(points.weights)[:, None]
    left, singular, right = np.linalg.svd(root * _terms(basis, space, points.values), False)
    if singular[-1] < 1e-10 * singular[0]:
        raise ValueError(f"The points cannot tell the terms of order {order} apart; lower it.")
    target = root * responses.reshape(len(points), -1)
    projected = left.T @ target
    coefficients = right.T @ (projected / singular[:, None])
    left_out = (target - left @ projected) / (1 - (left**2).sum(axis=1, keepdims=True))
    spread = ((target - root * (root * target).sum(axis=0)) ** 2).sum()
    error = math.sqrt((left_out**2).sum() / spread) if spread else 0.0
    return PolynomialChaos(space, basis, coefficients.reshape(count, *responses.shape[1:]), error)


def _bounded(space: InputSpace) -> Array:
    """Whether each coordinate's input levels off in both of its tails."""
    ends = space.to_physical(np.outer([-8, -7, 7, 8], np.ones(space.dimension)))
    ends = ends[:, space.parameter_columns]
    settled = (ends[1] - ends[0] + ends[3] - ends[2]) < 1e-3 * (ends[3] - ends[0])
    return np.pad(settled, (0, space.dimension - len(settled)))


def _germ(space: InputSpace) -> tuple[Any, Array]:
    import chaospy

    if not 1 <= space.dimension <= MAX_DIMENSION:
        raise ValueError(
            f"There are {space.dimension:,} random variables; quadrature and polynomial chaos take "
            f"1 to {MAX_DIMENSION}. Use analyze for more."
        )
    bounded = _bounded(space)
    return chaospy.J(*(chaospy.Uniform(-1, 1) if b else chaospy.Normal() for b in bounded)), bounded


def _terms(basis: Any, space: InputSpace, values: Array) -> Array:
    u = space.to_normal(values)
    return basis(*np.where(_bounded(space), 2 * special.ndtr(u) - 1, u).T).T


def _responses(
    model: ModelFunction,
    space: InputSpace,
    values: Array,
    times: ArrayLike | None,
    options: dict[str, Any],
) -> Array:
    """(n,), (n, k), (n, nt) or (n, nt, k), as the model returns them."""
    axis = checked_times(times)
    responses = Runner(model, times=axis, **options).run(space.unpack(values)).transpose(0, 2, 1)
    if not np.isfinite(responses).all():
        raise ValueError("A response is infinite, so it has no moments; use analyze instead.")
    responses = responses[..., 0] if responses.shape[2] == 1 else responses
    return responses[:, 0] if axis is None else responses
