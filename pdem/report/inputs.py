"""Figures of the inputs: the runs over them, and how much each matters."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from scipy.stats import rankdata

from pdem._types import Array
from pdem.report.fonts import legible
from pdem.report.reliability import extreme_label
from pdem.report.style import BLUE, GREY, VERMILION, axes, label, legend_above, literal
from pdem.results.influence import FEWEST_RUNS, has_noise
from pdem.results.result import Result

_MOST_POINTS, _MOST_BARS = 4000, 14


@legible
def plot_sobol(result: Result, *, ax: Axes | None = None) -> Axes:
    """The largest first-order Sobol' indices of the extreme value, with their 95% intervals.

    Args:
        result: One that has them.
        ax: The axes to draw on; by default new ones.

    Returns:
        Those axes.
    """
    if (indices := result.sobol) is None:
        raise ValueError(
            "This result has no Sobol' indices. They need a random parameter, an extreme value "
            f"that varies, and {FEWEST_RUNS} points or more."
        )
    ax = axes(ax)
    bars = sorted(indices.first_order.items(), key=lambda item: -item[1].value)[:_MOST_BARS]
    colors = [BLUE] * len(bars)
    if indices.rest:
        bars.append(
            ("noise,\ninteractions" if has_noise(result.inputs) else "interactions", indices.rest)
        )
        colors.append("#BBBBBB")
    value, low, high = np.transpose([(share.value, *share.interval) for _, share in bars])
    ax.barh(range(len(bars)), value, 0.7, color=colors)
    ax.errorbar(
        value, range(len(bars)), xerr=[value - low, high - value], ls="none", color=GREY, capsize=2
    )
    ax.set_yticks(range(len(bars)), [literal(name) for name, _ in bars], fontsize="small")
    ax.set(xlim=(0, None), ylim=(len(bars) - 0.3, -0.7))
    ax.set_xlabel(label(f"share of the variance of the {indices.of}"))
    ax.set_ylabel("input" if indices.rest else "input (the shares overlap)")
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
    norm = LogNorm(runs.weights[used].min() / 1.5, runs.weights[used].max() * 1.5)
    weighted = np.ptp(runs.weights[used]) > 1e-9 * runs.weights.max()
    for failed, marker, name, color in (
        (False, ".", "safe", BLUE),
        (True, "x", "failed", VERMILION),
    ):
        rows = used[(runs.severity[used] > result.limit.level) == failed]
        colors = {"c": runs.weights[rows], "norm": norm} if weighted else {"color": color}
        dots = ax.scatter(x[rows], y[rows], 16, marker=marker, **colors)
        dots.set(
            label=f"{name} ({len(rows):,} shown)", linewidth=1.0 if failed else 0.0, rasterized=True
        )
    if weighted:
        ax.figure.colorbar(dots, ax=ax, label="weight")
    ax.set(xlabel=x_name, ylabel=y_name)
    if (point := result.failure_point) is not None:
        style = {"color": "black", "mfc": "white", "ms": 13, "label": "likeliest failure"}
        ax.plot(x[point.run], y[point.run], "*", **style)  # type: ignore[arg-type]
    legend_above(ax)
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
    return [*choices, (extreme_label(result), result.limit.sign * sample.runs.severity)][:2]
