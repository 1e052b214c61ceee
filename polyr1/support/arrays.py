"""Array types, and the checks that turn users' arguments into arrays and numbers."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from polyr1.errors import InputError
from polyr1.support.display import shortened

Array: TypeAlias = NDArray[Any]
Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
SAFETY = 1.01  # covers the round-off in sums and products of nonnegative floats


def real_array(data: Any, name: str) -> Array:
    """Return a copy of `data` as floats, refusing text, complex numbers and ragged lists."""
    try:
        array = np.asarray(data)
        has_text = array.dtype.kind == "O" and any(isinstance(v, str | bytes) for v in array.flat)
        if array.dtype.kind in "biufO" and not has_text:
            with np.errstate(invalid="ignore"):  # NumPy 1 warns of SymPy's NaN
                return array.astype(float)
        found = "complex numbers" if array.dtype.kind == "c" else "text or other values"
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    raise InputError(f"{name} must hold real numbers, but holds {found}")


def checked_mask(mask: Any, shape: tuple[int, ...], name: str, of: str) -> Array:
    """Return a user's mask as booleans. Messages call it `name`, and its array `of`."""
    flags = real_array(mask, name)
    if flags.shape != shape:
        raise InputError(f"{name} has shape {flags.shape}, but {of} has shape {shape}")
    if not ((flags == 0) | (flags == 1)).all():
        raise InputError(f"{name} must be True (or 1) where observed and False (or 0) elsewhere")
    return flags == 1


def field_of(array: Array) -> str:
    """Return "real" or "complex", by the array's type."""
    return "complex" if np.iscomplexobj(array) else "real"


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """Return `value` as an int that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def whole_numbers(values: Any, name: str, count: int) -> tuple[int, ...]:
    """Return `values` as a tuple of `count` positive ints."""
    if not isinstance(values, Sequence | np.ndarray) or len(values) != count:
        raise InputError(f"{name} must be {count} whole numbers, not {values!r}")
    return tuple(whole_number(value, f"each of {name}") for value in values)


def positive_number(value: Any, name: str) -> float:
    """Return `value` as a float above zero."""
    try:
        number = float(value) if isinstance(value, Real) else 0.0
    except OverflowError:
        raise InputError(f"{name} is past the range of double precision") from None
    if not number > 0:
        raise InputError(f"{name} must be a positive number, not {shortened(value)}")
    return number


def one_of(value: Any, name: str, choices: Sequence[str]) -> str:
    """Return `value` if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def norm(array: Array) -> float:
    """Return the Euclidean norm, without overflow or underflow at extreme units."""
    peak = float(np.max(np.abs(array), initial=0.0))
    if not 0 < peak < np.inf:
        return peak
    if peak < 1e-300:  # NumPy 1 warns of overflow on dividing by a subnormal number
        return norm(array * 2.0**200) / 2.0**200
    return peak * float(np.linalg.norm(array / peak))


def unit(vector: Vector) -> Vector:
    """Return the vector with norm 1 and its largest entry positive; zero stays zero.

    >>> unit(np.array([3.0, -4.0]))
    array([-0.6,  0.8])
    """
    sizes = np.abs(vector)
    # Ties go to the first entry, so that round-off cannot flip the sign.
    peak = vector[np.argmax(sizes >= (1 - 1e-9) * sizes.max())]
    if peak == 0:
        return vector
    scaled = vector / peak
    return scaled / np.linalg.norm(scaled) + 0.0


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the distinct integer rows in lexicographic order, and each row's place among them.

    This is `np.unique(axis=0)`, many times faster because it sorts one integer a row.
    """
    key = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T if len(rows) else ():
        low = int(column.min())
        span = int(column.max()) - low + 1
        if (int(key.max()) + 1) * span >= 2**62:
            key = np.unique(key, return_inverse=True)[1]
            column, low, span = np.unique(column, return_inverse=True)[1], 0, len(rows)
        key = key * span + (column - low)
    order = np.argsort(key)
    ranked, is_new, place = key.take(order), np.ones(len(key), dtype=bool), np.empty_like(order)
    is_new[1:] = ranked[1:] != ranked[:-1]
    place[order] = np.cumsum(is_new) - 1
    first = order[is_new]
    return rows.T.take(first, axis=1).T if rows.flags.f_contiguous else rows[first], place
