"""Vanmarcke's bandwidth of responses that are sums of modes, in closed form."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pdem._types import Array
from pdem.vibration.peak_factors import vanmarcke_bandwidth
from pdem.vibration.quadrature import gauss_panels

Complex = NDArray[np.complex128]
_FAR = 20.0  # times the highest frequency: for a pole beyond, the closed form would lose its digits


def modal_bandwidths(
    poles: Complex, residues: Complex, direct: Array, omega: Array, psd: Array, duration: float
) -> Array:
    """Those (n, k) of H = direct + Σ residues / (iω − poles), for a load that lasts ``duration``.

    The ``poles`` are (n, m), the ``residues`` (n, k, m) and ``direct`` (n, k). The ``psd`` (n, nw)
    is linear between the frequencies ``omega`` (nw,), and zero outside them.
    """
    # Vanmarcke's equivalent damping: a response from rest is broader than the stationary one.
    decay = 1 / (2 * duration * special.exprel(2 * duration * np.minimum(poles.real, 0)))
    poles = -decay + 1j * poles.imag
    # In partial fractions, |H|² = direct² + 2·Re Σ residues · H(−pole) / (iω − pole).
    pairs = 1 / (poles.conj()[:, :, None] + poles[:, None])
    mirrored = direct[..., None] - residues.conj() @ pairs
    of_load, of_poles = _integrals(poles, omega, psd)
    of_modes = np.einsum("jnm,nkm->jnk", of_poles, residues * mirrored).real
    return vanmarcke_bandwidth(*of_load * direct**2 + 2 * of_modes)


def _integrals(poles: Complex, omega: Array, psd: Array) -> tuple[Array, Complex]:
    """∫ω^j S dω (3, n, 1) and ∫ω^j S / (iω − pole) dω (3, n, m), for j = 0, 1 and 2."""
    widths, rises = np.diff(omega), np.diff(psd)
    # Simpson's rule is exact for these cubics.
    nodes = np.stack([omega[:-1], omega[:-1] + widths / 2, omega[1:]])
    masses = np.stack([psd[:, :-1], 4 * psd[:, :-1] + 2 * rises, psd[:, 1:]]) * widths / 6
    of_load = np.array([np.einsum("inw,iw->n", masses, nodes**j) for j in range(3)])[..., None]

    roots = -1j * poles  # 1 / (iω − pole) = −i / (ω − root)
    gaps, height = omega - roots.real[..., None], roots.imag[..., None]
    before, after = gaps[..., :-1], gaps[..., 1:]
    # The change of log(ω − root) across each row of the table; log1p keeps a small one's digits.
    squares = gaps**2 + height**2
    growth = widths * (before + after) / np.minimum(squares[..., :-1], squares[..., 1:])
    stretch = np.copysign(np.log1p(np.abs(growth)), growth) / 2
    turn = np.arctan2(height * widths, before * after + height**2)
    slopes = rises / widths
    line = np.stack([psd[:, :-1] - slopes * omega[:-1], slopes], axis=-1)
    sums = stretch @ line + 1j * (turn @ line)
    found = [sums[..., 0] + roots * sums[..., 1] + psd[:, -1:] - psd[:, :1]]
    for moment in of_load[:2]:
        found.append(moment + roots * found[-1])
    of_poles = -1j * np.array(found)

    far = np.abs(poles) > _FAR * omega[-1]
    for run in np.flatnonzero(far.any(axis=1)):
        nodes, masses = (part.ravel() for part in gauss_panels(omega[:-1], omega[1:]))
        powers = np.vander(nodes, 3, increasing=True).T * masses * np.interp(nodes, omega, psd[run])
        for index in np.flatnonzero(far[run]):
            of_poles[:, run, index] = powers @ (1 / (1j * nodes - poles[run, index]))
    return of_load, of_poles
