"""The response of one run, from the table that a program wrote."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pdem._types import Array
from pdem.errors import AccuracyWarning, ModelRunError
from pdem.files.tables import Table, read_table
from pdem.running.responses import SetupError

_PEAK_TOLERANCE = 0.02


def read_response(
    file: Path,
    times: Array | None,
    time_column: int | str | None,
    columns: Sequence[int | str],
    initial: float | None,
) -> Array:
    """The responses (nt, k) at ``times``, or (k,) without times."""
    if not file.is_file():
        raise ModelRunError(f"ended without writing its output file {file.name}")
    try:
        table = read_table(file, finite=False)
    except ValueError as error:
        raise ModelRunError(f"wrote output that cannot be read: {error}") from None
    try:
        clock = None if times is None else _clock(table, time_column, len(times))
        others = [j for j in range(table.values.shape[1]) if j != clock]
        values = table.values[:, [table.index(column) for column in columns] or others]
    except ValueError as error:
        raise SetupError(f"wrote output that does not fit: {error}") from None
    if times is None:
        if min(values.shape) > 1:
            raise SetupError(
                f"wrote {len(values)} rows of {values.shape[1]} columns, but there are no times. "
                "Give times, or write a single row of responses."
            )
        return values.ravel()
    if clock is None:
        return _row_for_row(values, len(times), initial)
    return _at_times(_own_times(table, clock, times), values, times, initial)


def _clock(table: Table, time_column: int | str | None, nt: int) -> int | None:
    if time_column is not None:
        return None if time_column == 0 else table.index(time_column)
    if named := table.time_columns():
        return named[0]
    if table.values.shape[1] == 1:
        return None
    first = table.values[:, 0]
    if len(first) == nt and (np.diff(first) < 0).any():
        raise ValueError(
            "its first column does not rise as times do. "
            "Set time_column to their column, or to 0 if it has none."
        )
    return 0


def _row_for_row(values: Array, nt: int, initial: float | None) -> Array:
    if initial is not None and len(values) == nt - 1:
        return np.vstack([np.full(values.shape[1], initial), values])
    if len(values) != nt:
        raise (SetupError if len(values) > nt else ModelRunError)(
            f"wrote {len(values)} rows with no time column, but there are {nt} times. "
            "Write one row for each time, or add a column of times"
        )
    return values


def _own_times(table: Table, clock: int, times: Array) -> Array:
    own = table.values[:, clock]
    if len(backwards := np.flatnonzero(~(np.diff(own) >= 0))):
        raise ModelRunError(
            f"wrote a time that is missing or runs backwards ({table.place(backwards[0] + 1)})"
        )
    # Times that differ from the wanted ones by no more than their printed digits are the same.
    nearest = times[np.rint(np.interp(own, times, np.arange(len(times)))).astype(int)]
    step = np.diff(times).min(initial=np.inf)
    rounding = np.minimum(1e-5 * np.abs(own) + 1e-6 * step, 0.05 * step)
    return np.where(np.abs(own - nearest) <= rounding, nearest, own)


def _at_times(own: Array, values: Array, times: Array, initial: float | None) -> Array:
    if own[-1] < times[-1]:
        raise ModelRunError(f"wrote output that ends at time {own[-1]:g}, before {times[-1]:g}")
    if own[0] > times[0]:
        step = max(np.diff(times[:2]).sum(), np.diff(own[:2]).sum())
        if initial is None or own[0] - times[0] > 1.5 * step:
            raise SetupError(
                f"wrote output that starts at time {own[0]:g}, after {times[0]:g}, and nothing is "
                "extrapolated. Write the first row too; if it alone is missing, set initial to "
                "the response at the start."
            )
        own, values = np.r_[times[0], own], np.vstack([np.full(values.shape[1], initial), values])
    within = values[(own >= times[0]) & (own <= times[-1])]
    if np.isnan(within).any():
        raise ModelRunError("wrote NaN or left a gap in its output")
    sampled = np.column_stack([np.interp(times, own, history) for history in values.T])
    peaks = np.abs(within).max(axis=0, initial=0)
    if (np.abs(sampled).max(axis=0) < (1 - _PEAK_TOLERANCE) * peaks).any():
        warnings.warn(
            f"The program's output has peaks over {_PEAK_TOLERANCE:.0%} higher than it has at the "
            "analysis' times, so Pf may be too low. Shorten the time step.",
            AccuracyWarning,
            stacklevel=1,
        )
    return sampled
