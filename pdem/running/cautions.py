"""Accuracy warnings from inside a run, which reach the analysis from any thread or worker."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pdem.errors import AccuracyWarning

_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


def caution(message: str) -> None:
    """Warn of this; while a chunk of runs is ``listening``, with that chunk's outcome."""
    heard = _heard.get()
    if heard is None:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    else:
        heard.append(message)


@contextmanager
def listening() -> Iterator[list[str]]:
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)
