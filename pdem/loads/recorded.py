"""A ground-motion record as a load."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from pdem._checks import time_step
from pdem._types import Array, Batch
from pdem.errors import AccuracyWarning
from pdem.loads.excitation import _Load
from pdem.records.reading import Record, read_record


@dataclass(frozen=True, kw_only=True)
class RecordLoad(_Load):
    """A recorded acceleration in m/s², linear between its samples and zero after its end."""

    file: Path
    dt: float | None = None
    units: str | None = None

    @cached_property
    def record(self) -> Record:
        return read_record(self.file, dt=self.dt, units=self.units)

    def _unscaled(self, p: Batch, times: Array) -> Array:
        record, step = self.record, time_step(times)
        if step > record.dt * (1 + 1e-6):
            warnings.warn(
                f"The time step {step:g} skips samples of {Path(self.file).name}, whose step is "
                f"{record.dt:g}; shorten it to keep the record's peaks and high frequencies.",
                AccuracyWarning,
                stacklevel=2,
            )
        ended = times > record.times[-1] + 1e-6 * step
        return np.where(ended, 0.0, np.interp(times, record.times, record.acceleration, left=0.0))
