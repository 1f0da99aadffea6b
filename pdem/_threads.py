"""Threads for compiled kernels that release the GIL.

numba's own ``parallel=True`` aborts the process when it is entered from two threads or after a
fork, and a user's executor may do either.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

Item = TypeVar("Item")
Output = TypeVar("Output")


def thread_map(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    """Apply ``function`` to the items, in order, on as many threads as numba is set to use."""
    threads = min(numba.get_num_threads(), len(items))
    if threads <= 1:
        return [function(item) for item in items]
    waiting = iter(range(len(items)))
    outputs: dict[int, Output] = {}

    def work() -> None:
        try:
            outputs.update((index, function(items[index])) for index in waiting)
        finally:
            # After Ctrl-C or an error, leave the other threads nothing more to start.
            for _ in waiting:
                pass

    # The caller works too: if it only waited, the new threads would often start on one core.
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()
    return [outputs[index] for index in range(len(items))]


def row_parts(rows: int, most: int) -> list[slice]:
    """Even shares of the rows: one for each thread, but at most ``most`` and at least one."""
    size = -(-rows // max(min(numba.get_num_threads(), most), 1))
    return [slice(start, start + size) for start in range(0, rows, size)]
