"""Changes of basis on each side, which keep a matrix separable or not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polyr1.algebra.round_off import raised
from polyr1.moment.spheres.levels import Dims, partial_transpose
from polyr1.separability.criteria import Terms, marginals
from polyr1.support.arrays import EPSILON, Matrix, norm
from polyr1.support.resources import checkpoint

SUPPORT = 1e-8  # a marginal's eigenvalue below this share of the largest is a solver's noise
SWEEPS = 6
MAX_STRETCH = 30  # of one sweep, so that it does not blow up noise


@dataclass(frozen=True, eq=False)
class Filtered:
    """The matrix (A⊗B)G(A⊗B)ᵀ, of trace 1 and equal to its partial transpose."""

    matrix: Matrix
    A: Matrix
    B: Matrix

    @classmethod
    def on_support(cls, G: Matrix, dims: Dims) -> Filtered:
        """Drop the directions on each side that G does not use."""
        maps = []
        for M in marginals(G, dims):
            values, vectors = np.linalg.eigh(M)
            maps.append(vectors[:, values > SUPPORT * values[-1]].T)
        whole = cls((G + partial_transpose(G, dims)) / 2, np.eye(dims[0]), np.eye(dims[1]))
        return whole._then(*maps)

    @property
    def dims(self) -> Dims:
        return len(self.A), len(self.B)

    def balanced(self) -> Filtered:
        """Bring both marginals near the identity, which undoes a bad change of basis."""
        result = self
        for side in [0, 1] * SWEEPS:
            values, vectors = np.linalg.eigh(marginals(result.matrix, self.dims)[side])
            maps = [np.eye(n) for n in self.dims]
            maps[side] = (vectors / np.sqrt(np.maximum(values, values[-1] / MAX_STRETCH**2))).T
            result = result._then(*maps)
        return result

    def original_terms(self, terms: Terms) -> Terms:
        return terms[0] @ np.linalg.pinv(self.A).T, terms[1] @ np.linalg.pinv(self.B).T

    def original_witness(self, W: Matrix) -> Matrix:
        """Return a witness for G. Its form at (a, b) is at least that of W at (Aa, Bb)."""
        K = np.kron(self.A, self.B)
        terms = np.abs(K).T @ np.abs(W) @ np.abs(K)
        return raised(K.T @ W @ K, (len(W) + 4) * EPSILON * norm(terms))

    def _then(self, A: Matrix, B: Matrix) -> Filtered:
        checkpoint()
        K = np.kron(A, B)
        M = K @ self.matrix @ K.T
        return Filtered(
            (M + M.T) / (2 * np.trace(M)), A @ self.A / np.sqrt(np.trace(M)), B @ self.B
        )
