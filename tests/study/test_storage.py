"""Stored results open whole, today and in every later release."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from scipy import stats

import pdem

FORMAT_1 = Path(__file__).parents[1] / "released" / "format-1"


@pytest.mark.parametrize("problem", ["pulse", "white_noise"])
def test_round_trip(tmp_path, problem):
    result = getattr(pdem.catalogue, problem)().analyze(max_runs=800, verify=64, absorbing=True)
    pdem.save(result, tmp_path)
    loaded = pdem.load(tmp_path)
    xarray.testing.assert_identical(loaded.to_xarray(), result.to_xarray())
    assert loaded.summary() == result.summary()
    with pytest.raises(FileExistsError, match="overwrite"):
        pdem.save(result, tmp_path)


def test_stored_runs_answer_for_other_inputs(tmp_path):
    import chaospy

    inputs = {"a": chaospy.Normal(0, 1)}
    result = pdem.analyze(lambda p: p["a"], inputs, threshold=2.0, barrier="upper", n=8192)
    pdem.save(result, tmp_path)
    with pytest.raises(ValueError, match="with_inputs"):
        pdem.load(tmp_path).reweight({"a": stats.norm(0.2)})
    shifted = pdem.load(tmp_path).with_inputs(inputs).reweight({"a": stats.norm(0.2)})
    assert shifted.value == pytest.approx(stats.norm.sf(1.8), rel=0.02)


def test_format_version_1_opens():
    result = pdem.load(FORMAT_1)
    again = pdem.load_study(FORMAT_1 / "study.toml")
    assert result.provenance["study"] == again.text
    assert result.pf == pytest.approx(0.061904762)
    assert result.pf_interval == pytest.approx((0.030953185, 0.10886607))
    assert result.reliability[-1] == pytest.approx(1 - result.pf)
    assert result.density.pdf.shape == result.survivors.pdf.shape == (21, 24)
    assert np.trapezoid(result.extreme.pdf, result.extreme.x) == pytest.approx(1, abs=1e-3)
    assert result.pf_check.interval[0] < result.pf < result.pf_check.interval[1]
    assert result.labels.input_units == {"omega": "rad/s"}
    assert result.density.frame is None and result.failure_point is None
    assert result.hazard_interval[1][-1] > result.hazard[-1] and result.summary()


def test_newer_and_damaged_files_are_refused(tmp_path):
    path = tmp_path / "results.nc"
    content = (FORMAT_1 / "results.nc").read_bytes()
    path.write_bytes(content)
    with h5py.File(path, "r+") as file:
        file.attrs["pdem_format_version"] = 99
    with pytest.raises(ValueError, match="upgrade"):
        pdem.load(tmp_path)
    path.write_bytes(content[:2000])
    with pytest.raises(ValueError, match="damaged"):
        pdem.load(tmp_path)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_file_whose_end_is_zeros_is_refused(tmp_path, share):
    content = (FORMAT_1 / "results.nc").read_bytes()
    kept = content[: int(share * len(content))]
    (tmp_path / "results.nc").write_bytes(kept.ljust(len(content), b"\0"))
    with pytest.raises(ValueError, match="damaged"):
        pdem.load(tmp_path)


@pytest.mark.parametrize("offset", [16, 100, 600])
def test_zeros_among_the_texts_are_refused_before_hdf5_can_hang_on_them(tmp_path, offset):
    content = bytearray((FORMAT_1 / "results.nc").read_bytes())
    start = content.index(b"GCOL") + offset
    content[start : start + 256] = bytes(256)
    (tmp_path / "results.nc").write_bytes(content)
    with pytest.raises(ValueError, match=r"damaged.*text is zeros"):
        pdem.load(tmp_path)


def test_damage_inside_an_array_is_seen(tmp_path):
    pdem.save(pdem.load(FORMAT_1), tmp_path)
    with h5py.File(tmp_path / "results.nc", "r+") as file:
        file["run_severity"][:5] = 0
    with pytest.raises(ValueError, match=r"damaged.*not those that were stored"):
        pdem.load(tmp_path)
