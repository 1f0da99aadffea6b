"""Machines unlike the developer's: a narrow code page, no folder for a cache, and no JIT."""

import io
import json
import os
import subprocess
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import pytest

import pdem

EVERY_KERNEL = """
import numpy as np, pdem, solvers

times, load = np.linspace(0, 0.2, 11), np.ones(11)
yielding = {"alpha": 0.1, "yield_displacement": 0.002, "spring": "bouc_wen", "exponent": 1.5}
model = pdem.Oscillator(omega="w", zeta=0.05, v0=0.1, **yielding)
inputs = {"w": pdem.lognormal(mean=6.0, cov=0.2)}
result = pdem.analyze(model, inputs, times=times, threshold=0.018, n=16)
paths, weights = np.outer([1.0, 2.0], times), [0.5, 0.5]
found = [
    result.pf,
    result.density.std[-1],
    solvers.oscillator(load, 0.1, omega=3, zeta=0.1)[0, -1],
    solvers.shear_building(load, 0.1, mass=1, stiffness=[9, 4], zeta=0.1)[0, -1, 1],
    pdem.solve_gdee(paths, times, weights, 20, method="march").std[-1],
    pdem.solve_dpim(paths, times, weights, 20).std[-1],
    pdem.latin_hypercube_points(inputs, 8).values[0, 0],
]
found = [float(value) for value in found]
"""
NO_CACHE = """
import pkgutil, importlib, tempfile

def refuse(*_, **__):
    raise PermissionError("Read-only file system")

tempfile.TemporaryFile = refuse  # how numba tries a folder
import pdem, solvers
for module in pkgutil.walk_packages(pdem.__path__, "pdem."):
    if not module.name.startswith(("pdem.__main__", "pdem.report", "pdem.cli", "pdem.study")):
        importlib.import_module(module.name)
print(solvers.oscillator([0, 0], 1.0, omega=3.141592653589793, zeta=0, x0=1)[0, -1])
"""


def python(code, **variables):
    environment = os.environ | {"PYTHONPATH": str(Path(pdem.__file__).parents[1]), **variables}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")
def test_the_kernels_give_the_same_numbers_without_the_jit():
    compiled = {}
    exec(EVERY_KERNEL, compiled)
    plain = python(EVERY_KERNEL + "print(found)", NUMBA_DISABLE_JIT="1")
    assert json.loads(plain.stdout) == pytest.approx(compiled["found"], rel=1e-6)


def test_it_runs_with_nowhere_to_cache():
    done = python(NO_CACHE)
    assert float(done.stdout) == pytest.approx(-1)
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("cp1252", ["index beta is", "\\u6846"]), ("gbk", ["β", "框架"]), ("utf-8", ["β", "框架 −"])],
)
def test_a_result_prints_in_any_code_page(encoding, shown):
    result = pdem.analyze(lambda p: p["a"], {"a": pdem.normal(mean=0, std=1)}, threshold=1, n=64)
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as stream:
        print(replace(result, labels=replace(result.labels, title="框架 −")), flush=True)
    assert [text for text in shown if text not in stream.buffer.getvalue().decode(encoding)] == []
