"""Figures of reliability over a service life."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from pdem.loads._checks import one_of
from pdem.reliability.design_factors import DesignFactors
from pdem.reliability.service_life import ServiceLife
from pdem.report.style import BLUE, GREY, ORANGE, axes, literal

Curve = Literal["failure", "reliability", "hazard", "first_passage_density"]
_LABELS = {
    "failure": "probability of failure",
    "reliability": "reliability R(t)",
    "hazard": "hazard",
    "first_passage_density": "density of the time to failure",
}


def plot_service_life(
    life: ServiceLife, *, curve: Curve = "failure", label: str = "", ax: Axes | None = None
) -> Axes:
    """One curve over time, with its interval; call again on the same axes to compare."""
    one_of("curve", curve, Curve)
    if life.times is None:
        raise ValueError("This result does not depend on time; give capacity_demand its times.")
    ax = axes(ax)
    values = getattr(life, curve)
    (line,) = ax.plot(life.times, values, label=literal(label))
    if curve in ("failure", "reliability"):
        low, high = (end if curve == "failure" else 1 - end for end in life.failure_interval)
        ax.fill_between(life.times, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    if curve in ("failure", "hazard") and (values > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="time", ylabel=_LABELS[curve])
    if label:
        ax.legend()
    return ax


def plot_design_factors(
    factors: DesignFactors, *, loads: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """The factors on means and on nominal values; ``loads`` names the loads."""
    count = np.size(factors.load_factor)
    names = [f"load {k + 1}" for k in range(count)] if loads is None else list(loads)
    if len(names) != count:
        raise ValueError(f"loads has {len(names)} names for {count} loads; give one each.")
    ax = axes(ax)
    places = np.arange(count + 1)
    on_means = np.r_[factors.capacity_factor, factors.load_factor]
    on_nominal = np.r_[factors.nominal_capacity_factor, factors.nominal_load_factor]
    for shift, heights, color, label in (
        (-0.2, on_means, BLUE, "on means"),
        (0.2, on_nominal, ORANGE, "on nominal values"),
    ):
        ax.bar_label(ax.bar(places + shift, heights, 0.4, color=color, label=label), fmt="%.2f")
    ax.axhline(1.0, color=GREY, linewidth=0.8, zorder=0)
    ax.set_xticks(places, ["capacity", *map(literal, names)])
    ax.set(ylabel="factor", title=f"β = {factors.beta:.2f}, reached {factors.beta_reached:.2f}")
    ax.margins(y=0.1)
    ax.legend(loc="upper left")
    return ax
