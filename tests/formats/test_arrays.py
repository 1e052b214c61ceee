import struct

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from polyr1 import InputError, LimitError, read_tensor
from polyr1.formats import matlab
from polyr1.formats.read import read_matrix

X = np.array([[1.0, 2, 0], [0, 4, 6]])
SEEN = np.array([[True, False, True], [False, True, True]])
MASKED, STORED = np.where(SEEN, X, np.nan), np.where(X != 0, X, np.nan)
TOOLBOX = MatlabObject(np.array([[(X, X.shape)]], dtype=[("data", "O"), ("size", "O")]), "tensor")


def cell(*items):
    cells = np.empty(len(items), dtype=object)
    for i, item in enumerate(items):
        cells[i] = item
    return cells


def read(folder, arrays, suffix=".mat", **options):
    path = folder / f"a{suffix}"
    savemat(path, arrays, do_compression=True) if suffix == ".mat" else np.savez(path, **arrays)
    return read_tensor(path, **options).to_array()


@pytest.mark.parametrize(
    ("arrays", "expected"),
    [
        ({"X": X, "mask": sparse.csc_array(SEEN)}, MASKED),
        ({"X": X, "MASK": sparse.csc_array(1.0 * SEEN)}, MASKED),
        ({"X": sparse.csc_array(X), "Mask": SEEN}, MASKED),
        ({"X": sparse.csc_array(X)}, STORED),
        ({"X": X, "options": {"tol": 0.1, "ranks": [1, 2]}, "names": cell("a", "bc")}, X),
        ({"X": X, "axes": cell(np.arange(2), np.arange(3))}, X),
    ],
)
def test_matlab_data_and_masks(tmp_path, arrays, expected):
    np.testing.assert_array_equal(read(tmp_path, arrays), expected)


def test_a_named_array_is_taken_whatever_stands_beside_it(tmp_path):
    arrays = {"X": sparse.csc_array(X), "W": 1.0 * SEEN, "T": TOOLBOX}
    np.testing.assert_array_equal(read(tmp_path, arrays, variable="X"), STORED)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"X": sparse.csc_array(X), "W": 1.0 * SEEN}, "'X', 'W' with variable="),
        ({"S": {"inner": {"X": X}}, "C": cell(X, X), "T": TOOLBOX, "W": X}, "'S', 'C', 'T', 'W'"),
        ({"S": {"X": X}}, "'S' is a MATLAB struct"),
        ({"T": TOOLBOX}, "'T' is a MATLAB object.*export_data"),
        ({"X": X, "mask": cell(SEEN)}, "'mask' is a MATLAB cell"),
        ({"X": X, "mask": SEEN.ravel()}, r"'mask' has shape \(1, 6\), but 'X'"),
        ({"v": X[0], "mask": SEEN}, r"no matrix or tensor, but 'v' \(1x3 double\)"),
        ({"X": 1j * X}, "holds complex"),
        ({"X": sparse.csc_array(MASKED)}, "'X' is sparse and has NaN"),
    ],
)
def test_matlab_refusals(tmp_path, arrays, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, arrays)


def test_a_matlab_table_is_never_passed_over(tmp_path):
    def element(kind, content):
        return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)

    savemat(path := tmp_path / "a.mat", {"W": X})
    names = b"".join(element(1, name) for name in (b"T", b"MCOS", b"table"))
    opaque = element(6, struct.pack("=II", 17, 0)) + names + element(14, b"")
    path.write_bytes(path.read_bytes() + element(14, opaque))
    with pytest.raises(InputError, match=r"a table|'T'"):
        read_tensor(path)


def test_a_struct_past_the_limit_is_not_opened(tmp_path, monkeypatch):
    savemat(path := tmp_path / "a.mat", {"X": X, "S": {"v": np.zeros(999)}}, do_compression=True)
    monkeypatch.setattr(matlab, "MAX_BYTES", 5000)
    with pytest.raises(InputError, match="'X', 'S'"):
        matlab._read(path.read_bytes(), None)


def test_numpy_masks(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, {"X": X, "Mask": SEEN}, ".npz"), MASKED)
    for arrays, message in [
        ({"X": X, "mask": SEEN, "MASK": ~SEEN}, "several masks"),
        ({"X": X, "mask": SEEN.T}, "'mask' has shape"),
        ({"X": X, "mask": SEEN / 2}, "'mask' must be True"),
        ({"X": X, "mask": sparse.csr_array(SEEN)}, "'mask' holds object"),
        ({"mask": SEEN}, "besides 'mask'"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path, arrays, ".npz")
    with pytest.raises(InputError, match="no 'Y'; choose 'X'"):
        read(tmp_path, {"X": X}, ".npz", variable="Y")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipy_sparse_files(tmp_path, layout):
    array = sparse.csr_array(X)
    array = array.tobsr((2, 3)) if layout == "bsr" else array.asformat(layout)
    sparse.save_npz(tmp_path / "a.npz", array)
    np.testing.assert_array_equal(read_tensor(tmp_path / "a.npz").to_array(), STORED)


def test_zeros_of_sparse_arrays(tmp_path):
    sparse.save_npz(path := tmp_path / "a.npz", sparse.coo_array(([0.0, 5], ([0, 1], [0, 1]))))
    np.testing.assert_array_equal(read_tensor(path).to_array(), [[0, np.nan], [np.nan, 5]])
    np.testing.assert_array_equal(read_matrix(path), [[0, 0], [0, 5]])


def test_sparse_arrays_are_checked_before_they_are_made_dense(tmp_path):
    huge = sparse.csc_array(([1.0], ([0], [0])), shape=(10**6, 10**5))
    sparse.save_npz(path := tmp_path / "a.npz", huge)
    with pytest.raises(LimitError, match="limit"):
        read_tensor(path)
    with pytest.raises(LimitError, match="limit"):
        read(tmp_path, {"X": X, "mask": huge})
    parts = {"format": b"csr", "shape": (1, 2), "data": [1.0], "indices": [7], "indptr": [0, 1]}
    with pytest.raises(InputError, match="readable"):
        read(tmp_path, parts, ".npz")
