"""Each richer load reaches a function, a program and an offline study as the same history."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import pdem

pytestmark = pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")
SOIL = '{ type = "kanai_tajimi", s0 = 1, omega_g = "w", zeta_g = 0.6 }'
SPECTRAL = f'{{ type = "spectral", omega_max = 30, spectrum = {SOIL} }}'
LOADS = {
    "wind": 'type = "wind"\nheights = [4, 8, 12]\nspeed = "w"\nroughness = 0.3\nomega_max = 9\n'
    'spectrum = "Von Karman"\narea = 2\ndrag_coefficient = [1, 1.2, 1.3]\nramp = 1',
    "evolutionary": f'type = "evolutionary"\nomega_max = 30\nspectrum = {SOIL}\n'
    "factors.omega_g = { times = [0, 2], values = [1, 0.5] }",
    "channels": f'type = "multi_channel"\ncorrelation = 0.3\nchannels = [{SPECTRAL}, {SPECTRAL}]',
    "suite": 'type = "record_suite"\nfiles = "records/*.csv"\ncolumn = ["NS", "EW"]\npga = "w"',
}
CHANNELS = {"wind": 3, "evolutionary": 1, "channels": 2, "suite": 2}
STUDY = """
[time]
duration = 2
step = 0.05
[failure]
threshold = 20
[analysis]
points = 4
[inputs]
w = { distribution = "lognormal", mean = 15, cov = 0.2 }
k = { distribution = "random_field", positions = [1, 2, 3], mean = 1, cov = 0.1, correlation_length = 9, terms = 2 }
"""  # noqa: E501
FUNCTION = '[model]\ntype = "python"\nfile = "model.py"\nfunction = "respond"\n'
COPY = "import shutil; shutil.copy('{{ load_file }}', 'out.csv')"
PROGRAM = f"""[model]
type = "external"
command = [{json.dumps(sys.executable)}, "-I", "-S", "-c", "{COPY}"]
output = "out.csv"
template = "deck.txt"
input = "deck.txt"
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pdem.report.folder.write_folder", lambda *_, **__: None)
    write("deck.txt", "{{ load[1] }}")
    write("model.py", "def respond(p, times):\n    return p['load'] + 0 * p['k'][2]\n")
    for number, motion in enumerate(np.random.default_rng(0).normal(size=(2, 41, 2))):
        path = write(f"records/{number}.csv", "")
        table = np.c_[np.linspace(0, 2, 41), motion]
        np.savetxt(path, table, delimiter=",", header="t,NS (m/s2),EW (m/s2)")


def peaks(name):
    study = pdem.load_study(name)
    points = study.points()
    histories = study.inputs["load"](points.space.unpack(points.values), study.times)
    return np.abs(np.atleast_3d(histories)).max(axis=1)


def severity(folder):
    return pdem.load(folder).sample.runs.severity


@pytest.mark.parametrize("name", LOADS)
def test_as_an_input_with_saved_runs(name, write, command):
    write("s.toml", f"{STUDY}{FUNCTION}[inputs.load]\n{LOADS[name]}")
    assert peaks("s.toml").shape == (4, CHANNELS[name])
    for reused in (0, 4):
        found = json.loads(command("run", "s.toml", "--json", "--overwrite").out)
        assert found["diagnostics"]["reused_runs"] == reused
        assert severity("s-results") == approx(peaks("s.toml").max(axis=1))
    write("s.toml", f"{STUDY}{FUNCTION}[inputs.load]\nscale = 2\n{LOADS[name]}")
    assert command("run", "s.toml", "--overwrite").code == 0
    assert severity("s-results") == approx(peaks("s.toml").max(axis=1))


@pytest.mark.parametrize("name", LOADS)
def test_for_a_program_and_offline(name, write, command):
    write("s.toml", f"{STUDY}{PROGRAM}[load]\n{LOADS[name]}")
    if name == "wind":
        assert command("run", "s.toml").code == 0
        assert severity("s-results") == approx(peaks("s.toml").max(axis=1))
    assert command("points", "s.toml").code == 0
    assert pdem.read_table("points-loads/load_3.csv").values.shape == (41, 1 + CHANNELS[name])
    Path("made").mkdir()
    for run in range(4):
        Path(f"made/{run}.csv").write_bytes(Path(f"points-loads/load_{run}.csv").read_bytes())
    assert command("assemble", "s.toml", "made", "-o", "offline").code == 0
    assert severity("offline") == approx(peaks("s.toml").max(axis=1))


def test_in_workers(write):
    """A built-in model takes its load along, and the records with it."""
    model = '[model]\ntype = "oscillator"\nomega = 6\nzeta = 0.05\nexcitation = "base"\n'
    loads = LOADS | {"suite": LOADS["suite"].replace('["NS", "EW"]', '"NS"')}
    with pdem.open_executor(workers=1) as executor:
        for name, load in loads.items():
            kind = model if name in ("evolutionary", "suite") else FUNCTION
            study = pdem.load_study(write("s.toml", f"{STUDY}{kind}[load]\n{load}"))
            here, there = (study.analyze(executor=each).sample.runs for each in (None, executor))
            assert there.severity == approx(here.severity, rel=1e-9)


def test_memory_counts_every_channel(monkeypatch):
    monkeypatch.setenv("PDEM_MEMORY_GB", "1")
    inputs = {"x": pdem.normal(mean=0, std=1), "f": lambda p, t: np.zeros((1, len(t), 400))}
    with pytest.raises(ValueError, match="GB of memory"):
        pdem.analyze(lambda p, t: t, inputs, times=np.arange(1000), threshold=1, n=64, grid=50)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ('[load]\ntype = "record_suite"\nfiles = "records/*.AT2"', "load.files: "),
        ('[load]\ntype = "multi_channel"\nchannels = [{ type = "harmonic" }]', "channels[1].omega"),
        ('[inputs.v]\ntype = "wnd"', "Did you mean 'wind'"),
        ('[inputs.v]\ntype = "normal"', "inputs.v"),
        ('[inputs.v]\ndistribution = "random_field"\nmean = 1', "inputs.v.positions is missing"),
    ],
)
def test_mistakes_are_named(text, named, write, command):
    ran = command("points", write("s.toml", STUDY + text))
    assert ran.code == 2 and named in ran.err
