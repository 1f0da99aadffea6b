"""Each Python example runs, draws its figure and gives the numbers that it should."""

import runpy

import pytest
from matplotlib import pyplot
from pytest import approx

from pdem.cli.init import examples_folder

CHECKS = {
    "gaussian_spectrum": lambda rate, _: rate == approx(0.064618, rel=1e-4),
    "kanai_tajimi": lambda psa: psa == approx(9.497, rel=1e-3),
    "design_spectrum": lambda misfit, least, most, pf: misfit < 0.03 and 0.8 < least < most < 1.1,
    "combined_loads": lambda both, steady: both > 1e4 * steady,
    "crossing_comparison": lambda light, usual, heavy: light > 2 > usual > heavy > 0.9,
    "corroding_member": lambda exact, sampled: sampled == approx(exact, rel=0.15),
    "steel_plate": lambda life, median: median == approx(life, rel=0.1),
    "load_factors": lambda exact, rounded: exact == approx(3.5) and rounded != approx(3.5),
}


@pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")
@pytest.mark.parametrize("name", CHECKS)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(str(examples_folder() / f"{name}.py"))["main"]()
    pyplot.close("all")
    assert CHECKS[name](*found.values()), found
    assert (tmp_path / f"{name}.png").stat().st_size > 5000


def test_no_example_is_left_out():
    scripts = (p for p in examples_folder().glob("*.py") if not p.with_suffix(".toml").exists())
    assert {path.stem for path in scripts} == set(CHECKS)
