"""Local minimizers of a form on two spheres, and where to start looking for them."""

from collections.abc import Iterable
from math import isqrt

import numpy as np
from scipy import linalg

from polyr1.algebra.factored import MAX_NUMBERS, Factored, Pair
from polyr1.support.arrays import Array, Matrix, Vector, unit
from polyr1.support.resources import seconds_left

MAX_STEPS = 200
MAX_TIED = 12
PROJECTIONS = 30
TIED = 1e-2  # generalized eigenvalues, which are about 1 at most, count as equal within this
SETTLED = 1e-10  # after a Newton step this short, the error is at round-off
SAME_PAIR = 1e-3  # a degenerate minimizer is located to about the fourth root of round-off


def nearest_pair(X: Matrix) -> Pair:
    """Return the unit a and b for which abᵀ is the best rank-1 approximation of X, up to scale."""
    U, _, Vt = np.linalg.svd(X, full_matrices=False)
    return unit(U[:, 0]), unit(Vt[0])


def spectral_starts(B: Factored, count: int = 1) -> list[Pair]:
    """Return the pairs nearest to the lowest generalized eigenvectors of (B, diag d)."""
    return [nearest_pair(X) for X in _lowest_matrices(B, count, np.inf)]


def first_start(B: Factored) -> Pair:
    """Return the pair nearest to the span of those eigenvectors that tie for the lowest.

    A vector x is of the shape a⊗b exactly when P = xxᵀ equals Pᴳ. So seek such a P ⪰ 0 on the span,
    by alternating projections.
    """
    Y = _lowest_matrices(B, min(MAX_TIED, max(1, isqrt(MAX_NUMBERS // B.dims[0] ** 2))), TIED)
    if len(Y) == 1:
        return nearest_pair(Y[0])
    Y = np.linalg.qr(Y.reshape(len(Y), -1).T)[0].T.reshape(-1, *B.dims)
    products = (Y[:, None] @ Y.transpose(0, 2, 1)).reshape(len(Y) ** 2, -1)
    overlaps, P = (products @ products.T).reshape((len(Y),) * 4), np.eye(len(Y))
    for _ in range(PROJECTIONS):
        spectrum, vectors = np.linalg.eigh(P + np.einsum("mqpn,pq->mn", overlaps, P))
        P = (vectors * np.maximum(spectrum, 0)) @ vectors.T
    return nearest_pair(np.tensordot(vectors[:, -1], Y, 1))


def _lowest_matrices(B: Factored, count: int, within: float) -> Array:
    """The eigenvectors are d⁻¹Vc, for the top eigenvectors c of the small matrix Vᵀd⁻¹V."""
    inverse = np.divide(1, B.d, out=np.zeros_like(B.d), where=B.d > 0)
    spectrum, vectors = np.linalg.eigh(B.weighted_gram(inverse))
    top = vectors.T[spectrum >= spectrum[-1] - within][::-1][:count]
    return np.array([inverse * (B.V @ c).reshape(B.dims) for c in top])


def random_starts(B: Factored, count: int, seed: int) -> list[Pair]:
    """Return seeded random pairs."""
    rng = np.random.default_rng(seed)
    return [
        (unit(rng.normal(size=B.dims[0])), unit(rng.normal(size=B.dims[1]))) for _ in range(count)
    ]


def descend(B: Factored, a: Vector, b: Vector) -> Pair:
    """Return a local minimizer, by Newton's method or else by alternating minimization."""
    value = B.value(a, b)
    for _ in range(MAX_STEPS):
        if seconds_left() < 0:
            return a, b
        step = _newton_step(B, a, b, value)
        if step is not None:
            pair = unit(a + step[: len(a)]), unit(b + step[len(a) :])
            lower = B.value(*pair)
            if lower <= value + B.round_off:
                (a, b), value = pair, lower
                if step @ step < SETTLED**2:
                    break
                continue
        pair = _alternate(B, b)
        lower = B.value(*pair)
        if lower >= value - B.round_off:
            break
        (a, b), value = pair, lower
    # A degenerate minimizer is approached slowly, and its zeros decide whether it is singular.
    sparser = chopped(a, SAME_PAIR), chopped(b, SAME_PAIR)
    return sparser if B.value(*sparser) <= value + B.round_off / 16 else (a, b)


def descend_each(B: Factored, starts: Iterable[Pair]) -> list[Pair]:
    """Descend from the first start, and from the others while there is time."""
    return [descend(B, *start) for n, start in enumerate(starts) if n == 0 or seconds_left() > 0]


def chopped(vector: Vector, tolerance: float) -> Vector:
    """Return the unit vector with its relatively tiny entries set to zero."""
    return unit(np.where(np.abs(vector) > tolerance * np.abs(vector).max(), vector, 0.0))


def _alternate(B: Factored, b: Vector) -> Pair:
    """Minimize over a, and then over b. Each is a least eigenvector."""
    a = _lowest(B.d @ b**2, B.given_b(b))
    return a, _lowest(a**2 @ B.d, B.given_a(a))


def _lowest(diagonal: Vector, Y: Matrix) -> Vector:
    return unit(linalg.eigh(np.diag(diagonal) - Y @ Y.T, subset_by_index=(0, 0))[1][:, 0])


def derivatives(B: Factored, a: Vector, b: Vector, value: float) -> tuple[Vector, Matrix]:
    """Return half the gradient and half the Hessian along the spheres."""
    X = np.outer(a, b)
    R = B.apply(X) - value * X
    Y = np.vstack([B.given_b(b), B.given_a(a)])
    n = len(a)
    H = np.diag(np.concatenate([B.d @ b**2, a**2 @ B.d]) - value) - Y @ Y.T
    H[:n, n:] += B.d * X + R
    H[n:, :n] = H[:n, n:].T
    normals = np.zeros((len(H), 2))
    normals[:n, 0], normals[n:, 1] = a, b
    H -= normals @ (normals.T @ H)
    H -= (H @ normals - normals) @ normals.T  # H on the tangent space, and 1 across it
    return np.concatenate([R @ b, a @ R]), H


def _newton_step(B: Factored, a: Vector, b: Vector, value: float) -> Vector | None:
    """Return Newton's step along the spheres, or None where the form is not convex there."""
    gradient, H = derivatives(B, a, b, value)
    try:
        factor = linalg.cho_factor(H, check_finite=False)
    except linalg.LinAlgError:
        return None
    return -linalg.cho_solve(factor, gradient, check_finite=False)


def descend_normalized(B: Factored, b: Vector, sweeps: int = 30) -> Pair:
    """Lower xᵀBx / xᵀdiag(d)x over x = a⊗b. Unlike f, it does not favor a row with little data."""

    def best(diagonal: Vector, Y: Matrix) -> Vector:
        scale = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 0)
        return unit(scale * nearest_pair(Y * scale[:, None])[0])

    for _ in range(sweeps):
        a = best(B.d @ b**2, B.given_b(b))
        previous, b = b, best(a**2 @ B.d, B.given_a(a))
        if np.abs(b - previous).max() < SETTLED**0.5:
            break
    return a, b


def distinct(pairs: Iterable[Pair]) -> list[Pair]:
    """Keep the first of each group of pairs that agree up to signs."""
    kept: list[Pair] = []
    for pair in pairs:
        if all(abs((pair[0] @ a) * (pair[1] @ b)) < 1 - SAME_PAIR**2 for a, b in kept):
            kept.append(pair)
    return kept
