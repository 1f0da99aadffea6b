"""Which package may import which, and what importing costs."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pdem

ROOT = Path(pdem.__file__).parents[1]
OUTER = ("pdem.study", "pdem.report", "pdem.cli")
NUMERICS = ("loads", "gdee", "reliability", "fatigue", "analysis", "models", "files")
FORBIDDEN = {"pointsets": ("pdem", "solvers"), "solvers": ("pdem", "pointsets")} | {
    f"pdem/{name}": OUTER for name in NUMERICS
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("package", FORBIDDEN)
def test_data_flows_one_way(package):
    names = {name for path in (ROOT / package).rglob("*.py") for name in imported(path)}
    assert names and not [name for name in names if name.startswith(FORBIDDEN[package])]


def test_every_public_name_resolves():
    assert [name for name in pdem.__all__ if getattr(pdem, name) is None] == []


def test_help_loads_no_numerics(tmp_path):
    code = (
        "import atexit, sys; from pdem.cli import main;"
        "atexit.register(lambda: print({'numpy', 'scipy', 'numba'} & set(sys.modules)));"
        "main(['--help'])"
    )
    printed = python(code, tmp_path).stdout
    assert "converge" in printed and printed.endswith("set()\n")


@pytest.mark.parametrize("name", ["solvers", "pointsets"])
def test_a_shadowing_module_is_named(tmp_path, name):
    (tmp_path / f"{name}.py").touch()
    assert f"{name}.py hides" in python("import pdem", tmp_path).stderr
