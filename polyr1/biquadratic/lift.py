"""Lifting the low eigenvalues of the direct route's Gram matrix S, whose kernel contains a⊗b.

With a regular pattern of entries, S has further eigenvalues near 0. Their eigenvectors are not of
the shape u⊗v, so some 2×2 minors do not vanish on them, and adding those to f raises them. Read as
matrices, they have low rank. So the minors of leftᵀ·X·right suffice, for a few leading singular
vectors, and their weights come from a small problem on the span of left⊗right. With a and b as the
first of these vectors, a minor keeps a⊗b in the kernel if it leaves out the corner entry.

Each round adds the new low eigenvectors to the span. This is a spectral bundle method for the dual.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import isqrt

import numpy as np
from scipy.optimize import minimize

from polyr1.algebra.correction import Correction
from polyr1.algebra.factored import MAX_NUMBERS, Dims
from polyr1.algebra.forms import partial_transpose
from polyr1.biquadratic.gram import DenseGram
from polyr1.support.arrays import Array, Matrix, Vector
from polyr1.support.resources import checkpoint

ROUNDS = 4
MAX_VECTORS = 12  # in left, in right, and of new eigenvectors in a round
LOW = 0.05  # of a typical eigenvalue: those below are lifted, and this is the first target
FAINT = 1e-2  # a direction with no more than this of the unit eigenvectors is left out
LEAST_TARGET = 1e-6  # of a typical eigenvalue: a smaller margin would prove nothing
STEPS = 40  # of L-BFGS, for each target


def lifts(gram: DenseGram, N: Correction, gamma: float) -> Iterator[Correction]:
    """Yield N with better and better lifts, until the small problem has no solution."""
    most = min(MAX_VECTORS, isqrt(MAX_NUMBERS // N.R.size))
    x, bundle, lifted = np.outer(N.a, N.b), np.zeros((0, *N.R.shape)), N
    for _ in range(ROUNDS if min(most, *x.shape) > 1 else 0):
        spectrum, Y = gram.lowest(lifted, gamma, most)
        if not len(new := _orthonormal(Y[spectrum < LOW], x[None])):
            return
        bundle = np.concatenate([bundle, new])
        left, right = _basis(N.a, bundle, most), _basis(N.b, bundle.transpose(0, 2, 1), most)
        Z = replace(N, left=left, right=right).Z
        span = np.concatenate([Z, _orthonormal(bundle, Z)])
        S = gram.on(N, span) - gamma * np.eye(len(span))
        weights, is_definite = _weights(S, (left.shape[1], right.shape[1]))
        yield (lifted := replace(N, left=left, right=right, H=-weights / 2))
        if not is_definite:
            return


def _orthonormal(Y: Array, known: Array) -> Array:
    """Return orthonormal columns for what Y adds to the known ones, the largest parts first."""
    rows, old = Y.reshape(len(Y), known[0].size), known.reshape(len(known), -1)
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return _leading(rows - rows @ old.T @ old).reshape(-1, *known.shape[1:])


def _basis(a: Vector, bundle: Array, most: int) -> Matrix:
    """Return a, and the leading left singular vectors of the bundle's matrices across it."""
    rows = bundle.transpose(0, 2, 1).reshape(-1, len(a))
    return np.vstack([a, _leading(rows - np.outer(rows @ a, a))[: most - 1]]).T


def _leading(rows: Matrix) -> Matrix:
    _, sizes, Vt = np.linalg.svd(rows, full_matrices=False)
    return Vt[sizes > FAINT]


def _weights(S: Matrix, dims: Dims) -> tuple[Matrix, bool]:
    """Seek the N on left⊗right that makes S + N definite but for its first row and column.

    Minimize ‖P‖², for the part P ⪰ 0 by which S + N falls short of a target τ·I. If P stays, no N
    has a least eigenvalue above about ⟨P, S + N⟩/trace P, and so the target is lowered.
    """
    side, typical = dims[0] * dims[1], float(S.diagonal().mean())
    inner = np.pad(np.ones((side - 1,) * 2), (1, 0))
    free = inner * partial_transpose(inner, dims)

    def shortfall(N: Vector, A: Matrix) -> tuple[Vector, Matrix]:
        checkpoint()
        A = A + np.pad(N.reshape(side, side), (0, len(A) - side))
        spectrum, vectors = np.linalg.eigh(A[1:, 1:])
        return np.maximum(1 - spectrum, 0), np.pad(vectors, ((1, 0), (0, 0)))[:side]

    def cost(N: Vector, A: Matrix) -> tuple[float, Vector]:
        gaps, vectors = shortfall(N, A)
        P = (vectors * gaps) @ vectors.T
        return float(gaps @ gaps), (free * (partial_transpose(P, dims) - P)).ravel()

    N, target = np.zeros(side**2), LOW * typical
    while target > LEAST_TARGET * typical > 0:
        options = {"maxfun": STEPS, "ftol": 1e-3}
        found = minimize(cost, N / target, (S / target,), "L-BFGS-B", True, options=options).x
        N, gaps = target * found, shortfall(found, S / target)[0]
        if gaps.max() < 3 / 4:
            return N.reshape(side, side), True
        target *= (1 - gaps @ gaps / gaps.sum()) / 2
    return N.reshape(side, side), False
