"""The frame study: its overhead over the model runs, its scaling, and the cost of the command.

``python -m benchmarks.study starting compiling`` picks parts. With ``--release DIR``, a checkout of
another version, ``compiling`` measures that too.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pdem
from benchmarks.measure import best_times, print_table
from pdem.cli.init import examples_folder

POINTS = 4096

SCALING = """
import json, resource, sys, time, pdem
frame = pdem.catalogue.frame()
frame.analyze(n=64, threshold=0.01)
start = time.perf_counter()
frame.analyze(n=int(sys.argv[1]))
print(json.dumps([time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]))
"""


WIDE = """
import resource, sys, pdem
from dataclasses import replace
from benchmarks.sparse import MOTION, POINTS, TIMES, system
model = replace(system((2000,), 6.0, load=MOTION), outputs=None)
inputs = {name: pdem.lognormal(mean=1.0, cov=0.1) for name in ("lower", "upper")}
pdem.analyze(model, inputs, times=TIMES, threshold=0.15, n=POINTS)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
MEGABYTE = 1e6 if sys.platform == "darwin" else 1e3
"""In the unit of ``ru_maxrss``."""
AS_INSTALLED = {"PYTHONDONTWRITEBYTECODE": ""}
"""An installed package has its bytecode, as numpy, scipy and numba have."""


def python(*arguments: str, **environment: str) -> str:
    command = [sys.executable, *arguments]
    options = {"capture_output": True, "text": True, "env": os.environ | AS_INSTALLED | environment}
    done = subprocess.run(command, check=True, **options)
    return done.stdout + done.stderr


def run_frame(folder: str, examples: Path | None = None) -> tuple[str, ...]:
    study = (examples or examples_folder()) / "frame.toml"
    return "-m", "pdem", "run", str(study), "-o", folder, "--overwrite"


def time_to_answer(arguments: tuple[str, ...]) -> float:
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], **options) as command:
        command.stdout.readline()
        seconds = time.perf_counter() - start
        command.communicate()
    return seconds


def overhead() -> None:
    frame = pdem.catalogue.frame()
    points = pdem.gf_points({**frame.inputs, **frame.model.extra_inputs(frame.times)}, POINTS)

    def model_alone(size: int) -> None:
        for start in range(0, POINTS, size):
            frame.model(points.space.unpack(points.values[start : start + size]), frame.times)

    alone = [partial(model_alone, size) for size in (128, 512)]
    whole, *parts = best_times(partial(frame.analyze, n=POINTS), *alone, repeats=7)
    header = ("whole analysis (s)", "load synthesis and dynamics, best batch size (s)", "ratio")
    print_table(header, [(whole, min(parts), whole / min(parts))])


def scaling() -> None:
    counts = (10_000, 100_000)
    seconds, peaks = zip(*(json.loads(python("-c", SCALING, str(n))) for n in counts), strict=True)
    megabytes = [peak / MEGABYTE for peak in peaks]
    rows = list(zip(counts, seconds, megabytes, strict=True))
    rows.append(("ratio", seconds[1] / seconds[0], peaks[1] / peaks[0]))
    print_table(("points", "time (s)", "peak memory (MB)"), rows)


def starting() -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = run_frame(folder)
        jobs = {
            "import numpy, scipy.stats, numba": ("-c", "import numpy, scipy.stats, numba"),
            "import pdem": ("-c", "import pdem"),
            "from pdem import analyze": ("-c", "from pdem import analyze"),
            "pdem --help": ("-m", "pdem", "--help"),
            "pdem run frame.toml": run,
        }
        seconds = best_times(*(partial(python, *job) for job in jobs.values()), repeats=3)
        seconds.append(min(time_to_answer(run) for _ in range(2)))
        log = python(*run, NUMBA_DEBUG_CACHE="1")
        size = (Path(folder) / "results.nc").stat().st_size
    names = [*jobs, "the same, until its answer is printed"]
    rows = [(name, each, each / seconds[0]) for name, each in zip(names, seconds, strict=True)]
    print_table(("in a new process", "time (s)", "ratio"), rows)
    loaded, compiled = log.count("data loaded"), log.count("data saved")
    print(f"A second run loads {loaded} kernels and compiles {compiled}.")
    print(f"Its results.nc has {size / 1e6:.1f} MB.\n")


def compiling(release: Path | None = None) -> None:
    """The first run, with nothing in numba's cache, and a later one; the best of two tries."""
    versions = {"this": Path(pdem.__file__).parents[1]} | ({"release": release} if release else {})
    seconds: dict[tuple[str, bool], list[float]] = {}
    for name, root in 2 * [*versions.items()]:
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
            run = run_frame(folder, root / "examples" if name == "release" else None)
            for is_first in (True, False):
                start = time.perf_counter()
                python("-P", *run, PYTHONPATH=str(root), NUMBA_CACHE_DIR=cache)
                seconds.setdefault((name, is_first), []).append(time.perf_counter() - start)
    best = [(name, min(seconds[name, True]), min(seconds[name, False])) for name in versions]
    rows = [(name, first, later, first - later) for name, first, later in best]
    print_table(("version", "first run (s)", "later run (s)", "difference (s)"), rows)


def wide() -> None:
    peak = int(python("-W", "ignore", "-c", WIDE)) / MEGABYTE
    print(f"All 2,000 responses of a sparse system at 256 points take {peak:,.0f} MB.\n")


def main(names: Sequence[str] = (), release: Path | None = None) -> None:
    parts = {"overhead": overhead, "scaling": scaling, "starting": starting, "wide": wide}
    parts["compiling"] = partial(compiling, release)
    for name in names or parts:
        parts[name]()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--release", type=Path)
    main(**vars(parser.parse_args()))
