"""The figure of a fragility curve."""

import numpy as np
from matplotlib.axes import Axes

from pdem.reliability.fragility import Fragility
from pdem.report.fonts import legible
from pdem.report.style import BLUE, axes, literal


@legible
def plot_fragility(curve: Fragility, *, log: bool = False, ax: Axes | None = None) -> Axes:
    """Pf against the intensity, with its 95% band.

    Args:
        curve: The fragility curve.
        log: Use a logarithmic scale for Pf.
        ax: The axes to draw on; by default new ones.

    Returns:
        Those axes.
    """
    ax, order = axes(ax), np.argsort(curve.levels)
    levels, pf = curve.levels[order], curve.pf[order]
    if log:
        pf = np.where(pf > 0, pf, np.nan)
        ax.set_yscale("log")
    ax.plot(levels, pf, "o-", color=BLUE, markersize=3, label="Pf")
    ax.fill_between(
        levels, curve.low[order], curve.high[order], color=BLUE, alpha=0.2, lw=0, label="95% band"
    )
    if not log:
        ax.set_ylim(0, min(1.05 * curve.high.max(), 1.01))
    ax.set_xlabel(literal(curve.intensity))
    ax.set_ylabel("probability of failure, given the intensity")
    ax.legend()
    return ax
