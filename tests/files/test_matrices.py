"""Matrices as scipy, MATLAB and other programs write them."""

import h5py
import numpy as np
import pytest
from scipy import io, sparse

import pdem

MATRIX = np.array([[2.5, -1.0, 0.0], [-1.0, 1500.0, 0.0], [0.0, 0.0, 0.25]])
BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
TEXT = BANNER + "% 刚度\n3 3 4\n1 1 2.5\n2 1 -1\n2 2 1.5e+03\n3 3 .25\n"


def version_7_3(path):
    columns = sparse.csc_array(MATRIX)
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group("K")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(3))
        group["data"], group["ir"], group["jc"] = columns.data, columns.indices, columns.indptr
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "sparse.mtx": lambda path: io.mmwrite(path, sparse.coo_array(MATRIX), symmetry="general"),
    "dense.mtx": lambda path: io.mmwrite(path, MATRIX),
    "windows.mtx": lambda path: path.write_text(TEXT, "utf-16", newline="\r\n"),
    "fortran.MTX": lambda path: path.write_text(
        TEXT.replace(" 1.5e+", "\t+1.5D+") + "\n\n", "utf-8"
    ),
    "sparse.mat": lambda path: io.savemat(path, {"K": sparse.csc_array(MATRIX)}),
    "dense.mat": lambda path: io.savemat(path, {"K": MATRIX, "note": "text"}),
    "new.mat": version_7_3,
    "sparse.npz": lambda path: sparse.save_npz(path, sparse.csr_array(MATRIX)),
    "dense.npz": lambda path: np.savez(path, K=MATRIX),
    "dense.npy": lambda path: np.save(path, MATRIX),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(name, tmp_path):
    WRITERS[name](tmp_path / name)
    assert np.array_equal(pdem.read_matrix(tmp_path / name).toarray(), MATRIX)


def test_one_of_several_must_be_named(tmp_path):
    io.savemat(path := tmp_path / "m.mat", {"K": sparse.csc_array(MATRIX), "M": np.eye(3)})
    assert pdem.read_matrix(path, "M").sum() == 3
    with pytest.raises(ValueError, match="holds K, M; say which"):
        pdem.read_matrix(path)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(ValueError, match="cannot be read"):
        pdem.read_matrix(path, "K")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.5", "2,5", "line 4: '1 1 2,5'"),
        ("1.5e+03", "1.5+03", "line 6"),
        ("3 3 .25\n", "", "states 4 entries and holds 3"),
        ("3 3 .25", "4 3 .25", "Line 7.*count from 1"),
        ("3 3 .25", "1 2 -1", r"\(1, 2\) and \(2, 1\), which would count twice"),
        ("3 3 4", "3000000 3 4", "the limit is"),
        ("real", "complex", "real numbers"),
        (BANNER, "", "not in Matrix Market format"),
    ],
)
def test_faults_are_named(old, new, message, tmp_path):
    (tmp_path / "k.mtx").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=message):
        pdem.read_matrix(tmp_path / "k.mtx")
