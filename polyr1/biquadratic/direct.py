"""Solving the compact relaxation from a local minimizer, without forming G.

The dual asks for S = B - γI + N ⪰ 0, where N changes sign under the partial transpose ᴳ and so
adds nothing to the form. At a local minimizer x = a⊗b with value γ, put r = Bx - γx,
M = rxᵀ + xrᵀ and N = Mᴳ - M. Then Sx = 0. If S ⪰ 0 too, xxᵀ and (γ, S) are an optimal
primal-dual pair; in any case γ + λmin(S) is a valid bound. That holds for any γ, r, a and b, so
only the rounding errors made after choosing them have to be bounded.
"""

import numpy as np

from polyr1.algebra.round_off import accurate_gram, below, eigenvalue_floor, root_above
from polyr1.biquadratic.factored import Factored
from polyr1.separability.bipartite import partial_transpose
from polyr1.support.arrays import EPSILON, Matrix, Vector, norm
from polyr1.support.resources import checkpoint

SECOND_ZERO = 1e-9  # a second eigenvalue of the scaled S this small may hide another minimizer


def aligned(B: Matrix, a: Vector, b: Vector) -> Matrix:
    """Return B + N. Rounding is symmetric in sign, so the N computed adds exactly nothing to f."""
    x = np.outer(a, b).ravel()
    M = np.outer(B @ x - (x @ B @ x) * x, x)
    M += M.T
    return B + (partial_transpose(M, (len(a), len(b))) - M)


def aligned_gram(B: Matrix, a: Vector, b: Vector) -> tuple[float, Matrix]:
    """Return γ and S as a dense matrix, for any matrix B of the form."""
    x = np.kron(a, b)
    gamma = float(x @ B @ x)
    return gamma, aligned(B, a, b) - gamma * np.eye(len(B))


def dense_bound(B: Matrix, uncertainty: float, a: Vector, b: Vector) -> tuple[float, bool]:
    """Return a bound on all forms this near to B's, and whether S has only one zero eigenvalue."""
    A = aligned(B, a, b)
    spectrum = np.linalg.eigvalsh(A)
    checkpoint()
    bound = below(eigenvalue_floor(A, spectrum) - (EPSILON * norm(A) + uncertainty))
    return bound, len(B) == 1 or bool(spectrum[1] - spectrum[0] > SECOND_ZERO)


def low_rank_bound(B: Factored, a: Vector, b: Vector) -> tuple[float, bool]:
    """Return the same for a factored B, from matrices far smaller than S.

    S = D + WCWᵀ with D diagonal and W = [I⊗b, a⊗I, r, V]. If LLᵀ ⪰ WᵀD⁻¹W, then D^-½ W = ZLᵀ with
    ‖Z‖ <= 1. So S ⪰ -δ·D as soon as I + LᵀCL ⪰ -δ·I, for δ >= 0.
    """
    value = B.value(a, b)
    R = B.apply(np.outer(a, b)) - value * np.outer(a, b)
    gamma = min(value, float(B.d.min()) - B.round_off)  # keeps D positive
    D = B.d - gamma
    if not D.min() > 0 or (L := _root_of_column_products(B, a, b, R, 1 / D)) is None:
        return -np.inf, False
    checkpoint()
    T, error = _coupled(L, a, R)
    spectrum = np.linalg.eigvalsh(T)
    checkpoint()
    deficit = max(0.0, error - (1 + eigenvalue_floor(T, spectrum)))
    loss = (deficit * (1 + 4 * EPSILON) + 4 * EPSILON) * float(D.max()) + B.uncertainty
    return below(gamma - loss), bool(1 + spectrum[1] > SECOND_ZERO)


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
