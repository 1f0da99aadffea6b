"""pdem init, run, report and converge, as a user calls them."""

import csv
import json

import numpy as np
import pytest
from scipy import signal

import pdem
from pdem.cli.init import examples_folder


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    assert command("init").code == 0


def test_run_then_report(tmp_path, command):
    ran = command("run", "oscillator.toml", "--json", "--max-runs", 2000, "--verify", 2000)
    found, folder = json.loads(ran.out), tmp_path / "oscillator-results"
    low, high = found["verification"]["pf_interval"]
    assert low < found["pf_interval"][1] and found["pf_interval"][0] < high
    assert found["runs"] <= 2000
    assert found["crossing"]["poisson"] > found["pf"]
    assert found["extreme"]["mean"] == pytest.approx(pdem.load(folder).extreme.mean, rel=0.01)
    with (folder / "reliability.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert float(last["reliability"]) == pytest.approx(1 - found["pf"])

    page = (folder / "report.html").read_bytes()
    (folder / "report.html").unlink()
    assert command("report", folder, "--format", "svg").code == 0
    assert (folder / "report.html").read_bytes() == page
    assert (folder / "density.svg").exists()


def test_results_are_never_replaced_unasked(tmp_path, command, monkeypatch):
    monkeypatch.setattr("pdem.report.folder.write_folder", lambda *_: None)
    run = ("run", "oscillator.toml", "--points", 64)
    assert "Vanmarcke" in command(*run).out
    refused = command(*run, "-o", "oscillator-results", "--seed", 1)
    assert refused.code == 2 and "--overwrite" in refused.err
    assert command(*run, "--seed", 2).code == 0
    assert pdem.load("oscillator-results").diagnostics.seed == 0
    assert pdem.load("oscillator-results-2").diagnostics.seed == 2
    assert command(*run, "--seed", 3, "--overwrite").code == 0
    assert pdem.load("oscillator-results").diagnostics.seed == 3


def test_init_keeps_existing_files(tmp_path, command):
    (tmp_path / "oscillator.toml").write_text("mine")
    assert command("init").code == 2
    assert (tmp_path / "oscillator.toml").read_text() == "mine"


def crack_length(p):
    left = p["a0"] ** -0.5 - 8e5 * p["c"] * (100 * np.sqrt(np.pi)) ** 3 / 2
    return np.where(left > 0.02**-0.5, left**-2, np.inf)


def swing_after_impact(p):
    roots = p["omega"] * (1j * np.sqrt(1 - p["zeta"] ** 2) - p["zeta"])
    amplitudes = 0.02 - 1j * (p["impact"] - 0.02 * roots.real) / roots.imag
    return np.abs((amplitudes * np.exp(np.outer(np.linspace(0, 3, 301), roots))).real).max(axis=0)


def sway_without_drag(p):
    t = np.linspace(0, 6, 301)
    gust = np.sin(np.pi * t / 2) ** 2 * (t < 2)
    towers = (([1], [1, 2 * z * w, w**2]) for w, z in zip(p["omega"], p["zeta"], strict=True))
    return p["gust"] * [np.abs(signal.lsim(tower, gust, t)[1]).max() for tower in towers]


SEVERITIES = {
    "crack": (crack_length, 1e-9),
    "corrosion": (
        lambda p: p["dead"] + 1.225 * p["live"] - p["strength"] * (1 - p["loss"] * 65**0.6),
        1e-9,
    ),
    "external_program": (swing_after_impact, 1e-6),
    "own_function": (sway_without_drag, 0.01),
}
# The frame's is from Monte Carlo, and the oscillator's is 2.47 stationary stds, by Vanmarcke.
MEAN_PEAKS = {"frame": 0.01653, "oscillator": 2.47 * np.sqrt(np.pi * 0.01 / (0.1 * 6.28**3))}


@pytest.mark.parametrize("name", [path.stem for path in examples_folder().glob("*.toml")])
@pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")
def test_every_example_study_runs_where_init_puts_it(command, name):
    if "opensees" in name:
        pytest.importorskip("openseespy")
    assert name in command("init", "--list").out
    assert command("init", name, "-o", "own/study.toml").code == 0
    n = 256 if name in MEAN_PEAKS else 8
    result = pdem.load_study("own/study.toml").analyze(n=n, max_runs=None)
    p = dict(zip(result.labels.parameters, result.sample.parameters.T, strict=True))
    severity = result.sample.runs.severity
    assert len(np.unique(severity[np.isfinite(severity)])) > n / 2
    if name in SEVERITIES:
        formula, tolerance = SEVERITIES[name]
        assert severity == pytest.approx(formula(p), rel=tolerance)
    elif name in MEAN_PEAKS:
        assert result.extreme_moments[0] == pytest.approx(MEAN_PEAKS[name], rel=0.05)
    else:
        # A design that is worth an example neither idles nor collapses.
        assert 0.1 < np.median(severity) / result.limit.level < 2


def test_converge(tmp_path, command):
    arguments = ("--points", "32,128,512", "--point-set", "gf,mc", "--seeds", 3, "--json")
    found = json.loads(command("converge", "oscillator.toml", *arguments).out)
    assert found["values"] == [32, 128] and found["runs"] == 2 * 3 * (32 + 128 + 512)
    with (tmp_path / "oscillator-convergence" / "convergence.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["series"] == "gf"]
    errors = np.reshape([float(row["l1"]) for row in rows], (2, 3))
    coarse, fine = np.sqrt((errors**2).mean(axis=1))
    assert found["orders"]["gf"]["l1"][0] == pytest.approx(np.log(coarse / fine) / np.log(4), 1e-3)
    assert fine < 0.8 * coarse and fine < 0.35
    assert (tmp_path / "oscillator-convergence" / "convergence.png").exists()
    assert "--grid" in command("converge", "oscillator.toml", "--grid", "fine").err
