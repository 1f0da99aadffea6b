"""The analysis: points, model runs, densities and reliability."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from pdem._types import Array, Barrier, Model
from pdem.analysis.crossing_estimates import counted_curves, gaussian_curves
from pdem.analysis.evolution import Evolution
from pdem.analysis.exact_crossing import exact_crossing
from pdem.analysis.linear_limit import IMPULSE_RUNS, has_linear_limit, linear_limit
from pdem.analysis.preparation import check_count, checked_times, model_criterion, study_points
from pdem.analysis.run_log import FIRST_BLOCK, RunLog
from pdem.analysis.versions import package_versions
from pdem.gdee.extreme import extreme_density, tail_probability
from pdem.gdee.grid import check_grid
from pdem.gdee.schemes import Scheme, make_limiter
from pdem.models.structures import Structure
from pdem.reliability.criterion import Criterion, Threshold
from pdem.reliability.rare.problem import TailProblem
from pdem.reliability.rare.sampling import TailMethod, sample_tail
from pdem.reliability.weighted_runs import WeightedRuns
from pdem.results import notices
from pdem.results.result import Diagnostics, Labels, Result, Sample
from pdem.running.runner import Runner
from pointsets import InputSpace, PointSet, monte_carlo_points


def analyze(
    model: Model,
    inputs: Mapping[str, Any] | InputSpace | PointSet,
    *,
    times: ArrayLike | None = None,
    threshold: Threshold | None = None,
    barrier: Barrier | None = None,
    n: int | None = None,
    seed: int = 0,
    point_set: Literal["gf", "sobol", "lhs", "mc"] = "gf",
    weights: Literal["auto", "voronoi", "equal"] = "auto",
    correlation: Any = None,
    max_runs: int | None = None,
    method: TailMethod = "auto",
    verify: int | None = None,
    grid: int | ArrayLike | None = None,
    scheme: Scheme = "superbee",
    density_of: int | None = None,
    absorbing: bool = False,
    vectorized: bool = False,
    executor: Executor | None = None,
    on_failure: Literal["stop", "count"] = "stop",
    store: Any = None,
    progress: Callable[[int], None] | None = None,
) -> Result:
    """The response density and the probability that the response passes a threshold.

    model: ``model(p, times)`` returning (nt,) or (nt, k); without times, ``model(p)``.
    inputs: distributions and constants by name, or a ready point set.
    threshold: a number, the name of an input, one of those for each response, or a function of
        time. Several responses form a series system.
    barrier: failure is |Y| > threshold ("double", the default), Y > threshold ("upper") or
        Y < threshold ("lower").
    n, seed, point_set, weights, correlation: the points, as for ``gf_points``.
    max_runs, method: the budget for all runs, and the rare-event method that spends it.
    verify: runs for an independent Monte Carlo check, on top of the budget.
    grid, scheme: the GDEE for the response density, as for ``solve_gdee``.
    density_of: the index of the response whose density is solved; by default the one that comes
        nearest to failing.
    absorbing: also solve for the density of the runs that have not yet failed.
    vectorized: the model takes and returns a leading batch axis.
    executor: runs the model in parallel.
    on_failure: stop at a run that raises or returns NaN, or count it as a failure.
    store: saved runs to reuse and add to.
    progress: called with the number of runs newly finished.
    """
    for name, count in (("n", n), ("max_runs", max_runs), ("verify", verify)):
        check_count(name, count)
    if method not in get_args(TailMethod):
        raise ValueError(f"method is {method!r}; choose from {', '.join(get_args(TailMethod))}.")
    if method != "auto" and max_runs is None:
        raise ValueError(f"method is {method!r}, but it has no runs to spend; give max_runs too.")
    axis = checked_times(times)
    steps = 1 if axis is None else len(axis)

    with notices.collected() as messages:
        points = study_points(
            model, inputs, axis, n, max_runs, seed, point_set, weights, correlation
        )
        space = points.space
        criterion = model_criterion(model, threshold, barrier, axis, space)
        limit = criterion.limit
        runner = Runner(
            model,
            times=axis,
            vectorized=vectorized,
            executor=executor,
            on_failure=on_failure,
            store=store,
            progress=progress,
        )
        new_log = partial(RunLog, runner, space, criterion, steps, parallel=executor is not None)
        log = new_log()

        evolution = None
        if axis is None:
            # Shows a wrong scheme or grid before any run is spent.
            check_grid(grid, 1)
            make_limiter(scheme)
        else:
            evolution = Evolution(
                axis, points, criterion, density_of, absorbing=absorbing, grid=grid, scheme=scheme
            )
        for block in log.run_points(points, moments=axis is not None):
            if block.rows.start == 0:
                first_histories = block.histories[:FIRST_BLOCK].copy()
            if evolution:
                evolution.add(block)
        responses = first_histories.shape[1]

        runs, impulse_runs = WeightedRuns.plain(log.severity, points.weights), 0
        if max_runs is not None and max_runs > len(points) and space.dimension > 0:
            budget, linear = max_runs - len(points), None
            if budget > IMPULSE_RUNS and has_linear_limit(model, space, steps, responses):
                assert isinstance(model, Structure) and axis is not None
                linear, impulse_runs = linear_limit(model, space, axis, criterion), IMPULSE_RUNS
            problem = TailProblem(points, limit.level, log.evaluate, linear)
            runs = sample_tail(problem, runs, budget - impulse_runs, method=method, seed=seed)
        else:
            notices.warn_of_few_failures(runs, limit.level)
            notices.warn_of_cut_tails(points, runs.severity)
        notices.warn_of_lost_runs(runs, runner.failures)

        check = None
        if verify is not None:
            before = len(runner.failures)
            check = _monte_carlo(new_log(), space, verify, seed)
            if lost := len(runner.failures) - before:
                notices.warn(f"{lost} run(s) of the check gave no result and count as failures.")
            notices.warn_of_disagreement(
                runs.exceedance(limit.level), check.runs.exceedance(limit.level)
            )

        density = survivors = None
        crossing: dict[str, Array] = {}
        if axis is not None and evolution and log.moments:
            density, survivors = evolution.densities()
            crossing = counted_curves(log.crossings(runs.weights))
            crossing |= gaussian_curves(log.moments, first_histories, axis, points, criterion)
            crossing |= _exact_curves(model, space, axis, criterion)
        extreme = extreme_density(
            limit.sign * runs.severity,
            runs.weights,
            grid=grid if axis is None else None,
            scheme=scheme,
        )
        pf = tail_probability(runs.severity, runs.weights, limit.level, scheme=scheme)

    return Result(
        pf=pf,
        runs=len(runs.severity) + impulse_runs,
        limit=limit,
        times=axis,
        density=density,
        survivors=survivors,
        extreme=extreme,
        sample=Sample(runs, log.first_passage, log.parameters),
        verification=check,
        crossing_curves=crossing,
        inputs=space.describe(),
        diagnostics=Diagnostics(
            points=len(points),
            point_set=points.method,
            discrepancy=float(points.discrepancy),
            effective_size=float(points.effective_size),
            scheme=scheme if isinstance(scheme, str) else "user's limiter",
            seed=int(seed),
            max_runs=None if max_runs is None else int(max_runs),
            responses=responses,
            reused_runs=runner.reused,
        ),
        failures=tuple(runner.failures),
        warnings=tuple(messages),
        labels=_labels(model, space, responses, (evolution and evolution.response) or 0),
        space=space,
        provenance={"versions": package_versions()},
    )


def _monte_carlo(log: RunLog, space: InputSpace, count: int, seed: int) -> Sample:
    # Another stream than that of an analysis which itself uses Monte Carlo points.
    own_seed = int(np.random.SeedSequence([seed, 1]).generate_state(1)[0])
    points = monte_carlo_points(space, count, seed=own_seed)
    for _ in log.run_points(points):
        pass
    runs = WeightedRuns.plain(log.severity, points.weights)
    return Sample(runs, log.first_passage, log.parameters)


def _exact_curves(
    model: Model, space: InputSpace, times: Array, criterion: Criterion
) -> dict[str, Array]:
    if not (isinstance(model, Structure) and model.linear_gaussian):
        return {}
    return exact_crossing(model, space, times, criterion.thresholds, criterion.limit.barrier)


def _labels(model: Model, space: InputSpace, responses: int, shown: int) -> Labels:
    if isinstance(model, Structure):
        kind, name = str(model.response), model.response_name(shown)
    elif names := getattr(model, "response_names", None):
        kind, name = names[0] if responses == 1 else "response", names[shown]
    else:
        kind, name = "response", "response" if responses == 1 else f"response {shown + 1}"
    return Labels(response=kind, density_of=name, parameters=tuple(space.parameter_labels))
