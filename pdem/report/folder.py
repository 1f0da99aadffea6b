"""The tables, figures and page that go beside a stored result."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from pdem.files.writing import replacing, write_csv
from pdem.report.damage import DamageReport
from pdem.report.densities import plot_bands, plot_density, plot_slices, plot_surface
from pdem.report.guide import plot_guide
from pdem.report.inputs import plot_points, plot_sobol
from pdem.report.page import render_page
from pdem.report.reduced import plot_dr_pdee
from pdem.report.reliability import (
    plot_extreme,
    plot_hazard,
    plot_pf_curve,
    plot_reliability,
)
from pdem.report.responses import plot_joint, plot_responses
from pdem.report.style import file_axes, image_of
from pdem.report.tables import TABLES, response_table
from pdem.results.responses import name_of
from pdem.results.result import Result

_MOST_OF_A_KIND = 12
_NUMBERED = re.compile(r"(density|joint)_[1-9]\d{0,3}\.png|response_[1-9]\d{0,3}\.csv")
"""Files of which an earlier result may have had more."""


@dataclass(frozen=True)
class _Figure:
    name: str
    plot: Callable[..., Axes]
    caption: str
    applies: Callable[[Result], bool] = lambda result: result.times is not None
    projection: str | None = None


def _always(result: Result) -> bool:
    return True


def _several(result: Result) -> bool:
    return result.sample.peaks is not None


def _has_pair(result: Result) -> bool:
    """Whether any run has finite extremes, without which there is no joint density."""
    peaks = result.sample.peaks
    return peaks is not None and bool(np.isfinite(peaks).all(axis=1) @ result.sample.runs.weights)


_FIGURES = (
    _Figure("density", plot_density, "The density of the response as it evolves."),
    _Figure(
        "surface", plot_surface, "The same as a surface, with spikes cut off.", projection="3d"
    ),
    _Figure("slices", plot_slices, "The density at four times."),
    _Figure("bands", plot_bands, "The mean and quantile bands of the response."),
    _Figure(
        "extreme", plot_extreme, "The extreme value's density; the shaded part fails.", _always
    ),
    _Figure("extreme_tail", partial(plot_extreme, log=True), "Its tail on a log scale.", _always),
    _Figure(
        "reliability",
        plot_reliability,
        "Reliability, beside those crossing estimates that are near enough to show.",
    ),
    _Figure("failure", partial(plot_reliability, log=True), "Its complement on a log scale."),
    _Figure(
        "hazard",
        plot_hazard,
        "The rate of failure among survivors, smoothed over the failed runs. A rise or fall "
        "within the band may be noise.",
    ),
    _Figure("pf_curve", plot_pf_curve, "Pf at other thresholds, from the same runs.", _always),
    _Figure(
        "dr_pdee",
        plot_dr_pdee,
        "The density by DR-PDEE beside PDEM's. Beyond the runs it is an extrapolation, whose error "
        "the band does not cover.",
        lambda result: result.reduced is not None,
    ),
    _Figure(
        "responses", plot_responses, "Pf of each response alone, with its 95% interval.", _several
    ),
    _Figure(
        "joint",
        plot_joint,
        "The joint density of two responses' extremes. Each region holds the share named.",
        _has_pair,
    ),
    _Figure(
        "sobol",
        plot_sobol,
        "First-order Sobol' indices, with 95% intervals.",
        lambda result: result.sobol is not None,
    ),
    _Figure("points", plot_points, "The points and their weights.", _always),
    _Figure(
        "guide",
        plot_guide,
        "What the guide foretold, against the real runs.",
        lambda result: result.guide is not None,
    ),
)


def _figures_asked_for(result: Result) -> Iterator[_Figure]:
    """Those of ``density_of`` and ``joint_at``. Responses count from 1, as in a study file."""
    for response in list(result.densities)[1:_MOST_OF_A_KIND]:
        caption = f"The density of {name_of(result, response)} as it evolves."
        yield _Figure(f"density_{response + 1}", partial(plot_density, response=response), caption)
    for index, time in enumerate(
        result.snapshots.times[:_MOST_OF_A_KIND] if result.snapshots else ()
    ):
        caption = f"The joint density of two responses at t = {time:g} {result.labels.time_unit}"
        yield _Figure(
            f"joint_{index + 1}", partial(plot_joint, at=time), caption.rstrip() + ".", _has_pair
        )


def write_folder(result: Result, folder: Path, *, image_format: str = "png") -> None:
    """Write the CSV tables, the figures and report.html, in place of any of an earlier result.

    A file that cannot be made gives a warning, there and on the page, and the rest are written.
    """
    problems: list[str] = []
    pictures, damage = [], DamageReport(result)
    with warnings.catch_warnings(record=True) as raised:
        # Our own warning names all the characters at once, and the remedy.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        warnings.filterwarnings("ignore", "Creating legend .* slow")
        for path in folder.glob("*_*"):
            if _NUMBERED.fullmatch(path.name):
                with suppress(OSError):
                    path.unlink()
        more = {
            f"response_{k + 1}": partial(response_table, response=k)
            for k in list(result.densities)[1:]
        }
        for name, table in (TABLES | ({} if damage.averaged else more) | damage.tables).items():
            with _attempt(folder / f"{name}.csv", problems) as path:
                if columns := table(result):
                    write_csv(path, columns)
                else:
                    path.unlink(missing_ok=True)
        asked = () if damage.averaged else _figures_asked_for(result)
        for figure in (*(_Figure(*each) for each in damage.figures), *_FIGURES, *asked):
            # The PNG comes first, since each drawing nudges the layout.
            ax = None
            for suffix in dict.fromkeys(("png", image_format)):
                with _attempt(folder / f"{figure.name}.{suffix}", problems) as path:
                    if not figure.applies(result) or (damage.averaged and figure in _FIGURES):
                        path.unlink(missing_ok=True)
                        continue
                    ax = ax or figure.plot(result, ax=file_axes(figure.projection))
                    image = image_of(ax, suffix)
                    if suffix == "png":
                        pictures.append((figure.caption, image))
                    _write(path, image)
        with _attempt(folder / "report.html", problems) as path:
            _write(path, render_page(result, pictures, problems, damage.page(problems)).encode())
    for warning in {str(each.message): each.message for each in raised}.values():
        warnings.warn(warning, stacklevel=2)
    for problem in problems:
        warnings.warn(problem, stacklevel=2)


@contextmanager
def _attempt(path: Path, problems: list[str]) -> Iterator[Path]:
    """Note a failure to write ``path``, and leave no earlier file that would pass for the new."""
    try:
        yield path
    except Exception as error:
        with suppress(OSError):
            path.unlink()
        reason = f"{type(error).__name__}: {error}".rstrip(":. ")
        left = " The file now there is OLD, and may be of another result." * path.is_file()
        problems.append(
            f"{path.name} was not written ({reason}).{left} Run 'pdem report' on the folder to try "
            "again."
        )


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)
