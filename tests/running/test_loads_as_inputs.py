"""A load among the inputs drives any model: from Python and studies, in workers and offline."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pdem

pytestmark = pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")

TIMES = np.linspace(0, 6, 301)
SPECTRUM = pdem.KanaiTajimi(s0=0.02, omega_g=15.0, zeta_g=0.6)
MOTION = pdem.SpectralLoad(spectrum=SPECTRUM, omega_max=40.0, scale="s")
PARAMETERS = {"omega": pdem.lognormal(mean=6.0, cov=0.1), "s": pdem.lognormal(mean=1.0, cov=0.2)}


def duffing(p, times):
    """Runge-Kutta in four sub-steps, with the ground acceleration linear between its samples."""
    assert set(p) == {"omega", "s", "ag"}
    omega, h = p["omega"], (times[1] - times[0]) / 4
    fine = np.array(
        [np.interp(np.arange(0, len(times), 1 / 8), np.arange(len(times)), a) for a in p["ag"]]
    )

    def rates(y, ground):
        x, v = y
        return np.array([v, -ground - 0.1 * omega * v - omega**2 * (x + 20 * x**3)])

    states = [np.zeros((2, len(omega)))]
    for step in range(4 * len(times) - 4):
        y, (start, middle, end) = states[-1], fine[:, 2 * step : 2 * step + 3].T
        a = rates(y, start)
        b = rates(y + h / 2 * a, middle)
        c = rates(y + h / 2 * b, middle)
        states.append(y + h / 6 * (a + 2 * b + 2 * c + rates(y + h * c, end)))
    return np.array(states)[::4, 0].T


def built_in(load, **more):
    return pdem.Oscillator(omega="omega", zeta=0.05, load=load, excitation="base", **more)


def test_a_duffing_function_gives_the_built_in_pf():
    options = {"times": TIMES, "threshold": 0.13, "n": 512}
    spring = {"spring": "duffing", "cubic": 20.0}
    own = pdem.analyze(duffing, PARAMETERS | {"ag": MOTION}, vectorized=True, **options)
    held = pdem.analyze(built_in(MOTION, **spring), PARAMETERS, **options)
    named = pdem.analyze(built_in("ag", **spring), PARAMETERS | {"ag": MOTION}, **options)
    assert 0.05 < own.pf < 0.5
    assert own.pf == approx(held.pf, abs=1e-3) and named.pf == held.pf
    assert own.sample.runs.severity == approx(held.sample.runs.severity, rel=1e-3)


def test_a_named_white_noise_is_held_and_linear_as_the_structure_s_own():
    model = {"omega": 6.0, "zeta": 0.05, "excitation": "force"}
    load, options = pdem.WhiteNoiseLoad(s0=1.0), {"times": TIMES, "threshold": 2.2, "max_runs": 400}
    named = pdem.analyze(pdem.Oscillator(load="w", **model), {"w": load}, **options)
    held = pdem.analyze(pdem.Oscillator(load=load, **model), {}, **options)
    assert named.sample.runs.method == "linear"
    assert (named.pf, named.crossing) == (held.pf, held.crossing)


@pytest.mark.parametrize(
    ("listed", "std"), [({}, np.sqrt(2)), ({"noise": pdem.normal_vector(1)}, 2)]
)
def test_two_loads_are_independent_unless_they_are_given_one_noise(listed, std):
    unit = pdem.WhiteNoiseLoad(s0=1 / (2 * np.pi))
    inputs = {"x": unit, "y": unit} | listed
    result = pdem.analyze(
        lambda p, _: p["x"] + p["y"], inputs, times=[0, 1], threshold=2.0, barrier="upper"
    )
    assert result.pf == approx(stats.norm.sf(2 / std), abs=0.005)


def test_a_function_is_a_load_and_may_have_channels():
    def both(p, times):
        return p["a"][:, None, None] * np.column_stack([times, -2 * times])

    inputs = {"a": pdem.normal(mean=0.0, std=1.0), "f": both}
    result = pdem.analyze(lambda p, _: p["f"][:, 1], inputs, times=[0, 0.5, 1], threshold=2.0)
    assert result.pf == approx(2 * stats.norm.sf(1), abs=0.002)


def test_a_user_s_linear_model_is_sampled_on_its_half_spaces():
    class Walk(pdem.Model):
        vectorized = True

        def __call__(self, p, times):
            return self.respond(p["w"], p, times[1])

        def respond(self, w, p, dt):
            return (np.cumsum(w, axis=1) - w)[..., None] * dt * np.eye(1)

        def linear_response(self):
            return pdem.LinearResponse("w", self.respond)

    inputs = {"w": pdem.WhiteNoiseLoad(s0=1 / (2 * np.pi))}
    result = pdem.analyze(Walk(), inputs, times=[0, 1, 2], threshold=7.0, max_runs=600)
    assert result.sample.runs.method == "linear"
    assert result.pf == approx(2 * stats.norm.sf(7 / np.sqrt(2)), rel=0.1)


@pytest.mark.parametrize(
    ("model", "load", "times", "words"),
    [
        (duffing, MOTION, None, "'ag' is a load, which needs times"),
        (duffing, lambda p, t: np.ones(3), TIMES, r"'ag' returned shape \(3,\)"),
        (duffing, lambda p, t: t * np.nan, TIMES, "'ag' holds NaN"),
        (duffing, pdem.HarmonicLoad(omega="w"), TIMES, "omega names the input 'w'"),
        (built_in(None), MOTION, TIMES, "load='ag'"),
        (built_in("ag"), lambda p, t: np.ones((1, len(t), 2)), TIMES, "one channel"),
    ],
)
def test_mistakes_are_named(model, load, times, words):
    with pytest.raises(ValueError, match=words) as error:
        pdem.analyze(model, PARAMETERS | {"ag": load}, times=times, threshold=1.0, n=8)
    assert "on_failure" not in str(error.value)


def test_saved_runs_serve_the_same_load_only(tmp_path):
    def analyze(s0, executor=None):
        inputs = {"w": pdem.SpectralLoad(spectrum=pdem.WhiteNoise(s0), omega_max=20.0)}
        with pdem.SavedRuns(tmp_path, "v1") as store:
            options = {"n": 40, "store": store, "executor": executor}
            return pdem.analyze(lambda p, _: p["w"], inputs, times=TIMES, threshold=18.0, **options)

    with pdem.open_executor(workers=2) as executor:
        first = analyze(1.0, executor)
    again, other = analyze(1.0), analyze(4.0)
    assert (again.diagnostics.reused_runs, again.pf) == (40, first.pf)
    assert other.diagnostics.reused_runs == 0
    assert other.sample.runs.severity == approx(2 * first.sample.runs.severity)


STUDY = """
[inputs]
a = { distribution = "lognormal", mean = 1.0, cov = 0.2 }
[time]
duration = 1.0
step = 0.1
[load]
type = "white_noise"
s0 = 0.01
scale = "a"
[failure]
threshold = 1.5
[analysis]
points = 12
"""
MODELS = {
    "python": 'file = "model.py"',
    "external": """template = "deck.template"
        command = ["{{ python }}", "deck", "{{ load_file }}"]
        output = "stdout.txt"
        columns = [2, 3]
        time_column = 1""",
}
DECK = """import sys
rows = [line.strip().split(",") for line in open(sys.argv[1])][1:]
for (time, value), again in zip(rows, {{ load }}):
    print(time, value, again)
"""


@pytest.fixture
def peaks(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pdem.report.folder.write_folder", lambda *_: None)
    values = pdem.load_study(write("bare.toml", STUDY)).points().values
    return values[:, 0] * np.abs(values[:, 1:]).max(axis=1) * np.sqrt(2 * np.pi * 0.01 / 0.1)


@pytest.mark.parametrize("kind", MODELS)
def test_a_study_s_load_reaches_the_model(peaks, write, command, kind):
    write("model.py", "def model(p, times):\n    return p['load']")
    write("deck.template", DECK)
    write("study.toml", f'{STUDY}[model]\ntype = "{kind}"\n{MODELS[kind]}')
    assert command("run", "study.toml", "-o", "out").code == 0
    assert pdem.load("out").sample.runs.severity == approx(peaks)
    again = json.loads(command("run", "study.toml", "-o", "out", "--overwrite", "--json").out)
    assert again["diagnostics"]["reused_runs"] == 12


def test_offline_runs_get_their_loads_and_a_changed_load_is_refused(peaks, write, command):
    assert "points-loads" in command("points", "bare.toml").out
    assert Path("points-loads/load_11.csv").read_text().startswith("time,load\n0.0,")
    # A model that echoes its load.
    assert command("assemble", "bare.toml", "points-loads", "-o", "out").code == 0
    assert pdem.load("out").sample.runs.severity == approx(peaks)
    write("bare.toml", STUDY.replace("0.01", "0.02"))
    assert "same [load]" in command("assemble", "bare.toml", "points-loads").err
    assert "--overwrite" in command("points", "bare.toml").err
