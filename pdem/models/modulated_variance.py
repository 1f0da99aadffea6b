"""The variance of linear responses to a(t)·x(t), where x is stationary, by a few convolutions.

With h the response to a pulse and R the covariance of x, doubled at every lag but 0,

    variance(t) = Σ_v h(v) Σ_τ h(v − τ) · R(τ) a(s) a(s + τ),   where s = t − v.

An envelope's shifts a(s + τ) are combinations Σ_r U_r(s) b_r(τ) of a few shapes. Each term of that
sum is then two convolutions, (a U_r) ∗ (h · (h ∗ R b_r)), whatever the number of harmonics in x.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pdem._types import Array
from pdem.vibration.crossing import quotient
from solvers.threads import checkpoint

_MOST_SHAPES, _MOST_VALUES = 256, 2**21
_TERMS_LEAVE, _ROUGH_TERMS_LEAVE = 3e-4, 3e-3  # of a response's variance
_RATE_COUNTS = 0.2  # Pf depends far less on the variance of the rate
_CHECKED_TIMES = 24
_VALUES_AT_ONCE = 2**16


def fft_length(steps: int) -> int:
    """With which a convolution of two histories does not wrap round."""
    return fft.next_fast_len(2 * steps - 1, real=True)


def with_increments(histories: Array) -> Array:
    """Histories (..., nt) and their changes from the time before, (2, ..., nt)."""
    both = np.stack([histories, histories])
    both[1, ..., 1:] -= histories[..., :-1]
    return both


def _in_single(histories: Array) -> tuple[Array, Array]:
    """Each row over its peak, and that peak. Single precision errs less than the terms left out."""
    peaks = np.abs(histories).max(axis=1, keepdims=True)
    scaled = (histories / np.where(peaks > 0, peaks, 1.0)).astype(np.float32)
    scaled[np.abs(scaled) < 1e-12] = 0  # products that underflow are slow
    return scaled, peaks


@dataclass(frozen=True)
class Shifts:
    """An ``envelope`` (nt,) at s + τ as ``shapes`` (r, nt) of s times ``amounts`` (r, nt) of τ."""

    envelope: Array
    shapes: Array
    amounts: Array

    @classmethod
    def of(cls, envelope: Array, covariances: Array, leave: float) -> "Shifts | None":
        """All but the share ``leave`` of ``covariances`` (n, nt); None for too rough an envelope.

        This is Gram–Schmidt on the shift that is worst met so far. The FFT projects all at once.
        """
        steps, length = len(envelope), fft_length(len(envelope))
        # What comes after the last time has no effect, so it is made to join smoothly.
        longer = np.r_[envelope, 2 * envelope[-1] - envelope[-2::-1]]
        sums, spectrum = np.cumsum(np.r_[0.0, longer**2]), fft.rfft(longer, length)
        unmet = sums[steps:] - sums[:steps]
        weights = (covariances**2).max(axis=0) * np.linspace(1, 1 / steps, steps)
        enough = leave**2 * unmet[0] * weights.sum()
        shapes, amounts = np.empty((2, min(_MOST_SHAPES, 2 + _MOST_VALUES // steps), steps))
        for count in range(len(shapes)):
            if weights @ unmet <= enough:
                return cls(envelope, shapes[:count], amounts[:count])
            lag = int(np.argmax(weights * unmet))
            rest = longer[lag : lag + steps] - amounts[:count, lag] @ shapes[:count]
            rest -= (shapes[:count] @ rest) @ shapes[:count]
            shapes[count] = rest / np.linalg.norm(rest)
            turned = fft.rfft(shapes[count], length).conj()
            amounts[count] = fft.irfft(spectrum * turned, length)[:steps]
            unmet = np.maximum(unmet - amounts[count] ** 2, 0)
        return None


class Modulated:
    """An envelope's ``shifts`` times a stationary process of this ``covariance`` (nt,)."""

    def __init__(self, shifts: Shifts, covariance: Array) -> None:
        self.envelope, self.covariance = shifts.envelope, covariance
        self.peak = np.abs(shifts.envelope).max() or 1.0
        self.length = fft_length(len(covariance))
        doubled = np.r_[covariance[0], 2 * covariance[1:]]
        self.psd = fft.rfft(doubled, self.length).real
        self.of_time = shifts.shapes * shifts.envelope
        self.of_lag = fft.rfft(shifts.amounts * doubled, self.length)

    def variances(self, pulses: Array, rough: bool = False) -> Array:
        """Of the responses and their increments (2, k, nt), from those to ``pulses`` (k, nt)."""
        steps, length = pulses.shape[1], self.length
        pulses, sizes = _in_single(pulses)
        transfers = fft.rfft(pulses, length)
        mixes = self._mixes(transfers, _ROUGH_TERMS_LEAVE if rough else _TERMS_LEAVE)
        of_lag = ((mixes @ self.of_lag.view(float)).view(complex) / self.peak).astype(np.complex64)
        of_time = fft.rfft(mixes @ self.of_time / self.peak, length).astype(np.complex64)
        found, count = np.empty((2, *pulses.shape)), 4 * max(_VALUES_AT_ONCE // (4 * length), 1)
        for rows in (slice(first, first + count) for first in range(0, len(pulses), count)):
            both, transfer = with_increments(pulses[rows]), transfers[rows]
            total = np.zeros((2, *transfer.shape), np.complex64)
            products = np.zeros((2, len(transfer), length), np.float32)
            for lags, times in zip(of_lag, of_time, strict=True):
                checkpoint()
                filtered = fft.irfft(transfer * lags, length)[:, :steps]
                np.multiply(both, with_increments(filtered), out=products[..., :steps])
                term = fft.rfft(products)
                term *= times
                total += term
            found[:, rows] = fft.irfft(total, length)[..., :steps] * (self.peak * sizes[rows]) ** 2
        return found

    def first_sample(self, pulse: Array, extra: Array) -> Array:
        """What ``variances`` lacks if the first sample's response is ``pulse + extra``."""
        start, length = self.envelope[0], self.length
        with_first = fft.rfft(self.envelope * self.covariance, length)
        joint = fft.irfft(fft.rfft(pulse, length) * with_first, length)[:, : pulse.shape[1]]
        own = start * with_increments(extra)
        return own * (2 * with_increments(joint) + self.covariance[0] * own)

    def suits(self, pulses: Array) -> bool:
        """Whether the response that feels the load least agrees with the plain sum at some times.

        One that resonates outside the load's band magnifies whatever the shifts leave out.
        """
        steps, energy = pulses.shape[1], np.cumsum(self.envelope**2)
        gains = np.abs(fft.rfft(pulses, self.length)) ** 2
        pulse = pulses[[np.argmax(quotient(gains.sum(axis=1), gains @ self.psd))]]
        checked = np.searchsorted(energy, energy[-1] * np.linspace(0.02, 0.999, _CHECKED_TIMES))
        ages = checked[:, None] - np.arange(steps)
        shares = with_increments(pulse[0])[:, ages] * (ages >= 0) * self.envelope
        covariances = fft.irfft(fft.rfft(shares, self.length) * self.psd, self.length)[..., :steps]
        found = self.variances(pulse)[:, 0]
        errors = np.abs(found[:, checked] - (shares * covariances).sum(axis=2)).max(axis=1)
        return bool(
            (errors <= _TERMS_LEAVE / np.array([1, _RATE_COUNTS]) * found.max(axis=1)).all()
        )

    def terms(self, pulses: Array) -> int:
        """How many ``variances`` takes for these ``pulses`` (k, nt)."""
        return len(self._mixes(fft.rfft(pulses, self.length), _TERMS_LEAVE))

    def _mixes(self, transfer: NDArray[np.complexfloating], leave: float) -> Array:
        """The few combinations of the terms that these responses feel."""
        gains = (transfer.real**2 + transfer.imag**2).astype(float)
        differencing = np.sin(np.pi * np.arange(gains.shape[1]) / self.length) ** 2
        weights = np.zeros(gains.shape[1])
        for gain, counts in (gains, 1.0), (gains * differencing, _RATE_COUNTS):
            variance = gain @ self.psd
            variance[variance <= 0] = np.inf
            weights += (counts**2 / len(gain) * gain.sum(axis=1) / variance / variance) @ gain
        felt = (self.of_lag * np.sqrt(weights)).view(float)
        strengths, mixes = np.linalg.eigh(felt @ felt.T)
        needed = np.cumsum(strengths) > leave**2 * (self.envelope @ self.envelope)
        return mixes.T[needed]
