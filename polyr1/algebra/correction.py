"""The matrices N that the direct route adds to B. They have low rank, and add nothing to f."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyr1.algebra.factored import Factored
from polyr1.algebra.forms import partial_transpose
from polyr1.support.arrays import Array, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Correction:
    """N = Mᴳ - M, for M = Rxᵀ + xRᵀ + ZHZᵀ with x = a⊗b and Z = left⊗right.

    Whatever the fields are, N changes sign under ᴳ. The term in H is the lift. It combines the 2×2
    minors of leftᵀ·X·right, for a vector read as a matrix X.
    """

    a: Vector
    b: Vector
    R: Matrix
    left: Matrix
    right: Matrix
    H: Matrix

    @classmethod
    def at(cls, B: Factored, a: Vector, b: Vector) -> Correction:
        """Return the N, with no lift, that makes a stationary a⊗b an eigenvector of B + N."""
        X = np.outer(a, b)
        R = B.apply(X) - B.value(a, b) * X
        return cls(a, b, R, np.zeros((len(a), 0)), np.zeros((len(b), 0)), np.zeros((0, 0)))

    @cached_property
    def lift(self) -> Matrix:
        """Hᴳ - H. Rounding is symmetric in sign, so ᴳ changes its sign exactly."""
        H = (self.H + self.H.T) / 2
        return partial_transpose(H, (self.left.shape[1], self.right.shape[1])) - H

    @property
    def Z(self) -> Array:
        """The columns of left⊗right, each as a matrix."""
        return np.einsum("ir,js->rsij", self.left, self.right).reshape(-1, *self.R.shape)

    @property
    def M(self) -> Matrix:
        """M as a dense matrix."""
        x, Z = np.kron(self.a, self.b), np.kron(self.left, self.right)
        half = Z @ self.H @ Z.T / 2 + np.outer(self.R, x)
        return half + half.T

    def dense(self) -> Matrix:
        """Return N."""
        return partial_transpose(M := self.M, (len(self.a), len(self.b))) - M

    def on(self, Y: Array) -> Matrix:
        """Return YᵀNY, for columns that are given as a stack of matrices."""
        rows = Y.reshape(len(Y), -1)
        Yb, z = Y @ self.b, (self.left.T @ Y @ self.right).reshape(len(Y), len(self.H))
        half = Yb @ self.R @ (self.a @ Y).T - np.outer(rows @ self.R.ravel(), Yb @ self.a)
        return half + half.T + z @ self.lift @ z.T
