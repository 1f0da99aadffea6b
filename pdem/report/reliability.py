"""Figures of the extreme value, of reliability over time, and of the points."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from scipy.stats import rankdata

from pdem._types import Array
from pdem.report.fonts import legible
from pdem.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    VERMILION,
    axes,
    density_label,
    label,
)
from pdem.results import summary
from pdem.results.result import Result

_CROSSING_STYLES = {
    "poisson": (ORANGE, "--"),
    "poisson_gaussian": (PURPLE, ":"),
    "vanmarcke": (GREEN, "-."),
    "poisson_exact": (PURPLE, (0, (6, 1.5))),
    "vanmarcke_exact": (GREEN, (0, (3, 1, 1, 1, 1, 1))),
}
_MOST_POINTS = 4000


@legible
def plot_extreme(result: Result, *, log: bool = False, ax: Axes | None = None) -> Axes:
    """The density of the equivalent extreme value, with the part that fails shaded.

    Args:
        result: Any result.
        log: Use a logarithmic scale, which shows the tail.
        ax: The axes to draw on; by default new ones.

    Returns:
        Those axes.
    """
    ax, extreme, limit = axes(ax), result.extreme, result.limit
    thresholds = threshold_range(result)
    x = np.union1d(extreme.x, [limit.threshold])
    pdf = np.interp(x, extreme.x, extreme.pdf, left=0, right=0)
    ax.plot(x, pdf, color=BLUE, label="PDEM")
    failing = limit.sign * x >= limit.level
    ax.fill_between(x, pdf, where=failing.tolist(), color=VERMILION, alpha=0.3, lw=0)
    if result.verification:
        runs = result.verification.runs
        edges = np.linspace(thresholds[0], thresholds[-1], 51)
        mass = np.histogram(limit.sign * runs.severity, edges, weights=runs.weights)[0]
        ax.stairs(mass / np.diff(edges), edges, color=GREY, label="Monte Carlo check")
    top = pdf.max() or 1.0
    if log:
        ax.set_ylim(min(_least_probability(result) / np.ptp(thresholds), top / 100), 2 * top)
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.set_ylabel(density_label(summary.extreme_unit(result)))
    return _finish_extreme_axes(result, thresholds, ax)


@legible
def plot_pf_curve(result: Result, *, ax: Axes | None = None) -> Axes:
    """Pf against the threshold, with its 95% interval.

    Args:
        result: Any result.
        ax: The axes to draw on; by default new ones.

    Returns:
        Those axes.
    """
    ax, thresholds = axes(ax), threshold_range(result)
    _probability_band(ax, thresholds, *result.pf_curve(thresholds))
    if result.verification:
        check = result.verification.runs.curve(result.limit.sign * thresholds)[0]
        ax.plot(thresholds, _seen(check), color=GREY, ls="--", label="Monte Carlo check")
    ax.set_ylim(_least_probability(result), 1.5)
    ax.set_yscale("log")
    ax.set_ylabel("Pf at this threshold")
    return _finish_extreme_axes(result, thresholds, ax)


@legible
def plot_reliability(result: Result, *, log: bool = False, ax: Axes | None = None) -> Axes:
    """R(t) beside the estimates of Poisson and Vanmarcke.

    Args:
        result: A result with times.
        log: Show 1 − R(t) on a logarithmic scale.
        ax: The axes to draw on; by default new ones.

    Returns:
        Those axes.
    """
    ax, times = axes(ax), _times(result)
    assert result.failure_curve is not None
    pf, low, high = result.failure_curve

    def shown(curve: Array) -> Array:
        return _seen(curve) if log else 1 - curve

    _probability_band(ax, times, *((pf, low, high) if log else (1 - pf, 1 - high, 1 - low)))
    for key, (color, dashes) in _CROSSING_STYLES.items():
        curve = result.crossing_curves.get(key)
        fitted = key in summary.FITTED_GAUSSIAN
        # Where exact moments are known, the fitted ones would only repeat or blur them.
        if (
            curve is None
            or np.isnan(curve).all()
            or (fitted and "poisson_exact" in result.crossing)
        ):
            continue
        name = summary.CROSSING_NAMES[key][0]
        name += " (out of range)" if fitted and not summary.gaussian_fits(result) else ""
        ax.plot(times, shown(curve), color=color, ls=dashes, lw=1.3, label=name)
    if result.verification:
        check = result.verification.failure_curve(len(times))[0]
        ax.plot(times, shown(check), color=GREY, lw=1, label="Monte Carlo check")
    if log:
        largest = np.nanmax([high[-1], *result.crossing.values()])
        ax.set_ylim(min(_least_probability(result), high[-1] / 100), min(3 * largest, 1.5))
        ax.set_yscale("log")
    elif high[-1] < 1e-3:
        ax.yaxis.set_major_formatter(lambda r, _: f"1 − {1 - r:.2g}" if r < 1 - 1e-15 else "1")
        ax.set_ylim(top=1)
    ax.set(xlabel=label("time", result.labels.time_unit), xlim=times[[0, -1]])
    ax.set_ylabel("probability of failure 1 − R(t)" if log else "reliability R(t)")
    ax.legend(fontsize="small")
    return ax


@legible
def plot_hazard(result: Result, *, ax: Axes | None = None) -> Axes:
    """The density of the first-passage time, and the hazard.

    Args:
        result: A result with times.
        ax: The axes to draw on; by default new ones.

    Returns:
        Those axes.
    """
    ax, times, unit = axes(ax), _times(result), result.labels.time_unit
    assert result.first_passage_density is not None and result.hazard is not None
    ax.plot(times, result.first_passage_density, color=BLUE, label="first-passage density")
    ax.plot(times, result.hazard, color=ORANGE, ls="--", label="hazard")
    ax.set(xlabel=label("time", unit), ylabel=density_label(unit, "rate"), xlim=times[[0, -1]])
    ax.set_ylim(bottom=0)
    ax.legend()
    return ax


@legible
def plot_points(result: Result, *, ax: Axes | None = None) -> Axes:
    """The runs, coloured by weight, over the two inputs that most sway the extreme value.

    Args:
        result: Any result.
        ax: The axes to draw on; by default new ones.

    Returns:
        Those axes.
    """
    ax, runs = axes(ax), result.sample.runs
    (x_name, x), (y_name, y) = _point_axes(result)
    used = np.flatnonzero(runs.weights > 0)
    if len(used) > _MOST_POINTS:
        used = np.random.default_rng(0).choice(used, _MOST_POINTS, replace=False)
        ax.set_title(f"{_MOST_POINTS:,} of the runs", loc="right", fontsize="small")
    norm = LogNorm(runs.weights[used].min() / 1.5, runs.weights[used].max() * 1.5)
    for failed, marker, name in ((False, ".", "safe"), (True, "x", "failed")):
        rows = used[(runs.severity[used] > result.limit.level) == failed]
        dots = ax.scatter(x[rows], y[rows], 16, runs.weights[rows], marker=marker, norm=norm)
        dots.set(label=name, linewidth=1.0 if failed else 0.0, rasterized=True)
    if np.ptp(runs.weights[used]) > 1e-9 * runs.weights.max():
        ax.figure.colorbar(dots, ax=ax, label="weight")
    else:
        dots.set(array=None, color=VERMILION)
        ax.set_title(f"each of weight {runs.weights.max():.3g}", loc="left", fontsize="small")
    ax.set(xlabel=x_name, ylabel=y_name)
    ax.legend()
    return ax


def threshold_range(result: Result, count: int = 300) -> Array:
    """Thresholds from the body of the extreme value to a little past the study's own."""
    runs, level = result.sample.runs, result.limit.level
    finite = np.isfinite(runs.severity) & (runs.weights > 0)
    low = high = level
    if finite.any():
        shares = [1e-3, 1 - min(1e-3, max(result.pf / 10, 1e-12))]
        low, high = np.quantile(
            runs.severity[finite], shares, weights=runs.weights[finite], method="inverted_cdf"
        )
    low, high = min(low, level), max(high, level)
    margin = 0.05 * ((high - low) or abs(level) or 1.0)
    return np.sort(result.limit.sign * np.linspace(low - margin, high + margin, count))


def _times(result: Result) -> Array:
    if result.times is None:
        raise ValueError("A static result has no time; use plot_pf_curve.")
    return result.times


def _seen(curve: Array) -> Array:
    return np.where(curve > 0, curve, np.nan)


def _least_probability(result: Result) -> float:
    return (result.pf or result.pf_interval[1]) / 100


def _probability_band(ax: Axes, x: Array, value: Array, low: Array, high: Array) -> None:
    ax.plot(x, _seen(value), color=BLUE, lw=1.8, label="PDEM", zorder=3)
    ax.fill_between(x, low, high, color=BLUE, alpha=0.18, lw=0, label="95% interval")


def _extreme_label(result: Result) -> str:
    return label(summary.extreme_name(result), summary.extreme_unit(result))


def _finish_extreme_axes(result: Result, thresholds: Array, ax: Axes) -> Axes:
    ax.axvline(result.limit.threshold, color=VERMILION, ls="--", lw=1, label="threshold")
    ax.set(xlabel=_extreme_label(result), xlim=thresholds[[0, -1]])
    ax.legend()
    return ax


def _point_axes(result: Result) -> list[tuple[str, Array]]:
    sample, labels, body = result.sample, result.labels, slice(result.diagnostics.points)
    ranks = rankdata(sample.runs.severity[body])
    ranks -= ranks.mean()
    sway = np.abs([ranks @ rankdata(column) for column in sample.parameters[body].T])
    choices = [
        (label(name, labels.input_units.get(name, "")), sample.parameters[:, column])
        for column in np.argsort(-sway, kind="stable")[:2]
        for name in [labels.parameters[column]]
    ]
    choices = choices or [("run", np.arange(len(sample.runs.weights), dtype=float))]
    return [*choices, (_extreme_label(result), result.limit.sign * sample.runs.severity)][:2]
