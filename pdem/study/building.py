"""Builds dataclasses from the tables of a study file, guided by their annotations."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import TypeAdapter, ValidationError

from pdem.files.text import options_as_keys
from pdem.loads import channels, evolutionary, suite, wind  # noqa: F401  (makes them choices)
from pdem.protocols import Load
from pdem.study.table_files import READERS, Context, TableFile, read_lists
from pdem.vibration import compatible  # noqa: F401  (makes its spectrum one of the choices)

_WORDS = {float: "a number", int: "a whole number", bool: "true or false", str: "text in quotes"}
_FILE_KEYS = [field.name for field in fields(TableFile)]


def spelling(word: str) -> str:
    """What is left of a name without its letter case and separators."""
    return re.sub(r"[\s_-]", "", word).casefold()


def choose(word: Any, options: Iterable[str], place: str) -> str:
    """The option that ``word`` spells; otherwise an error that offers the nearest one."""
    options = list(options)
    alike = [option for option in options if spelling(option) == spelling(str(word))]
    if word in options or len(alike) == 1:
        return word if word in options else alike[0]
    near = get_close_matches(str(word).casefold(), options, n=1)
    hint = f" Did you mean '{near[0]}'?" if near else ""
    raise ValueError(f"{place}: '{word}' is not known.{hint} Choose from: {', '.join(options)}.")


def with_keys(table: Any, keys: Iterable[str], place: str) -> dict[str, Any]:
    """The table with its keys spelt as in ``keys``, which are all that it may have."""
    if not isinstance(table, Mapping):
        raise ValueError(f"{place} is {table!r}, but must be a table: write [{place}] above it.")
    keys = list(keys)
    spelt = {choose(key, keys, f"a key of {place}"): value for key, value in table.items()}
    if len(spelt) < len(table):
        raise ValueError(f"{place} has one key in two spellings ({', '.join(table)}); keep one.")
    return spelt


def type_name(kind: type) -> str:
    """What a study file calls a class: PiecewiseEnvelope is 'piecewise', TimeTable 'table'."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", kind.__name__).lower()
    return re.sub(r"^time_|_(load|envelope|spectrum)$", "", name)


@dataclass(frozen=True)
class Builder:
    """``folder`` anchors relative paths; ``names`` are the inputs that a parameter may name.

    ``context`` has the units against which a table's file is read.
    """

    folder: Path
    names: Sequence[str] = ()
    context: Context = Context()  # noqa: RUF009  (it is frozen)

    def typed(self, kinds: Mapping[str, type], table: Any, place: str) -> Any:
        """Build the one of ``kinds`` that the table's ``type`` key names."""
        if not isinstance(table, Mapping):
            raise ValueError(f"{place} is {table!r}, but must be a table with a key 'type'.")
        given = [value for key, value in table.items() if spelling(key) == "type"]
        if not given and len(kinds) > 1:
            raise ValueError(f"{place}.type is missing. Choose from: {', '.join(kinds)}.")
        kind = kinds[choose(given[0], kinds, f"{place}.type") if given else next(iter(kinds))]
        rest = {key: value for key, value in table.items() if spelling(key) != "type"}
        return self.build(kind, rest, place)

    def build(self, kind: type, table: Any, place: str) -> Any:
        """Build a dataclass from the table of its fields; ``place`` names it in errors."""
        hints = get_type_hints(kind)
        known = {field.name: field for field in fields(kind) if field.init}
        lists = [name for name in known if get_origin(hints[name]) in (Sequence, list)]
        from_file = len(lists) == 2 and lists[0] in READERS and "file" not in known
        given = with_keys(table, [*known, *_FILE_KEYS * from_file], place)
        if from_file and given.keys() & _FILE_KEYS:
            given = self._with_lists(given, lists, issubclass(kind, Load), place)
        for name, field in known.items():
            if name not in given and field.default is MISSING and field.default_factory is MISSING:
                raise ValueError(f"{place}.{name} is missing; give {_describe(hints[name])}.")
        arguments = {
            name: self.convert(hints[name], value, name if name == "load" else f"{place}.{name}")
            for name, value in given.items()
        }
        try:
            return kind(**arguments)
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None

    def convert(self, annotation: Any, value: Any, place: str) -> Any:
        """A value of a study file as the type that an annotation asks for."""
        members = _members(annotation)
        for member in members:
            origin, arguments = get_origin(member), get_args(member)
            if origin is Literal and isinstance(value, str) and isinstance(arguments[0], str):
                return choose(value, arguments, place)
            if origin is Literal and value in arguments:
                return value
            if origin in (Mapping, dict) and isinstance(value, Mapping):
                return {k: self.convert(arguments[1], v, f"{place}.{k}") for k, v in value.items()}
            if origin in (Sequence, list, tuple) and isinstance(value, list):
                return tuple(
                    self.convert(arguments[0], item, f"{place}[{index}]")
                    for index, item in enumerate(value, start=1)
                )
            if member is Path and isinstance(value, str):
                return self.path(value, place)
            if member is str and float in members and isinstance(value, str):
                return self._parameter(value, place)
            if member in _WORDS:
                try:
                    return TypeAdapter(member).validate_python(value, strict=True)
                except ValidationError:
                    if member is int and isinstance(value, float) and value.is_integer():
                        return int(value)
        kinds = {type_name(kind): kind for member in members for kind in _dataclasses(member)}
        if kinds and isinstance(value, Mapping):
            return self.typed(kinds, value, place)
        raise ValueError(f"{place} is {value!r}; give {_describe(annotation)}.")

    def path(self, text: str, place: str) -> Path:
        """The existing file or folder that a study names, with either kind of slash."""
        for written in (text, text.replace("\\", "/")):
            path = self.folder / Path(written).expanduser()
            if path.exists() or (suite.is_pattern(path) and any(path.parent.glob(path.name))):
                return path
        raise ValueError(f"{place}: {path} does not exist. Paths are relative to the study file.")

    def _parameter(self, text: str, place: str) -> str:
        if re.fullmatch(r"\s*[-+]?[\d.,]+([eE][-+]?\d+)?\s*", text) and text not in self.names:
            raise ValueError(f"{place} is the text '{text}'; write a number without quotes.")
        if not self.names:
            raise ValueError(f"{place} names the input '{text}'; define it under [inputs].")
        return choose(text, self.names, f"{place} must be a number or an input's name")

    def _with_lists(
        self, given: dict[str, Any], lists: list[str], is_load: bool, place: str
    ) -> dict[str, Any]:
        if given.keys() & lists:
            raise ValueError(f"{place}: give either the lists {' and '.join(lists)}, or a file.")
        keys = {key: given.pop(key) for key in _FILE_KEYS if key in given}
        source, context = self.build(TableFile, keys, place), replace(self.context, is_load=is_load)
        try:
            return given | read_lists(source, lists, given, context)
        except ValueError as error:
            raise ValueError(f"{place}: {options_as_keys(error)}") from None


def _members(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _dataclasses(member: Any) -> list[type]:
    """The classes that can stand for an annotation: itself, or the heirs of an abstract one."""
    if not inspect.isclass(member):
        return []
    if not inspect.isabstract(member):
        return [member] if _can_be_written(member) else []
    heirs, found = member.__subclasses__(), []
    for heir in heirs:
        heirs.extend(heir.__subclasses__())
        if not heir.__name__.startswith("_") and _can_be_written(heir):
            found.append(heir)
    return found


def _can_be_written(kind: type) -> bool:
    """Whether a table can hold its fields."""
    if not is_dataclass(kind):
        return False
    return all(
        get_origin(hint) not in (Callable, np.ndarray) for hint in get_type_hints(kind).values()
    )


def _describe(annotation: Any) -> str:
    members, words = _members(annotation), []
    kinds = [type_name(kind) for member in members for kind in _dataclasses(member)]
    for member in members:
        origin = get_origin(member)
        if origin is Literal:
            words.append("one of " + ", ".join(map(repr, get_args(member))))
        elif origin in (Sequence, list, tuple):
            words.append(f"a list, each entry {_describe(get_args(member)[0])}")
        elif origin in (Mapping, dict):
            words.append("a table")
        elif member is str and float in members:
            words.append("the name of an input")
        elif member is not NoneType and member in (*_WORDS, Path):
            words.append(_WORDS.get(member, "a path in quotes"))
    if kinds:
        words.append("a table" + (f" with a type of {', '.join(kinds)}" if len(kinds) > 1 else ""))
    return " or ".join(words)
