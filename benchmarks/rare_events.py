"""Error and coverage of small failure probabilities, beside OpenTURNS' subset sampling.

python -m benchmarks.rare_events [--seeds N] [--method M] [--no-peer] [PROBLEM ...]

The default is the reference problems; "awkward" names all those of awkward_limits.
"""

import argparse
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np

import pdem
from benchmarks.awkward_limits import LIMITS, Limit
from benchmarks.measure import print_table
from benchmarks.peers import Case, by_openturns, rms
from pdem import catalogue
from pdem.catalogue import Problem


def black_box(problem: Problem) -> Problem:
    """The same problem, with its linearity hidden inside a plain function."""
    model = problem.model
    inputs = {**problem.inputs, **model.extra_inputs(problem.times)}
    return replace(problem, model=lambda p, times: model(p, times), inputs=inputs)


def awkward_case(limit: Limit) -> Case:
    problem = Problem(
        model=lambda p: limit.severity(p["u"]),
        inputs={"u": pdem.normal_vector(limit.dimension)},
        times=None,
        threshold=limit.level,
        pf={limit.level: limit.pf},
        source="closed form",
    )
    return Case(problem, limit.level, 5000, "upper")


def reference_cases() -> dict[str, Case]:
    return {
        "pulse-0.6": Case(catalogue.pulse(0.6), 1.0, 5000),
        "pulse-0.45": Case(catalogue.pulse(0.45), 1.0, 5000),
        "white-noise-black-box": Case(
            black_box(catalogue.white_noise()), 2.0, 10_000, method="subset"
        ),
        "white-noise-2.0": Case(catalogue.white_noise(), 2.0, 2000),
        "white-noise-2.3": Case(catalogue.white_noise(), 2.3, 2000),
        "frame": Case(catalogue.frame(), 0.05, 10_000),
        "frame-4096-points": Case(catalogue.frame(), 0.05, 10_000, points=4096),
    }


def measure(case: Case, seeds: int, method: str | None, peer: bool) -> list[object]:
    found, methods = [], Counter[str]()
    for seed in range(seeds):
        result = case.problem.analyze(
            threshold=case.threshold,
            barrier=case.barrier,
            n=case.points,
            max_runs=case.runs,
            method=method or case.method,
            seed=seed,
        )
        found.append((result.pf, *result.pf_interval, result.runs))
        methods[result.sample.runs.method] += 1
    pf, low, high, runs = np.transpose(found)
    row = [
        case.pf,
        int(runs.max()),
        ", ".join(f"{name} {count}" for name, count in methods.items()),
        float(pf.mean() / case.pf - 1),
        rms(pf / case.pf - 1),
        f"{np.mean((low <= case.pf) & (case.pf <= high)):.0%}",
    ]
    if not peer:
        return [*row, "", ""]
    try:
        theirs, their_runs = np.transpose(
            [by_openturns("subset", case, seed) for seed in range(seeds)]
        )
    except (RuntimeError, TypeError, ValueError) as error:
        return [*row, f"raises {type(error).__name__}", ""]
    return [*row, rms(theirs / case.pf - 1), round(their_runs.mean())]


def main() -> None:
    references = reference_cases()
    cases = references | {name: awkward_case(limit) for name, limit in LIMITS.items()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(cases))
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--method")
    parser.add_argument("--no-peer", action="store_true", help="leave out OpenTURNS")
    options = parser.parse_args()
    given = options.problems or references
    names = [name for word in given for name in (LIMITS if word == "awkward" else [word])]
    if unknown := set(names) - set(cases):
        parser.error(f"no problem named {', '.join(unknown)}; choose from {', '.join(cases)}")

    warnings.simplefilter("ignore", pdem.AccuracyWarning)
    print(f"Relative errors of Pf over {options.seeds} seeds\n")
    header = ["problem", "Pf", "most runs", "method", "bias", "RMS error", "95% interval covers"]
    print_table(
        [*header, "OpenTURNS RMS error", "its mean runs"],
        (
            [name, *measure(cases[name], options.seeds, options.method, not options.no_peer)]
            for name in names
        ),
    )


if __name__ == "__main__":
    main()
