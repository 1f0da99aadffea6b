"""Public definitions name their parameters, and their examples give what they show."""

import doctest
import inspect
import re
from importlib import import_module

import numpy as np
import pytest
from matplotlib import pyplot

import pdem

MODULES = ("pdem", "pdem.fatigue", "pdem.shapes", "pdem.catalogue", "pointsets", "solvers")


def is_ours(thing):
    home = getattr(thing, "__module__", None) or ""
    return callable(thing) and home.partition(".")[0] in ("pdem", "pointsets", "solvers")


def public():
    found = {}
    for module in map(import_module, MODULES):
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        for name in getattr(module, "__all__", [n for n in own if not n.startswith("_")]):
            thing = getattr(module, name)
            if is_ours(thing) and (inspect.isclass(thing) or inspect.isfunction(thing)):
                found[f"{thing.__module__}.{thing.__name__}"] = thing
    return found


PUBLIC = public()
EXAMPLES = [
    example
    for name, thing in PUBLIC.items()
    for example in doctest.DocTestFinder().find(thing, name, globs={"np": np, "pdem": pdem})
    if example.examples
]


def unnamed(function, text):
    names = inspect.signature(function).parameters
    hidden = ("self", "cls", "_")
    return [n for n in names if not n.startswith(hidden) and not re.search(rf"\b{n}\b", text)]


@pytest.mark.parametrize("name", PUBLIC)
def test_parameters_are_named(name):
    thing = PUBLIC[name]
    text = thing.__doc__ or ""
    # A dataclass with no docstring is given its signature for one.
    assert text and not text.startswith(f"{thing.__name__}(")
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    handed_out = (pdem.Ledger, pdem.PhaseDensity, pdem.ReducedDensity)  # and never made by users
    assert unnamed(thing, text) == [] or thing in handed_out
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        function = value.__func__ if isinstance(value, classmethod) else value
        if not member.startswith("_") and inspect.isfunction(function):
            about = inspect.getdoc(getattr(thing, member))
            assert about, member
            assert unnamed(function, about) == [], member


@pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_examples_hold(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert outcome.failed == 0
