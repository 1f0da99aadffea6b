"""The response of a linear built-in structure to a Gaussian load: stationary, and from rest."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, special

from pdem._checks import increasing, time_step
from pdem._types import Array, Batch
from pdem.loads.envelopes import Envelope
from pdem.loads.excitation import SpectralLoad, WhiteNoiseLoad
from pdem.parameters import resolve
from pdem.vibration.crossing import GaussianMoments, sampled_moments
from pdem.vibration.peak_factors import vanmarcke_bandwidth
from pdem.vibration.quadrature import SpectralIntegrals
from pdem.vibration.spectra import FilteredSpectrum, Spectrum, TabulatedSpectrum, WhiteNoise
from pdem.vibration.stationary import StationaryProcess
from pdem.vibration.time_grid import subdivided

if TYPE_CHECKING:
    from pdem.models.base import Structure

_VALUES_AT_ONCE = 2_000_000
_MOST_VALUES = 5e9


@dataclass(frozen=True)
class _Transfer:
    """H(ω) = direct + Σ residues / (iω − poles), a row for each response."""

    poles: NDArray[np.complex128]
    residues: NDArray[np.complex128]
    direct: Array

    def filtered(self, spectrum: Spectrum, row: int, cutoff: float = math.inf) -> Spectrum:
        residues, direct = self.residues[row], self.direct[row]
        # At high frequencies the sum cancels to its leading term, so that is taken apart.
        leading = residues.sum().real
        leading = leading if abs(leading) > 1e-7 * np.abs(residues).sum() else 0.0

        def gain(omega: Array) -> Array:
            s = np.asarray(1j * np.maximum(omega, 1e-7 * np.abs(self.poles).min()))
            rest = (1 / (s[..., None] - self.poles)) @ (residues * self.poles)
            return np.abs(direct + (leading + rest) / s) ** 2

        peaks = [(abs(pole.imag), -pole.real) for pole in self.poles if pole.imag >= 0]
        return FilteredSpectrum(spectrum, gain, peaks, 0 if direct else 2 if leading else 4, cutoff)


def _transfer(structure: "Structure", p: Batch) -> _Transfer:
    if not structure._is_linear or structure.excitation is None:
        raise ValueError("Give a structure with linear springs, and its excitation.")
    rates, outputs = structure._linear_form(p).state_space(structure.excitation == "base")
    (system, push), (outputs, direct) = ((a[0, :, :-1], a[0, :, -1]) for a in (rates, outputs))
    # A nudge parts the double pole of critical damping.
    system[len(system) // 2 :, : len(system) // 2] *= 1 + 1e-9
    poles, modes = np.linalg.eig(system)
    residues = (outputs @ modes) * np.linalg.solve(modes, push)
    return _Transfer(poles.astype(complex), residues.astype(complex), direct)


def stationary_response(
    load: StationaryProcess, structure: "Structure", *, output: int = 0
) -> StationaryProcess:
    """The steady response of a linear structure to a stationary load.

    Args:
        load: A force or a ground acceleration, as the structure's ``excitation`` says.
        structure: A built-in one with linear springs and fixed parameters.
        output: Which of its responses, counted from 0.

    Returns:
        That response as a process.

    Examples:
        >>> white = pdem.StationaryProcess.from_spectrum(pdem.WhiteNoise(s0=1.0))
        >>> spring = pdem.Oscillator(omega=1.0, zeta=0.5, excitation="force")
        >>> round(pdem.stationary_response(white, spring).std ** 2, 4)  # π·s0/(2ζω³)
        3.1416
    """
    transfer = _transfer(structure, {})
    if not (transfer.poles.real < -1e-10 * np.abs(transfer.poles)).all():
        raise ValueError("A mode is undamped or unstable, so it never settles; give it damping.")
    if not 0 <= output < len(transfer.direct):
        raise ValueError(f"output is {output}; pick from 0 to {len(transfer.direct) - 1}.")
    static = transfer.direct[output] - (transfer.residues[output] / transfer.poles).sum().real
    spectrum = transfer.filtered(load.spectrum, output)
    return StationaryProcess.from_spectrum(spectrum, mean=static * load.mean)


def modulated_response(
    load: StationaryProcess,
    structure: "Structure",
    times: ArrayLike,
    *,
    envelope: Envelope | None = None,
) -> GaussianMoments:
    """The response of a linear structure to envelope(t)·load(t), from its state at time 0.

    Args:
        load: A process of mean 0.
        structure: A built-in one with linear springs and fixed parameters.
        times: Increasing times (nt,) from 0 on. They need not resolve the motion.
        envelope: By default the load is switched on at time 0.

    Returns:
        The moments (nt, k) of the responses and of their rates.
    """
    times = increasing("times", times)
    if times[0] < 0 or load.mean != 0:
        raise ValueError("Give times from 0 on, and a load of mean 0.")
    count = len(_transfer(structure, {}).direct)
    steady = [stationary_response(load, structure, output=row) for row in range(count)]
    band = max(SpectralIntegrals(each.spectrum).frequency_below(2, 2e-3) for each in steady)
    cycle = max(2 * math.pi * float(each.upcrossing_rate(0.0)) for each in steady)
    steps = math.ceil(times[-1] * max(band / math.pi, cycle / 0.05))
    spectral = SpectralLoad(spectrum=load.spectrum, omega_max=band, envelope=envelope)
    fine = np.linspace(0, times[-1], steps + 1)
    if steps * band * times[-1] * count > _MOST_VALUES:
        raise ValueError(
            "The duration holds too many cycles; shorten it, or use stationary_response."
        )
    found = sampled_moments(fine, *load_moments(replace(structure, load=spectral), {}, fine))
    dense = subdivided(times, steps)
    bandwidth = np.array([each.bandwidth for each in steady])
    return GaussianMoments(dense, *found.resampled(dense)[:5], bandwidth).sampled(times)  # type: ignore[call-arg]


def exact_moments(structure: "Structure") -> tuple[Any, ...]:
    """The ``moments`` and ``moments_cost`` of a ``LinearResponse``, for loads that have them."""
    load = structure.load
    # An heir may have other histories, or several channels.
    if type(load) not in (WhiteNoiseLoad, SpectralLoad):
        return ()

    def cost(p: Batch, times: Array) -> float:
        rows = p[load.noise].shape[1] if isinstance(load, SpectralLoad) else 50
        form = structure._linear_form(p)
        size, responses = form.mass.shape[1], form.readout.shape[1]
        # The bandwidths sum over every pole, near every pole, for every response.
        bandwidths = 160 * size**2 * responses
        return max(rows * len(times) * size, bandwidths)

    return partial(load_moments, structure), cost


def load_moments(structure: "Structure", p: Batch, times: Array) -> tuple[Array, ...]:
    """The exact moments at one point ``p``, under the structure's load as it is simulated."""
    load, dt, steps = structure.load, time_step(times), len(times)
    assert isinstance(load, WhiteNoiseLoad | SpectralLoad)
    mean, pulse = structure.respond(np.eye(2, steps, k=-1), p, dt).transpose(0, 2, 1)
    if isinstance(load, WhiteNoiseLoad):
        strengths = load({**p, load.noise: np.ones((1, steps - 1))}, times) ** 2
        squares = np.stack([pulse - mean, np.diff(pulse - mean, prepend=0)]) ** 2
        summed = fft.irfft(fft.rfft(squares, 2 * steps) * fft.rfft(strengths, 2 * steps))
        variance, increments = np.maximum(summed[..., :steps], 0)
        increments, spectrum, cutoff = increments[:, 1:], WhiteNoise(1.0), math.pi / dt
    else:
        omega, stds = load.harmonics(p, times)
        powers = np.ravel(stds) ** 2
        shape = resolve(load.scale, p, "scale") * (load.envelope or np.ones_like)(times)
        variance, increments = np.zeros_like(mean), np.zeros_like(mean[:, 1:])
        size = max(_VALUES_AT_ONCE // (2 * mean.size), 1)
        for start in range(0, len(omega), size):
            some = slice(start, start + size)
            turns = np.exp(1j * dt * omega[some, None]) * np.ones(steps)
            waves = np.cumprod(turns, axis=1) * shape
            responses = structure.respond(np.vstack([waves.real, waves.imag]), p, dt)
            responses = responses.transpose(0, 2, 1) - mean
            variance += np.tensordot(np.tile(powers[some], 2), responses**2, 1)
            increments += np.tensordot(np.tile(powers[some], 2), np.diff(responses) ** 2, 1)
        table = TabulatedSpectrum(omega.tolist(), powers.tolist(), sided="one")
        spectrum, cutoff = table, math.inf  # type: ignore[assignment]
    bandwidth = _bandwidths(_transfer(structure, p), spectrum, cutoff, times[-1] - times[0])
    return mean, variance, increments, bandwidth


def _bandwidths(transfer: _Transfer, spectrum: Spectrum, cutoff: float, duration: float) -> Array:
    # Vanmarcke's equivalent damping: a response from rest is broader than the stationary one.
    decay = 1 / (2 * duration * special.exprel(2 * duration * np.minimum(transfer.poles.real, 0)))
    poles = -decay + 1j * transfer.poles.imag
    damped = replace(transfer, poles=poles)
    rows = range(len(transfer.direct))
    integrals = [SpectralIntegrals(damped.filtered(spectrum, row, cutoff)) for row in rows]
    return vanmarcke_bandwidth(*([each.moment(order) for each in integrals] for order in range(3)))
