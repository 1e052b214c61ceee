"""The Choi matrix of a linear map that is given as a Python function."""

from collections.abc import Callable
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import sympy

from polyr1.errors import InputError
from polyr1.moment.spheres import MAX_EXACT_SIDE
from polyr1.separability.bipartite import complex_array
from polyr1.support.arrays import Array, Matrix, real_array
from polyr1.support.display import shortened
from polyr1.support.resources import require_memory

MULTIPLE = 720_720  # of every number up to 16, so that a map such as X/3 need not round
DIGITS = 12  # a value with no more digits shows no round-off
MAP_ROUNDINGS = 256  # allowed for in each value of a map that does round


def map_matrix(
    linear_map: Callable[[Matrix], Any], size: int, field: str = "real"
) -> tuple[Array, bool]:
    """Return B with (a⊗b)*B(a⊗b) = b*Φ(aa*)b, and whether its entries show round-off.

    >>> B, is_rounded = map_matrix(lambda X: X / 3, 1)
    >>> B[0, 0], is_rounded
    (Fraction(1, 3), False)
    """
    if not callable(linear_map):
        raise InputError(f"the map must be a function of a matrix, not {shortened(linear_map)}")
    require_memory(64 * size**2, "the map's argument", "use a smaller size")
    one = 1.0 if field == "real" else 1 + 0j
    side = size * len(_image(linear_map, size, 0, 0, one))
    require_memory(64 * side**2, f"the map's matrix, of side {side:,},", "use a smaller size")

    def matrix(multiple: int) -> Matrix:
        T = np.zeros((size, side // size, size, side // size), dtype=type(one))
        for i, j in combinations_with_replacement(range(size), 2):
            for z in [one] if field == "real" or i == j else [one, 1j]:
                if (image := _image(linear_map, size, i, j, z * multiple)).shape != T.shape[1::2]:
                    raise InputError("the map must return square matrices of one size")
                T[i, :, j] += z * image
                T[j, :, i] += np.conj(z) * image if i != j else 0
        return T.reshape(side, side)

    if _is_short(B := matrix(1)):
        return B, False
    if side <= MAX_EXACT_SIDE and _is_short(whole := matrix(MULTIPLE)):
        return np.frompyfunc(_divided, 1, 1)(whole), False
    return B, True


def _divided(z: complex) -> Any:
    real, imaginary = (Fraction(repr(c)) / MULTIPLE for c in (z.real, z.imag))
    return real + sympy.I * imaginary if imaginary else real


def _image(linear_map: Callable[[Matrix], Any], size: int, i: int, j: int, z: complex) -> Matrix:
    """Return the map's value at the Hermitian part of z·eᵢeⱼᵀ. The type of z gives the field."""
    X = np.zeros((size, size), dtype=type(z))
    X[i, j] = z / 2
    as_array = complex_array if isinstance(z, complex) else real_array
    image = as_array(linear_map(X + X.conj().T), "the map's values")
    if image.ndim != 2 or not image.size:
        raise InputError("the map must return square matrices of one size")
    return image


def _is_short(B: Matrix) -> bool:
    return all(float(f"{c:.{DIGITS}g}") == c for c in np.unique([B.real, B.imag]))
