"""The levels of `levels.py` for a Hermitian form x*Hx in x = a⊗b, on two complex unit spheres.

The variables are a and b, and then their conjugates. The phases of a and b do not matter, so the
moments of level (s, t) have degree s in each of a and conj(a), and t in each of b and conj(b).
Every way to conjugate some factors of a basis gives a Hermitian block. The blocks are the symmetric
extension of Doherty, Parrilo and Spedalieri (Phys. Rev. A 69, 2004) and its partial transposes.

The builder's moments are real. So y holds Re L(w) + Im L(w) for each monomial w, from which L(w)
follows, because L(conj(w)) is its conjugate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from math import comb

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Words
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.moment.builder import Block, Relaxation
from polyr1.moment.levels import Level
from polyr1.sdp.solvers import Size
from polyr1.support.arrays import Array, Matrix, Vector

# With this weight, a block is [[R, -S], [S, R]] for the Hermitian matrix of moments R + iS.
REAL_FORM = (ONE * 0.5, ONE * -0.5), (ONE * 0.5, ONE * 0.5)

Squares = Sequence[tuple[Words, Matrix]]  # Σ ‖Cv‖², over pairs of monomials v and a matrix C


@dataclass(frozen=True)
class ComplexLevel(Level):
    """The level (s, t) over the complex numbers."""

    def conjugate(self, words: Words) -> Words:
        n = sum(self.dims)
        return np.sort((words + n) % (2 * n), axis=1)

    @property
    def transposes(self) -> list[tuple[int, int]]:
        """How many factors of a and of b are conjugated, up to conjugating all of them."""
        pairs = product(range(self.s + 1), range(self.t + 1))
        return [(k, m) for k, m in pairs if (k, m) <= (self.s - k, self.t - m)]

    def transposed_basis(self, k: int, m: int) -> Words:
        """Return the basis with k factors of a and m of b conjugated."""
        factors = [
            monomials.of_degree([shift + i for i in side], degree)
            for side, total, count in ((self.a, self.s, k), (self.b, self.t, m))
            for shift, degree in ((0, total - count), (sum(self.dims), count))
        ]
        return reduce(monomials.products, factors)

    @property
    def size(self) -> Size:
        p, q = self.dims

        def count(s: int, t: int) -> int:
            return comb(p + s - 1, s) * comb(q + t - 1, t)

        sides = [2 * count(k, m) * count(self.s - k, self.t - m) for k, m in self.transposes]
        return Size(count(self.s, self.t) ** 2, sides)

    @cached_property
    def blocks(self) -> list[Block]:
        bases = (self.transposed_basis(*each) for each in self.transposes)
        return [Block(v, REAL_FORM, conjugates=self.conjugate(v)) for v in bases]

    def norms(self, s: int, t: int) -> Polynomial:
        n = sum(self.dims)
        A, B = (Polynomial({(i, n + i): 1 for i in side}) for side in (self.a, self.b))
        return A**s * B**t

    @cached_property
    def entry_words(self) -> Words:
        """The monomials that the entries of H multiply, row by row."""
        x = Level(self.dims).basis
        return monomials.products(self.conjugate(x), x)

    def entry_matrices(self) -> Matrix:
        return hermitian_basis(self.dims[0] * self.dims[1])

    def form(self, B: Matrix) -> Polynomial:
        """Return the real polynomial that y maps to L(x*Bx)."""
        return super().form(B.real - B.imag)

    def moment_matrix(self, relaxation: Relaxation, y: Vector) -> Matrix:
        return _hermitian(relaxation.matrix(y, self.conjugate(self.basis), self.basis))

    def marginal(self, relaxation: Relaxation, y: Vector) -> Matrix:
        return _hermitian(super().marginal(relaxation, y))

    def squares(self, grams: Sequence[Matrix]) -> Squares:
        """Turn the Gram matrices of the real program into Hermitian squares."""
        embeddings = (embedding(len(Q) // 2) for Q in grams)
        roots = (gram_root(J.conj() @ Q @ J.T) for J, Q in zip(embeddings, grams))
        return [(block.basis, C) for block, C in zip(self.blocks, roots)]


def _hermitian(N: Matrix) -> Matrix:
    """Return L(vv*), given the y of conj(v)·vᵀ."""
    return (N + N.T) / 2 + 0.5j * (N.T - N)


def embedding(n: int) -> Matrix:
    """Return J with a = J·(Re a, Im a)."""
    return np.hstack([np.eye(n), 1j * np.eye(n)])


def gram_root(M: Matrix) -> Matrix:
    """Return C with C*C = M, but for the negative eigenvalues."""
    values, vectors = np.linalg.eigh(M)
    kept = values > 0
    return (vectors[:, kept] * np.sqrt(values[kept])).conj().T


def hermitian_basis(n: int) -> Array:
    """Return an orthonormal basis of the Hermitian n×n matrices. The symmetric ones come first."""
    i, j = np.triu_indices(n)
    U = np.zeros((len(i), n, n))
    U[np.arange(len(i)), i, j] = np.where(i == j, 0.5, np.sqrt(0.5))
    mirrored = U.transpose(0, 2, 1)
    return np.concatenate([U + mirrored, 1j * (U - mirrored)[i < j]])
