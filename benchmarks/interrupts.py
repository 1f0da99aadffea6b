"""The seconds from Ctrl-C to the end of a call that would take minutes or hours."""

import _thread
import signal
import threading
import time
import warnings

import numpy as np

import pdem
import solvers
from benchmarks.measure import print_table

YIELDING = {"spring": "bouc_wen", "alpha": 0.1, "yield_displacement": 0.01, "exponent": 1.5}


def building(storeys, runs, steps, *, shared=True, **options):
    zeta = 0.05 if shared else np.linspace(0.02, 0.05, runs)
    structure = {"mass": 1.0, "stiffness": [400.0] * storeys, "zeta": zeta}
    solvers.shear_building(np.ones((runs, steps)), 0.01, **structure, **options)


def density(solve, runs, steps, cells, **options):
    times = np.arange(float(steps))
    paths = np.sin(np.outer(np.linspace(1, 2, runs), times))
    solve(paths, times, np.full(runs, 1 / runs), np.linspace(-2, 2, cells), **options)


def slow_minmod(ratio):
    return sorted([0.0, float(str(ratio)), 1.0])[1]


CASES = {
    "50 yielding storeys, 100,000 sub-steps": lambda: building(
        50, 32, 1000, substeps=100_000, **YIELDING
    ),
    "500 linear storeys": lambda: building(500, 4, 20_000),
    "500 linear storeys, matrices for each run": lambda: building(500, 8, 100, shared=False),
    "GDEE, upwind, 100,000 steps": lambda: density(
        pdem.solve_gdee, 128, 100_000, 200, scheme="upwind"
    ),
    "GDEE, a limiter in Python": lambda: density(
        pdem.solve_gdee, 4096, 500, 200, scheme=slow_minmod
    ),
    "GDEE, textbook, 500,000 cells": lambda: density(
        pdem.solve_gdee, 4, 100, 500_000, method="march"
    ),
    "DPIM, 100,000 cells": lambda: density(pdem.solve_dpim, 100_000, 4, 100_000, bandwidth=0.5),
}


def delay(call, after):
    timer = threading.Timer(after, _thread.interrupt_main)
    start = time.perf_counter()
    timer.start()
    try:
        call()
    except KeyboardInterrupt:
        return time.perf_counter() - start - after
    timer.cancel()
    return "finished first"


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore", pdem.AccuracyWarning)
    # Compiling is not what is measured.
    for springs in ({}, YIELDING):
        building(2, 2, 10, **springs)
    for chosen in ({"scheme": "upwind"}, {"method": "march"}):
        density(pdem.solve_gdee, 2, 10, 20, **chosen)
    density(pdem.solve_dpim, 2, 10, 20, bandwidth=0.1)
    print_table(("call", "seconds"), ((name, delay(call, 3.0)) for name, call in CASES.items()))
