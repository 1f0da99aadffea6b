"""Figures of the evolving density of a response."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, MaxNLocator

from pdem._types import Array
from pdem.gdee.density import Density
from pdem.report.fonts import legible
from pdem.report.style import BLUE, COLORS, LINE_STYLES, VERMILION, axes, density_label, label
from pdem.results.result import Labels, Result

_HIDDEN_TAIL = 1e-3
_BAND_TIMES = 4000


@legible
def plot_density(result: Result | Density, *, ax: Axes | None = None) -> Axes:
    """Contours of the density over time, on a logarithmic colour scale.

    Args:
        result: A result with times, or a density.
        ax: The axes to draw on; by default new ones.

    Returns:
        Those axes.

    Examples:
        >>> inputs = {"a": pdem.normal(mean=1.0, std=0.1)}
        >>> result = pdem.analyze(lambda p, t: p["a"] + t, inputs, times=[0, 0.1], threshold=1.2)
        >>> ax = pdem.plot_density(result)
        >>> ax.get_xlabel()
        'time'
    """
    ax, (density, labels) = axes(ax), _density(result)
    t, x, pdf = _coarse(density, 400, 160)
    top = _ceiling(pdf)
    levels = np.geomspace(top / 1000, top, 10)
    shown = np.maximum(pdf.T, top * 1e-5)
    filled = ax.contourf(t, x, shown, levels, norm=LogNorm(), cmap="Blues", extend="max")
    bar = ax.figure.colorbar(filled, ax=ax, ticks=LogLocator(), label=density_label(labels.unit))
    bar.minorticks_off()
    _mark_threshold(result, ax)
    ax.set(xlabel=_time_label(labels), ylabel=_response_label(labels))
    return ax


@legible
def plot_surface(result: Result | Density, *, ax: Any = None) -> Axes:
    """The density as a surface. Spikes are cut off at the top of the box.

    Args:
        result: A result with times, or a density.
        ax: The 3D axes to draw on; by default new ones.

    Returns:
        Those axes.
    """
    ax, (density, labels) = axes(ax, projection="3d"), _density(result)
    t, x, pdf = _coarse(density, 70, 60)
    top = _ceiling(pdf)
    mesh = (*np.meshgrid(t, x, indexing="ij"), np.minimum(pdf, top))
    ax.plot_surface(*mesh, cmap="viridis", rstride=1, cstride=1, lw=0, aa=False, rasterized=True)
    ax.view_init(elev=32, azim=-38)
    ax.set_box_aspect((1.5, 1.2, 0.7), zoom=0.95)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_major_locator(MaxNLocator(4))
    ax.tick_params(labelsize="small")
    ax.set(xlabel=_time_label(labels), ylabel=_response_label(labels), zlim=(0, top))
    ax.set_zlabel(density_label(labels.unit))
    return ax


@legible
def plot_slices(
    result: Result | Density, times: Sequence[float] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The density at some times.

    Args:
        result: A result with times, or a density.
        times: In the result's unit of time; by default the quarters of the duration.
        ax: The axes to draw on; by default new ones.

    Returns:
        Those axes.
    """
    ax, (density, labels) = axes(ax), _density(result)
    wanted = np.linspace(density.t[0], density.t[-1], 5)[1:] if times is None else times
    ends = []
    for index, time in enumerate(wanted):
        stored = density.t[np.abs(density.t - time).argmin()]
        color, dashes = COLORS[index % len(COLORS)], LINE_STYLES[index % len(LINE_STYLES)]
        cut = density.at(time)
        ax.plot(
            cut.x,
            cut.pdf,
            label=f"t = {stored:.4g} {label(labels.time_unit)}",
            color=color,
            ls=dashes,
        )
        ends.append(_occupied(cut.pdf))
    ax.set_xlim(*density.x[_spanning(ends)][[0, -1]])
    ax.set_ylim(bottom=0)
    ax.set(xlabel=_response_label(labels), ylabel=density_label(labels.unit))
    ax.legend()
    return ax


@legible
def plot_bands(result: Result | Density, *, ax: Axes | None = None) -> Axes:
    """The mean of the response, within its central 50%, 90% and 99%.

    Args:
        result: A result with times, or a density.
        ax: The axes to draw on; by default new ones.

    Returns:
        Those axes.
    """
    ax, (density, labels) = axes(ax), _density(result)
    quantiles = density.quantile([0.005, 0.05, 0.25, 0.75, 0.95, 0.995])
    quantiles = np.clip(quantiles, density.x[0], density.x[-1]).T
    # Far more times than pixels are slow to fill, so their envelope is drawn.
    starts = np.arange(0, len(density.t), max(len(density.t) // _BAND_TIMES, 1))
    for band, (share, color) in enumerate(
        (("99", "#DCEBF5"), ("90", "#A9CFE7"), ("50", "#6AAED6"))
    ):
        low = np.minimum.reduceat(quantiles[band], starts)
        high = np.maximum.reduceat(quantiles[-1 - band], starts)
        ax.fill_between(density.t[starts], low, high, color=color, lw=0, label=f"central {share}%")
    name = "mean" if density.outside.max() < 0.01 else "mean of the mass on the grid"
    ax.plot(density.t, density.mean, color=BLUE, lw=1.2, label=name)
    _mark_threshold(result, ax)
    ax.set(xlabel=_time_label(labels), ylabel=_response_label(labels), xlim=density.t[[0, -1]])
    ax.legend(fontsize="small")
    return ax


def _density(result: Result | Density) -> tuple[Density, Labels]:
    if isinstance(result, Density):
        return result, Labels()
    if result.density is None:
        raise ValueError("A static result has no evolving density; use plot_extreme.")
    return result.density, result.labels


def _time_label(labels: Labels) -> str:
    return label("time", labels.time_unit)


def _response_label(labels: Labels) -> str:
    return label(labels.density_of, labels.unit)


def _mark_threshold(result: Result | Density, ax: Axes) -> None:
    if isinstance(result, Density) or result.limit.form != "value":
        return
    threshold, (low, high) = result.limit.threshold, ax.get_ylim()
    levels = [threshold, -threshold] if result.limit.barrier == "double" else [threshold]
    # A far threshold would squeeze the density into a line.
    near = [level for level in levels if 2 * low - high < level < 2 * high - low]
    for index, level in enumerate(near):
        ax.axhline(level, color=VERMILION, ls="--", lw=1, label=None if index else "threshold")
        margin = 0.04 * (high - low)
        ax.set_ylim(min(ax.get_ylim()[0], level - margin), max(ax.get_ylim()[1], level + margin))


def _occupied(pdf: Array) -> slice:
    """The cells that hold all but the far tails of ``pdf`` (nx,), and a few to spare."""
    mass, peak = np.cumsum(np.abs(pdf)), pdf.argmax()
    if not mass[-1] > 0:
        return slice(len(pdf), 0)
    low, high = mass.searchsorted(mass[-1] * np.array([_HIDDEN_TAIL, 1 - _HIDDEN_TAIL]))
    return slice(max(min(low, peak) - 3, 0), min(max(high, peak) + 4, len(pdf)))


def _spanning(parts: list[slice]) -> slice:
    start, stop = min(part.start for part in parts), max(part.stop for part in parts)
    return slice(start, stop) if start < stop else slice(None)


def _coarse(density: Density, times: int, cells: int) -> tuple[Array, Array, Array]:
    """At most about so many times and cells: times are picked, cells are averaged."""
    rows = np.unique(np.linspace(0, len(density.t) - 1, times).round().astype(int))
    occupied = _spanning([_occupied(density.pdf[row]) for row in rows])
    x = density.x[occupied]
    starts = np.arange(0, len(x), max(len(x) // cells, 1))
    sizes = np.diff(starts, append=len(x))
    pdf = np.array([np.add.reduceat(density.pdf[row, occupied], starts) for row in rows])
    return density.t[rows], np.add.reduceat(x, starts) / sizes, pdf / sizes


def _ceiling(pdf: Array) -> float:
    """A top for the scale that the spike of a nearly certain response does not set."""
    peaks = pdf.max(axis=1)
    return float(min(peaks.max(), 2.5 * np.median(peaks)) or peaks.max() or 1.0)
