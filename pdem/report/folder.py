"""The tables, figures and page that go beside a stored result."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes

from pdem.files.writing import replacing, write_csv
from pdem.report.densities import plot_bands, plot_density, plot_slices, plot_surface
from pdem.report.page import render_page
from pdem.report.reliability import (
    plot_extreme,
    plot_hazard,
    plot_pf_curve,
    plot_points,
    plot_reliability,
)
from pdem.report.style import DPI, file_axes
from pdem.report.tables import TABLE_NAMES, tables
from pdem.results.result import Result


@dataclass(frozen=True)
class _Figure:
    name: str
    plot: Callable[..., Axes]
    caption: str
    needs_time: bool = True
    projection: str | None = None


_FIGURES = (
    _Figure("density", plot_density, "The density of the response as it evolves."),
    _Figure(
        "surface", plot_surface, "The same as a surface, with spikes cut off.", projection="3d"
    ),
    _Figure("slices", plot_slices, "The density at four times."),
    _Figure("bands", plot_bands, "The mean and quantile bands of the response."),
    _Figure("extreme", plot_extreme, "The extreme value's density; the shaded part fails.", False),
    _Figure("extreme_tail", partial(plot_extreme, log=True), "Its tail on a log scale.", False),
    _Figure("reliability", plot_reliability, "Reliability beside crossing theory."),
    _Figure("failure", partial(plot_reliability, log=True), "Its complement on a log scale."),
    _Figure("hazard", plot_hazard, "When failure comes, smoothed over the failed runs."),
    _Figure("pf_curve", plot_pf_curve, "Pf at other thresholds, from the same runs.", False),
    _Figure("points", plot_points, "The points and their weights.", False),
)


def write_folder(result: Result, folder: Path, *, image_format: str = "png") -> None:
    """Write the CSV tables, the figures and report.html, in place of any of an earlier result."""
    written = dict(tables(result))
    for name in TABLE_NAMES:
        if name in written:
            write_csv(folder / f"{name}.csv", written[name])
        else:
            (folder / f"{name}.csv").unlink(missing_ok=True)
    pictures = []
    for figure in _FIGURES:
        if figure.needs_time and result.times is None:
            (folder / f"{figure.name}.png").unlink(missing_ok=True)
            continue
        images = _draw(figure, result, image_format)
        for suffix, image in images.items():
            _write(folder / f"{figure.name}.{suffix}", image)
        pictures.append((figure.caption, images["png"]))
    _write(folder / "report.html", render_page(result, pictures).encode())


def _draw(figure: _Figure, result: Result, other_format: str) -> dict[str, bytes]:
    ax = file_axes(figure.projection)
    figure.plot(result, ax=ax)
    images = {}
    # The PNG comes first, since each drawing nudges the layout.
    for suffix in dict.fromkeys(("png", other_format)):
        image = io.BytesIO()
        with warnings.catch_warnings():
            # A name in a script that the font lacks shows as boxes here, and whole in the page.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            ax.figure.canvas.print_figure(image, format=suffix, dpi=DPI)
        images[suffix] = image.getvalue()
    return images


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)
