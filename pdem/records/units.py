"""Units of acceleration, as flags and file headers spell them."""

import re
import unicodedata

GRAVITY = 9.80665
UNITS = {
    "g": GRAVITY,
    "m/s2": 1.0,
    "cm/s2": 0.01,
    "mm/s2": 0.001,
    "in/s2": 0.0254,
    "ft/s2": 0.3048,
    "mg": GRAVITY / 1000,
    "%g": GRAVITY / 100,
}
_SECOND = r"s(?:ec(?:ond)?)?"
_PER_SECOND_SQUARED = (
    rf"\s*[/_]\s*{_SECOND}\s*(?:(?:\^|\*\*)?\s*2|/\s*{_SECOND}|s)|[\s.·*]*s\^?[-−]2|ps2"
)
_UNIT = rf"(?:(?P<length>[cm]?m|in|ft)(?:{_PER_SECOND_SQUARED})|(?P<word>gals?|mg|%\s?g|g(?:'?s)?))"
# A factor after the unit, as in g/10, makes it another unit.
_ENDS = r"(?![\w^/*-]|\.\w|\s*[/*x×]\s*\d)"
_STATEMENTS = (
    rf"(?:\bunits?\b|单位)[\s:=,;\"(\[]*(?:(?:of|are|is|in)\s+)*{_UNIT}{_ENDS}",
    rf"(?:\bin\s+|[(\[]\s*){_UNIT}{_ENDS}",
    rf"(?:\bacc\w*|^\W*a\w?|加速度)[\s_/,:]+{_UNIT}{_ENDS}",
    rf"^\W*{_UNIT}\W*$",
)
_ABOUT_PEAK = re.compile(r"\b(?:pg[avd]|peak|max|min|range|full.scale)|峰值")
_OTHER_UNIT = re.compile(
    rf"(?:[cm]?m|in|ft)(?:/{_SECOND})?|kine|counts?|m?v|volts?|k?n|[km]?pa|hz|rad\S*"
)
_OTHER_NAME = re.compile(r"(?:\b|_)(?:vel(?:oc\w*)?|disp?(?:l\w*)?)(?:\b|_)|(?<!加)速度|位移")


def unit_name(text: str) -> str | None:
    """The key in UNITS of a unit in any usual spelling; None if it is not an acceleration."""
    match = re.fullmatch(_UNIT, _plain(text).strip())
    return _name(match) if match else None


def stated_units(lines: list[str]) -> tuple[str, ...]:
    """The units that lines of text give to the data. That of a quoted peak does not count."""
    found = []
    for line in map(_plain, lines):
        about_peak = _ABOUT_PEAK.search(line)
        text = line[: about_peak.start()] if about_peak else line
        found += [_name(m) for statement in _STATEMENTS for m in re.finditer(statement, text)]
    return tuple(dict.fromkeys(found))


def is_other_quantity(name: str, unit: str) -> bool:
    """Whether a column's heading says that it holds something other than acceleration."""
    name = _plain(name)
    if unit_name(unit):
        return False
    return bool(
        _OTHER_UNIT.fullmatch(_plain(unit)) or (_OTHER_NAME.search(name) and "acc" not in name)
    )


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower()


def _name(match: re.Match[str]) -> str:
    if match["length"]:
        return f"{match['length']}/s2"
    word = match["word"].replace(" ", "")
    return "cm/s2" if word.startswith("gal") else word if word in UNITS else "g"
