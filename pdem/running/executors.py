"""Executors for model runs: processes on this machine, or a Dask cluster."""

import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from pdem.running.workers import Workers

_MOST_WORKERS = 1024
_CONNECT_SECONDS = 10
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


@contextmanager
def open_executor(
    workers: int | None = None, scheduler: str | None = None
) -> Iterator[Executor | None]:
    """An executor of ``workers`` local processes, or of the Dask cluster at ``scheduler``.

    It is None if neither is given. Leaving the block abandons unfinished runs and ends the local
    processes; a cluster goes on running.

    Args:
        workers: The number of processes, from 1 to 1024. One that dies is replaced.
        scheduler: The address of a running Dask scheduler, as "tcp://HOST:8786".

    Yields:
        What ``analyze`` takes as ``executor``.

    Examples:
        >>> inputs = {"load": pdem.normal(mean=1.0, std=0.2)}
        >>> with pdem.open_executor(workers=1) as executor:
        ...     result = pdem.analyze(lambda p: p["load"], inputs, threshold=1.2, executor=executor)
        >>> round(result.pf, 2)
        0.16
    """
    if workers is not None and scheduler is not None:
        raise ValueError("Both workers and scheduler are given; give one of them.")
    if scheduler is not None:
        with _connect(scheduler) as client:
            if not client.nthreads():
                message = f"The scheduler at {scheduler} has no workers yet; the runs wait for one."
                warnings.warn(message, stacklevel=3)
            yield client.get_executor(pure=False)
    elif workers is not None:
        pool = _ProcessPool(workers)
        try:
            yield pool
        finally:
            pool.abort()
    else:
        yield None


class _ProcessPool(ThreadPoolExecutor):
    """Each thread hands its calls to a process, so a worker's death fails that one call alone."""

    def __init__(self, workers: int) -> None:
        if not isinstance(workers, int) or not 1 <= workers <= _MOST_WORKERS:
            raise ValueError(
                f"workers is {workers}; give a whole number from 1 to {_MOST_WORKERS}, "
                "at best the number of cores."
            )
        super().__init__(workers)
        affinity = getattr(os, "sched_getaffinity", None)
        cores = len(affinity(0)) if affinity else os.cpu_count() or 1
        threads = str(max(1, cores // workers))
        self._processes = Workers(environment=dict.fromkeys(_THREAD_COUNTS, threads))

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._processes.call, partial(fn, *args, **kwargs))

    def abort(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        self._processes.close()
        self.shutdown()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "A scheduler needs Dask. Install it: pip install 'pdem-reliability[dask]'"
        ) from None
    advice = "Start one with 'dask scheduler' and give the address it prints, as tcp://HOST:8786."
    if not address.strip():
        raise ValueError(f"The scheduler's address is empty. {advice}")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at '{address}' ({error}). {advice}") from error
