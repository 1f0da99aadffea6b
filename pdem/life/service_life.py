"""Reliability over a service life: overload of an ageing member, and cumulative damage."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pdem._checks import positive, service_times
from pdem._types import Array, Batch, ModelFunction
from pdem.analysis.engine import analyze
from pdem.life.ageing import CapacityDemand
from pdem.life.two_variables import overload_probability
from pdem.results import notices
from pdem.results.result import Result
from pointsets import InputSpace

DEFAULT_BUDGET = 20_000
_SPENT = 1e-100


@dataclass(frozen=True, eq=False)
class ServiceLife:
    """``pf`` up to each of the ``times``, which is the CDF of the time to failure.

    Without times each figure is one number. ``pf_interval`` is the numerical error of a
    quadrature, or the 95% interval of the general ``analysis``, which is None after a quadrature.
    """

    times: Array
    pf: Array
    pf_interval: tuple[Array, Array]
    life_pdf: Array
    analysis: Result | None = None

    @property
    def reliability(self) -> Array:
        return 1 - self.pf

    @property
    def beta(self) -> Array:
        return -special.ndtri(self.pf)

    @property
    def hazard(self) -> Array:
        return self.life_pdf / np.where(self.reliability > 1e-12, self.reliability, np.nan)


def capacity_demand(
    capacity: Any,
    demand: Any,
    times: ArrayLike | None = None,
    *,
    aging: Any = None,
    amplification: Any = None,
    correlation: Any = None,
    inputs: Mapping[str, Any] | None = None,
    **options: Any,
) -> ServiceLife:
    """The member fails once capacity·aging(t) < Σ demand·amplification(t), from time 0 on.

    capacity, demand: distributions or constants; ``demand`` may be a list of loads.
    aging, amplification: functions of time or shapes; for several loads, one each or one for all.
    correlation: of capacity and demand; or pairs of "capacity", "demand1", "demand2"...
    inputs: further random inputs, which the shapes' parameters name.
    options: those of ``analyze``. Giving any selects the general analysis.
    """
    loads = list(demand) if isinstance(demand, list | tuple) else [demand]
    names = ["demand"] if len(loads) == 1 else [f"demand{i + 1}" for i in range(len(loads))]
    if np.isscalar(correlation):
        correlation = {(name, "capacity"): correlation for name in names} if correlation else None
    variables = dict(zip(names, loads, strict=True)) | {"capacity": capacity} | dict(inputs or {})
    space = InputSpace(variables, correlation)
    model = CapacityDemand("capacity", list(names), aging, amplification)
    asked = service_times(0.0 if times is None else times)

    continuous = not any(getattr(v, "discrete", False) for v in space.variables.values())
    life = None
    if space.width == 2 and continuous and not options:
        life = _by_quadrature(model, space, asked)
    life = life or _by_analysis(model, space, asked, options)
    if times is not None and np.ndim(times) > 0:
        return life
    low, high = life.pf_interval
    return ServiceLife(asked[0], life.pf[0], (low[0], high[0]), life.life_pdf[0], life.analysis)


def _by_quadrature(model: CapacityDemand, space: InputSpace, times: Array) -> ServiceLife | None:
    """None where a fixed capacity meets a load that changes sign, and so has two tails."""
    step = 1e-4 * times[-1]
    before, after = np.maximum(times - step, 0), np.minimum(times + step, times[-1])
    checked = model.checked_times({}, np.unique(np.r_[before, times, after]))
    (_, left), (_, load) = model.terms({}, checked)
    ratio = -load[0] / np.maximum(left[0], _SPENT)
    if ratio.min() < 0 and "capacity" not in space.coordinates:
        return None
    reached = np.stack([np.maximum.accumulate(ratio), np.minimum.accumulate(ratio)], axis=1)
    wanted = reached[np.searchsorted(checked, np.r_[before, times, after])]
    distinct, which = np.unique(wanted, axis=0, return_inverse=True)
    found = np.array([overload_probability(space, *ratios) for ratios in distinct])
    (earlier, pf, later), (_, error, _) = found[which.ravel()].T.reshape(2, 3, -1)
    if error[-1] > 0.01 * pf[-1]:
        notices.warn(f"Pf is only resolved to {error[-1]:.1g}, so quote its interval.")
    density = np.maximum(later - earlier, 0) / np.where(after > before, after - before, 1.0)
    return ServiceLife(times, pf, (np.maximum(pf - error, 0), np.minimum(pf + error, 1)), density)


def _by_analysis(
    model: CapacityDemand, space: InputSpace, times: Array, options: dict[str, Any]
) -> ServiceLife:
    axis = np.union1d(0.0, times)
    budget: dict[str, Any] = {} if "n" in options else {"max_runs": DEFAULT_BUDGET}
    result = analyze(model, space, times=axis if len(axis) > 1 else None, **budget | options)
    pf, low, high = (
        np.atleast_1d(curve)[-len(times) :]
        for curve in result.failure_curve or (result.pf, *result.pf_interval)
    )
    density = result.first_passage_density
    life_pdf = np.zeros(1) if density is None else density[-len(times) :]
    return ServiceLife(times, pf, (low, high), life_pdf, result)


@dataclass(frozen=True)
class _Healing:
    damage: ModelFunction
    rate: float | str

    response_names = ("damage",)

    def __call__(self, p: Batch, times: Array) -> Array:
        dealt = np.asarray(self.damage(p, times), dtype=float)
        rate = positive(
            "healing", p[self.rate] if isinstance(self.rate, str) else self.rate, or_zero=True
        )
        if not rate.any():
            return dealt
        left = dealt.copy()
        for step, dt in enumerate(np.diff(times), start=1):
            # Exact for damage that is dealt evenly over the step.
            new = (dealt[..., step] - dealt[..., step - 1]) * special.exprel(-rate * dt)
            left[..., step] = left[..., step - 1] * np.exp(-rate * dt) + new
        return left


def cumulative_damage(
    damage: ModelFunction,
    inputs: Mapping[str, Any],
    times: ArrayLike,
    *,
    critical: Any = 1.0,
    healing: float | str = 0.0,
    **options: Any,
) -> Result:
    """The first passage of ``damage(p, times)``, the total dealt so far, over a critical value.

    critical: a number, a distribution, or the name of an input.
    healing: a rate, or the name of one; the damage present decays as exp(−healing·t).
    options: those of ``analyze``.
    """
    if isinstance(healing, str) and healing not in inputs:
        raise ValueError(f"healing names the input '{healing}'; add it, or give a number.")
    if not np.isscalar(critical):
        if "critical" in inputs:
            raise ValueError("An input is already called 'critical'; pass critical='critical'.")
        inputs, critical = {**inputs, "critical": critical}, "critical"
    model = _Healing(damage, healing)
    return analyze(model, inputs, times=times, threshold=critical, barrier="upper", **options)
