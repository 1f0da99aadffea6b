"""Two worker processes against none, start-up included, for a model of 50 ms."""

import time

import numpy as np

import pdem
from benchmarks.measure import best_times, print_table

RUNS = 256


def analyze(workers: int | None) -> None:
    def model(p: dict[str, float], times: np.ndarray) -> np.ndarray:
        end = time.thread_time() + 0.05
        while time.thread_time() < end:
            pass
        return p["a"] * times

    inputs, times = {"a": pdem.normal(1.0, cov=0.2)}, np.linspace(0, 1, 101)
    with pdem.open_executor(workers) as executor:
        pdem.analyze(model, inputs, times=times, threshold=1.2, n=RUNS, executor=executor)


def main() -> None:
    serial, parallel = best_times(lambda: analyze(None), lambda: analyze(2), repeats=1)
    header = ("runs", "serial (s)", "2 workers (s)", "speed-up")
    print_table(header, [(RUNS, serial, parallel, serial / parallel)])


if __name__ == "__main__":
    main()
