"""Sharing the rows or items of an array among the solvers' threads."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numba

from solvers.threads import run_tasks

Item = TypeVar("Item")
Output = TypeVar("Output")


def thread_map(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    """Apply ``function`` to the items, in order, on as many threads as numba is set to use."""
    outputs: dict[int, Output] = {}
    run_tasks(lambda index: outputs.update({index: function(items[index])}), len(items), len(items))
    return [outputs[index] for index in range(len(items))]


def row_parts(rows: int, most: int) -> list[slice]:
    """Even shares of the rows: one for each thread, but at most ``most`` and at least one."""
    size = -(-rows // max(min(numba.get_num_threads(), most), 1))
    return [slice(start, start + size) for start in range(0, rows, size)]
