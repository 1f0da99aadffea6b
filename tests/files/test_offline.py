"""pdem points and pdem assemble, against the same model run directly."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import io

import pdem

STUDY = """
[inputs]
a = { distribution = "normal", mean = 1.0, std = 0.3 }
[time]
duration = 1.0
step = 0.1
[failure]
threshold = 1.1
[analysis]
points = 32
"""
TIMES = np.linspace(0, 1, 11)


@pytest.fixture
def amplitudes(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pdem.report.folder.write_folder", lambda *_: None)
    Path("study.toml").write_text(STUDY)
    assert command("points", "study.toml").code == 0
    return pdem.read_table("points.csv").values[:, 2]


def one_file_a_run(amplitudes):
    """Each on its own uneven times, with its peak between two of the study's."""
    Path("runs").mkdir()
    for run, a in enumerate(amplitudes):
        rows = [(0, 0), (0.4, 0), (0.42 + run / 1000, a), (0.5, 0), (1, 0)]
        np.savetxt(f"runs/run_{run}.csv", rows, delimiter=",", header="time,y", comments="")


@pytest.mark.parametrize("source", ["runs", "wide.csv", "all.npy", "all.mat"])
def test_every_layout_gives_the_direct_result(amplitudes, command, source):
    histories = np.outer(amplitudes, TIMES)
    one_file_a_run(amplitudes)
    header = ",".join(["time", *(f"run_{run}" for run in range(32))])
    np.savetxt("wide.csv", np.c_[TIMES, histories.T], delimiter=",", header=header, comments="")
    np.save("all.npy", histories)
    io.savemat("all.mat", {"t": TIMES, "y": histories.T})
    found = json.loads(command("assemble", "study.toml", source, "--json").out)
    inputs = {"a": pdem.normal(1.0, std=0.3)}
    direct = pdem.analyze(lambda p, t: p["a"] * t, inputs, times=TIMES, threshold=1.1, n=32)
    assert found["pf_interval"] == pytest.approx(direct.pf_interval)
    assert found["extreme"]["std"] == pytest.approx(direct.extreme_moments[1])


@pytest.mark.parametrize("content", [None, "time,y\n0,0\n0.5,1\n", "time,y\n0,0\n0.5,nan\n1,0\n"])
def test_a_missing_short_or_nan_run_is_named(amplitudes, command, content):
    one_file_a_run(amplitudes)
    Path("runs/run_17.csv").unlink()
    if content:
        Path("runs/run_17.csv").write_text(content)
    ran = command("assemble", "study.toml", "runs")
    assert ran.code == 2 and "17" in ran.err


def test_points_of_another_study_are_refused(amplitudes, command):
    np.save("all.npy", np.outer(amplitudes, TIMES))
    Path("study.toml").write_text(STUDY.replace("0.3", "0.4"))
    ran = command("assemble", "study.toml", "all.npy")
    assert ran.code == 2 and "points.csv" in ran.err
