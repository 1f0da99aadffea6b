"""Saved runs and points files of format version 1 are taken up as they are."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "format-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pdem.report.folder.write_folder", lambda *_: None)


@pytest.mark.parametrize(
    ("name", "pf", "finished"), [("python", 10 / 32, 31), ("external", 0.25, 8)]
)
def test_saved_runs_resume(stored, command, name, pf, finished):
    found = json.loads(command("run", f"{name}.toml", "-o", f"{name}-runs", "--json").out)
    assert found["diagnostics"]["reused_runs"] >= finished
    assert found["pf"] == pytest.approx(pf)


def test_points_file_assembles(stored, command):
    model, times = runpy.run_path("model.py")["model"], np.linspace(0, 1, 21)
    histories = np.full((32, 21, 2), np.nan)
    for run, _, a, omega, *z, gain in np.loadtxt("points.csv", delimiter=",", skiprows=1):
        if a <= 1.4:
            histories[int(run)] = model({"a": a, "omega": omega, "z": z, "gain": gain}, times)
    np.save("histories.npy", histories)
    found = json.loads(command("assemble", "python.toml", "histories.npy", "--json").out)
    assert found["pf"] == pytest.approx(10 / 32)


def test_such_a_points_file_starts_a_budget(stored, command):
    np.save(
        "histories.npy", np.loadtxt("points.csv", delimiter=",", skiprows=1)[:, 2:3] * np.ones(21)
    )
    printed = command("assemble", "python.toml", "histories.npy", "--max-runs", 100, "--json")
    found = json.loads(printed.out)
    assert (found["runs"], found["next_batch"]) == (32, "points-batch2.csv")
