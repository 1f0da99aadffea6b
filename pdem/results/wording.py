"""The names and numbers of a result, as text."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pdem.results.result import Result


def probability(value: float) -> str:
    """Three digits, and more where fewer would round up to 1."""
    if 0.999 < value < 1:
        return f"{value:.{min(2 - math.floor(math.log10(1 - value)), 15)}f}"
    return f"{value:.2e}" if 0 < value < 1e-3 else f"{value:.3g}"


def span(interval: tuple[float, float]) -> str:
    return " to ".join(map(probability, interval))


def is_parallel(result: "Result") -> bool:
    return result.limit.system == "parallel" and result.diagnostics.responses > 1


def extreme_name(result: "Result", response: str = "") -> str:
    """What the extreme value, or that of one ``response``, is of: such as 'largest |drift|'."""
    limit, name = result.limit, response or result.labels.response
    name = f"|{name}|" if limit.barrier == "double" else name
    name += {"value": "", "ratio": " / threshold", "margin": " − threshold"}[limit.form]
    worst, best = ("smallest", "largest") if limit.barrier == "lower" else ("largest", "smallest")
    if result.times is None and (response or result.diagnostics.responses == 1):
        return name
    if is_parallel(result) and not response:
        return f"{best} {name}" if result.times is None else f"{best} of the extremes of {name}"
    return f"{worst} {name}"


def extreme_unit(result: "Result") -> str:
    return "" if result.limit.form == "ratio" else result.labels.unit


def failure_condition(result: "Result") -> str:
    relation = "falls below" if result.limit.barrier == "lower" else "exceeds"
    threshold = f"{result.limit.threshold:g} {extreme_unit(result)}".rstrip()
    if is_parallel(result):
        each = extreme_name(result, result.labels.response)
        return f"the {each} {relation} {threshold} in all {result.diagnostics.responses} responses"
    return f"the {extreme_name(result)} {relation} {threshold}"


def estimate_row(name: str, value: float, interval: tuple[float, float]) -> tuple[str, str, str]:
    return name, probability(value) if value else f"< {probability(interval[1])}", span(interval)
