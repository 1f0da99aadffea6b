"""What a tail sampler is told about a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pdem._types import Array

if TYPE_CHECKING:
    from pointsets import PointSet


@dataclass(frozen=True, eq=False)
class LinearLimit:
    """Severity is the largest row of offset + gradient @ u, in absolute value if two-sided."""

    offset: Array
    """(r,)"""
    gradient: Array
    """(r, dimension)"""
    two_sided: bool


@dataclass(frozen=True, eq=False)
class TailProblem:
    """Find P[evaluate(u) > level] for standard normal u."""

    points: "PointSet"
    """The points that have been run already."""
    level: float
    evaluate: Callable[[Array], Array]
    """Runs the model: u (m, dimension) to severity (m,)."""
    linear: LinearLimit | None = None
