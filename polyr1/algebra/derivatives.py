"""Polynomials as fast numerical functions, with their derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from polyr1.algebra import monomials
from polyr1.algebra.monomials import PAD, Words
from polyr1.algebra.polynomial import Polynomial, PolynomialMatrix
from polyr1.support.arrays import Array, Matrix, Vector
from polyr1.support.resources import checkpoint

MAX_DENSE_VARIABLES = 80


@dataclass(frozen=True, eq=False)
class Functions:
    """`count` polynomials in n variables, as one list of terms. Term t belongs to `owner[t]`."""

    count: int
    n: int
    owner: Array
    words: Words
    coefficients: Vector

    @classmethod
    def of(cls, polynomials: Sequence[Polynomial], n: int) -> Functions:
        owner = np.repeat(np.arange(len(polynomials)), [len(p.terms) for p in polynomials])
        words = monomials.from_words(word for p in polynomials for word in p.terms)
        coefficients = np.concatenate([np.zeros(0), *(p.coefficients for p in polynomials)])
        return cls(len(polynomials), n, owner.astype(int), words, coefficients)

    def _terms(self, z: Vector) -> Vector:
        return self.coefficients * monomials.evaluate(self.words, z)

    def __call__(self, z: Vector) -> Vector:
        return np.bincount(self.owner, self._terms(z), self.count).astype(float, copy=False)

    def at_each(self, points: Matrix) -> Matrix:
        """Return the values at many points, with a row for each."""
        checkpoint()
        padded = np.column_stack([points, np.ones(len(points))]).T
        terms = np.ones((len(self.words), len(points)))
        for column in self.words.T:
            terms *= padded[column]
        places = self.owner, np.arange(len(self.owner))
        return (sparse.csr_array((self.coefficients, places), (self.count, len(terms))) @ terms).T

    @cached_property
    def slopes(self) -> Functions:
        """The partial derivatives; that of polynomial k by variable i is number k·n + i."""
        # Equal letters are adjacent in a word. Removing the first of them keeps that so.
        is_first = self.words != PAD
        is_first[:, 1:] &= self.words[:, 1:] != self.words[:, :-1]
        term, place = np.nonzero(is_first)
        words, variable = self.words[term], self.words[term, place]
        coefficients = self.coefficients[term] * (words == variable[:, None]).sum(axis=1)
        words[np.arange(len(term)), place] = PAD
        owner = self.owner[term] * self.n + variable
        return Functions(self.count * self.n, self.n, owner, words, coefficients)

    @property
    def is_small(self) -> bool:
        """Whether derivatives come as dense arrays. Otherwise they are sparse."""
        return self.n <= MAX_DENSE_VARIABLES

    def jacobian(self, z: Vector) -> Any:
        return self._matrix(self.slopes.owner, self.slopes._terms(z), self.count)

    def hessian(self, z: Vector, weights: Vector) -> Any:
        """Return the Hessian of the weighted sum of the polynomials."""
        second = self.slopes.slopes
        k, places = np.divmod(second.owner, self.n**2)
        return self._matrix(places, weights[k] * second._terms(z), self.n)

    def _matrix(self, places: Array, values: Vector, rows: int) -> Any:
        if self.is_small:
            return np.bincount(places, values, rows * self.n).astype(float).reshape(rows, self.n)
        return sparse.csr_array((values, np.divmod(places, self.n)), shape=(rows, self.n))


class Ratio:
    """An objective p/q, as a function for local searches."""

    def __init__(self, p: Polynomial, q: Polynomial, n: int) -> None:
        self.parts, self._constant = Functions.of([p, q], n), None if q.degree else float(q[()])

    def __call__(self, z: Vector) -> float:
        checkpoint()  # the one way to stop SciPy's searches
        p, q = self.parts(z)
        return float(p / q)

    def gradient(self, z: Vector) -> Vector:
        return self._weights(z) @ self.parts.slopes(z).reshape(2, -1)

    def hessian(self, z: Vector) -> Any:
        """Return the Hessian, less the terms that vanish at right angles to the gradient."""
        return self.parts.hessian(z, self._weights(z))

    def _weights(self, z: Vector) -> Vector:
        p, q = (0, self._constant) if self._constant else self.parts(z)
        return np.array([1 / q, -p / q**2])


class Spectrum:
    """The eigenvalues of a symmetric matrix of polynomials."""

    def __init__(self, G: PolynomialMatrix, n: int) -> None:
        self.side, self.entries = len(G), Functions.of([g for row in G for g in row], n)

    def __call__(self, z: Vector) -> Vector:
        return self.eigenbasis(z)[0]

    def jacobian(self, z: Vector) -> Matrix:
        return np.einsum("aak->ak", self.eigenbasis(z)[1])

    def eigenbasis(self, z: Vector) -> tuple[Vector, Array]:
        """Return the eigenvalues, and the gradient of each vᵀGw for eigenvectors v and w."""
        shape = self.side, self.side
        values, V = np.linalg.eigh(np.nan_to_num(self.entries(z)).reshape(shape))
        slopes = self.entries.slopes(z).reshape(*shape, -1)
        return values, np.einsum("ia,ijk,jb->abk", V, slopes, V, optimize=self.side > 5)

    def active(self, z: Vector, margin: float) -> tuple[Vector, Matrix, Array]:
        """Return the entries of G on its near kernel, their gradients, and which are diagonal."""
        values, slopes = self.eigenbasis(z)
        near = np.flatnonzero(values < margin * np.abs(slopes).sum(axis=2).max())
        i, j = (near[k] for k in np.triu_indices(len(near)))
        return np.where(i == j, values[i], 0.0), slopes[i, j], i == j
