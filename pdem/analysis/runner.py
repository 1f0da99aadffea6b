"""Run a model on batches of points."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pdem._types import Array, Batch, Model
from pdem.errors import ModelRunError
from pdem.parameters import batch_size


@dataclass(frozen=True)
class FailedRun:
    index: int
    parameters: dict[str, Any]
    reason: str


class Runner:
    """Runs a model batch after batch, and keeps count of the runs and of those that failed."""

    def __init__(
        self,
        model: Model,
        *,
        times: Array | None,
        vectorized: bool = False,
        executor: Executor | None = None,
        on_failure: Literal["stop", "count"] = "stop",
        store: Any = None,
        progress: Callable[[int], None] | None = None,
    ) -> None:
        self._model, self._times, self._on_failure = model, times, on_failure
        self._vectorized = vectorized or getattr(model, "vectorized", False)
        self._progress = progress
        self.runs = self.reused = 0
        self.failures: list[FailedRun] = []

    def run(self, p: Batch) -> Array:
        """The responses (m, k, nt) of a batch; all NaN for a run counted as failed."""
        size = batch_size(p)
        extra = () if self._times is None else (self._times,)
        if self._vectorized:
            raw = self._model(dict(p), *extra)
        else:
            raw = [self._model({k: v[i] for k, v in p.items()}, *extra) for i in range(size)]
        nt = 1 if self._times is None else len(self._times)
        out = np.ascontiguousarray(np.asarray(raw, float).reshape(size, nt, -1).transpose(0, 2, 1))
        for row in np.flatnonzero(np.isnan(out.min(axis=(1, 2)))):
            parameters = {name: values[row].tolist() for name, values in p.items()}
            if self._on_failure == "stop":
                raise ModelRunError(f"Run {self.runs + row} returned NaN: {parameters}")
            self.failures.append(FailedRun(self.runs + int(row), parameters, "returned NaN"))
            out[row] = np.nan
        self.runs += size
        if self._progress:
            self._progress(size)
        return out
