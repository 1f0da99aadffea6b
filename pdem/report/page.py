"""report.html: one file with its figures inside, which needs no network."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from pdem.results import summary
from pdem.results.result import Result
from pdem.results.summary import probability

_FAMILY_NAMES = {
    "norm": "normal",
    "lognorm": "lognormal",
    "gumbel_r": "gumbel",
    "weibull_min": "weibull",
    "invweibull": "frechet",
}
_POINT_SETS = {"gf": "GF", "sobol": "Sobol'", "lhs": "Latin hypercube", "mc": "Monte Carlo"}


def render_page(
    result: Result,
    pictures: Sequence[tuple[str, bytes]],
    problems: Sequence[str],
    replaced: Mapping[str, Any] | None = None,
) -> str:
    """The page, given each figure's caption and PNG, and what went wrong with the other files."""
    environment = Environment(
        loader=PackageLoader("pdem.report", "."), autoescape=True, undefined=StrictUndefined
    )
    parts = dict(  # noqa: C408
        title=result.labels.title or "Reliability analysis",
        key_figures=_key_figures(result),
        answer=summary.answer(result),
        extreme=summary.extreme_sentence(result),
        remarks=summary.remarks(result),
        warnings=[*result.warnings, *problems],
        estimates=(summary.ESTIMATE_HEADER, summary.estimate_rows(result)),
        inputs=[_input_row(result, name, about) for name, about in result.inputs.items()],
        correlations=[
            f"{name} and {other}: {rho:g}"
            for name, about in result.inputs.items()
            for other, rho in about.get("correlation", {}).items()
        ],
        pictures=[(caption, base64.b64encode(png).decode()) for caption, png in pictures],
        diagnostics=_diagnostics(result),
        recipe=_recipe(result),
        study=result.provenance.get("study"),
    )
    return environment.get_template("page.html").render(parts | dict(replaced or {}))


def _key_figures(result: Result) -> list[tuple[str, str]]:
    bound = result.pf_count == 0
    beta = f"{result.beta:.2f}" if np.isfinite(result.beta) else f"< {result.beta_interval[1]:.2f}"
    return [
        ("Probability of failure", summary.estimate_rows(result)[0][1]),
        ("95% interval", summary.estimate_rows(result)[0][2]),
        ("Reliability index β", f"> {result.beta_interval[0]:.2f}" if bound else beta),
        ("Model runs", f"{result.runs:,}"),
    ]


def _numbers(value: Any) -> str:
    if value is None:
        return "none"
    values = np.ravel(value)
    return ", ".join(f"{number:.4g}" for number in values[:12]) + " …" * (len(values) > 12)


def _input_row(result: Result, name: str, about: Mapping[str, Any]) -> tuple[str, ...]:
    family = _FAMILY_NAMES.get(about["family"], about["family"]) or about["kind"]
    if about["size"] > 1:
        family = f"{about['size']:,} × {family}"
    unit = result.labels.input_units.get(name, "")
    return name, family, _numbers(about["mean"]), _numbers(about["std"]), unit


def _diagnostics(result: Result) -> list[tuple[str, str]]:
    facts, runs = result.diagnostics, result.sample.runs
    failed = np.count_nonzero((runs.severity > result.limit.level) & (runs.weights > 0))
    rows = [
        ("Points", f"{facts.points:,}, {_POINT_SETS.get(facts.point_set, facts.point_set)}"),
        ("GF-discrepancy", f"{facts.discrepancy:.3g}"),
        ("Effective size", f"{facts.effective_size:,.0f}"),
        ("Runs past the threshold", f"{failed:,}"),
        ("Runs with no result", f"{len(result.failures):,}"),
        ("Pf by the GDEE, refined grid", probability(result.pf)),
        ("Pf by weighted count", probability(result.pf_count)),
        (
            "Pf on the plotted grid",
            f"{probability(result.pf_on_grid)} ({len(result.extreme.x):,} cells)",
        ),
    ]
    if result.runs > facts.points:
        rows.insert(3, ("Runs in the tail", f"{result.runs - facts.points:,}, {runs.method}"))
    if density := result.density:
        width = density.x[1] - density.x[0]
        imbalance = np.abs(density.pdf.sum(axis=1) * width + density.outside - 1).max()
        rows += [
            ("Response grid", f"{len(density.x):,} cells of {width:.3g}, {facts.scheme}"),
            ("Mass balance, largest error", f"{imbalance:.1e}"),
            ("Mass off the grid, at most", f"{max(density.outside.max(), 0):.3g}"),
        ]
    return rows


def _recipe(result: Result) -> list[tuple[str, str]]:
    provenance = result.provenance
    rows = [("Seed", str(result.diagnostics.seed))]
    if "study_file" in provenance:
        used = {"threshold": provenance["threshold"], **provenance["settings"]}
        settings = ", ".join(f"{key} = {value}" for key, value in used.items() if value is not None)
        rows += [("Study file", provenance["study_file"]), ("Settings as run", settings)]
    versions = provenance.get("versions", {})
    return [*rows, ("Versions", ", ".join(f"{name} {number}" for name, number in versions.items()))]
