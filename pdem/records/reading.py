"""Recorded ground accelerations, read from the files that networks and spreadsheets write."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pdem._types import Array
from pdem.files.cells import Decimal
from pdem.files.rows import read_lines
from pdem.records.channels import choose_channel, find_channels, read_channel
from pdem.records.headers import Header
from pdem.records.series import locate, read_rows
from pdem.records.units import GRAVITY, UNITS, unit_name

_PEER_SUFFIXES = {".vt2": "velocity", ".dt2": "displacement"}
_UNHEARD_OF = 10 * GRAVITY


@dataclass(frozen=True, eq=False)
class Record:
    """A ground acceleration at evenly spaced times from 0.

    Attributes:
        acceleration: The samples (npts,) in m/s².
        dt: The time step in s.
        units: The units that the file had.
        layout: The file's layout, such as "PEER" or "table".
        channel: The name that the file gives the component, if any.
    """

    acceleration: Array
    dt: float
    units: str = "m/s2"
    layout: str = "table"
    channel: str = ""

    @property
    def npts(self) -> int:
        """The number of samples."""
        return len(self.acceleration)

    @property
    def times(self) -> Array:
        """The samples' times (npts,) in s."""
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
    r"""Read a ground acceleration from a network's file, or from a text, CSV or .xlsx table.

    Args:
        path: The file: PEER, K-NET, ESM, CSMIP, COSMOS, USGS SMC, GeoNet, that of the Chinese,
            Taiwanese or Turkish network, or a table.
        dt: The time step in s. It is needed if the file states none, and must agree if it does.
        units: Those of the values (g, m/s2, cm/s2, gal...), likewise.
        column: The column or channel, by name or number from 1, of a file that has several.
        wrapped: One series runs along the lines, several values to a line.
        decimal: The decimal mark, "." or ",", where the file leaves it open.
        sheet: The sheet of a workbook that has numbers on several.
        encoding: The code page of a file that is not Unicode; by default the likeliest.

    Returns:
        The record, in m/s².

    Examples:
        >>> from pathlib import Path
        >>> text = "time (s),NS (gal),EW (gal)\n0,0,0\n0.02,50,-20\n0.04,-25,10\n"
        >>> _ = Path("motion.csv").write_text(text)
        >>> record = pdem.read_record("motion.csv", column="NS")
        >>> record.npts, record.dt, record.pga
        (3, 0.02, 0.5)
    """
    if dt is not None and not 0 < dt < math.inf:
        raise ValueError(f"--dt is {dt}. Give the time step as a positive number of seconds.")
    if units is not None and unit_name(units) is None:
        raise ValueError(f"--units {units!r} is not known. Choose from: gal, {', '.join(UNITS)}.")
    if wrapped and column is not None:
        raise ValueError("A wrapped series has no columns. Drop --column or --wrapped.")
    source, lines = str(path), read_lines(path, encoding, sheet)
    if channels := find_channels(lines, source):
        channel = choose_channel(channels, column, source)
        header, samples = channel.header, read_channel(channel, lines, source)
    else:
        header, rows = locate(lines, source, decimal)
        if other := header.other_quantity or _PEER_SUFFIXES.get(Path(path).suffix.lower()):
            raise ValueError(
                f"{source} holds {other}, not acceleration in a known unit. Use the acceleration "
                "record, or convert the values and correct the header."
            )
        header, samples = read_rows(rows, header, dt, column, wrapped)
    if len(samples) < 2:
        raise ValueError(f"{source}: a record needs two samples or more. Check the file.")
    step = _settle_step(source, header.dt, dt)
    unit = _settle_units(source, header.units, units, step_missing=step is None)
    if step is None:
        raise ValueError(f"{source} does not state its time step. Give it in seconds with --dt.")
    if header.count_size:
        samples = (samples - samples.mean()) * header.count_size
    acceleration = samples * header.factor * UNITS[unit]
    record = Record(acceleration, float(step), unit, header.layout, header.channel)
    _check_duration(record, header, source)
    _check_peak(record, header, source)
    return record


def _settle_step(source: str, stated: float | None, given: float | None) -> float | None:
    if stated is not None and not stated > 0:
        raise ValueError(
            f"{source} gives the time step as {stated:g}. Use an evenly sampled record."
        )
    if given and stated and not math.isclose(given, stated, rel_tol=1e-4):
        raise ValueError(
            f"{source} states a time step of {stated:g} s, but --dt says {given:g}. Drop --dt."
        )
    return stated or given


def _check_duration(record: Record, header: Header, source: str) -> None:
    """A duration is stated to the second, so a smaller shortfall may be its rounding."""
    if not header.duration:
        return
    short = header.duration - record.npts * record.dt
    found = (
        f"{source} lasts {record.npts * record.dt:g} s, but its header states {header.duration:g}"
    )
    if header.layout == "Taiwan" and short >= 1:  # there it stands for the count
        raise ValueError(f"{found}. The file is cut off: get it again, or mend the header.")
    if abs(short) > 1 + record.dt or (header.layout == "Taiwan" and short > 1.5 * record.dt):
        warnings.warn(f"{found}. Check whether it was edited.", stacklevel=3)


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
