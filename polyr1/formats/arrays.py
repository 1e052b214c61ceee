"""NumPy and SciPy arrays, with NaN or a mask for what is missing. Nothing is ever unpickled."""

import io
import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from polyr1.errors import InputError, LimitError
from polyr1.support.arrays import Array, checked_mask
from polyr1.support.display import abridged, shortened
from polyr1.support.files import MAX_BYTES, open_archive, reading
from polyr1.support.resources import quiet

MAX_ENTRIES = 60_000_000
# The members that scipy.sparse.save_npz writes: all of the first, and one of the second.
SPARSE_PARTS, SPARSE_INDICES = {"format", "shape", "data"}, {"indptr", "row", "coords", "offsets"}


def read_array(data: bytes, suffix: str, variable: str | None) -> tuple[Array, Array | None]:
    """Return the array in a .npy or .npz file, and which entries are observed if the file says."""
    with reading(f"{suffix} file"), quiet():
        return (_npy(data, "it"), None) if suffix == ".npy" else _npz(data, variable)


def require_entries(shape: Any) -> None:
    """Refuse a dense array by its shape, before it is read."""
    if math.prod(shape) > MAX_ENTRIES:
        raise LimitError(
            f"an array of shape {tuple(shape)} is past the limit of {MAX_ENTRIES:,} entries"
        )


def chosen(names: Collection[str], variable: str | None) -> str:
    """Return the name that the user asked for, or the only one besides the mask's."""
    if variable is not None and variable in names:
        return variable
    rivals = [name for name in names if not is_mask(name)]
    if not rivals:
        besides = f" besides {_listed(names)}" if names else ""
        raise InputError(f"it holds no matrix or tensor of numbers{besides}")
    if variable is not None:
        raise InputError(
            f"it has no {_listed([variable])}; choose {_listed(rivals)} with variable="
        )
    if len(rivals) > 1:
        raise InputError(
            f"choose among its arrays {_listed(rivals)} with variable=; "
            "one that marks the observed entries counts only under the name 'mask'"
        )
    return rivals[0]


def is_mask(name: str) -> bool:
    """Tell whether an array's name makes it the mask."""
    return name.lower() == "mask"


def with_mask(
    name: str, names: Collection[str], load: Callable[[str], Any]
) -> tuple[Array, Array | None]:
    """Load one of a file's arrays, dense or sparse, and the flags of its observed entries."""
    masks = [other for other in names if is_mask(other) and other != name]
    if len(masks) > 1:
        raise InputError(f"it has several masks, {_listed(masks)}; keep one")
    array, subject = load(name), _listed([name])
    values = _dense(array, subject)
    if not masks:
        return values, None if isinstance(array, np.ndarray) else _stored(array, subject)
    mask = _listed(masks)
    return values, checked_mask(_dense(load(masks[0]), mask), values.shape, mask, subject)


def _npz(data: bytes, variable: str | None) -> tuple[Array, Array | None]:
    archive = open_archive(data)
    members = {name.removesuffix(".npy"): name for name in archive.namelist()}

    def load(name: str) -> Array:
        with archive.open(members[name]) as member:
            return _npy(member.read(MAX_BYTES), _listed([name]))

    if not (members.keys() >= SPARSE_PARTS and members.keys() & SPARSE_INDICES):
        return with_mask(chosen(members, variable), members, load)
    if variable is not None:
        raise InputError("it holds one sparse array, which has no name; leave out variable=")
    from scipy.sparse import load_npz

    require_entries(load("shape").tolist())
    load("data")  # for its checks of type and size
    sparse = load_npz(io.BytesIO(data))
    return with_mask("data", members, lambda name: sparse if name == "data" else load(name))


def _npy(data: bytes, subject: str) -> Array:
    file, npy = io.BytesIO(data), np.lib.format
    is_first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
    _require_numbers(dtype, subject)
    require_entries(shape)
    return np.load(io.BytesIO(data), allow_pickle=False)


def _require_numbers(dtype: np.dtype[Any], subject: str) -> None:
    if dtype.kind not in "biufc":
        reason = "; pickles are never loaded" if dtype.hasobject else ""
        raise InputError(f"{subject} holds {shortened(dtype)} values, not numbers{reason}")


def _dense(array: Any, subject: str) -> Array:
    _require_numbers(array.dtype, subject)
    if isinstance(array, np.ndarray):
        return array
    require_entries(array.shape)
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)  # toarray trusts the indices
    return array.toarray()


def _stored(sparse: Any, subject: str) -> Array:
    """Flag the entries that a sparse array lists. As in a .tns file, the rest are unobserved."""
    entries = sparse.tocoo()
    if np.isnan(entries.data).any():
        raise InputError(
            f"{subject} is sparse and has NaN too, so its zeros may be values or holes; "
            "save it as a full array, or add one named 'mask'"
        )
    if sparse.format == "bsr":
        entries.eliminate_zeros()  # they only pad the blocks
    flags = np.zeros(sparse.shape, dtype=bool)
    flags[entries.coords] = True
    return flags


def _listed(names: Collection[str]) -> str:
    return abridged([shortened(repr(name)) for name in names])
