"""Compiling kernels wherever numba runs: with no folder to write to, or with its JIT turned off."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import config, extending, njit

Function = Callable[..., Any]
INTERPRETED = bool(config.DISABLE_JIT)  # type: ignore[attr-defined]

inlined = njit(  # type: ignore[call-overload]
    forceinline=True,
    error_model="numpy",
    _nrt=False,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)
"""For a part of a kernel that allocates nothing. numba types it once and LLVM inlines it.

It gets no entry from Python, which would take longer to compile than the part itself.
"""


def kernel(**options: Any) -> Callable[[Function], Function]:
    """``njit`` without the GIL, cached on disk if there is a place for that."""
    options |= {"nogil": True, "no_cfunc_wrapper": True}

    def compiled(function: Function) -> Function:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:
            _warn_once()
            return njit(**options)(function)

    return compiled


@cache
def _warn_once() -> None:
    warnings.warn(
        "There is no folder in which to keep compiled code, so each process compiles it anew. To "
        "start faster, set NUMBA_CACHE_DIR to a folder that you can write to.",
        stacklevel=1,
    )


def intrinsic(plain: Function) -> Callable[[Function], Function]:
    """numba's ``intrinsic``; under NUMBA_DISABLE_JIT, the ``plain`` function that does the same."""
    return (lambda _: plain) if INTERPRETED else extending.intrinsic
