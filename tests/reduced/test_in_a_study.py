"""DR-PDEE beside PDEM: in an analysis, a stored result, the report and a sweep."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pdem

pytestmark = pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning", "error::RuntimeWarning")

TIMES = np.linspace(0, 4, 121)
NOISE = pdem.WhiteNoiseLoad(s0=2.0, envelope=pdem.TimeTable([0, 1], [0, 1]))
STUDY = """
[time]
duration = 4.0
step = 0.04
[load]
type = "white_noise"
s0 = 0.5
[model]
type = "oscillator"
omega = 2.5
zeta = 0.5
excitation = "base"
[failure]
threshold = 0.8
[analysis]
points = 128
"""


def oscillator(load=NOISE, **options):
    return pdem.Oscillator(omega=3.0, zeta=0.2, load=load, excitation="force", **options)


def analyze(model, inputs=(), **options):
    options = {"times": TIMES, "threshold": 0.9, "n": 256, "dr_pdee": True} | options
    return pdem.analyze(model, dict(inputs), **options)


def test_a_random_mass_and_threshold_are_found_from_the_runs():
    inputs = {"m": pdem.lognormal(mean=2.0, cov=0.15), "b": pdem.lognormal(mean=0.9, cov=0.1)}
    model = oscillator(mass="m")
    many = analyze(model, inputs, threshold="b", n=20_000, dr_pdee=False)
    found = analyze(model, inputs, threshold="b").reduced
    assert found.density.std[40::40] == approx(many.density.std[40::40], rel=0.05)
    assert found.passage.pf[-1] == approx(many.pf, rel=0.15)
    assert found.passage.low[-1] < found.passage.pf[-1] < found.passage.high[-1]


@pytest.mark.parametrize(
    ("load", "options", "words"),
    [
        (pdem.SpectralLoad(spectrum=pdem.WhiteNoise(1.0), omega_max=20.0), {}, "needs white noise"),
        (pdem.HarmonicLoad(omega="w"), {}, "0 random loads"),
        (pdem.MultiChannelLoad(channels=[NOISE, NOISE]), {}, "one channel"),
        (NOISE, {"n": 32}, "at least 64 runs"),
    ],
)
def test_other_loads_are_refused_before_any_run(load, options, words):
    runs, inputs = [], {"f": load, "w": pdem.normal(mean=2.0, std=0.1)}
    with pytest.raises(ValueError, match=words):
        analyze(lambda p, t: runs.append(1), inputs, **options)
    assert not runs


def test_a_response_that_the_noise_does_not_drive_keeps_its_analysis():
    result = analyze(oscillator(response="velocity"), n=64)
    assert result.reduced is None and result.pf > 0
    assert any("DR-PDEE is left out" in warning for warning in result.warnings)


def test_a_study_stores_and_shows_it(write, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pdem.report.folder.write_folder", lambda *_: None)
    write("study.toml", STUDY)
    printed = json.loads(command("run", "study.toml", "--dr-pdee", "--json").out)
    result, own = pdem.load("study-results"), printed["dr_pdee"]
    exact = pdem.load_study("study.toml").analyze(max_runs=3000).pf
    assert own["pf"] == result.reduced.passage.pf[-1] == approx(exact, rel=0.1)
    assert printed["pf"] == result.pf != own["pf"] and own["extrapolated"] is False
    assert "DR-PDEE" in result.summary()
    assert result.reduced.density.std[-1] == approx(np.sqrt(np.pi * 0.5 / 2.5**3), rel=0.02)
    for ax in (
        pdem.plot_dr_pdee(result),
        pdem.plot_reliability(result),
        pdem.plot_pf_curve(result),
    ):
        assert {"PDEM", "DR-PDEE"} <= set(ax.get_legend_handles_labels()[1])


def test_a_sweep_sets_it_beside_pdem_and_crossing_theory(write):
    study = pdem.load_study(write("study.toml", STUDY + "dr_pdee = true"))
    exact = pdem.Exact(cdf=stats.norm(0, np.sqrt(np.pi * 0.5 / 2.5**3)).cdf, pf=0.1)
    found = study.converge(n=[64, 128], seeds=1, at=4.0, exact=exact).rms
    assert (found["dr_pdee"]["l1"] < np.minimum(found["gf"]["l1"] / 2, 0.02)).all()
    assert np.isnan(found["poisson"]["l1"]).all() and np.isfinite(found["poisson"]["pf"]).all()
