"""A fatigue crack that grows by the Paris law until the member breaks."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pdem._checks import one_of, positive, service_times
from pdem._types import Array, Batch
from pdem.fatigue.fracture import CenterCrack, EdgeCrack, critical_length
from pdem.fatigue.multiplier import RateMultiplier
from pdem.fatigue.paris import Crack
from pdem.fatigue.random_stress import Ranges, stress_cycles
from pdem.parameters import Parameter, resolve
from pdem.protocols import Model
from pdem.vibration.spectra import Spectrum
from pdem.vibration.stationary import StationaryProcess
from pointsets import normal_vector

NOISE = "rate_noise"
Response = Literal["length", "ratio", "damage"]
_RESPONSE_NAMES = {
    "length": "crack length",
    "ratio": "crack length / critical length",
    "damage": "fraction of life used",
}


@dataclass(frozen=True)
class CrackGrowth(Model):
    """da/dN = c·ΔK^m from the length ``a0``, with ΔK = geometry·range·√(πa).

    delta_k_threshold: the ΔK up to which it does not grow.
    stress_range, cycle_rate: constant-amplitude cycles, and how many there are in unit time.
    stress_spectrum, cutoff, ranges: instead, a Gaussian stress, its highest frequency in rad/s,
        and how its cycles are counted.
    stress_scale: a factor on either kind of stress range.
    critical: the length at which the member breaks; or give ``toughness`` and ``peak_stress``.
    geometry: the factor Y. From Python, a function of the length will do too.
    multiplier: a random process that multiplies the rate of growth.
    response: the "length" or its "ratio" to the critical one, both inf once the member has broken,
        or the "damage", the fraction of the life used, which stays finite. The default is the
        length, or the ratio where the critical length follows from random inputs.
    """

    c: Parameter
    m: Parameter
    a0: Parameter
    _: KW_ONLY
    stress_range: Parameter | None = None
    cycle_rate: Parameter = 1.0
    stress_spectrum: Spectrum | None = None
    cutoff: float | None = None
    ranges: Ranges = "rayleigh"
    stress_scale: Parameter = 1.0
    critical: Parameter | None = None
    toughness: Parameter | None = None
    peak_stress: Parameter | None = None
    geometry: Parameter | CenterCrack | EdgeCrack = 1.0
    delta_k_threshold: Parameter = 0.0
    multiplier: RateMultiplier | None = None
    response: Response | None = None

    vectorized = True

    def __post_init__(self) -> None:
        if (self.stress_range is None) == (self.stress_spectrum is None):
            raise ValueError("Give either stress_range or stress_spectrum, and not both.")
        if self.stress_spectrum is not None and self.cycle_rate != 1.0:
            raise ValueError("stress_spectrum sets the rate of cycles; leave out cycle_rate.")
        by_toughness = [value is not None for value in (self.toughness, self.peak_stress)]
        if by_toughness != [self.critical is None] * 2:
            raise ValueError("Give either critical, or both toughness and peak_stress.")
        one_of("ranges", self.ranges, Ranges)
        one_of("response", self._response, Response)

    @cached_property
    def _length_limit(self) -> Parameter | None:
        """The critical length as a threshold; None where it follows from random inputs."""
        if self.critical is not None:
            return self.critical
        if any(isinstance(part, str) for part in (self.toughness, self.peak_stress, self.geometry)):
            return None
        return float(self._critical({})[0, 0])

    @property
    def _response(self) -> Response:
        return self.response or ("ratio" if self._length_limit is None else "length")

    @property
    def response_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return (_RESPONSE_NAMES[self._response],)

    def default_criterion(self) -> dict[str, Any]:
        threshold = self._length_limit if self._response == "length" else 1.0
        return {"threshold": threshold, "barrier": "upper"}

    def extra_inputs(self, times: Array | None) -> dict[str, Any]:
        if times is None:
            raise ValueError("A crack grows with time: give the times, or cycles, to follow it.")
        if self.multiplier is None:
            return {}
        return {NOISE: normal_vector(self.multiplier.noise_size(times[-1]))}

    def __call__(self, p: Batch, times: Array) -> Array:
        """The response (n, nt)."""
        times = service_times(times)
        if self.multiplier is not None:
            times = self.multiplier.effective_times(resolve(NOISE, p, "multiplier"), times)
        if self.stress_spectrum is None:
            rate = positive("cycle_rate", self._column("cycle_rate", p))
            stress_range = self._column("stress_range", p)
        else:
            rate, stress_range = self._spectrum_cycles
        crack = Crack.of(
            self._column("c", p),
            self._column("m", p),
            stress_range * positive("stress_scale", self._column("stress_scale", p), or_zero=True),
            self._column("a0", p),
            self._critical(p),
            self._geometry(p),
            self._column("delta_k_threshold", p),
            rayleigh=self.stress_spectrum is not None and self.ranges != "mean",
        )
        if self._response == "damage":
            life = crack.life()
            return np.where(life > 0, rate * times / np.where(life > 0, life, 1.0), np.inf)
        length = crack.length(rate * times)
        return length if self._response == "length" else length / crack.critical

    def _column(self, field: str, p: Batch) -> Array:
        return resolve(getattr(self, field), p, field)[:, None]

    def _geometry(self, p: Batch) -> Any:
        return self.geometry if callable(self.geometry) else self._column("geometry", p)

    def _critical(self, p: Batch) -> Array:
        if self.critical is not None:
            return positive("critical", self._column("critical", p))
        toughness, stress = self._column("toughness", p), self._column("peak_stress", p)
        return critical_length(toughness, stress, geometry=self._geometry(p))

    @cached_property
    def _spectrum_cycles(self) -> tuple[Array, Array]:
        spectrum = self.stress_spectrum
        assert spectrum is not None
        rate, mean_range = stress_cycles(
            StationaryProcess.from_spectrum(spectrum, cutoff=self.cutoff), self.ranges
        )
        return np.array(rate), np.array(mean_range)
