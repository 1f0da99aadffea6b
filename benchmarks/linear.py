"""What linear models cost beyond their dynamics: the exact crossing curves, and large matrices.

``python -m benchmarks.linear curves`` picks one part. The memory is measured on Linux only.
"""

import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import pdem
import solvers
from benchmarks.measure import best_times, print_table

TIMES = np.linspace(0, 20, 2001)
LOADS = {
    "white noise": pdem.WhiteNoiseLoad(s0=0.01),
    "spectral": pdem.SpectralLoad(
        spectrum=pdem.KanaiTajimi(0.01, 15.0, 0.6),
        omega_max=100.0,
        envelope=pdem.PiecewiseEnvelope(2.0, 10.0, 0.5),
    ),
}


def wrapped(model):
    """The same model as a plain function, of which the analysis cannot know that it is linear."""

    def function(p, times):
        return model(p, times)

    function.extra_inputs, function.vectorized = model.extra_inputs, True
    return function


def curves() -> None:
    rows = []
    for storeys, parameters, repeats in (10, 3, 7), (10, 12, 7), (50, 3, 1):
        names = ["k"] * storeys if parameters == 3 else [f"k{i}" for i in range(storeys)]
        inputs = {"m": pdem.lognormal(mean=1, cov=0.1), "zeta": pdem.lognormal(mean=0.05, cov=0.2)}
        inputs |= {name: pdem.lognormal(mean=20 * storeys**2, cov=0.1) for name in names}
        run = partial(pdem.analyze, inputs=inputs, times=TIMES, threshold=0.3 / storeys, n=256)
        for kind, load in LOADS.items():
            model = pdem.ShearBuilding(
                mass="m",
                stiffness=names,
                zeta="zeta",
                load=load,
                excitation="base",
                response="drift",
            )
            found = {}
            own, plain = best_times(
                lambda model=model, run=run, found=found: found.update(run(model).crossing),
                partial(run, wrapped(model)),
                repeats=repeats,
            )
            rows.append(
                [storeys, parameters, kind, own, plain, own / plain, found["poisson_exact"]]
            )
    header = ["storeys", "parameters", "load", "seconds", "as a function", "ratio", "poisson_exact"]
    print_table(header, rows)


def chain(dof: int) -> dict:
    matrices = solvers.shear_matrices(np.ones(dof), np.full(dof, 20.0 * dof**2), 0.05)
    return dict(zip(("mass", "damping", "stiffness"), matrices, strict=True), excitation="base")


def peak_gigabytes(dof: int) -> float:
    warnings.simplefilter("ignore", pdem.AccuracyWarning)
    model = pdem.LinearSystem(**chain(dof), load=LOADS["white noise"])
    pdem.analyze(model, {}, times=TIMES[:501], threshold=0.2, n=256)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def matrices() -> None:
    # First, since a new process starts with its parent's peak.
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        peak = fresh.submit(peak_gigabytes, 500).result()
    system, times = chain(100), TIMES[:501]
    load = np.random.default_rng(0).normal(size=(256, len(times)))
    model = pdem.LinearSystem(**system, load="f")
    own, alone = best_times(
        partial(model, {"f": load}, times),
        partial(solvers.linear_system, load, times[1], **system),
        repeats=3,
    )
    header = ["LinearSystem of 100, seconds", "its solver", "ratio", "an analysis of 500, peak GB"]
    print_table(header, [[own, alone, own / alone, peak]])


def main() -> None:
    warnings.simplefilter("ignore", pdem.AccuracyWarning)
    for part in matrices, curves:
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()


if __name__ == "__main__":
    main()
