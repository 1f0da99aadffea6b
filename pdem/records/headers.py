"""What the header of a record file states: PEER, K-NET, ESM, and plain words above a table."""

import re
from dataclasses import dataclass

from pdem.files.cells import is_number
from pdem.files.rows import COMMENT, is_blank
from pdem.records.units import stated_units

_NUMBER = r"((?:\d+[.,]\d+|\d+\.?|\.\d+|(?<=[\s=]),\d+)(?:[ed][-+]?\d+)?)"
_IS = r"""[\s:=,;"]*?(?:(?:of|is)\s+)?"""
_COUNT = re.compile(
    r"(?:\b(?:npts|ndata|(?:number|no\.?|num)[ _](?:of[ _])?(?:data[ _])?(?:points|samples))"
    rf"|^\W*(?:points|samples)|点数){_IS}(\d+(?:,\d{{3}}(?!\d))*)(?![.\d])",
    re.IGNORECASE,
)
_STEP = re.compile(
    r"(?:\b(?:dt|delta[ _]?t|Δt|time[ _]?(?:step|interval|increment)"
    r"|sampl\w+[ _](?:interval|period))"
    rf"|时间间隔|时间步长)(?:[ _]?[(\[]?(m?s)\w*[)\]]?)?{_IS}{_NUMBER}\s*(ms|milli)?",
    re.IGNORECASE,
)
_RATE = re.compile(
    rf"(?:\b(?:fs|sampl\w+[ _](?:rate|freq\w*))|采样频率|采样率)(?:[ _]?[(\[]?hz[)\]]?)?{_IS}"
    rf"{_NUMBER}\s*(khz)?",
    re.IGNORECASE,
)
_OLD_PEER = re.compile(rf"^\W*(\d+)[\s,;]+{_NUMBER}[\s,;\"]+NPTS\W+DT", re.IGNORECASE)
_NEW_PEER = re.compile(r"^\W*NPTS\s*=.*DT\s*=", re.IGNORECASE)
_COUNT_AND_STEP = re.compile(
    rf'"?(\d+)"?(?:[\s;]+|,\s*(?=\S*\.))"?{_NUMBER}[\s,;"]*', re.IGNORECASE
)
_OTHER_QUANTITY = re.compile(
    r"(?<!wave )(?<!peak )(?<!ground )\b(velocity|displacement|spectrum|spectra)\b"
    r"(?=\s+(?:time|record|history|data|in\b)|\s*[(\[]|\W*$)",
    re.IGNORECASE,
)
_HEADER_LINES = 200


@dataclass(frozen=True)
class Header:
    """Each field is None or empty where the file is silent."""

    layout: str = "table"
    length: int = 0  # lines that are surely not data
    npts: int | None = None
    dt: float | None = None
    units: tuple[str, ...] = ()
    other_quantity: str | None = None
    count_size: float | None = None  # in the stated units, for a digitiser's raw counts
    peak: float | None = None


def read_header(lines: list[str], source: str) -> Header | None:
    """The header of a known layout; None for any other file."""
    top = lines[:_HEADER_LINES]
    if _field(top, "Origin Time") and _field(top, "Memo"):
        return _knet(top, source)
    if _field(top, "SAMPLING_INTERVAL_S") and _field(top, "NDATA"):
        return _esm(top, source)
    for length, line in enumerate(top, 1):
        if _OLD_PEER.search(line) or _NEW_PEER.search(line):
            return read_statements(top[:length], source, layout="PEER", length=length)
    return None


def count_line(lines: list[str]) -> tuple[int, int, float] | None:
    """Line number, count and step, if the first line of numbers may be ``npts dt``."""
    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        if match := _COUNT_AND_STEP.fullmatch(line.strip()):
            npts, dt = int(match[1]), _float(match[2])
            return (number, npts, dt) if npts > 1 and 0 < dt <= 1 else None
        words = re.split(r'[\s,;"]+', line.strip(' \t,;"'))
        if not (is_blank(line) or COMMENT.match(line)) and all(map(is_number, words)):
            break
    return None


def read_statements(
    lines: list[str], source: str, *, layout: str = "table", length: int = 0
) -> Header:
    """What free text says of the count, the step, the units and the quantity."""
    counts, steps = set(), set()
    for line in lines:
        if old := _OLD_PEER.search(line):
            counts.add(int(old[1]))
            steps.add(_float(old[2]))
            continue
        counts |= {int(found.replace(",", "")) for found in _COUNT.findall(line)}
        for before, step, after in _STEP.findall(line):
            steps.add(_float(step) / (1000 if after or before.lower() == "ms" else 1))
        for rate, kilo in _RATE.findall(line):
            steps.add(1 / (_float(rate) * (1000 if kilo else 1)) if _float(rate) else 0.0)
    if steps and (min(steps) <= 0 or max(steps) > 1.001 * min(steps)):
        raise _conflict(source, "time step", steps)
    if len(counts) > 1:
        raise _conflict(source, "number of samples", counts)
    text = "\n".join(lines)
    other = next(filter(None, map(_OTHER_QUANTITY.search, lines)), None)
    mixed = other and not other[1].lower().startswith("spectr") and "accel" in text.lower()
    return Header(
        layout,
        length,
        npts=min(counts, default=None),
        dt=min(steps, default=None),
        units=stated_units(lines),
        other_quantity=other[1].lower() if other and not mixed else None,
    )


def _conflict(source: str, what: str, values: set[int] | set[float]) -> ValueError:
    stated = " and ".join(f"{value:g}" for value in sorted(values))
    return ValueError(f"{source}: the header gives the {what} as {stated}. Correct the header.")


def _knet(lines: list[str], source: str) -> Header:
    rate = _numbers(lines, r"Sampling Freq\(Hz\)", source)[0]
    duration = _numbers(lines, r"Duration Time\(s\)", source)[0]
    full_scale, counts = _numbers(lines, "Scale Factor", source, count=2)
    return Header(
        "K-NET",
        _last_line(lines, "Memo"),
        npts=round(rate * duration),
        dt=1 / rate,
        units=stated_units([_field(lines, "Scale Factor")]),
        count_size=full_scale / counts,
        peak=_peak(lines, r"Max\. Acc\. \(gal\)"),
    )


def _esm(lines: list[str], source: str) -> Header:
    quantity = _field(lines, "DATA_TYPE").partition(":")[2].strip(' \t,;"').lower()
    return Header(
        "ESM",
        _last_line(lines, r"[A-Z][\w/^]*\s*:"),
        npts=round(_numbers(lines, "NDATA", source)[0]),
        dt=_numbers(lines, "SAMPLING_INTERVAL_S", source)[0],
        units=stated_units([_field(lines, "UNITS")]),
        other_quantity=None if quantity in ("", "acceleration") else quantity,
        peak=_peak(lines, r"PGA_CM/S\^2"),
    )


def _key(key: str) -> re.Pattern[str]:
    return re.compile(r"^\W*" + key.replace(" ", r"\s*"), re.IGNORECASE)


def _field(lines: list[str], key: str) -> str:
    return next(filter(_key(key).match, lines), "")


def _last_line(lines: list[str], key: str) -> int:
    return max((n for n, line in enumerate(lines, 1) if _key(key).match(line)), default=0)


def _values(lines: list[str], key: str) -> list[float]:
    value = _key(key).sub("", _field(lines, key))
    return [_float(found) for found in re.findall(_NUMBER, value, re.IGNORECASE)]


def _numbers(lines: list[str], key: str, source: str, count: int = 1) -> list[float]:
    values = _values(lines, key)
    if len(values) != count or min(values) <= 0:
        name = key.replace("\\", "")
        raise ValueError(f"{source}: the header has no usable {name!r}. Restore that line.")
    return values


def _peak(lines: list[str], key: str) -> float | None:
    return next(iter(_values(lines, key)), None)


def _float(text: str) -> float:
    return float(text.lower().replace(",", ".").replace("d", "e"))
