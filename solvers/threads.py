"""Threads for kernels that release the GIL. numba's own can abort the process after a fork."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba

# Starting a thread takes as long as about this many vector instructions.
_THREAD_COST = 400_000


def share_out(task: Callable[[int], object], count: int, cost: float) -> None:
    """Call ``task`` for 0 to ``count - 1``; ``cost`` is about their instructions in all."""
    threads = min(count, int(cost / (2 * _THREAD_COST)))
    if threads > 1:
        threads = min(threads, numba.get_num_threads())
    waiting = iter(range(count))

    def work() -> None:
        try:
            for index in waiting:
                task(index)
        finally:
            # After Ctrl-C or an error, leave the other threads nothing more to start.
            for _ in waiting:
                pass

    if threads <= 1:
        return work()
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()
