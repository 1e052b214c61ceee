"""Bipartite matrices, whose rows are the pairs (i, j) as in `np.kron`, and operations on them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from polyr1.algebra.factored import Dims
from polyr1.algebra.forms import partial_transpose
from polyr1.errors import InputError, LimitError
from polyr1.support.arrays import EPSILON, Matrix, field_of, real_array, whole_numbers
from polyr1.support.display import shape_text
from polyr1.support.options import option
from polyr1.support.resources import checkpoint

Terms = tuple[Matrix, Matrix]  # rows aᵣ and bᵣ, of any norms, for Σ (aᵣaᵣ*)⊗(bᵣbᵣ*)

FIELDS = "real", "complex"
SYMMETRY_TOLERANCE = 1e-9  # relative; more than round-off means that another matrix was meant
IMAGINARY_ROUND_OFF = 64 * EPSILON  # relative; what a product of complex matrices may leave
EXTREME = 1e290  # within this factor of 1, neither overflow nor underflow touches a proof
SUPPORT = 1e-8  # a marginal's eigenvalue below this share of the largest is a solver's noise
SWEEPS = 6
MAX_STRETCH = 30  # of one sweep, so that it does not blow up noise


def complex_array(data: Any, name: str) -> Matrix:
    """Return a copy of `data` as complex floats, refusing text, symbols and ragged lists."""
    try:
        array = np.asarray(data)
        has_text = array.dtype.kind == "O" and any(isinstance(v, str | bytes) for v in array.flat)
        if array.dtype.kind in "biufcO" and not has_text:
            with np.errstate(invalid="ignore"):
                return array.astype(complex)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    raise InputError(f"{name} must hold numbers, but holds text or other values")


def imaginary_places(matrix: Any) -> list[list[int]]:
    """Return the first place, if any, of an entry whose imaginary part is more than round-off."""
    try:
        Z = complex_array(matrix, "")
    except InputError:
        return []  # `bipartite_matrix` says what is wrong with it
    is_real = np.abs(Z.imag) <= IMAGINARY_ROUND_OFF * np.abs(np.nan_to_num(Z.real)).max(initial=0)
    return np.argwhere(~is_real)[:1].tolist()


def real_entries(matrix: Any, name: str) -> Any:
    """Return a matrix without its complex type, or name an entry that is not real."""
    try:
        given = np.asarray(matrix)
    except ValueError:
        return matrix
    if given.dtype.kind not in "cO":
        return given
    for place in imaginary_places(given):
        raise InputError(
            f"{name}{place} is the complex number {complex(given[tuple(place)]):g}, but over the "
            f"reals {name} must be real; for a Hermitian matrix, use {option('field', 'complex')}"
        )
    if given.dtype.kind == "c":
        return given.real
    return np.frompyfunc(lambda z: z.real if isinstance(z, complex) else z, 1, 1)(given)


def bipartite_matrix(matrix: Any, dims: Any, name: str, field: str = "real") -> tuple[Matrix, Dims]:
    """Check a user's symmetric or Hermitian matrix, and return it in the field's floats."""
    p, q = whole_numbers(dims, "dims", 2)
    M = (real_array if field == "real" else complex_array)(matrix, name)
    if M.shape != (p * q, p * q):
        raise InputError(f"dims {(p, q)} need a {p * q}x{p * q} {name}, not {shape_text(M.shape)}")
    if not np.isfinite(M).all():
        i, j = np.argwhere(~np.isfinite(M))[0]
        raise InputError(f"{name}[{i}, {j}] is {M[i, j]}; every entry must be finite")
    if not 1 / EXTREME < np.abs(M).max() < EXTREME and any(np.asarray(matrix).flat):
        raise LimitError(
            f"the largest entry of {name} must lie between {1 / EXTREME:g} and {EXTREME:g}; "
            "change its unit"
        )
    skew = np.abs(M - M.conj().T)
    if skew.max() > SYMMETRY_TOLERANCE * np.abs(M).max():
        i, j = np.unravel_index(skew.argmax(), M.shape)
        kind = "symmetric" if field == "real" else "Hermitian"
        mirror = ", which is not real" if i == j else f" but [{j}, {i}] is {M[j, i]:g}"
        raise InputError(f"{name} is not {kind}: [{i}, {j}] is {M[i, j]:g}{mirror}")
    return M / 2 + M.conj().T / 2, (p, q)


def marginals(G: Matrix, dims: Dims) -> tuple[Matrix, Matrix]:
    """Return the two partial traces of G."""
    T = G.reshape(dims + dims)
    return np.einsum("ikjk->ij", T), np.einsum("ikil->kl", T)


@dataclass(frozen=True, eq=False)
class Filtered:
    """The matrix (A⊗B)G(A⊗B)*, of trace 1. A real one equals its partial transpose.

    Such a change of basis on each side is called a local filter. It preserves separability.
    """

    matrix: Matrix
    A: Matrix
    B: Matrix

    @classmethod
    def on_support(cls, G: Matrix, dims: Dims) -> Filtered:
        """Drop the directions on each side that G does not use."""
        maps = []
        for M in marginals(G, dims):
            values, vectors = np.linalg.eigh(M)
            maps.append(vectors[:, values > SUPPORT * values[-1]].conj().T)
        M = (G + partial_transpose(G, dims)) / 2 if field_of(G) == "real" else G
        return cls(M, np.eye(dims[0]), np.eye(dims[1]))._then(*maps)

    @property
    def dims(self) -> Dims:
        return len(self.A), len(self.B)

    def balanced(self) -> Filtered:
        """Bring both marginals near the identity, in turns, as in Sinkhorn's scaling."""
        result = self
        for side in [0, 1] * SWEEPS:
            values, vectors = np.linalg.eigh(marginals(result.matrix, self.dims)[side])
            maps = [np.eye(n) for n in self.dims]
            sizes = np.sqrt(np.maximum(values, values[-1] / MAX_STRETCH**2))
            maps[side] = (vectors / sizes).conj().T
            result = result._then(*maps)
        return result

    def original_terms(self, terms: Terms) -> Terms:
        """Turn a decomposition of this matrix into one of G."""
        return terms[0] @ np.linalg.pinv(self.A).T, terms[1] @ np.linalg.pinv(self.B).T

    def _then(self, A: Matrix, B: Matrix) -> Filtered:
        checkpoint()
        K = np.kron(A, B)
        M = K @ self.matrix @ K.conj().T
        trace = np.trace(M).real
        return Filtered((M + M.conj().T) / (2 * trace), A @ self.A / np.sqrt(trace), B @ self.B)
