import sqlite3
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pdem
from pdem.errors import ModelRunError
from pdem.running.runner import Runner


def test_an_interrupted_rare_event_analysis_resumes_to_the_same_result(tmp_path):
    calls = []

    def model(p):
        calls.append(p["x"])
        if len(calls) == 700:
            raise RuntimeError("the licence ran out")
        return p["x"] + p["y"]

    inputs = {name: pdem.normal(mean=0, std=1) for name in "xy"}
    options = {"threshold": 5.0, "n": 128, "max_runs": 1500}
    with pdem.SavedRuns(tmp_path, "v1") as store, pytest.raises(ModelRunError, match="licence"):
        pdem.analyze(model, inputs, store=store, **options)
    with pdem.SavedRuns(tmp_path, "v1") as store:
        resumed = pdem.analyze(model, inputs, store=store, **options)
        spent = len(calls)
        pdem.analyze(model, inputs, store=store, threshold=1.0, n=128, grid=50)
    assert len(calls) == spent <= resumed.runs + 1
    assert resumed.pf == pdem.analyze(model, inputs, **options).pf


def test_runs_are_found_by_their_values_and_times(tmp_path):
    def run(x, times):
        runner = Runner(lambda p, t: np.outer(t, [p["x"], 1]), times=times, store=store)
        assert_array_equal(runner.run({"x": np.array(x)})[:, 0], np.outer(x, times))
        return runner.reused

    with pdem.SavedRuns(tmp_path, "v1") as store:
        assert run([1.0, 2.0], [0, 1, 2]) == 0
        assert run([2.0, 3.0, 1.0], [0, 1, 2]) == 2
        assert run([1.0, 2.0], [0, 1, 3]) == 0


def test_a_counted_failure_is_saved_but_tried_again_under_stop_or_another_limit(tmp_path):
    def model(p):
        calls.append(p["x"])
        return 1 / p["x"]

    calls, p = [], {"x": np.array([0.0, 1.0])}
    with pdem.SavedRuns(tmp_path, "v1") as store:
        for timeout in (1, 1, 2):
            model.timeout = timeout
            runner = Runner(model, times=None, store=store, on_failure="count")
            assert_array_equal(runner.run(p).ravel(), [np.nan, 1])
            assert "ZeroDivisionError" in runner.failures[0].reason
        with pytest.raises(ModelRunError):
            Runner(model, times=None, store=store).run(p)
    assert calls == [0, 1, 0, 0]


def test_another_fingerprint_is_refused_once_there_are_runs(tmp_path):
    pdem.SavedRuns(tmp_path, "v0").close()
    with pdem.SavedRuns(tmp_path, "v1") as store:
        store.save({b"key": b"12345678"})
        with pytest.raises(ValueError, match="in use"):
            pdem.SavedRuns(tmp_path, "v1", fresh=True)
    with pytest.raises(ValueError, match=r"changed.*--fresh"):
        pdem.SavedRuns(tmp_path, "v2")
    with pdem.SavedRuns(tmp_path, "v1") as store:
        assert store.load([b"key"]) == {b"key": b"12345678"}
    with pdem.SavedRuns(tmp_path, "v2", fresh=True) as store:
        assert store.load([b"key"]) == {}


def test_damage_and_newer_formats_are_noticed(tmp_path):
    with pdem.SavedRuns(tmp_path, "v1") as store:
        store.save({b"first": b"12345678", b"second": b"abcdefgh"})
    file = tmp_path / "runs.sqlite"
    file.write_bytes(file.read_bytes().replace(b"12345678", b"12345679"))
    with pdem.SavedRuns(tmp_path, "v1") as store:
        assert list(store.load([b"first", b"second"])) == [b"second"]
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(ValueError, match="format 2"):
        pdem.SavedRuns(tmp_path, "v1")
    file.write_bytes(b"no database" * 100)
    with pytest.raises(ValueError, match=r"damaged.*--fresh"):
        pdem.SavedRuns(tmp_path, "v1")
    pdem.SavedRuns(tmp_path, "v1", fresh=True).close()
