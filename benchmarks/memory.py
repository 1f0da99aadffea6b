"""Studies near the memory limit, run and stored under a cap of 4 GB of address space. Linux only.

``python -m benchmarks.memory grid runs`` picks some of them.
"""

import re
import resource
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import pdem
from benchmarks.measure import print_table
from pdem.report.folder import write_folder

INPUTS = {"a": pdem.lognormal(mean=6.28, cov=0.05)}
SHORT, LONG = np.linspace(0, 10, 1001), np.linspace(0, 2000, 200_001)


def waves(count, times, **options):
    def model(p, t):
        return np.multiply.outer(np.sin(np.multiply.outer(p["a"], t)), np.linspace(0.5, 1, count))

    # A threshold of 0 makes the engine hold the most copies.
    thresholds = [0.0] + [0.9] * (count - 1)
    return model, INPUTS, {"times": times, "threshold": thresholds, "barrier": "upper", **options}


def building(storeys, times, **options):
    load = pdem.HarmonicLoad(omega="a")
    model = pdem.ShearBuilding(
        mass=1.0, stiffness=[2e4] * storeys, zeta=0.05, load=load, excitation="base", **options
    )
    return model, INPUTS, {"times": times, "threshold": 0.1, "n": 128}


def noisy(storeys, times, **options):
    load = pdem.SpectralLoad(spectrum=pdem.WhiteNoise(0.01), omega_max=30.0)
    model = pdem.ShearBuilding(
        mass=1.0, stiffness=[2e4] * storeys, zeta=0.05, load=load, excitation="base"
    )
    return model, {}, {"times": times, "threshold": 0.3, **options}


def many_inputs(count):
    inputs = {f"a{index}": INPUTS["a"] for index in range(count)}
    options = {"threshold": 7.0, "n": 10**6, "point_set": "sobol", "vectorized": True}
    return lambda p: p["a0"], inputs, options


CASES = {
    "long": ("8 responses, 200,000 steps", waves(8, LONG, n=96, grid=np.linspace(-2, 2, 200))),
    "wide": ("7000 responses, 1000 steps", waves(7000, SHORT, n=40, vectorized=True)),
    "grid": ("134,000 cells, 1000 steps", waves(2, SHORT, n=64, grid=134_000)),
    "roof": ("the roof of 20 storeys, 200,000 steps", building(20, LONG, outputs=[20])),
    "tall": ("50 storeys, 200,000 steps", building(50, LONG)),
    "halfspaces": (
        "half-spaces of 100 storeys, 4000 steps",
        noisy(100, np.linspace(0, 6, 4001), n=32, max_runs=100),
    ),
    "runs": ("1,000,000 runs of 80 inputs, stored only", many_inputs(80)),
}


def peak(name):
    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
    warnings.filterwarnings("error", ".* was not written")
    warnings.simplefilter("ignore", pdem.AccuracyWarning)
    title, (model, inputs, options) = CASES[name]
    try:
        result, outcome = pdem.analyze(model, inputs, **options), "fits"
    except ValueError as refusal:
        outcome = "refused: " + re.findall(r"[\d.]+ GB", str(refusal))[0]
    else:
        with tempfile.TemporaryDirectory() as folder:
            pdem.save(result, folder)
            if result.times is not None:
                write_folder(result, Path(folder))
    status = Path("/proc/self/status").read_text()
    sizes = (int(re.findall(rf"{key}:\s*(\d+)", status)[0]) / 2**20 for key in ("VmHWM", "VmPeak"))
    return title, outcome, *sizes


if __name__ == "__main__":
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        header = ("study", "outcome", "resident GB", "address space GB")
        print_table(header, pool.map(peak, sys.argv[1:] or CASES))
