"""The semidefinite program that every relaxation becomes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from polyr1.support.arrays import Array, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize cost·y subject to equations·y = rhs and Aₖ(y) ⪰ 0 for each block k.

    `entries`·y lists the entries of all the Aₖ(y), row by row. The dual maximizes rhs·λ over
    Gram matrices Qₖ ⪰ 0 with cost = Σ Aₖᵀ(Qₖ) + equationsᵀλ.
    """

    cost: Vector
    sides: tuple[int, ...]
    entries: sparse.csr_array
    equations: sparse.csr_array
    rhs: Vector

    @cached_property
    def offsets(self) -> Array:
        """Where each block starts among the entries, and where the last ends."""
        return np.concatenate([[0], np.cumsum(np.square(self.sides), dtype=np.int64)])

    def block(self, k: int) -> sparse.csr_array:
        """Return the map from y to the entries of block k."""
        return self.entries[self.offsets[k] : self.offsets[k + 1]]

    def split(self, flat: Vector) -> list[Matrix]:
        """Cut a vector of all entries into the blocks' matrices."""
        return [flat[at : at + n * n].reshape(n, n) for at, n in zip(self.offsets, self.sides)]

    def residual(self, grams: Sequence[Matrix], multipliers: Vector) -> Vector:
        """Return by how much a dual point misses the dual's equations."""
        entries, equations = self._transposed
        return self.cost - entries @ flatten(grams) - equations @ multipliers

    @cached_property
    def _transposed(self) -> tuple[Any, Any]:
        return self.entries.T, self.equations.T

    @cached_property
    def positions(self) -> tuple[Array, Array, Array]:
        """The block, row and column of every entry."""
        block = np.repeat(np.arange(len(self.sides)), np.square(self.sides))
        within = np.arange(len(block)) - self.offsets[block]
        row, column = np.divmod(within, np.array(self.sides, dtype=int)[block])
        return block, row, column

    def conic_form(self, upper: bool) -> tuple[Any, Vector, sparse.csr_array]:
        """Return A and b with b - Ay in the zero cone, then the blocks' cones; and the packing.

        The packing takes the upper (or lower) triangle of each block row by row, with
        off-diagonal entries times √2. Its transpose unpacks.
        """
        block, row, column = self.positions
        kept = np.flatnonzero(row <= column if upper else row >= column)
        mirror = (self.offsets[block] + column * np.array(self.sides)[block] + row)[kept]
        half = np.tile(np.where(kept == mirror, 0.5, np.sqrt(0.5)), 2)
        places = np.tile(np.arange(len(kept)), 2), np.concatenate([kept, mirror])
        packing = sparse.csr_array((half, places), shape=(len(kept), len(block)))
        A = sparse.csc_matrix(sparse.vstack([self.equations, -packing @ self.entries]))
        A.sort_indices()
        return A, np.concatenate([self.rhs, np.zeros(len(kept))]), packing


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solver returned. None of it is checked, and `claim` is only a hint.

    `claim` is "solved", "stalled", "infeasible" (then the dual point is a ray, as in Farkas's
    lemma), "unbounded" or "failed".
    """

    solver: str
    claim: str
    y: Vector | None = None
    grams: list[Matrix] | None = None
    multipliers: Vector | None = None
    message: str = ""


def flatten(matrices: Sequence[Matrix]) -> Vector:
    """Join the blocks' matrices into one vector of entries."""
    return np.concatenate([np.zeros(0), *(matrix.ravel() for matrix in matrices)])
