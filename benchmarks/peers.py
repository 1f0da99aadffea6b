"""A problem at a budget, and OpenTURNS' methods on it with every run counted."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pdem._types import Array
from pdem.catalogue import Problem
from pdem.running.simulation import Simulation
from pointsets import InputSpace

METHODS = ("subset", "FORM and importance", "cross-entropy", "NAIS")


@dataclass(frozen=True)
class Case:
    problem: Problem
    threshold: float
    runs: int
    barrier: str = "double"
    points: int | None = None
    method: str = "auto"

    @property
    def pf(self) -> float:
        return self.problem.pf[self.threshold]


def rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def by_openturns(method: str, case: Case, seed: int) -> tuple[float, int]:
    """Pf and the runs it took. Most methods take no budget, so the true Pf sizes their levels."""
    import openturns as ot

    problem, runs = case.problem, 0
    simulation = Simulation.of(problem.model, problem.inputs, problem.times)
    space, times = InputSpace(simulation.inputs), () if problem.times is None else (problem.times,)
    sign = -1 if case.barrier == "lower" else 1

    def severity(u: ot.Sample) -> Array:
        nonlocal runs
        runs += len(u)
        if runs > 3 * case.runs:
            raise RuntimeError("far over the budget")
        p = space.unpack(space.to_physical(np.asarray(u)))
        y = problem.model(simulation.arguments(p), *times)
        y = np.abs(y) if case.barrier == "double" else sign * y
        return y.max(axis=tuple(range(1, y.ndim)))[:, None]

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    function = ot.PythonFunction(space.dimension, 1, func_sample=severity)
    # ot.Normal(dimension) runs out of memory with the 1500 variables of white noise.
    normal = ot.JointDistribution([ot.Normal()] * space.dimension)
    response = ot.CompositeRandomVector(function, ot.RandomVector(normal))
    event = ot.ThresholdEvent(response, ot.Greater(), sign * case.threshold)
    levels = int(np.ceil(-np.log10(case.pf)))
    if method == "subset":
        algorithm = ot.SubsetSampling(event)
        algorithm.setConditionalProbability(0.1)
        block, blocks = max(case.runs // levels // 10, 1), 10
    elif method == "FORM and importance":
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(np.random.default_rng(seed).normal(0, 0.1, space.dimension))
        form = ot.FORM(solver, event)
        form.run()
        algorithm = ot.PostAnalyticalImportanceSampling(form.getResult())
        block, blocks = max(case.runs - runs, 10), 1
    else:
        kind = ot.NAIS if method == "NAIS" else ot.StandardSpaceCrossEntropyImportanceSampling
        algorithm, block, blocks = kind(event, 0.25), case.runs // (levels + 1), 1
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(blocks)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), runs


def best_of_openturns(case: Case, seeds: range) -> tuple[str, float]:
    """The method of least RMS error, among those that keep near the budget in most seeds.

    Seeds in which a method raises are left out of its error. Under a load only subset applies.
    """
    found = {}
    for method in METHODS if case.problem.times is None else METHODS[:1]:
        outcomes = []
        for seed in seeds:
            with suppress(RuntimeError, TypeError, ValueError):
                outcomes.append(by_openturns(method, case, seed))
        if len(outcomes) > len(seeds) / 2:
            pf, runs = np.transpose(outcomes)
            if runs.mean() <= 1.3 * case.runs:
                found[f"{method}, {runs.mean():.0f} runs"] = rms(pf / case.pf - 1)
    return min(found.items(), key=lambda item: item[1], default=("none", np.nan))
