"""A constant that was written as an integer reaches a model and a deck as one."""

import numpy as np
import pytest

import pdem

pytestmark = pytest.mark.filterwarnings("ignore::pdem.AccuracyWarning")

INPUTS = {"x": pdem.normal(mean=0, std=1), "n": 10, "e": 2.0, "x0": [0, 0]}
STUDY = """
    [inputs]
    x = { distribution = "normal", mean = 0, std = 1 }
    n = 10
    m = { value = 3, unit = "kg" }
    e = 2.0
    nodes = [1, 2]
    [model]
    type = "external"
    command = ["echo", "{{ x }}"]
    template = "deck"
    output = "stdout.txt"
    run_folder = "."
    keep = "all"
    [failure]
    threshold = 1
    [analysis]
    points = 2
"""


@pytest.mark.parametrize("inputs", [INPUTS, pdem.gf_points(INPUTS, 4)])
def test_a_function_gets_single_integers_but_no_arrays_of_them(inputs):
    def model(p):
        seen.add(tuple(np.asarray(value).dtype.kind for value in p.values()))
        return p["x"]

    for vectorized, kinds in [(False, "fiff"), (True, "ffff")]:
        seen = set()
        pdem.analyze(model, inputs, threshold=1, n=4, vectorized=vectorized)
        assert seen == {tuple(kinds)}


def test_a_deck_has_them_as_written_and_adding_a_point_is_a_change(write, tmp_path):
    def analyze(text):
        study = pdem.load_study(write("study.toml", text))
        with pdem.SavedRuns(tmp_path, study.fingerprint()) as store:
            study.analyze(store=store)

    write("deck", "{{ n }} {{ m }} {{ e }} {{ nodes | join(',') }}")
    analyze(STUDY)
    assert {deck.read_text() for deck in tmp_path.glob("*/deck")} == {"10 3 2.0 1,2"}
    with pytest.raises(ValueError, match="whether n is an integer"):
        analyze(STUDY.replace("n = 10", "n = 10.0"))
