"""The jump model of crack growth (Sobczyk and Spencer 1992)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from pdem._checks import one_of, positive
from pdem._types import Array
from pdem.fatigue.fracture import Geometry
from pdem.fatigue.processes import IndependentIncrements
from pdem.fatigue.random_stress import Ranges, random_stress_life

if TYPE_CHECKING:
    from pdem.vibration.stationary import StationaryProcess

Fit = Literal["curve", "life"]
MANY_JUMPS = 1e6


@dataclass(frozen=True)
class JumpModel(IndependentIncrements):
    """A crack that grows from ``a0`` by exponential jumps at a Poisson ``rate``.

    Lengths include ``a0``, and all arguments of the methods broadcast.
    """

    rate: float
    mean_jump: float
    a0: float = 0.0

    def __post_init__(self) -> None:
        positive("rate", self.rate)
        positive("mean_jump", self.mean_jump)
        positive("a0", self.a0, or_zero=True)

    @classmethod
    def from_paris(
        cls,
        c: float,
        m: float,
        stress: "StationaryProcess",
        a0: float,
        critical: float,
        *,
        endurance_limit: float,
        fit: Fit = "curve",
        ranges: Ranges = "rayleigh",
        geometry: Geometry = 1.0,
        threshold: float = 0.0,
    ) -> "JumpModel":
        """A jump at each stress peak above ``endurance_limit``, sized to follow the Paris law.

        fit: "curve" minimises the mean square gap to the Paris curve over the Paris life. The
            model's mean is a straight line, so its life is the longer one. "life" makes the mean
            life equal to the Paris life.
        """
        one_of("fit", fit, Fit)

        def time_to(length: ArrayLike) -> Array:
            return random_stress_life(
                c, m, stress, a0, length, ranges=ranges, geometry=geometry, threshold=threshold
            )

        life = float(time_to(critical))
        if not 0 < life < np.inf:
            raise ValueError(
                f"The Paris life is {life:g}, so there is no curve to fit. Give a0 below "
                "critical, and a threshold below the initial ΔK."
            )
        rate = float(stress.peak_rate(endurance_limit))
        if not rate * life > 1:
            raise ValueError(
                f"Only {rate * life:.2g} stress peaks pass the endurance_limit within the Paris "
                "life. Lower it; it is a level of the stress itself."
            )
        if fit == "life":
            return cls(rate, (critical - a0) / (rate * life - 1), a0)
        # ∫t·(a − a0) dt by parts, over log a, where the integrand is smooth.
        nodes, weights = special.roots_sh_legendre(64)
        lengths = a0 * (critical / a0) ** nodes
        moment = np.log(critical / a0) * weights @ (lengths * (life**2 - time_to(lengths) ** 2) / 2)
        return cls(rate, float(moment / (rate * life**3 / 3 + life**2)), a0)

    def _rates(self) -> tuple[float, float]:
        return self.rate * self.mean_jump, 2 * self.rate * self.mean_jump**2

    def _increments(self, steps: Array, rng: np.random.Generator) -> Array:
        return rng.gamma(rng.poisson(self.rate * steps), self.mean_jump)

    def mean(self, t: ArrayLike) -> Array:
        return self.a0 + super().mean(t)

    def simulate(self, times: ArrayLike, n: int, *, seed: int = 0) -> Array:
        return self.a0 + super().simulate(times, n, seed=seed)

    def atom(self, t: ArrayLike) -> Array:
        """The probability that the crack is still at ``a0``."""
        return np.exp(-self.rate * positive("t", t, or_zero=True))

    def pdf(self, length: ArrayLike, t: ArrayLike) -> Array:
        """The density of the length beside the atom; it integrates to 1 − ``atom``."""
        come, needed, grown = self._counts(t, length)
        argument, decay = _bessel_parts(come, needed)
        ratio = np.where(argument > 0, 2 * special.i1e(argument) / np.maximum(argument, 1e-300), 1)
        return np.where(grown < 0, 0.0, come / self.mean_jump * ratio * decay)[()]

    def cdf(self, length: ArrayLike, t: ArrayLike) -> Array:
        """The probability that the crack is no longer than ``length``, atom included."""
        come, needed, grown = self._counts(t, length)
        return np.where(grown < 0, 0.0, _race(come, needed)[1])[()]

    def life_cdf(self, t: ArrayLike, critical: ArrayLike) -> Array:
        """The probability that the crack has reached ``critical`` by ``t``."""
        come, needed, grown = self._counts(t, critical)
        return np.where(grown <= 0, 1.0, _race(come, needed)[0])[()]

    def life_pdf(self, t: ArrayLike, critical: ArrayLike) -> Array:
        come, needed, grown = self._counts(t, critical)
        argument, decay = _bessel_parts(come, needed)
        return np.where(grown <= 0, 0.0, self.rate * special.i0e(argument) * decay)[()]

    def life_mean(self, critical: ArrayLike) -> Array:
        _, needed, grown = self._counts(0.0, critical)
        return np.where(grown <= 0, 0.0, (1 + needed) / self.rate)[()]

    def life_std(self, critical: ArrayLike) -> Array:
        _, needed, grown = self._counts(0.0, critical)
        return np.where(grown <= 0, 0.0, np.sqrt(1 + 2 * needed) / self.rate)[()]

    def _counts(self, t: ArrayLike, length: ArrayLike) -> tuple[Array, Array, Array]:
        """The mean numbers of jumps that come by ``t`` and that fit the growth, and the growth."""
        t, grown = np.broadcast_arrays(positive("t", t, or_zero=True), np.subtract(length, self.a0))
        if not np.isfinite(grown).all():
            raise ValueError("A crack length is NaN or infinite; give finite lengths.")
        return self.rate * t, np.maximum(grown, 0.0) / self.mean_jump, grown


def _bessel_parts(come: Array, needed: Array) -> tuple[Array, Array]:
    """The argument z of the Bessel functions, and exp(z − come − needed) without overflow."""
    return 2 * np.sqrt(come * needed), np.exp(-((np.sqrt(come) - np.sqrt(needed)) ** 2))


def _race(come: Array, needed: Array) -> tuple[Array, Array]:
    """P[N > M] and P[N ≤ M] for Poisson N and M with these means, each accurate when small."""
    reach, goal = np.sqrt(2 * come), np.sqrt(2 * needed)
    gap = reach - goal
    # scipy's series for the noncentral chi-square slows down and then fails as its arguments
    # grow; the saddle-point form is by then right to about 1/needed.
    with np.errstate(divide="ignore", invalid="ignore"):
        z = gap - np.where(gap == 0, 1 / goal, np.log1p(gap / goal) / gap) / 2
    far = np.abs(gap) > 38
    series = (needed < MANY_JUMPS) & ~far
    z = np.where(far, gap, z)
    ahead, behind = np.array(special.ndtr(z)), np.array(special.ndtr(-z))
    low, high = series & (gap <= 0), series & (gap > 0)
    ahead[low] = stats.ncx2.cdf(2 * come[low], 2, 2 * needed[low])
    behind[high] = stats.ncx2.sf(2 * come[high], 2, 2 * needed[high])
    return np.where(high, 1 - behind, ahead), np.where(low, 1 - ahead, behind)
