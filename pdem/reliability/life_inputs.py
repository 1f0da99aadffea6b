"""Checks of the numbers that service-life and fatigue functions are given."""

import numpy as np
from numpy.typing import ArrayLike

from pdem._types import Array


def positive(value: ArrayLike, name: str, *, zero: bool = False, infinite: bool = False) -> Array:
    """``value`` as floats, all above 0; ``zero`` and ``infinite`` admit those two as well."""
    values = np.asarray(value, dtype=float)
    valid = (values >= 0 if zero else values > 0) & (infinite | np.isfinite(values))
    if not valid.all():
        wanted = "zero or positive" if zero else "positive"
        raise ValueError(
            f"{name} must be {wanted}{'' if infinite else ' and finite'}, but has the value "
            f"{values[~valid][0]:g}. Correct it or, if it is random, give it a distribution "
            "on positive values, such as a lognormal."
        )
    return values


def service_times(times: ArrayLike, name: str = "times") -> Array:
    """Increasing times (nt,), counted from the start of service."""
    values = np.atleast_1d(np.asarray(times, dtype=float))
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError(f"{name} must be one row of finite numbers, such as [0, 10, 20].")
    if values[0] < 0 or (np.diff(values) <= 0).any():
        raise ValueError(
            f"{name} must increase from 0 or later. Count from the start of service, sort them "
            "and remove repeats."
        )
    return values
