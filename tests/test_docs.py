"""The manual's code runs, and its links and references are whole."""

import re
from dataclasses import fields
from pathlib import Path

import pytest
from matplotlib import pyplot

import pdem
from pdem.cli import COMMANDS
from pdem.study.study import Failure, Settings

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


@pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")
@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if "```python" in text])
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for block in re.findall(r"^```python\n(.*?)^```", TEXTS[page], re.S | re.M):
        exec(compile(block, page, "exec"), namespace)
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+\.\w+)(?:#[^)]*)?\)", TEXTS[page])
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []


def test_references_are_complete():
    keys = [field.name for section in (Failure, Settings) for field in fields(section)]
    wanted = {"api.md": pdem.__all__, "commands.md": COMMANDS, "study-files.md": keys}
    for page, names in wanted.items():
        assert [name for name in names if not re.search(rf"\b{name}\b", TEXTS[page])] == []
