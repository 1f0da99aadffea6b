"""What guided sampling asks of a guide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pdem._threads import serial_blas
from pdem._types import Array
from pdem.reliability.rare.ledger import Ledger
from pdem.reliability.rare.sampling import TailSampler
from pdem.reliability.weighted_runs import Indices


class NothingToLearn(Exception):
    """The runs so far show nothing that a guide could follow."""


@dataclass(frozen=True)
class Scale:
    """Severities as guides model them: 0 at the threshold, and with the heavy tails drawn in.

    It is linear within ``width`` of ``centre``, and logarithmic beyond.
    """

    level: float
    centre: float
    width: float

    @classmethod
    def choices(cls, severity: Array, level: float) -> list["Scale"]:
        """Scales that may suit these severities. The first is the logarithm, where that exists."""
        finite = severity[np.isfinite(severity)] if np.isfinite(severity).any() else np.zeros(1)
        gap = float(np.median(np.abs(finite - level))) or 1.0
        lowest = min(finite.min(), level)
        shapes = [(0.0, 1e-9 * level)] * bool(lowest > 0)
        shapes += [(level, gap), (level, gap / 8), (level, 8 * gap)]
        # Where many runs tie, a scale that is steep just there would seem to fit them best.
        shapes += [(lowest - gap / 8, gap / 8)] * (len(np.unique(finite)) > 0.9 * len(finite))
        return [cls(level, *shape) for shape in shapes]

    def margin(self, severity: Array) -> Array:
        return np.arcsinh((severity - self.centre) / self.width) - self._origin

    def severity(self, margin: Array) -> Array:
        return self.centre + self.width * np.sinh(np.clip(margin + self._origin, -300, 300))

    def log_slope(self, severity: Array) -> Array:
        return -np.log(np.hypot(severity - self.centre, self.width))

    @property
    def _origin(self) -> float:
        return np.arcsinh((self.level - self.centre) / self.width)


class Guide(ABC):
    """Predicts a run's margin on its ``scale``, and says which runs it would learn from."""

    name: str
    scale: Scale
    explorer: TailSampler
    """What finds the guide's own tail."""
    population: int
    """The states of one exploration."""
    most_evaluations: int
    """What all the explorations for the last batch may take."""
    optimism: float
    """An exploration looks for states that would fail if they lay this many stds higher."""
    reach: float
    """Its std is believed among states up to this many times as common as failure."""
    is_graded = True
    """Whether its margin tells a run's severity, or only the side of the threshold."""
    can_be_replaced = True
    """Whether a sampler without a guide could do better with the runs that it leaves."""

    def __init__(self, ledger: Ledger, rng: np.random.Generator, first: Indices) -> None:
        self.ledger, self.rng = ledger, rng
        self.runs, self.u = first, ledger.body_points(first)
        self.evaluations = 0

    @abstractmethod
    def predict(self, u: Array) -> tuple[Array, Array]:
        """The mean and the std of the margin, each (m,), at u (m, dimension)."""

    @abstractmethod
    def fit(self) -> None:
        """Learn from the ``runs`` at ``u``."""

    @abstractmethod
    def lessons(self) -> Iterator[Array]:
        """Batches of points to run; it is fitted anew before it is asked for the next."""

    @abstractmethod
    def held_out(self) -> tuple[Array, Array]:
        """What ``predict`` would give for each of the ``runs``, had that been left out."""

    @property
    def has_arrived(self) -> bool:
        """Whether a run has failed, or one has come nine tenths of the way from the body."""
        severity, level = self.ledger.severity, self.ledger.level
        if (severity > level).any():
            return True
        usual = np.median(severity[: self.ledger.body_count])
        return bool(self.is_graded and level - severity.max() < 0.1 * (level - usual) < np.inf)

    def heaviness(self, density: Callable[[Array, Array], Array]) -> float:
        """The mean of 1 / density over the failures that it has learned from, each held out."""
        failed = self.ledger.severity[self.runs] > self.ledger.level
        return float((1 / density(*self.held_out()))[failed].sum() / max(failed.sum(), 1))

    def learn(self) -> None:
        lessons = self.lessons()
        while True:
            with serial_blas:
                self.fit()
                u = next(lessons, None)
            if u is None:
                return
            self.runs = np.concatenate([self.runs, self.ledger.run(u)])
            self.u = np.concatenate([self.u, u])
