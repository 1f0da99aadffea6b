"""Which changes to a study keep its saved runs."""

import json
from pathlib import Path

import pytest

RUNS = 40
STUDY = f"""
[inputs]
a = {{ distribution = "uniform", mean = 1.0, std = 0.3 }}
[time]
duration = 1.0
step = 0.001
[model]
type = "python"
file = "logged.py"
[failure]
threshold = 1.0
[analysis]
points = {RUNS}
"""
MODEL = """
import os, pathlib

def model(p, times):
    here = pathlib.Path(__file__).parent
    with open(here / "calls", "a") as log:
        print(os.getpid(), file=log)
    return p["a"] * times
"""
RUN = ["run", "study.toml", "-o", "out", "--json"]


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pdem.report.folder.write_folder", lambda *_: None)
    Path("study.toml").write_text(STUDY)
    Path("logged.py").write_text(MODEL)
    Path("calls").touch()


def calls():
    return Path("calls").read_text().split()


def finish(command, *flags):
    found = json.loads(command(*RUN, *flags).out)
    assert found["extreme"]["mean"] == pytest.approx(1) and found["runs"] == RUNS
    return found


def test_a_new_threshold_reuses_runs_and_a_changed_model_refuses_them(command):
    finish(command, "--workers", 2)
    again = finish(command, "--threshold", 1.26, "--overwrite")
    assert again["pf"] == pytest.approx(0.25) and len(calls()) == RUNS
    Path("logged.py").write_text(MODEL + "CHANGED = True\n")
    refused = command(*RUN, "--overwrite")
    assert refused.code == 2 and "--fresh" in refused.err
    assert finish(command, "--overwrite", "--fresh")["diagnostics"]["reused_runs"] == 0
