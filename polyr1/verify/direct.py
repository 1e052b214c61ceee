"""The bound of a tensor's form, B = diag(d) - VVᵀ, from matrices far smaller than B.

For any `Correction` N, the matrix S = B - γI + N is a Gram matrix of f - γ‖a⊗b‖². It is D + WCWᵀ,
with the diagonal D = d - γ and W = [I⊗b, a⊗I, R, Z, V]. If D ≻ 0 and LLᵀ ⪰ WᵀD⁻¹W, then
D^-½ W = QLᵀ with ‖Q‖ <= 1. So for T = LᵀCL,

    S = D^½ (I + QTQᵀ) D^½.

If I + T ⪰ -δ·I with δ >= 0, then S ⪰ -δ·D. If the second eigenvalue of I + T is at least t, with
0 <= t <= 1, then that of S is at least t·min D (Ostrowski).
"""

import numpy as np

from polyr1.algebra.correction import Correction
from polyr1.algebra.factored import Factored
from polyr1.algebra.forms import NormalizedSquares
from polyr1.algebra.round_off import (
    accurate_gram,
    below,
    eigenvalue_floor,
    root_above,
    second_eigenvalue_floor,
)
from polyr1.support.arrays import EPSILON, SAFETY, Matrix, norm
from polyr1.support.resources import checkpoint
from polyr1.verify.forms import GramBound
from polyr1.verify.seal import SEAL


def by_low_rank(f: NormalizedSquares, gamma: float, N: Correction) -> GramBound | None:
    """Return a bound that is at most γ, and close to it if S ⪰ 0."""
    B, D = f.factored, f.factored.d - gamma
    if not D.min() > 0 or (L := root_of_column_products(B, N, 1 / D)) is None:
        return None
    checkpoint()
    T, error = coupled(L, N)
    # If Sx = 0, then LᵀCWᵀx is in the kernel of I + T.
    kernel = L[sum(B.dims)] + (N.a @ B.given_b(N.b)) @ L[-B.columns :]
    del L  # as large as T
    spectrum = np.linalg.eigvalsh(T)
    checkpoint()
    deficit = max(error - (1 + eigenvalue_floor(T, spectrum)), 0.0)  # in this order, NaN stays
    bound = below(gamma - ((deficit + 8 * EPSILON * (1 + deficit)) * D.max() + B.uncertainty))
    t = np.clip(below(1 + below(second_eigenvalue_floor(T, spectrum, kernel) - error)), 0, 1)
    largest = SAFETY * (float(B.d.max()) + _norm_bound(N) + B.uncertainty + abs(bound))
    added = SAFETY * _norm_bound(N)
    return GramBound(SEAL, f, bound, second=below(t * D.min()), largest=largest, added=added)


def root_of_column_products(B: Factored, N: Correction, w: Matrix) -> Matrix | None:
    """Return a lower triangular L with LLᵀ ⪰ Wᵀ·diag(w)·W.

    The computed product errs by at most depth·u times |W|ᵀ·diag(w)·|W|. As W has four blocks, with
    [R, Z] as one, that is at most 4 times the diagonal blocks. The first two are diagonal matrices,
    and the third is at most its side times its diagonal.
    """
    K, m, n = _column_products(B, N, w), sum(B.dims), sum(B.dims) + 1 + len(N.H)
    # Powers of 2 scale exactly. The least size keeps underflow far below the rounding error.
    sizes = np.ldexp(1.0, np.frexp(K.diagonal() + EPSILON**4)[1] // 2)
    majorant = np.append(K.diagonal()[:n], B.absolute_gram_times(w, sizes[n:]) / sizes[n:])
    majorant[m:n] *= n - m
    depth = max(m, B.column_depth) + 2 * B.longest_line + 8
    K[np.diag_indices(len(K))] += 2 * depth * EPSILON * majorant
    K /= np.outer(sizes, sizes)
    L = root_above(K)
    return None if L is None else sizes[:, None] * L


def _column_products(B: Factored, N: Correction, w: Matrix) -> Matrix:
    """Return Wᵀ·diag(w)·W. Sums over the rows of B go one side at a time, to keep them short."""
    a, b, E = N.a, N.b, np.concatenate([N.R[None], N.Z])
    p, m, n = len(a), sum(B.dims), sum(B.dims) + len(E)
    K = np.zeros((n + B.columns,) * 2)
    wE, at_entries = w * E, w[B.i, B.j]
    K[np.diag_indices(m)] = np.concatenate([w @ b**2, a**2 @ w])
    K[:p, p:m] = w * np.outer(a, b)
    K[:m, m:n] = np.hstack([wE @ b, a @ wE]).T
    K[:m, n:] = np.vstack([B.given_b(b, at_entries), B.given_a(a, at_entries)])
    K[m:n, m:n] = (wE.transpose(1, 0, 2) @ E.transpose(1, 2, 0)).sum(axis=0)
    K[m, n:] = B.given_b(np.ones(len(b)), wE[0][B.i, B.j]).sum(axis=0)
    for s, v in enumerate(N.right.T):
        K[m + 1 + s : n : N.right.shape[1], n:] = N.left.T @ B.given_b(v, at_entries)
    K[n:, n:] = B.weighted_gram(w)
    return np.where(np.tri(len(K), dtype=bool), K.T, K)


def coupled(L: Matrix, N: Correction) -> tuple[Matrix, float]:
    """Return T = LᵀCL and a bound on its error, for the C with WCWᵀ = N - VVᵀ."""
    p, m, n = len(N.a), sum(N.R.shape) + 1, sum(N.R.shape) + 1 + len(N.H)
    T, error = accurate_gram(L[n:].T)
    T *= -1
    # Each term is LᵀCL for one block of C and its mirror image. L is 0 above its diagonal.
    for left, C, right in (
        (L[:p, :p], np.column_stack([N.R, -N.a]), L[p:m, :m]),
        (L[m:n, :n], N.lift / 2, L[m:n, :n]),
    ):
        if C.size:
            terms = norm(np.abs(left).T @ (np.abs(C) @ np.abs(right)))
            P = np.zeros((right.shape[1],) * 2)
            P[: left.shape[1]] = left.T @ (C @ right)
            T[: len(P), : len(P)] += P + P.T
            error += EPSILON * ((sum(C.shape) + 4) * terms + norm(T))
    return T, error


def _norm_bound(N: Correction) -> float:
    lift = norm(N.lift) * norm(N.left.T @ N.left) * norm(N.right.T @ N.right)
    return 4 * norm(N.R) * norm(N.a) * norm(N.b) + lift
