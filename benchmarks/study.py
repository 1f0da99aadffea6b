"""The frame study: its overhead over the model runs, its scaling, and the cost of starting."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial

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


def python(*arguments: str, **environment: str) -> str:
    command = [sys.executable, *arguments]
    options = {"capture_output": True, "text": True, "env": os.environ | environment}
    done = subprocess.run(command, check=True, **options)
    return done.stdout + done.stderr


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
    megabytes = [peak / (1e6 if sys.platform == "darwin" else 1e3) for peak in peaks]
    rows = list(zip(counts, seconds, megabytes, strict=True))
    rows.append(("ratio", seconds[1] / seconds[0], peaks[1] / peaks[0]))
    print_table(("points", "time (s)", "peak memory (MB)"), rows)


def starting() -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = ("-m", "pdem", "run", str(examples_folder() / "frame.toml"), "-o", folder)
        jobs = {
            "import numpy, scipy.stats, numba": ("-c", "import numpy, scipy.stats, numba"),
            "import pdem": ("-c", "import pdem"),
            "from pdem import analyze": ("-c", "from pdem import analyze"),
            "pdem --help": ("-m", "pdem", "--help"),
            "pdem run frame.toml": (*run, "--overwrite"),
        }
        seconds = best_times(*(partial(python, *job) for job in jobs.values()), repeats=3)
        log = python(*run, "--overwrite", NUMBA_DEBUG_CACHE="1")
    rows = [(name, time, time / seconds[0]) for name, time in zip(jobs, seconds, strict=True)]
    print_table(("in a new process", "time (s)", "ratio"), rows)
    loaded, compiled = log.count("data loaded"), log.count("data saved")
    print(f"A second run loads {loaded} kernels and compiles {compiled}.\n")


def main() -> None:
    overhead()
    scaling()
    starting()


if __name__ == "__main__":
    main()
