"""The linear criteria, and the matrices whose atoms have a closed form."""

from itertools import product

import numpy as np
from scipy import linalg

from polyr1.moment.spheres.effort import require_time, spectrum_seconds
from polyr1.moment.spheres.levels import Dims, partial_transpose
from polyr1.separability.verdict import TOLERANCE
from polyr1.support.arrays import Matrix
from polyr1.support.resources import Deadline

Terms = tuple[Matrix, Matrix]  # rows aᵣ and bᵣ, of any norms, for Σ (aᵣaᵣᵀ)⊗(bᵣbᵣᵀ)


def linear_witness(G: Matrix, dims: Dims, deadline: Deadline) -> tuple[Matrix, str] | None:
    """Return a witness and its reason if G, of norm 1, is clearly not PSD or not equal to Gᴳ."""
    skew = (partial_transpose(G, dims) - G) / 2  # its form is identically zero, even as rounded
    if np.linalg.norm(skew) > TOLERANCE:
        return skew, "G differs from its partial transpose"
    require_time(deadline, spectrum_seconds(len(G)))
    values, vectors = np.linalg.eigh(G)
    if values[0] < -TOLERANCE:
        return np.outer(vectors[:, 0], vectors[:, 0]), "G has a negative eigenvalue"
    return None


def marginals(G: Matrix, dims: Dims) -> tuple[Matrix, Matrix]:
    """Return the two partial traces of G."""
    T = G.reshape(dims + dims)
    return np.einsum("ikjk->ij", T), np.einsum("ikil->kl", T)


def closed_forms(G: Matrix, dims: Dims) -> list[Terms]:
    """Return decompositions that are right if G is A⊗B, is diagonal, or has a side of 2."""
    (p, q), (A, B) = dims, marginals(G, dims)
    pairs = list(product(_root(A / np.trace(G)), _root(B)))
    sizes = np.sqrt(np.maximum(G.diagonal(), 0))[:, None]
    guesses = [
        (np.array([a for a, _ in pairs]), np.array([b for _, b in pairs])),
        (np.repeat(np.eye(p), q, axis=0), sizes * np.tile(np.eye(q), (p, 1))),
    ]
    if p == 2:
        guesses.append(_side_of_two(G.reshape(dims + dims)))
    elif q == 2:
        guesses.append(_side_of_two(G.reshape(dims + dims).transpose(1, 0, 3, 2))[::-1])
    return guesses


def _side_of_two(T: Matrix) -> Terms:
    """Decompose [[P, Q], [Q, R]]: diagonalize Q against P, and leave the rest to R alone."""
    turn = linalg.expm(np.array([[0.0, 1], [-1, 0]]))  # by 1 radian, so that P has full support
    T = np.einsum("ai,ikjl,bj->akbl", turn, T, turn)
    root = _root(T[0, :, 0])
    inverse = np.linalg.pinv(root)
    slopes, vectors = np.linalg.eigh(inverse.T @ T[0, :, 1] @ inverse)
    b = vectors.T @ root
    rest = _root(T[1, :, 1] - (b.T * slopes**2) @ b, scale=T.max())
    a = np.vstack([np.column_stack([np.ones(len(b)), slopes]), np.tile([0, 1], (len(rest), 1))])
    return a @ turn, np.vstack([b, rest])


def _root(M: Matrix, scale: float | None = None) -> Matrix:
    """Return rows r with Σrrᵀ = M, without the negligible ones."""
    values, vectors = np.linalg.eigh(M)
    kept = values > TOLERANCE**2 * (scale or values[-1])
    return (vectors[:, kept] * np.sqrt(values[kept])).T
