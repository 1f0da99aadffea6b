"""A run with no result is named, or counted as a failure with its probability."""

import numpy as np
import pytest
from scipy import stats

import pdem

pytestmark = pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")


def analyze(model, **options):
    times = np.linspace(0, 1, 11)
    return pdem.analyze(model, {"a": stats.uniform()}, times=times, threshold=5.0, n=8, **options)


@pytest.mark.parametrize("fault", ["1 / 0", "os._exit(3)", "time.sleep(60)", "return t * math.nan"])
def test_a_faulty_run_is_named_or_counted(tmp_path, fault):
    code = f"import math, os, time\ndef model(p, t):\n    if p['a'] > 0.9: {fault}\n    return t\n"
    (tmp_path / "faulty.py").write_text(code)
    model = pdem.PythonFunction(tmp_path / "faulty.py", timeout=2.0)
    with pytest.raises(pdem.ModelRunError, match=r"0\.9375"):
        analyze(model)
    result = analyze(model, on_failure="count")
    assert result.pf == pytest.approx(1 / 8) and "0.125" in " ".join(result.warnings)
