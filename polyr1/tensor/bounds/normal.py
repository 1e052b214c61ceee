"""The normal equations of a fit in the logarithms of the factors, and their kernel.

A is the incidence matrix of the pattern: each observed entry has a row, with a 1 at each of its
nodes. The normal matrix is Aᵀ·diag(d)·A, for weights d.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, sparse

from polyr1.algebra.round_off import cholesky, cholesky_error
from polyr1.support.arrays import EPSILON, Array, Matrix, Vector
from polyr1.tensor.data.pattern import Pattern, incidence

MAX_DENSE_SIDE = 4_000  # factor entries outside the longest mode
MAX_KERNEL_CELLS = 10_000_000
MAX_SMALL_CELLS = 1_000_000
MAX_MULTIPLE = 10**9


@dataclass(frozen=True, eq=False)
class Normal:
    """Aᵀ·diag(d)·A in blocks. No entry has two nodes of one mode, so the longest mode's block is
    diagonal, and only the others need dense algebra.
    """

    first: Array  # the nodes of the longest mode
    rest: Array
    diagonal: Vector
    border: Matrix | sparse.csr_array  # first × rest
    block: Matrix  # rest × rest

    @classmethod
    def of(cls, pattern: Pattern, entries: Array, d: Vector, is_used: Array) -> Normal:
        """Build it from some entries, on the nodes that are used."""
        edges, longest = pattern.edges[:, entries], int(np.argmax(pattern.shape))
        first = np.flatnonzero(is_used & (pattern.modes == longest))
        rest = np.flatnonzero(is_used & (pattern.modes != longest))
        m, n = len(first) + 1, len(rest) + 1  # unused nodes fall in a last row, which is cut off
        place = np.where(pattern.modes == longest, m - 1, n - 1)
        place[first], place[rest] = np.arange(m - 1), np.arange(n - 1)
        rows, columns = place[edges[longest]], place[np.delete(edges, longest, axis=0)]

        block = np.zeros((n, n))
        for i, j in combinations(columns, 2):
            block += np.bincount(i * n + j, d, n * n).reshape(n, n)
        block = block + block.T
        block.flat[:: n + 1] = sum(np.bincount(j, d, n) for j in columns)
        border: Any
        if m * n <= MAX_SMALL_CELLS:
            border = sum(np.bincount(rows * n + j, d, m * n).reshape(m, n) for j in columns)
        else:
            border = sum(sparse.csr_array((d, (rows, j)), (m, n)) for j in columns)
        return cls(first, rest, np.bincount(rows, d, m)[:-1], border[:-1, :-1], block[:-1, :-1])

    def factored(self, shift: Vector) -> Cholesky | None:
        """Return the Cholesky factor of this matrix less diag(shift), or None if that fails."""
        pivots = self.diagonal - shift[self.first]
        if not (pivots > 0).all():
            return None
        root, border, schur = self._eliminated(pivots, shift[self.rest])
        lower = cholesky(schur)
        return None if lower is None else Cholesky(self, root, border, lower)

    def kernel(self, size: int) -> Matrix | None:
        """Return a numerical basis of the kernel, for d = 1."""
        root, border, schur = self._eliminated(self.diagonal, np.zeros(len(self.rest)))
        upper, order, rank, _ = linalg.lapack.dpstrf(schur, tol=1e-9 * self.block.max())
        nullity = len(schur) - rank
        if size * nullity > MAX_KERNEL_CELLS:
            return None
        basis = np.zeros((size, nullity))
        basis[self.rest[order[rank:] - 1]] = np.eye(nullity)
        if rank:
            solved = linalg.solve_triangular(upper[:rank, :rank], upper[:rank, rank:])
            basis[self.rest[order[:rank] - 1]] = -solved
        basis[self.first] = -(border @ basis[self.rest]) / root[:, None]
        return basis

    def _eliminated(self, pivots: Vector, shift: Vector) -> tuple[Vector, Matrix, Matrix]:
        root = np.sqrt(pivots)
        border = self.border / root[:, None]
        square: Any = border.T @ border
        square = square.toarray() if sparse.issparse(square) else square
        return root, border, self.block - np.diag(shift) - square


@dataclass(frozen=True, eq=False)
class Cholesky:
    """A factorization of a `Normal`, in the same blocks."""

    normal: Normal
    root: Vector
    border: Matrix
    lower: Matrix

    def solve(self, b: Vector) -> Vector:
        """Return the solution, with zeros at the unused nodes."""
        first, rest, x = self.normal.first, self.normal.rest, np.zeros(len(b))
        y = b[first] / self.root
        if len(rest):
            right = b[rest] - self.border.T @ y
            x[rest] = linalg.cho_solve((self.lower, True), right, check_finite=False)
        x[first] = (y - self.border @ x[rest]) / self.root
        return x

    def energies(self, columns: Matrix) -> Vector:
        """Return ‖L⁻¹b‖² for each column b, by the very steps of a Cholesky factorization."""
        y = columns[self.normal.first] / self.root[:, None]
        z = columns[self.normal.rest] - self.border.T @ y
        if z.size:
            z = linalg.solve_triangular(self.lower, z, lower=True, check_finite=False)
        return (y**2).sum(axis=0) + (z**2).sum(axis=0)


def factoring_error(pattern: Pattern, count: int) -> float:
    """Bound the round-off of building a `Normal` from `count` entries and factoring it.

    It is relative to the diagonal of Aᵀ·diag(|d|)·A. Elimination by blocks is a Cholesky
    factorization, so the argument of `algebra/round_off.py` applies. With that diagonal scaled
    to 1, the trace is at most the side. We charge twice as much.
    """
    factoring = 2 * (pattern.size + 4) * cholesky_error(pattern.size)
    return factoring + EPSILON * (count + 4) * pattern.order


@dataclass(frozen=True, eq=False)
class Gauge:
    """The scaling ambiguity: the rescalings of the factors that leave some entries unchanged.

    The columns of `moves` are an integer basis of the kernel of A, on those entries. Each is
    nonzero at exactly one of the `pins`. So fixing the factors at the pins removes the ambiguity.
    """

    pins: Array
    moves: Matrix
    is_free: Array  # the nodes of those entries, without the pins
    spans: Array  # the entries that lie on their nodes, and that no move changes

    @classmethod
    def of(cls, pattern: Pattern, entries: Array, masses: Vector) -> Gauge | None:
        """Pin the heaviest nodes that can be pinned. Return None if there are too many nodes."""
        is_used = np.bincount(pattern.edges[:, entries].ravel(), minlength=pattern.size) > 0
        if not 0 < is_used[pattern.modes != np.argmax(pattern.shape)].sum() <= MAX_DENSE_SIDE:
            return None
        basis = Normal.of(pattern, entries, np.ones(len(entries)), is_used).kernel(pattern.size)
        if basis is None or not basis.size:
            return None
        # The floor keeps a heavy node's round-off from outweighing a light node's move.
        heavy = np.maximum((masses / masses.max()) ** 0.125, 1e-4)
        pins = linalg.qr(basis.T * heavy, mode="r", pivoting=True)[1][: basis.shape[1]]
        moves = _whole(np.linalg.solve(basis[pins].T, basis.T).T)
        if moves is None or not np.array_equal(moves[pins] != 0, np.eye(len(pins))):
            return None
        changes = incidence(pattern.edges, pattern.size, np.ones(1)) @ sparse.csr_array(moves)
        spans = is_used[pattern.edges].all(axis=0) & (abs(changes).sum(axis=1) == 0)
        is_used[pins] = False
        return cls(pins, moves, is_used, spans)


def _whole(columns: Matrix) -> Matrix | None:
    """Multiply each column by the common denominator of its entries, and round it."""
    while len(uneven := np.argwhere(np.abs(columns - np.round(columns)) > 1e-5)):
        i, j = uneven[0]
        multiple = Fraction(columns[i, j]).limit_denominator(10_000).denominator
        columns[:, j] *= multiple
        if multiple == 1 or np.abs(columns[:, j]).max() > MAX_MULTIPLE:
            return None
    return np.round(columns) if np.abs(columns).max() <= MAX_MULTIPLE else None
