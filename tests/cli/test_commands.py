"""pdem init, run, report and converge, as a user calls them."""

import csv
import json

import pytest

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


@pytest.mark.parametrize("name", [path.stem for path in examples_folder().glob("*.toml")])
@pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")
def test_every_example_study_runs_where_init_puts_it(command, name):
    if "opensees" in name:
        pytest.importorskip("openseespy")
    assert name in command("init", "--list").out
    assert command("init", name, "-o", "own/study.toml").code == 0
    result = pdem.load_study("own/study.toml").analyze(n=8, max_runs=None)
    assert result.runs == 8 and result.extreme_moments[1] > 0


def test_converge(tmp_path, command):
    arguments = ("--points", "32,128,512", "--point-set", "gf,mc", "--seeds", 3, "--json")
    found = json.loads(command("converge", "oscillator.toml", *arguments).out)
    assert found["values"] == [32, 128] and found["runs"] == 2 * 3 * (32 + 128 + 512)
    assert found["orders"]["gf"]["l1"][0] > 0
    assert (tmp_path / "oscillator-convergence" / "convergence.png").exists()
    assert "--grid" in command("converge", "oscillator.toml", "--grid", "fine").err
