"""The Gram matrices S = B - γI + N of a form: dense, or as a diagonal plus a term of low rank."""

import numpy as np
from scipy import linalg

from polyr1.algebra.correction import Correction
from polyr1.algebra.forms import NormalizedForm, NormalizedSquares
from polyr1.support.arrays import Array, Matrix, Vector
from polyr1.support.resources import require_time, spectrum_seconds
from polyr1.verify.direct import by_low_rank, coupled, root_of_column_products
from polyr1.verify.forms import GramBound, by_eigenvalue

NEWTON_STEPS = 8
CONVERGED = 1e-4  # after a relative step this short, Newton's method errs by about its square


def gram_of(f: NormalizedForm) -> "DenseGram":
    """Return the shape that has the smaller matrices."""
    if isinstance(f, NormalizedSquares) and f.factored.side > f.factored.order + 1:
        return LowRankGram(f)
    return DenseGram(f)


class DenseGram:
    """S as a matrix of side n₁n₂. Vectors of that length are kept as n₁×n₂ matrices."""

    def __init__(self, f: NormalizedForm) -> None:
        self.f, self.B = f, f.factored

    def verified(self, N: Correction, gamma: float) -> GramBound | None:
        """Ask the gate for a bound. γ is a guess at it, which a dense matrix does without."""
        self._require_time(2)
        return by_eigenvalue(self.f, N.M, np.kron(N.a, N.b))

    def lowest(self, N: Correction, gamma: float, count: int) -> tuple[Vector, Array]:
        """Return the lowest eigenvalues of S, relative to a typical one, and their eigenvectors."""
        self._require_time(1)
        A = self.f.matrix + N.dense()
        spectrum, vectors = linalg.eigh(A, subset_by_index=(0, min(count, len(A)) - 1))
        typical = max(float(A.diagonal().mean()) - gamma, self.B.round_off) or 1.0
        return (spectrum - gamma) / typical, vectors.T.reshape(-1, *self.f.dims)

    def least(self, N: Correction, guess: float) -> tuple[float, Matrix]:
        """Return the least eigenvalue of B + N, given a number above it, and its eigenvector."""
        Y = self.lowest(N, guess, 1)[1]
        return self.on(N, Y).item() / float(np.sum(Y**2)), Y[0]

    def on(self, N: Correction, Y: Array) -> Matrix:
        """Return Yᵀ(B + N)Y."""
        rows = Y.reshape(len(Y), -1)
        overlaps = rows @ self.B.V
        return (rows * self.B.d.ravel()) @ rows.T - overlaps @ overlaps.T + N.on(Y)

    def _require_time(self, spectra: int) -> None:
        require_time(spectra * spectrum_seconds(self.B.order))


class LowRankGram(DenseGram):
    """S = D + WCWᵀ, as in `verify/direct.py`. Its eigenvectors are the generalized ones, with D."""

    f: NormalizedSquares

    def verified(self, N: Correction, gamma: float) -> GramBound | None:
        self._require_time(2)
        return by_low_rank(self.f, self._below_diagonal(gamma), N)

    def lowest(self, N: Correction, gamma: float, count: int) -> tuple[Vector, Array]:
        """If Tc = θc, then y = D⁻¹WL⁻ᵀc has Sy = (1 + θ)Dy."""
        self._require_time(2)
        B, D = self.B, self.B.d - self._below_diagonal(gamma)
        if not D.min() > 0 or (L := root_of_column_products(B, N, 1 / D)) is None:
            return np.zeros(1), np.outer(N.a, N.b)[None]
        spectrum, c = linalg.eigh(coupled(L, N)[0], subset_by_index=(0, min(count, len(L)) - 1))
        ends = np.cumsum([*B.dims, 1, len(N.H)])
        u, v, r, z, k = np.split(linalg.solve_triangular(L.T, c).T, ends, axis=1)
        Y = u[:, :, None] * N.b + N.a[:, None] * v[:, None, :] + r[:, :, None] * N.R
        Y += np.tensordot(z, N.Z, 1) + (B.V @ k.T).T.reshape(Y.shape)
        return 1 + spectrum, Y / D

    def least(self, N: Correction, guess: float) -> tuple[float, Matrix]:
        """Take each Rayleigh quotient as the next γ, which is Newton's method from above."""
        for _ in range(NEWTON_STEPS):
            previous, (guess, Y) = guess, super().least(N, guess)
            if abs(previous - guess) <= CONVERGED * abs(guess) or guess < 0:
                break
        return guess, Y

    def _below_diagonal(self, gamma: float) -> float:
        """No bound is lost by this: N has a zero diagonal, so λmin(B + N) <= min d."""
        return min(gamma, float(self.B.d.min()) - self.B.round_off)
