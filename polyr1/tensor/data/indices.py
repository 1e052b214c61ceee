"""Checking users' indices and shapes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from polyr1.errors import InputError, LimitError
from polyr1.support.arrays import Array, real_array, whole_numbers

MAX_INDEX = 2**53  # past this, not every whole number is a float
MAX_ORDER = 32


def checked_indices(indices: Any, shape: Sequence[int] | None = None) -> Array:
    """Return the indices as an (entries, order) integer array, or name the entry at fault."""
    is_integral = isinstance(indices, np.ndarray) and indices.dtype.kind in "iu"
    rows = indices if is_integral else real_array(indices, "indices")
    if rows.ndim != 2 or (shape is not None and rows.shape[1] != len(shape)):
        count = "the indices" if shape is None else f"the {len(shape)} indices"
        raise InputError(
            f"indices must have a row with {count} of each entry, not the shape {rows.shape}"
        )
    ends = np.minimum(MAX_INDEX if shape is None else shape, MAX_INDEX)
    if is_integral and rows.size and rows.min() >= 0 and (rows.max(axis=0) < ends).all():
        return rows.astype(np.int64)
    faults = [
        (rows != np.floor(rows) if not is_integral else False, "is not made of whole numbers"),
        (rows < 0, "is negative; indices start at 0"),
        (rows >= MAX_INDEX, "is past 2**53"),
        (shape is not None and rows >= np.array(shape), f"lies outside the shape {shape}"),
    ]
    for is_faulty, fault in faults:
        if np.any(is_faulty):
            entry = int(np.argwhere(is_faulty)[0, 0])
            index = ", ".join(f"{i:.17g}" for i in rows[entry])
            raise InputError(f"entry {entry}: the index ({index}) {fault}")
    return rows.astype(np.int64)


def queried_indices(indices: Any, shape: Sequence[int]) -> tuple[Array, tuple[int, ...]]:
    """Return the rows of one index or of many, and the shape that an answer about them has."""
    rows = indices if isinstance(indices, np.ndarray) else real_array(indices, "indices")
    if rows.shape == (0,):
        return np.zeros((0, len(shape)), dtype=np.int64), (0,)
    if rows.ndim == 1:
        return checked_indices(rows[None, :], shape), ()
    return checked_indices(rows, shape), (len(rows),)


def checked_shape(shape: Any, order: int) -> tuple[int, ...]:
    """Return the shape of a tensor of the given order."""
    if order > MAX_ORDER:
        raise LimitError(f"the order {order} is past the limit of {MAX_ORDER}")
    sizes = whole_numbers(shape, "shape", order)
    if max(sizes) > MAX_INDEX:
        raise LimitError(f"the shape {sizes} has a side past 2**53")
    return sizes
