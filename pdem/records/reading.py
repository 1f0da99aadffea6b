"""Recorded ground accelerations, read from the files that networks and spreadsheets write."""

import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pdem._types import Array
from pdem.files.cells import Decimal
from pdem.files.rows import Rows, find_rows, is_blank, read_lines
from pdem.files.tables import as_table
from pdem.records.columns import choose_columns, column_units, time_step
from pdem.records.headers import Header, count_line, read_header, read_statements
from pdem.records.units import GRAVITY, UNITS, unit_name

_PEER_SUFFIXES = {".vt2": "velocity", ".dt2": "displacement"}
_UNHEARD_OF = 10 * GRAVITY


@dataclass(frozen=True, eq=False)
class Record:
    """``acceleration`` (npts,) in m/s², every ``dt`` seconds from time 0.

    ``units`` and ``layout`` are those of the file that it was read from.
    """

    acceleration: Array
    dt: float
    units: str = "m/s2"
    layout: str = "table"

    @property
    def npts(self) -> int:
        return len(self.acceleration)

    @property
    def times(self) -> Array:
        return self.dt * np.arange(self.npts, dtype=float)

    @property
    def pga(self) -> float:
        """The largest absolute acceleration, in m/s²."""
        return float(np.abs(self.acceleration).max())


def read_record(
    path: str | Path,
    *,
    dt: float | None = None,
    units: str | None = None,
    column: int | str | None = None,
    wrapped: bool = False,
    decimal: Decimal | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Record:
    """Read a PEER, K-NET or ESM record, or a table in a text, CSV or .xlsx file.

    ``dt`` (s) and ``units`` are needed where the file does not state them, and must agree with
    it where it does. ``column`` is a name, or a number from 1. ``wrapped`` says that one series
    runs along the lines, several values to a line.
    """
    if dt is not None and not 0 < dt < math.inf:
        raise ValueError(f"--dt is {dt}. Give the time step as a positive number of seconds.")
    if units is not None and unit_name(units) is None:
        raise ValueError(f"--units {units!r} is not known. Choose from: gal, {', '.join(UNITS)}.")
    if wrapped and column is not None:
        raise ValueError("A wrapped series has no columns. Drop --column or --wrapped.")
    source = str(path)
    header, rows = _locate(read_lines(path, encoding, sheet), source, decimal)
    if other := header.other_quantity or _PEER_SUFFIXES.get(Path(path).suffix.lower()):
        raise ValueError(f"{source} holds {other}, not acceleration. Use the acceleration record.")
    if dt and header.dt and not math.isclose(dt, header.dt, rel_tol=1e-4):
        raise ValueError(
            f"{source} states a time step of {header.dt:g} s, but --dt says {dt:g}. Drop --dt."
        )
    step, stated_units = header.dt or dt, header.units
    if wrapped or (column is None and _is_wrapped(rows, header)):
        samples = _along_lines(rows)
    else:
        if rows.widths[0] > max(rows.widths[-1], 2) and np.ptp(rows.widths[:-1]) == 0:
            raise ValueError(
                f"{rows.place(-1)} is shorter than the lines before it. Complete it, or pass "
                "--wrapped if one series runs along the lines."
            )
        table = as_table(rows)
        if len(table.values) < 2:
            raise ValueError(
                f"{table.place(0)} is the only row of numbers. A record needs two samples or "
                "more; pass --wrapped if they run along the line."
            )
        time, index = choose_columns(table, column)
        samples, own_units = table.values[:, index], column_units(table, index)
        # Above several columns, the lines may give the others' units; above one, they must agree.
        if own_units and table.values.shape[1] > 1:
            stated_units = ()
        stated_units = tuple(dict.fromkeys(stated_units + own_units))
        if time is not None:
            step = time_step(table, time, step, "the header" if header.dt else "--dt")
        elif header.npts is None:
            _warn_of_empty_rows(rows)
    if header.npts is not None and header.npts != len(samples):
        raise ValueError(
            f"{rows.place(-1)}: the data end after {len(samples)} samples, but the header states "
            f"{header.npts}. The file is cut off or was edited: get it again, or mend the count."
        )
    unit = _settle_units(source, stated_units, units, step_missing=step is None)
    if step is None:
        raise ValueError(f"{source} does not state its time step. Give it in seconds with --dt.")
    if header.count_size:
        samples = (samples - samples.mean()) * header.count_size
    record = Record(samples * UNITS[unit], float(step), unit, header.layout)
    _check_peak(record, header, source)
    return record


def _locate(lines: list[str], source: str, decimal: Decimal | None) -> tuple[Header, Rows]:
    if header := read_header(lines, source):
        return header, find_rows(lines, source, start=header.length, decimal=decimal)
    if counted := count_line(lines):
        length, npts, dt = counted
        rows = find_rows(lines, source, start=length, decimal=decimal)
        # In a table of times from 10 s on, "10 0.02" is the first row.
        if not (rows.widths[0] == 2 and npts < rows.values[0, 0] <= npts + 1):
            header = read_statements(rows.above + rows.below, source)
            return replace(header, layout="npts dt", npts=npts, dt=dt), rows
    rows = find_rows(lines, source, decimal=decimal)
    header = read_statements(rows.above + rows.below, source)
    if _starts_with_count(rows):
        count = int(rows.values[0, 0])
        rows = find_rows(lines, source, start=rows.lines[0], decimal=decimal)
        header = replace(header, npts=count)
    return header, rows


def _starts_with_count(rows: Rows) -> bool:
    """Whether the first line is a lone whole number that cannot be one of the samples."""
    first, rest = rows.values[0], rows.values[1:][np.isfinite(rows.values[1:])]
    if np.isfinite(first).sum() != 1 or not rows.cell(0, 0).isdigit() or len(rest) < 2:
        return False
    fractions = bool((rest % 1).any())
    counts = first[0] in (len(rest), len(rows.values) - 1)
    return fractions and (counts or first[0] > max(10, 5 * np.abs(rest).max()))


def _is_wrapped(rows: Rows, header: Header) -> bool:
    """Only a stated count tells a wrapped series from columns."""
    if header.npts is None or header.npts == len(rows.values):
        return False
    width = np.isfinite(rows.values).sum(axis=1).max()
    if header.layout in ("PEER", "K-NET") and width > 2:
        return True
    timed = np.mean(np.diff(rows.values[:, 0]) > 0) > 0.9 if len(rows.values) > 3 else False
    return width > 1 and not timed and header.npts > 1.5 * len(rows.values)


def _along_lines(rows: Rows) -> Array:
    present = ~np.isnan(rows.values)
    used = np.flatnonzero(present.any(axis=0))
    for row, column in np.argwhere(~np.isfinite(rows.values[:, used])):
        last_row_ended = row == len(present) - 1 and not present[row, used[column] :].any()
        if not last_row_ended or rows.cell(row, used[column]):
            raise rows.gap(row, used[column])
    samples = rows.values[present]
    if len(samples) < 2:
        raise ValueError(f"{rows.place(0)}: a record needs two samples or more. Check the file.")
    if len(samples) > 20 and (np.diff(samples[::2]) > 0).all():
        raise ValueError(
            f"{rows.place(0)}: every other value rises like a time, so this is not one wrapped "
            "series. Write one time and one acceleration to a line, and drop --wrapped."
        )
    return samples


def _warn_of_empty_rows(rows: Rows) -> None:
    """With no times and no count, nothing tells an empty row from a lost sample."""
    spacing = np.diff(rows.lines)
    skipped = [rows.lines[row] + 1 for row in np.flatnonzero(spacing > spacing.min())]
    if empty := [line for line in skipped if is_blank(rows.text[line - 1])]:
        warnings.warn(
            f"{rows.source}, line {empty[0]}: an empty row among the samples was skipped. "
            "If a sample is missing there, fill it in.",
            stacklevel=3,
        )


def _settle_units(
    source: str, stated: tuple[str, ...], given: str | None, *, step_missing: bool
) -> str:
    named = unit_name(given) if given else None
    if named and stated and named not in stated:
        raise ValueError(
            f"{source} states units of {' and '.join(stated)}, but --units says {given}. "
            "Drop --units, or correct the file."
        )
    if named or len(stated) == 1:
        return named or stated[0]
    problem = f"mentions {' and '.join(stated)}" if stated else "does not state its units"
    also = " It has no time step either: give that in seconds with --dt." if step_missing else ""
    raise ValueError(
        f"{source} {problem}. Give the units with --units (g, m/s2, cm/s2, gal, ...).{also}"
    )


def _check_peak(record: Record, header: Header, source: str) -> None:
    peak = record.pga / UNITS[record.units]
    if header.peak is not None and not math.isclose(peak, header.peak, rel_tol=0.01, abs_tol=1e-3):
        doubt = f"the header states {header.peak:g}. Check whether the file was edited"
    elif record.pga > _UNHEARD_OF:
        doubt = "no recorded ground motion comes near 10 g. Check the units"
    else:
        return
    warnings.warn(f"{source} peaks at {peak:g} {record.units}, but {doubt}.", stacklevel=3)
