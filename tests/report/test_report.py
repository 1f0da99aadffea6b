"""Figures, tables and the page."""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pdem
from pdem.report import folder
from pdem.report.folder import write_folder
from pdem.report.style import file_axes

TEXT = r"=1+1 <script>alert(1)</script> $\nonsense{$ 框架"


@pytest.fixture(scope="module")
def result():
    times = np.linspace(0, 1, 11)
    return pdem.analyze(lambda p, t: p[TEXT] * t, {TEXT: stats.norm()}, times=times, threshold=1.5)


@pytest.mark.filterwarnings("ignore:No installed font")
def test_users_text_stays_text(result, tmp_path):
    names = dict.fromkeys(("title", "response", "density_of", "unit", "time_unit"), TEXT)
    result = replace(result, labels=replace(result.labels, **names))
    write_folder(result, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for html in (page, result._repr_html_()):
        assert "<script" not in html and "&lt;script&gt;" in html
    assert {source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}
    for path in tmp_path.glob("*.csv"):
        cells = csv.reader(io.StringIO(path.read_text(encoding="utf-8-sig")))
        assert not any(cell.startswith("=") for row in cells for cell in row)


def test_figures_show_the_results_numbers(result):
    def drawn(plot):
        ax = file_axes()
        assert plot(result, ax=ax) is ax and ax.get_xlabel() and ax.get_ylabel()
        return ax.lines[0].get_data()

    times, reliability = drawn(pdem.plot_reliability)
    assert reliability[1:] == pytest.approx(1 - 2 * stats.norm.sf(1.5 / times[1:]), abs=2e-3)
    thresholds, pf = drawn(pdem.plot_pf_curve)
    assert np.interp(1.0, thresholds, pf) == pytest.approx(2 * stats.norm.sf(1), abs=3e-3)
    x, pdf = drawn(pdem.plot_extreme)
    assert np.interp(1.0, x, pdf) == pytest.approx(2 * stats.norm.pdf(1), rel=0.05)


@pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning:matplotlib")
@pytest.mark.parametrize(
    ("model", "options", "told"),
    [
        (lambda p, t: 0 * t, {"times": [0, 1, 2]}, "is below"),
        (lambda p, t: np.where(t > 0, np.inf, p["a"]), {"times": [0, 1, 2]}, "infinite"),
        (lambda p: np.nan, {"on_failure": "count"}, "no result"),
    ],
)
def test_degenerate_results_still_get_a_report(tmp_path, model, options, told):
    write_folder(pdem.analyze(model, {"a": stats.norm()}, threshold=1, n=16, **options), tmp_path)
    assert told in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_one_failure_is_a_warning_and_the_rest_is_written(result, tmp_path, monkeypatch):
    def unless_open(method):
        def guarded(path, *target, **options):
            if tmp_path / "summary.csv" in (path, *target):
                raise PermissionError(13, "Access is denied")
            return method(path, *target, **options)

        return guarded

    def out_of_memory(result, ax):
        raise MemoryError

    for name in ("summary.csv", "density.png"):
        (tmp_path / name).write_text("earlier")
    # As Windows treats a file that Excel has open.
    monkeypatch.setattr(Path, "replace", unless_open(Path.replace))
    monkeypatch.setattr(Path, "unlink", unless_open(Path.unlink))
    figures = (replace(folder._FIGURES[0], plot=out_of_memory), folder._FIGURES[2])
    monkeypatch.setattr(folder, "_FIGURES", figures)
    with pytest.warns(UserWarning) as caught:
        write_folder(result, tmp_path)
    table, figure = (str(warning.message) for warning in caught)
    assert re.match("summary.csv was not written.*has it open.*OLD", table)
    assert figure.startswith("density.png was not written (MemoryError). Run")
    tables = {
        f"{name}.csv"
        for name in ("extreme", "inputs", "pf_curve", "points", "reliability", "response")
    }
    assert {p.name for p in tmp_path.iterdir()} == tables | {
        "summary.csv",
        "slices.png",
        "report.html",
    }
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("was not written") == 2 and page.count("<img") == 1
