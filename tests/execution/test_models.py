"""Users' functions, OpenSeesPy scripts and programs, and executors."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import pdem

pytestmark = pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")
INPUTS, TIMES = {"a": stats.uniform()}, np.linspace(0, 1, 11)


def analyze(model, **options):
    return pdem.analyze(model, INPUTS, **({"times": TIMES, "threshold": 5.0, "n": 8} | options))


@pytest.mark.parametrize("wrong", [np.zeros(3), None, np.zeros(11) + 1j, np.zeros((2, 11))])
def test_a_wrong_result_is_refused(wrong):
    with pytest.raises(ValueError, match="returned"):
        analyze(lambda p, t: wrong, on_failure="count")


@pytest.mark.parametrize("fault", ["1 / 0", "os._exit(3)", "time.sleep(60)", "return t * math.nan"])
def test_a_faulty_run_is_named_or_counted(tmp_path, fault):
    code = f"import math, os, time\ndef model(p, t):\n    if p['a'] > 0.9: {fault}\n    return t\n"
    (tmp_path / "faulty.py").write_text(code)
    model = pdem.PythonFunction(tmp_path / "faulty.py", timeout=2.0)
    with pytest.raises(pdem.ModelRunError, match=r"0\.9375"):
        analyze(model)
    result = analyze(model, on_failure="count")
    assert result.pf == pytest.approx(1 / 8) and "0.125" in " ".join(result.warnings)


def test_external_program(tmp_path):
    (tmp_path / "deck.template").write_text("{{ a }}")
    (tmp_path / "solve.py").write_text(
        "a = float(open('deck').read())\n"
        "assert a < 0.9, 'too large'\n"
        "print('time y', '0 0', f'0.37 {0.37 * a}', f'1 {a}', sep='\\n')\n"
    )
    model = pdem.ExternalProgram(
        command=["{{ python }}", "solve.py"],
        template=tmp_path / "deck.template",
        output="stdout.txt",
        run_folder=tmp_path / "runs",
    )
    result = analyze(model, on_failure="count")
    (failure,) = result.failures
    assert "too large" in failure.reason and len(list((tmp_path / "runs").iterdir())) == 1
    assert result.extreme_moments[0] == pytest.approx(7 / 16)


OPENSEES = """
import openseespy.opensees as ops

def model(p, times):
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(1, 0.0); ops.fix(1, 1); ops.node(2, 0.0, "-mass", 1.0)
    ops.uniaxialMaterial("Elastic", 1, 16.0)
    ops.element("zeroLength", 1, 1, 2, "-mat", 1, "-dir", 1)
    ops.timeSeries("Linear", 1); ops.pattern("Plain", 1, 1); ops.load(2, 16 * p["a"])
    ops.test("NormDispIncr", 1e-10, 1 if p["a"] > 0.9 else 10)
    ops.algorithm("Newton"); ops.integrator("Newmark", 0.5, 0.25); ops.analysis("Transient")
    history = [0.0]
    for _ in times[1:]:
        ops.analyze(20, times[1] / 20)
        history.append(ops.nodeDisp(2, 1))
    return history
"""


def test_opensees_against_a_closed_form_with_one_run_that_does_not_converge(tmp_path):
    pytest.importorskip("openseespy")
    (tmp_path / "spring.py").write_text(OPENSEES)
    result = analyze(
        pdem.OpenSeesModel(tmp_path / "spring.py", runs_per_worker=5), on_failure="count"
    )
    (failure,) = result.failures
    assert "converge" in failure.reason
    assert result.extreme_moments[0] == pytest.approx(7 / 16 * (1 - np.sin(4) / 4), rel=1e-3)


@pytest.fixture
def scheduler(tmp_path):
    pytest.importorskip("distributed")
    from distributed import Client

    file = str(tmp_path / "scheduler.json")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *local, "--scheduler-file", file],
            cwd=tmp_path,
            stderr=subprocess.DEVNULL,
        )
        for role in (["scheduler", "--port", "0"], ["worker", "--no-nanny", "--nthreads", "2"])
    ]
    try:
        with Client(scheduler_file=file, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            yield client.scheduler.address
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_executors_give_the_serial_result_through_the_rare_event_stages(scheduler):
    problem = pdem.catalogue.pulse(0.6)
    serial = problem.analyze(max_runs=1500)
    for opened in (
        ThreadPoolExecutor(2),
        pdem.open_executor(workers=2),
        pdem.open_executor(scheduler=scheduler),
    ):
        with opened as executor:
            parallel = problem.analyze(max_runs=1500, executor=executor)
        assert parallel.pf_interval == pytest.approx(serial.pf_interval, rel=1e-9)
