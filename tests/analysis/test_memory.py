"""An analysis that would not fit is refused at once, and one that fits is run in blocks."""

import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pdem
from pdem.analysis import memory

INPUTS = {"a": pdem.normal(mean=1.0, std=0.1)}
LONG = np.linspace(0, 2000, 200_001)


def responses(count, sizes):
    def model(p, times):
        sizes.append(np.size(p["a"]))
        return np.multiply.outer(p["a"], np.outer(times / times[-1], np.linspace(0.5, 1, count)))

    return model


@pytest.mark.parametrize("vectorized", [False, True])
def test_many_long_responses_are_refused_after_the_first_runs(vectorized):
    sizes = []
    with pytest.raises(ValueError, match=r"30 response\(s\) at 200,001 times.* GB") as refusal:
        pdem.analyze(responses(30, sizes), INPUTS, times=LONG, threshold=1, vectorized=vectorized)
    assert sum(sizes) <= 2
    assert float(re.search(r"up to ([\d.]+) GB", str(refusal.value))[1]) > 32 * 30 * 200e3 * 8 / 1e9


@pytest.mark.parametrize(
    ("inputs", "options", "named"),
    [
        (INPUTS, {"grid": np.linspace(0, 2, 130_000), "absorbing": True}, "130,000 cells, twice"),
        ({f"a{i}": INPUTS["a"] for i in range(300)}, {"verify": 10**6}, "runs of 300 parameters"),
    ],
)
def test_what_is_known_beforehand_is_refused_before_any_run(inputs, options, named):
    sizes = []
    with pytest.raises(ValueError, match=f"{named}.* GB.*PDEM_MEMORY_GB"):
        pdem.analyze(responses(1, sizes), inputs, times=LONG[:1001], threshold=1, n=8, **options)
    assert sizes == []


@pytest.mark.parametrize(("limit", "message"), [("0.5", "limit is 0.5 GB"), ("8GB", "a number")])
def test_the_limit_can_be_set(monkeypatch, limit, message):
    monkeypatch.setenv("PDEM_MEMORY_GB", limit)
    with pytest.raises(ValueError, match=message):
        pdem.analyze(lambda p: p["a"], INPUTS, threshold=1)


@pytest.mark.parametrize("threads", [0, 2])
def test_a_first_block_that_proves_too_large_starts_again(monkeypatch, threads):
    monkeypatch.setattr(memory, "_LARGEST_BLOCK_BYTES", 10**6)
    monkeypatch.setattr(
        memory.MemoryPlan, "block_size", lambda _, responses: 32 if responses else 256
    )
    sizes, finished = [], []
    options = {"times": np.linspace(0, 1, 21), "threshold": 1.1, "n": 256, "vectorized": True}
    with ThreadPoolExecutor(2) as pool:
        options |= {"executor": pool if threads else None, "progress": finished.append}
        result = pdem.analyze(responses(100, sizes), INPUTS, **options)
    assert max(sizes) <= 32
    assert result.runs == sum(finished) == 256
    assert result.pf == pytest.approx(0.1587, abs=1 / 256)


def test_very_many_responses_at_few_times_are_refused():
    with pytest.raises(ValueError, match=r"100,000 response\(s\) at 11 times"):
        pdem.analyze(responses(100_000, []), INPUTS, times=LONG[:11], threshold=1)


def waves(p, times):
    """The first few runs alone would suggest another governing response, and another bandwidth."""
    sizes = np.column_stack([p["a"] ** 8, np.full_like(p["a"], 1.2), p["a"]])
    return (
        np.sin(np.outer(9 * p["a"], times) + p["a"][:, None] * times**2)[..., None] * sizes[:, None]
    )


@pytest.mark.parametrize("size", [1, 5, 16])
def test_blocks_smaller_than_the_first_runs_change_nothing(monkeypatch, size):
    options = {"times": np.linspace(0, 3, 151), "n": 75, "verify": 40, "vectorized": True}
    options["threshold"] = [1.3, 1.3, 1.1]
    usual, sizes = pdem.analyze(waves, INPUTS, **options), []
    monkeypatch.setattr(memory, "_LARGEST_BLOCK_BYTES", 1)
    monkeypatch.setattr(memory.MemoryPlan, "block_size", lambda _, known: size if known else 64)
    found = pdem.analyze(lambda p, t: sizes.append(len(p["a"])) or waves(p, t), INPUTS, **options)
    assert max(sizes[1:]) == size and list(found.densities) == list(usual.densities)
    assert (found.pf, found.pf_check) == (usual.pf, usual.pf_check)
    assert found.crossing == pytest.approx(usual.crossing, rel=1e-9)
    assert np.array_equal(found.sample.peaks, usual.sample.peaks)
    assert np.array_equal(found.reliability, usual.reliability)
    assert np.array_equal(found.density.pdf, usual.density.pdf)


def test_a_tight_limit_shrinks_the_blocks_and_is_kept(monkeypatch):
    options = {"times": np.linspace(0, 1, 501), "threshold": 1.1, "n": 96}
    options["grid"] = np.linspace(-1, 2, 64)
    pdem.analyze(responses(2, []), INPUTS, vectorized=True, **options)  # Loads the kernels.
    monkeypatch.setenv("PDEM_MEMORY_GB", "1.1")
    sizes = []
    tracemalloc.start()
    try:
        result = pdem.analyze(responses(500, sizes), INPUTS, vectorized=True, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert max(sizes) < 32 and peak < 0.2 * 2**30
    assert result.pf == pytest.approx(0.1587, abs=1 / 96)
