"""Sentences on what lies behind a Pf."""

from typing import TYPE_CHECKING

import numpy as np

from pdem.results import responses
from pdem.results.influence import has_noise
from pdem.results.wording import estimate_row, extreme_unit, is_parallel
from pdem.running.reuse import Reuse

if TYPE_CHECKING:
    from pdem.results.result import Result


def response_rows(result: "Result", order: list[int]) -> list[tuple[str, str, str]]:
    found = ((responses.name_of(result, k), result.response_pf[k]) for k in order)
    return [estimate_row(name, pf.value, pf.interval) for name, pf in found]


def _responses_sentence(result: "Result") -> str:
    if result.sample.peaks is None:
        return ""
    order, parallel = responses.by_danger(result), is_parallel(result)
    named = [k for k in (order[::-1] if parallel else order) if result.response_pf[k].value][:3]
    listed = "; ".join(f"{name}, {pf} ({span})" for name, pf, span in response_rows(result, named))
    opening = f"Of the single responses, these fail {'least' if parallel else 'most'} often: "
    aside = " Crossing theory does not apply to a parallel system." * (
        parallel and result.times is not None
    )
    return (opening + listed + "." + aside) if named else aside.strip()


def _inputs_sentence(result: "Result") -> str:
    if not (indices := result.sobol) or len(result.inputs) + len(indices.first_order) < 3:
        return ""
    ranked = sorted(indices.first_order.items(), key=lambda item: -item[1].value)
    listed = "; ".join(
        f"{name}, {share.value:.0%} ({share.interval[0]:.0%} to {share.interval[1]:.0%})"
        for name, share in ranked[:3]
        if share.interval[0] > 0
    )
    if not listed:
        return ""
    noisy = "the load's noise and " * has_noise(result.inputs)
    ending = (
        f"{noisy}interactions carry {indices.rest.value:.0%}"
        if indices.rest
        else "with correlated or joint inputs, the shares overlap"
    )
    opening = f"Of the variance of the {indices.of}, these explain most"
    return f"{opening}: {listed}. {ending.capitalize()}."


def remarks(result: "Result") -> list[str]:
    """Which responses fail and which inputs matter; where guided or saved runs came from."""
    sentences = (_responses_sentence, _inputs_sentence, _guide_sentence, _reuse_sentence)
    return [text for sentence in sentences if (text := sentence(result))]


def _guide_sentence(result: "Result") -> str:
    """How well the guide predicted; nothing if there was none."""
    guide, level = result.guide, result.limit.level
    if guide is None:
        return ""
    if not guide.used:
        return (
            f"The guide ({guide.name}) did not lead to failures, or not well enough, so the method "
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
    facts = result.diagnostics
    return str(Reuse(facts.reused_runs, facts.reused_from, facts.reused_despite))
