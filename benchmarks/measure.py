"""Timing and printing shared by the benchmarks."""

import time
from collections.abc import Callable, Iterable, Sequence


def best_times(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least time of each job after a warm-up. Jobs take turns, so drift hits all alike."""
    best = [float("inf")] * len(jobs)
    for job in jobs:
        job()
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table; floats get three digits."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
    print()
