import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pdem
from pdem.errors import ModelRunError
from pdem.running.runner import Runner

POINTS = {"x": np.arange(3.0)}


def test_helpers_and_data_count_in_the_fingerprint_and_are_read_anew(write):
    file = write("model.py", "from parts import steel\ndef model(p): return steel.E * p['x']")
    write("parts/__init__.py", "")
    write("parts/steel.py", "from .units import E")
    write("parts/units.py", "E = 2.0")
    data = write("data.txt", "1")
    first = pdem.PythonFunction(file, files=(data,))
    assert first({"x": 1.0}) == 2
    write("unrelated.py", "")
    assert pdem.PythonFunction(file, files=(data,), timeout=9).fingerprint() == first.fingerprint()

    write("parts/units.py", "E = 3.0")
    second = pdem.PythonFunction(file, files=(data,))
    assert second({"x": 1.0}) == 3
    write("data.txt", "2")
    third = pdem.PythonFunction(file, files=(data,))
    assert len({model.fingerprint() for model in (first, second, third)}) == 3
    with pytest.raises(ValueError, match=r"units\.py has changed"):
        Runner(first, times=None, on_failure="count").run(POINTS)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def other(p): return 1", r"no function 'model' \(it has: other\)"),
        ("def model(p) return 1", "SyntaxError.*line 1"),
        ("def model(p, times): return 1", r"Define model\(p\)"),
    ],
)
def test_a_mistake_in_the_file_is_named(write, code, message):
    model = pdem.PythonFunction(write("model.py", code), isolate=False)
    with pytest.raises(ValueError, match=message):
        Runner(model, times=None, on_failure="count").run(POINTS)


def test_a_file_that_hides_our_package_is_refused(write):
    write("solvers.py", "")
    with pytest.raises(ValueError, match=r"solvers\.py hides"):
        pdem.PythonFunction(write("model.py", ""))


def test_a_crash_is_named_without_an_executor(write):
    code = "import ctypes\ndef model(p): return ctypes.string_at(0) if p['x'] == 1 else 0.0"
    with pytest.raises(ModelRunError, match=r"Run 1 \(x=1.0\) crashed.*signal 11"):
        Runner(pdem.PythonFunction(write("model.py", code)), times=None).run(POINTS)


def test_a_hang_is_killed_with_its_children_and_errors_keep_their_cause(write, tmp_path, all_end):
    code = """
        import os, pathlib, subprocess
        def model(p):
            if p["x"] == 1:
                child = subprocess.Popen(["sleep", "60"], start_new_session=True)
                pathlib.Path(__file__).with_name("pids").write_text(f"{os.getpid()} {child.pid}")
                sum(range(10**11))  # holds the GIL
            return 1 / p["x"]
    """
    model = pdem.PythonFunction(write("model.py", code), timeout=1.0)
    runner = Runner(model, times=None, on_failure="count")
    assert_array_equal(runner.run(POINTS).ravel(), [np.nan, np.nan, 0.5])
    assert "limit of 1 s" in runner.failures[1].reason
    all_end((tmp_path / "pids").read_text().split())
    with pytest.raises(ModelRunError, match=r"model\.py, line 8") as stopped:
        Runner(model, times=None).run(POINTS)
    assert isinstance(stopped.value.__cause__, ZeroDivisionError)
