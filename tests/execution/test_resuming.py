"""Nothing is lost: real signals and limits on commands that these tests start."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses signals and resource limits")

RUNS, HELD_AT = 40, 20
STUDY = f"""
[inputs]
a = {{ distribution = "uniform", mean = 1.0, std = 0.3 }}
[time]
duration = 1.0
step = 0.001
[model]
type = "python"
file = "slow.py"
[failure]
threshold = 1.0
[analysis]
points = {RUNS}
"""
MODEL = f"""
import os, pathlib, time

def model(p, times):
    here = pathlib.Path(__file__).parent
    with open(here / "calls", "a") as log:
        print(os.getpid(), file=log)
    while (here / "hold").exists() and len((here / "calls").read_text().split()) > {HELD_AT}:
        time.sleep(0.05)
    print("chatter")
    time.sleep(0.06)
    return p["a"] * times
"""
RUN = ["run", "study.toml", "-o", "out", "--json"]


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pdem.report.folder.write_folder", lambda *_: None)
    Path("study.toml").write_text(STUDY)
    Path("slow.py").write_text(MODEL)
    Path("calls").touch()


def calls():
    return Path("calls").read_text().split()


@pytest.fixture
def held():
    """The command, half-way through its runs."""
    Path("hold").touch()
    process = subprocess.Popen(
        [sys.executable, "-m", "pdem", *RUN],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    deadline = time.monotonic() + 120
    while len(calls()) <= HELD_AT:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)
    yield process
    Path("hold").unlink(missing_ok=True)
    process.kill()
    process.communicate()


def finish(command, *flags):
    Path("hold").unlink(missing_ok=True)
    found = json.loads(command(*RUN, *flags).out)
    assert found["extreme"]["mean"] == pytest.approx(1) and found["runs"] == RUNS
    return found


@pytest.mark.parametrize("blow", ["interrupt", "kill", "kill the worker"])
def test_the_same_command_resumes(held, command, blow):
    rival = command(*RUN)
    assert rival.code == 2 and "Another pdem command" in rival.err
    victim = int(calls()[-1]) if blow == "kill the worker" else held.pid
    os.kill(victim, signal.SIGINT if blow == "interrupt" else signal.SIGKILL)
    Path("hold").unlink()
    assert "Traceback" not in held.communicate(timeout=60)[1]
    if held.returncode == 0:
        # The run was tried again on a new worker.
        assert blow == "kill the worker" and len(calls()) == RUNS + 1
        return
    found = finish(command)
    assert found["pf"] == pytest.approx(0.5) and found["diagnostics"]["reused_runs"] >= HELD_AT - 2


def test_a_full_disk_keeps_the_finished_runs(command):
    import resource

    full = subprocess.run(
        [sys.executable, "-m", "pdem", *RUN],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)),
    )
    assert full.returncode == 2 and "Traceback" not in full.stderr
    assert 0 < finish(command)["diagnostics"]["reused_runs"] < RUNS


def test_a_new_threshold_reuses_runs_and_a_changed_model_refuses_them(command):
    finish(command, "--workers", 2)
    again = finish(command, "--threshold", 1.26, "--overwrite")
    assert again["pf"] == pytest.approx(0.25) and len(calls()) == RUNS
    Path("slow.py").write_text(MODEL.replace("0.06", "0.0"))
    refused = command(*RUN, "--overwrite")
    assert refused.code == 2 and "--fresh" in refused.err
    assert finish(command, "--overwrite", "--fresh")["diagnostics"]["reused_runs"] == 0
