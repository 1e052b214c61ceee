"""MATLAB files. SciPy's reader can crash on a damaged one, so it runs in a process of its own."""

import io
import subprocess
import sys
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from polyr1.errors import InputError, LimitError, Polyr1Error
from polyr1.formats.arrays import chosen, is_mask, require_entries, with_mask
from polyr1.support.arrays import Array
from polyr1.support.display import abridged, shape_text, shortened
from polyr1.support.files import CHUNK, MAX_BYTES, reading

INTEGERS = [f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)]
NUMERIC = "double", "single", "logical", "sparse", *INTEGERS
REMEDIES = {
    "struct": "save its fields as variables, with save(..., '-struct', ...)",
    "cell": "join its cells with cat or cell2mat",
    "object": "convert it with double, or write a Tensor Toolbox tensor to .tns with export_data",
}
HEADER, TAG, COMPRESSED = 128, 8, 15  # two lengths in bytes, and the type of a zipped variable
REFUSED, TOO_LARGE = 3, 4
CHILD = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as m; m.convert(sys.argv[1])"


def mat_to_npz(data: bytes, variable: str | None) -> bytes:
    """Return the named or the only array of a .mat file, and its mask if any, as a .npz file."""
    search_path = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
    command = [sys.executable, "-c", CHILD, variable or "", *search_path]
    run = subprocess.run(command, input=data, capture_output=True)
    if run.returncode in (REFUSED, TOO_LARGE):
        raise (InputError if run.returncode == REFUSED else LimitError)(run.stdout.decode())
    if run.returncode:
        raise InputError("it is not a readable .mat file")
    return run.stdout


def convert(variable: str) -> None:
    """Do the work of `mat_to_npz`, from standard input to standard output."""
    data, out = sys.stdin.buffer.read(), sys.stdout.buffer
    try:
        with reading(".mat file"):
            array, mask = _read(data, variable or None)
            named: dict[str, Any] = {"array": array} | ({} if mask is None else {"mask": mask})
            np.savez(packed := io.BytesIO(), **named)
        out.write(packed.getvalue())
    except Polyr1Error as error:
        out.write(str(error).encode(errors="replace"))
        sys.exit(TOO_LARGE if isinstance(error, LimitError) else REFUSED)


def _read(data: bytes, variable: str | None) -> tuple[Array, Array | None]:
    listed = _variables(data)

    def content(name: str) -> Any:
        return scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name]

    def load(name: str) -> Any:
        shape, kind = listed[name]
        if kind not in NUMERIC:
            remedy = REMEDIES.get(kind, "save a numeric array instead")
            raise InputError(f"{shortened(repr(name))} is a MATLAB {kind}, not an array; {remedy}")
        require_entries(shape)
        return content(name)

    def may_be_data(name: str) -> bool:
        """Scalars, vectors and text are settings or labels, also inside a struct or a cell."""
        shape, kind = listed[name]
        if kind in ("struct", "cell"):
            return not is_small or _holds_data(content(name))
        return _is_matrix(shape) if kind in NUMERIC else kind not in ("char", "function")

    if variable is None or variable not in listed:
        is_small = any(k in ("struct", "cell") for _, k in listed.values()) and _is_small(data)
        if not (names := [n for n in listed if not is_mask(n) and may_be_data(n)]):
            found = [f"{shortened(repr(n))} ({shape_text(s)} {k})" for n, (s, k) in listed.items()]
            raise InputError(f"it holds no matrix or tensor, but {abridged(found) or 'nothing'}")
        variable = chosen(names, variable)
    return with_mask(variable, listed, load)


def _variables(data: bytes) -> dict[str, tuple[tuple[int, ...], str]]:
    """Return each variable's shape and class, without reading its values."""
    try:
        return {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(io.BytesIO(data))}
    except NotImplementedError:
        raise InputError("its version is not read; in MATLAB, use save(..., '-v7')") from None
    except TypeError:  # SciPy cannot list the objects of classes made with classdef
        raise InputError(
            "it is not a readable .mat file: it is damaged, or holds a table, a string or "
            "another object; save only the numeric arrays, as in save('data.mat', 'X', 'mask')"
        ) from None


def _is_matrix(shape: tuple[int, ...]) -> bool:
    return len(shape) > 2 or min(shape, default=0) > 1


def _holds_data(value: Any) -> bool:
    """Tell whether there is a matrix, a tensor, a mask or an object anywhere inside a value."""
    if hasattr(value, "classname"):
        return True
    if not hasattr(value, "dtype") or value.dtype.kind in "US":
        return False
    if fields := value.dtype.names:
        return any(is_mask(field) or _holds_data(value[field]) for field in fields)
    if value.dtype.kind != "O":
        return _is_matrix(value.shape)
    # A grid of cells may contain a number each.
    is_grid = _is_matrix(value.shape) and any(
        np.asarray(v).dtype.kind in "biufc" for v in value.flat
    )
    return is_grid or any(map(_holds_data, value.flat))


def _is_small(data: bytes) -> bool:
    """Tell whether a file unpacks within the limit. A struct's header does not give its size."""
    order: Any = "little" if data[HEADER - 2 : HEADER] == b"IM" else "big"
    at, total = HEADER, 0
    while at < len(data) and total <= MAX_BYTES:
        kind, size = (int.from_bytes(data[i : i + 4], order) for i in (at, at + 4))
        if kind == COMPRESSED:
            stream, rest = zlib.decompressobj(), data[at + TAG : at + TAG + size]
            while total <= MAX_BYTES and (piece := stream.decompress(rest, 16 * CHUNK)):
                total, rest = total + len(piece), stream.unconsumed_tail
        else:
            total += size
        at += TAG + size
    return total <= MAX_BYTES
