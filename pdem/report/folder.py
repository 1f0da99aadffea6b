"""The tables, figures and page that go beside a stored result."""

from pathlib import Path

from pdem.analysis.result import Result
from pdem.files.writing import write_csv


def write_folder(result: Result, folder: Path) -> None:
    write_csv(folder / "extreme.csv", {"x": result.extreme.x, "pdf": result.extreme.pdf})
