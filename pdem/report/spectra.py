"""Figures of spectra."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from pdem.report.style import BLUE, axes, plot_curves
from pdem.vibration.spectra import Spectrum


def plot_psd(spectrum: Spectrum, omega: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """The two-sided density at the frequencies ``omega`` in rad/s."""
    ax = axes(ax)
    ax.plot(omega, spectrum(omega), color=BLUE)
    ax.set(xlabel="frequency (rad/s)", ylabel="two-sided PSD, per rad/s", ylim=(0, None))
    return ax


def plot_response_spectrum(
    periods: ArrayLike, spectra: Mapping[str, ArrayLike], *, ax: Axes | None = None
) -> Axes:
    """Pseudo-accelerations in m/s², by their names."""
    ax = plot_curves(np.asarray(periods), spectra, ax)
    ax.set(xlabel="period (s)", ylabel="pseudo-acceleration (m/s²)", ylim=(0, None))
    return ax
