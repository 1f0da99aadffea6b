"""Elastic design spectra, and the PSD that is compatible with one.

A design spectrum is called on periods in seconds, and gives pseudo-accelerations in m/s².
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pdem._checks import fraction, one_of, positive
from pdem._types import Array, Barrier
from pdem.errors import AccuracyWarning
from pdem.records.units import GRAVITY
from pdem.vibration.peak_factors import Method
from pdem.vibration.response_spectra import peak_response
from pdem.vibration.spectra import Spectrum, check_table, oscillator_gain

Soil = Literal["rock", "medium", "soft"]
Ground = Literal["A", "B", "C", "D", "E"]
AccelerationUnit = Literal["g", "m/s2"]

_IS_CORNERS = {"rock": (0.40, 1.00), "medium": (0.55, 1.36), "soft": (0.67, 1.67)}
_IS_DAMPING = (
    (0.0, 0.02, 0.05, 0.07, 0.10, 0.15, 0.20, 0.25, 0.30),
    (3.2, 1.40, 1.00, 0.90, 0.80, 0.70, 0.60, 0.55, 0.50),
)
# The soil factor and the corner periods T_B, T_C and T_D, for ground types A to E.
_EUROCODE = {
    1: (
        (1.0, 0.15, 0.4, 2),
        (1.2, 0.15, 0.5, 2),
        (1.15, 0.2, 0.6, 2),
        (1.35, 0.2, 0.8, 2),
        (1.4, 0.15, 0.5, 2),
    ),
    2: (
        (1.0, 0.05, 0.25, 1.2),
        (1.35, 0.05, 0.25, 1.2),
        (1.5, 0.1, 0.25, 1.2),
        (1.8, 0.1, 0.3, 1.2),
        (1.6, 0.05, 0.25, 1.2),
    ),
}
_KNOTS = 120
_TAPER = 1.5
_MOST_ITERATIONS = 60
_POOR_FIT = 0.1


def _within(periods: ArrayLike, shortest: float, longest: float, name: str) -> Array:
    periods = positive("periods", periods, or_zero=True)
    if (periods < shortest * (1 - 1e-9)).any() or (periods > longest * (1 + 1e-9)).any():
        raise ValueError(f"{name} covers {shortest:g} to {longest:g} s; keep the periods to that.")
    return np.maximum(periods, 1e-300)


@dataclass(frozen=True)
class IS1893:
    """IS 1893 (Part 1):2002. Call it on periods up to 4 s and a damping ratio, for m/s².

    Args:
        pga_g: The peak ground acceleration, in g.
        soil: The kind of site.

    Examples:
        >>> pdem.IS1893(pga_g=0.24)([0.3, 1.0]).round(2)
        array([5.88, 2.35])
    """

    pga_g: float
    soil: Soil = "rock"

    def __call__(self, periods: ArrayLike, damping: float = 0.05) -> Array:
        one_of("soil", self.soil, Soil)
        if not 0 <= damping <= 0.3:
            raise ValueError(f"damping is {damping:g}; IS 1893 covers 0 to 0.3.")
        t, (corner, slope) = _within(periods, 0, 4, "IS 1893"), _IS_CORNERS[self.soil]
        factor = np.interp(damping, *_IS_DAMPING)
        rising = np.interp(t, (0, 0.1), (1, 2.5 * factor))
        shape = np.where(t <= corner, rising, factor * slope / t)
        return GRAVITY * positive("pga_g", self.pga_g) * shape


@dataclass(frozen=True)
class Eurocode8:
    """EN 1998-1:2004's horizontal spectrum, with its recommended values.

    Call it on periods up to 4 s and a damping ratio, for m/s².

    Args:
        ag_g: The design acceleration on ground A, in g.
        ground: The ground type.
        kind: The spectrum's type, 1 or 2.
    """

    ag_g: float
    ground: Ground = "A"
    kind: Literal[1, 2] = 1

    def __call__(self, periods: ArrayLike, damping: float = 0.05) -> Array:
        one_of("ground", self.ground, Ground)
        one_of("kind", self.kind, Literal[1, 2])
        t = _within(periods, 0, 4, "Eurocode 8")
        soil, t_b, t_c, t_d = _EUROCODE[self.kind]["ABCDE".index(self.ground)]
        plateau = 2.5 * max(math.sqrt(0.1 / (0.05 + fraction("damping", damping))), 0.55)
        shape = (
            np.interp(t, (0, t_b), (1, plateau)) * np.minimum(t_c / t, 1) * np.minimum(t_d / t, 1)
        )
        return GRAVITY * positive("ag_g", self.ag_g) * soil * shape


@dataclass(frozen=True)
class ASCE7:
    """ASCE 7's two-period spectrum for 5% damping. Call it on periods in s, for m/s².

    Args:
        sds_g: S_DS, in g.
        sd1_g: S_D1, in g.
        long_period: The transition period T_L, in s.
    """

    sds_g: float
    sd1_g: float
    long_period: float = 8.0

    def __call__(self, periods: ArrayLike, damping: float = 0.05) -> Array:
        if not math.isclose(damping, 0.05):
            raise ValueError(f"damping is {damping:g}; ASCE 7 gives its spectrum for 0.05 only.")
        t = _within(periods, 0, math.inf, "ASCE 7")
        corner = float(positive("sd1_g", self.sd1_g) / positive("sds_g", self.sds_g))
        shape = np.interp(t, (0, 0.2 * corner), (0.4, 1)) * np.minimum(corner / t, 1)
        return (
            GRAVITY
            * self.sds_g
            * shape
            * np.minimum(positive("long_period", self.long_period) / t, 1)
        )


@dataclass(frozen=True, eq=False)
class DesignTable:
    """Your own spectrum, linear between its rows. It is taken to be for the damping in use.

    Args:
        periods: Increasing periods (m,), in s.
        psa: The pseudo-acceleration at each.
        units: Those of ``psa``. A call gives m/s².
    """

    periods: Sequence[float]
    psa: Sequence[float]
    _: KW_ONLY
    units: AccelerationUnit

    def __post_init__(self) -> None:
        one_of("units", self.units, AccelerationUnit)
        check_table(self.periods, self.psa, "period", "pseudo-acceleration")

    def __call__(self, periods: ArrayLike, damping: float = 0.05) -> Array:
        t = _within(periods, self.periods[0], self.periods[-1], "The table")
        return np.interp(t, self.periods, self.psa) * (GRAVITY if self.units == "g" else 1.0)


DesignSpectrum = IS1893 | Eurocode8 | ASCE7 | DesignTable


@dataclass(frozen=True, eq=False)
class CompatibleSpectrum(Spectrum):
    """The PSD of a stationary ground acceleration, in m²/s³, that has a given response spectrum.

    Args:
        design: That spectrum.
        duration: Of the motion, in s.
        damping: The oscillators' damping ratio.
        probability: That with which the spectrum is not exceeded.
        barrier: "double" for the peak of |x|, and "upper" for that of x.
        method: The crossing theory of the peak factor.
        shortest: The shortest period of the fit, in s.
        longest: The longest. The PSD tapers to zero outside them.
    """

    design: DesignSpectrum
    duration: float
    _: KW_ONLY
    damping: float = 0.05
    probability: float = 0.84
    barrier: Barrier = "double"
    method: Method = "poisson"
    shortest: float = 0.04
    longest: float = 4.0

    def __post_init__(self) -> None:
        positive("duration", self.duration)
        fraction("damping", self.damping)
        if not 0 < self.shortest < self.longest < math.inf:
            raise ValueError("Give periods with 0 < shortest < longest.")

    @property
    def periods(self) -> Array:
        """Those of the fit, rising."""
        return np.geomspace(self.shortest, self.longest, _KNOTS)

    @property
    def misfit(self) -> Array:
        """This PSD's response spectrum over the design one, less 1, at ``periods``."""
        return self._fit[1][::-1]

    @property
    def knots(self) -> Array:
        # A PSD cut off at the first and last resonances would need a spike at each.
        fitted = 2 * np.pi / self.periods[::-1]
        return np.r_[fitted[0] / _TAPER, fitted, fitted[-1] * _TAPER]

    @property
    def upper(self) -> float:
        return float(self.knots[-1])

    def _density(self, omega: Array) -> Array:
        return np.interp(omega, self.knots, np.pad(self._fit[0], 1))

    @cached_property
    def _fit(self) -> tuple[Array, Array]:
        support = self.knots
        knots = support[1:-1]
        target = positive("The design spectrum", self.design(self.periods[::-1], self.damping))
        # The moments are linear in the PSD at the knots; the grid resolves every resonance.
        parts = math.ceil(8 * math.log(support[-1] / support[0]) / self.damping)
        edges = np.geomspace(support[0], support[-1], min(max(parts, 1000), 50_000))
        omega = (edges[1:] + edges[:-1]) / 2
        gains = 2 * np.diff(edges) * oscillator_gain(omega / knots[:, None], self.damping)
        powers = np.vander(omega, 3, increasing=True)

        def ratio(psd: Array) -> Array:
            moments = (gains @ (np.interp(omega, support, np.pad(psd, 1))[:, None] * powers)).T
            peaks = peak_response(
                moments, self.duration, self.probability, self.barrier, self.method
            )
            return peaks / target

        # From σ² = πS/(2ζω³) and a peak factor of 3.
        psd = 2 * self.damping / (np.pi * knots) * (target / 3) ** 2
        found, error = ratio(psd), np.inf
        for _ in range(_MOST_ITERATIONS):
            psd = psd / found**2
            found, before = ratio(psd), error
            error = np.abs(found - 1).mean()
            # Further steps would only roughen the PSD at the spectrum's corners.
            if error > 0.98 * before:
                break
        poor = np.abs(found - 1) > _POOR_FIT
        if poor.any():
            periods = 2 * np.pi / knots[poor]
            warnings.warn(
                f"No PSD was found for this design spectrum between {periods.min():.3g} and "
                f"{periods.max():.3g} s: it misses by up to {np.abs(found - 1).max():.0%} there.",
                AccuracyWarning,
                stacklevel=2,
            )
        return psd, found - 1
