"""Matrices for the separability test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from polyr1.errors import InputError
from polyr1.separability.bipartite import FIELDS
from polyr1.support.arrays import Matrix, one_of, real_array, unit, whole_number, whole_numbers
from polyr1.verify.separability import mixture


def tiles() -> sympy.Matrix:
    """Return the Tiles state (Bennett et al., 1999): entangled, yet its own partial transpose."""
    vectors = [
        np.kron([1, 0, 0], [1, -1, 0]),
        np.kron([1, -1, 0], [0, 0, 1]),
        np.kron([0, 0, 1], [0, 1, -1]),
        np.kron([0, 1, -1], [1, 0, 0]),
        np.ones(9, dtype=int),
    ]
    projections = (sympy.Matrix(np.outer(v, v)) / int(v @ v) for v in vectors)
    return (sympy.eye(9) - sum(projections, sympy.zeros(9))) / 4


def werner(size: int, alpha: float) -> Matrix:
    """Return I - α·swap, with trace 1 (Werner, 1989). It is entangled exactly if α > 1/size."""
    n = whole_number(size, "size", 2)
    swap = np.eye(n * n).reshape(n, n, -1).transpose(1, 0, 2).reshape(n * n, -1)
    return _state(np.eye(n * n) - _between(alpha, "alpha", -1, 1) * swap)


def isotropic(size: int, fidelity: float) -> Matrix:
    """Return the isotropic state (M. and P. Horodecki, 1999), entangled for fidelity > 1/size."""
    n, F = whole_number(size, "size", 2), _between(fidelity, "fidelity", 0, 1)
    P = np.outer(np.eye(n), np.eye(n)) / n
    return F * P + (1 - F) * _state(np.eye(n * n) - P)


def horodecki(a: float, dims: Sequence[int] = (3, 3)) -> Matrix:
    """Return P. Horodecki's state (1997) for dims (3, 3) or (2, 4).

    Its partial transpose is semidefinite, and yet it is entangled if 0 < a < 1.
    """
    a, dims = _between(a, "a", 0, 1), whole_numbers(dims, "dims", 2)
    if dims not in ((3, 3), (2, 4)):
        raise InputError(f"dims must be (3, 3) or (2, 4), not {dims}")
    G, root = a * np.eye(dims[0] * dims[1]), np.sqrt(1 - a * a)
    for rows in [[0, 4, 8]] if dims == (3, 3) else [[0, 5], [1, 6], [2, 7]]:
        G[np.ix_(rows, rows)] = a
    corners = [len(G) - dims[1], len(G) - 1]
    G[np.ix_(corners, corners)] = np.array([[1 + a, root], [root, 1 + a]]) / 2
    return _state(G)


def horodecki_alpha(alpha: float) -> Matrix:
    """Return the 3×3 state of P., M. and R. Horodecki (1999), for 2 <= α <= 5.

    It is separable up to α = 3. Its partial transpose is semidefinite up to α = 4.
    """
    a = _between(alpha, "alpha", 2, 5)
    b = 5 - a
    return _state(2 * np.outer(np.eye(3), np.eye(3)) + np.diag([0, a, b, b, 0, a, a, b, 0]))


def chessboard(parameters: Sequence[float] = (3, 1, 2, 1, 1, 2)) -> Matrix:
    """Return the 3×3 state of Bruß and Peres (2000) with the real parameters a, b, c, d, m and n.

    It has rank 4, equals its partial transpose, and is entangled for almost all parameters.
    """
    values = real_array(parameters, "parameters")
    if values.shape != (6,) or not (values[4:].all() and np.isfinite(values).all()):
        raise InputError("parameters must be six finite numbers, the last two of them not zero")
    a, b, c, d, m, n = values
    V = np.array(
        [
            [m, 0, a * c / n, 0, n, 0, 0, 0, 0],
            [0, a, 0, b, 0, c, 0, 0, 0],
            [n, 0, 0, 0, -m, 0, a * d / m, 0, 0],
            [0, b, 0, -a, 0, 0, 0, d, 0],
        ]
    )
    return _state(V.T @ V)


def random_mixture(dims: Sequence[int], terms: int, seed: int = 0, field: str = "real") -> Matrix:
    """Return a separable matrix of trace 1, made of random product terms."""
    (p, q), rng = whole_numbers(dims, "dims", 2), np.random.default_rng(seed)
    weights = rng.uniform(0.2, 1, whole_number(terms, "terms"))
    parts = [1] if one_of(field, "field", FIELDS) == "real" else [1, 1j]

    def vector(n: int) -> Matrix:
        return unit(rng.normal(size=(n, len(parts))) @ parts)

    return mixture([(w, vector(p), vector(q)) for w in weights / weights.sum()], p * q)


def _state(G: Matrix) -> Matrix:
    return G / np.trace(G)


def _between(value: Any, name: str, low: float, high: float) -> float:
    number = real_array(value, name)
    if number.shape or not low <= number <= high:
        raise InputError(f"{name} must be a number from {low} to {high}")
    return float(number)
