"""The bound of a tensor's form, B = diag(d) - VVᵀ, from matrices far smaller than B.

For any a, b and R, put x = a⊗b and M = Rxᵀ + xRᵀ. Then S = B - γI + Mᴳ - M is a Gram matrix of
f - γ‖a⊗b‖², and S = D + WCWᵀ with a diagonal D and W = [I⊗b, a⊗I, R, V]. If LLᵀ ⪰ WᵀD⁻¹W, then
D^-½ W = ZLᵀ with ‖Z‖ <= 1. So S ⪰ -δ·D as soon as I + LᵀCL ⪰ -δ·I, for δ >= 0.
Likewise, if the second eigenvalue of I + LᵀCL is at least t, for 0 <= t <= 1, then that of S is at
least t·min D (Ostrowski).
"""

import numpy as np

from polyr1.algebra.factored import Factored
from polyr1.algebra.forms import NormalizedSquares
from polyr1.algebra.round_off import (
    accurate_gram,
    below,
    eigenvalue_floor,
    root_above,
    second_eigenvalue_floor,
)
from polyr1.support.arrays import EPSILON, Matrix, Vector, norm
from polyr1.support.resources import checkpoint
from polyr1.verify.forms import GramBound
from polyr1.verify.seal import SEAL


def by_low_rank(
    f: NormalizedSquares, gamma: float, a: Vector, b: Vector, R: Matrix
) -> GramBound | None:
    """Return a bound that is at most γ."""
    B, D = f.factored, f.factored.d - gamma
    if not D.min() > 0 or (L := _root_of_column_products(B, a, b, R, 1 / D)) is None:
        return None
    checkpoint()
    T, error = _coupled(L, a, R)
    spectrum = np.linalg.eigvalsh(T)
    checkpoint()
    deficit = max(0.0, error - (1 + eigenvalue_floor(T, spectrum)))
    loss = (deficit * (1 + 4 * EPSILON) + 4 * EPSILON) * float(D.max()) + B.uncertainty
    # If Sx = 0, then LᵀCWᵀx is in the kernel of I + LᵀCL. Its part from V is the large one.
    kernel = L[-B.columns :].T @ (B.given_b(b).T @ a)
    second = min(1.0, below(1 + below(second_eigenvalue_floor(T, spectrum, kernel) - error)))
    bound = below(gamma - loss)
    largest = 2 * (float(B.d.max()) + 4 * norm(R) * norm(a) * norm(b) + B.uncertainty + abs(bound))
    return GramBound(SEAL, f, bound, second=below(max(second, 0) * float(D.min())), largest=largest)


def _root_of_column_products(
    B: Factored, a: Vector, b: Vector, R: Matrix, w: Matrix
) -> Matrix | None:
    """Return a lower triangular L with LLᵀ ⪰ Wᵀ·diag(w)·W.

    The computed product errs by at most depth·u times |W|ᵀ·diag(w)·|W|. As W has four blocks, that
    is at most 4 times the diagonal blocks, of which only V's is not a diagonal matrix already.
    """
    K, m = _column_products(B, a, b, R, w), sum(B.dims) + 1
    # Powers of 2 scale exactly. The least size keeps underflow far below the rounding error.
    sizes = np.ldexp(1.0, np.frexp(K.diagonal() + EPSILON**4)[1] // 2)
    majorant = np.append(K.diagonal()[:m], B.absolute_gram_times(w, sizes[m:]) / sizes[m:])
    depth = max(sum(B.dims), B.column_depth) + 8
    K[np.diag_indices(len(K))] += 2 * depth * EPSILON * majorant
    L = root_above(K / np.outer(sizes, sizes))
    return None if L is None else sizes[:, None] * L


def _column_products(B: Factored, a: Vector, b: Vector, R: Matrix, w: Matrix) -> Matrix:
    """Return Wᵀ·diag(w)·W. Sums over the rows of B go one side at a time, to keep them short."""
    n, m = len(a), len(a) + len(b)
    K = np.zeros((m + 1 + B.columns,) * 2)
    wR, at_entries = w * R, w[B.i, B.j]
    K[:n, n:m] = w * np.outer(a, b)
    K[:m, m] = np.concatenate([wR @ b, a @ wR])
    K[:m, m + 1 :] = np.vstack([B.given_b(b, at_entries), B.given_a(a, at_entries)])
    K[m, m + 1 :] = B.given_b(np.ones(len(b)), wR[B.i, B.j]).sum(axis=0)
    K[np.diag_indices(m + 1)] = np.concatenate([w @ b**2, a**2 @ w, [(wR * R).sum(axis=0).sum()]])
    K[m + 1 :, m + 1 :] = B.weighted_gram(w)
    return np.triu(K) + np.triu(K, 1).T


def _coupled(L: Matrix, a: Vector, R: Matrix) -> tuple[Matrix, float]:
    """Return LᵀCL and a bound on its error, for the C with WCWᵀ = Mᴳ - M - VVᵀ."""
    n, m = len(a), sum(R.shape)
    C = np.column_stack([R, -a])
    left, right = L[:n, :n], L[n : m + 1, : m + 1]  # L is triangular: the rest of these rows is 0
    P = np.zeros_like(L)
    P[:n, : m + 1] = left.T @ (C @ right)
    terms = np.abs(left).T @ (np.abs(C) @ np.abs(right))
    squares, error = accurate_gram(L[m + 1 :].T)
    T = (P + P.T) - squares
    return T, error + EPSILON * ((m + 4) * norm(terms) + norm(T))
