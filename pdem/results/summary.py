"""A result in words and rows, for the terminal, notebooks, JSON and the report."""

import math
from dataclasses import asdict
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from pdem.files.writing import printable

if TYPE_CHECKING:
    from pdem.results.result import Result

ESTIMATE_HEADER = ("Method", "Pf", "95% interval, or what it assumes")
FITTED_GAUSSIAN = ("poisson_gaussian", "vanmarcke")
CROSSING_NAMES = {
    "poisson": ("Poisson, counted rate", "independent crossings"),
    "poisson_gaussian": ("Poisson, Gaussian rate", "independent crossings, Gaussian response"),
    "vanmarcke": ("Vanmarcke", "clumped crossings, Gaussian response"),
    "poisson_exact": ("Poisson, exact moments", "independent crossings"),
    "vanmarcke_exact": ("Vanmarcke, exact moments", "clumped crossings"),
    "bound": ("Bound P0 + E[N]", "an estimate of an upper bound, from the counted crossings"),
}


def probability(value: float) -> str:
    """Three digits, and more where fewer would round up to 1."""
    if 0.999 < value < 1:
        return f"{value:.{min(2 - math.floor(math.log10(1 - value)), 15)}f}"
    return f"{value:.2e}" if 0 < value < 1e-3 else f"{value:.3g}"


def _span(interval: tuple[float, float]) -> str:
    return " to ".join(map(probability, interval))


def extreme_name(result: "Result") -> str:
    """What the extreme value is the extreme of, such as 'largest |drift|'."""
    limit, name = result.limit, result.labels.response
    name = f"|{name}|" if limit.barrier == "double" else name
    name += {"value": "", "ratio": " / threshold", "margin": " − threshold"}[limit.form]
    if result.times is None and result.diagnostics.responses == 1:
        return name
    return f"{'smallest' if limit.barrier == 'lower' else 'largest'} {name}"


def extreme_unit(result: "Result") -> str:
    return "" if result.limit.form == "ratio" else result.labels.unit


def failure_condition(result: "Result") -> str:
    relation = "falls below" if result.limit.barrier == "lower" else "exceeds"
    threshold = f"{result.limit.threshold:g} {extreme_unit(result)}".rstrip()
    return f"the {extreme_name(result)} {relation} {threshold}"


def answer(result: "Result") -> str:
    """The result in two sentences."""
    opening = f"The probability that {failure_condition(result)} is"
    low, high = result.beta_interval
    if result.pf_count == 0:
        return (
            f"{opening} below {probability(result.pf_interval[1])}, with 95% confidence: none of "
            f"the {result.runs:,} model runs failed. The reliability index β is above {low:.2f}."
        )
    index = f"{result.beta:.2f} ({low:.2f} to {high:.2f})"
    return (
        f"{opening} {probability(result.pf)} (95% interval {_span(result.pf_interval)}), from "
        f"{result.runs:,} model runs. The reliability index β is "
        f"{index if math.isfinite(result.beta) else f'below {high:.2f}'}."
    )


def _estimate_row(name: str, value: float, interval: tuple[float, float]) -> tuple[str, str, str]:
    return name, probability(value) if value else f"< {probability(interval[1])}", _span(interval)


def estimate_rows(result: "Result") -> list[tuple[str, str, str]]:
    """PDEM beside the Monte Carlo check and the crossing estimates."""
    rows = [_estimate_row("PDEM", result.pf, result.pf_interval)]
    if result.verification and (check := result.pf_check):
        name = f"Monte Carlo, {len(result.verification.first_passage):,} more runs"
        rows.append(_estimate_row(name, check.value, check.interval))
    for key, (name, assumption) in CROSSING_NAMES.items():
        value = result.crossing.get(key)
        if value is None:
            continue
        if math.isnan(value):
            rows.append((name, "none", "the response has no finite moments"))
        elif value == 0 and key in ("poisson", "bound"):
            rows.append((name, "none", "no crossing was seen"))
        elif key == "bound" and result.bound_interval:
            rows.append((name, probability(value), _span(result.bound_interval)))
        elif key in FITTED_GAUSSIAN and not gaussian_fits(result):
            rows.append((name, probability(value), "out of range: it misses the counted rate"))
        else:
            rows.append((name, probability(value), assumption))
    return rows


def gaussian_fits(result: "Result") -> bool:
    """False if the Gaussian rate misses the counted one by over twice, beyond sampling error."""
    counted, fitted = (result.crossing.get(key, 0.0) for key in ("poisson", "poisson_gaussian"))
    low, high = result.pf_interval
    if result.pf == 0:
        # Clumping can put Poisson's figure well above Pf, but hardly a hundredfold.
        return fitted <= 100 * high
    return counted * low / 2 <= fitted * result.pf <= counted * high * 2


def extreme_sentence(result: "Result") -> str:
    mean, std = (f"{value:.4g} {extreme_unit(result)}".rstrip() for value in result.extreme_moments)
    return f"The {extreme_name(result)} has a mean of {mean} and a std of {std}."


def remarks(result: "Result") -> list[str]:
    """Where the runs came from, if a guide chose them or they were saved ones."""
    return [text for text in (_guide_sentence(result), _reuse_sentence(result)) if text]


def _guide_sentence(result: "Result") -> str:
    """How well the guide predicted; nothing if there was none."""
    guide, level = result.guide, result.limit.level
    if guide is None:
        return ""
    if not guide.used:
        return (
            f"The guide ({guide.name}) did not predict failure well enough, so the method "
            f"'{result.sample.runs.method}' took the rest of the runs."
        )
    foretold = np.isfinite(guide.predicted)
    right = (guide.predicted > level) == (result.sample.runs.severity > level)
    error = f"{guide.error:.2g} {extreme_unit(result)}".rstrip()
    return (
        f"The guide ({guide.name}) foretold for {right[foretold].mean():.0%} of the last "
        f"{foretold.sum():,} runs whether they would fail"
        + (f"; near the threshold its RMS error was {error}." if guide.error >= 0 else ".")
    )


def _reuse_sentence(result: "Result") -> str:
    """How many runs were saved ones, and from when; nothing if none was."""
    facts = result.diagnostics
    if not facts.reused_runs:
        return ""
    minutes = dict.fromkeys(moment[:16].replace("T", " ") for moment in facts.reused_from)
    when = f", from {' to '.join(minutes)}" if minutes else ""
    opening = f"{facts.reused_runs:,} of the runs were saved ones{when}."
    if facts.reused_despite:
        changes = ", ".join(facts.reused_despite[:5]) + ", ..." * (len(facts.reused_despite) > 5)
        return f"{opening} They were kept on request, although this has changed: {changes}."
    return f"{opening} Not every change to a model can be seen; if in doubt, run with --fresh."


def as_text(result: "Result") -> str:
    rows = [ESTIMATE_HEADER, *estimate_rows(result)]
    widths = [max(len(row[column]) for row in rows) for column in range(2)]
    table = [f"  {a:<{widths[0]}}  {b:<{widths[1]}}  {c}" for a, b, c in rows]
    notes = [f"Warning: {message}" for message in result.warnings]
    lines = [result.labels.title, answer(result), extreme_sentence(result), *table]
    lines += [*remarks(result), *notes]
    return printable("\n".join(filter(None, lines)))


def as_html(result: "Result") -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row(cells, "td") for cells in estimate_rows(result))
    notes = "".join(f"<p><b>Warning:</b> {escape(message)}</p>" for message in result.warnings)
    return (
        f"<p><b>{escape(result.labels.title)}</b></p><p>{escape(answer(result))} "
        f"{escape(extreme_sentence(result))} {escape(' '.join(remarks(result)))}</p>"
        f"<table>{row(ESTIMATE_HEADER, 'th')}{body}</table>{notes}"
    )


def as_dict(result: "Result") -> dict[str, Any]:
    """The figures that ``--json`` prints."""
    mean, std = result.extreme_moments
    content = {
        "pf": result.pf,
        "pf_interval": list(result.pf_interval),
        "pf_is_bound": result.pf_count == 0,
        "beta": result.beta,
        "runs": result.runs,
        "method": result.sample.runs.method,
        "limit": asdict(result.limit),
        "extreme": {"mean": mean, "std": std},
        "crossing": {"poisson": None, "vanmarcke": None} | result.crossing,
        "bound_interval": result.bound_interval and list(result.bound_interval),
        "gaussian_fits": gaussian_fits(result),
        "diagnostics": asdict(result.diagnostics),
        "failed_runs": len(result.failures),
        "warnings": list(result.warnings),
    }
    if guide := result.guide:
        content["guide"] = {key: value for key, value in vars(guide).items() if key != "predicted"}
    if "next_batch" in result.provenance:
        content["next_batch"] = result.provenance["next_batch"]
    if result.verification and (check := result.pf_check):
        content["verification"] = {
            "pf": check.value,
            "pf_interval": list(check.interval),
            "runs": len(result.verification.first_passage),
        }
    return content
