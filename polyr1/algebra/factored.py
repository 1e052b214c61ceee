"""The matrix of a form as B = diag(d) - VVᵀ, the shape in which tensor data gives it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from polyr1.algebra.round_off import accurate_sums
from polyr1.errors import LimitError
from polyr1.support.arrays import EPSILON, Array, Matrix, Vector
from polyr1.support.options import option
from polyr1.support.resources import checkpoint

Dims = tuple[int, int]
Pair = tuple[Vector, Vector]

MAX_ORDER = 6_000  # of the dense matrices in the direct route: minutes of work, and 2 GB
MAX_NUMBERS = 20_000_000  # in dense columns as long as B's side: those of V, or of a lift
RUN = 2_048  # longer sums are added in runs of this length, which bounds their round-off


@dataclass(frozen=True, eq=False)
class Factored:
    """B = diag(d) - VVᵀ, kept as a list of entries so that products cost O(entries).

    Entry e adds `mass[e]` to d at the row (i[e], j[e]), and `v[e]` to V in that row and
    column k[e]. The entries of B are at most 1 in size, give or take a small factor.
    """

    dims: Dims
    columns: int
    i: Array
    j: Array
    k: Array
    v: Vector
    mass: Vector

    @classmethod
    def from_matrix(cls, B: Matrix, dims: Dims, d: Vector | None = None) -> Factored:
        """Factor a dense matrix, given a d with diag(d) ⪰ B or else with a constant one."""
        if d is None:
            d = np.full(len(B), max(np.linalg.eigvalsh(B)[-1], 1.0))
        spectrum, vectors = np.linalg.eigh(np.diag(d) - B)
        V = vectors * np.sqrt(np.maximum(spectrum, 0)) * (d > 0)[:, None]
        row, k = np.divmod(np.arange(B.size), len(B))
        i, j = np.divmod(row, dims[1])
        return cls(dims, len(B), i, j, k, V.ravel(), np.where(k == 0, d[row], 0.0))

    @property
    def order(self) -> int:
        """The side of the dense matrices that the direct route needs."""
        return sum(self.dims) + min(self.columns, self.side)

    def narrowed(self) -> Factored:
        """Return the same matrix with no more columns than rows, or refuse one too large."""
        if (order := self.order) > MAX_ORDER:
            raise LimitError(
                f"the biquadratic model needs dense matrices of side {order:,} here, past the "
                f"limit of {MAX_ORDER:,}; use {option('method', 'auto')}"
            )
        if self.columns <= self.side:
            return self
        return Factored.from_matrix(self.dense(), self.dims, self.d.ravel())

    @cached_property
    def rows(self) -> Array:
        """The row of B that each entry is in."""
        return self.i * self.dims[1] + self.j

    @cached_property
    def _filled_rows(self) -> Array:
        if self.side <= len(self.rows):
            return np.flatnonzero(np.bincount(self.rows))
        return np.unique(self.rows)

    @property
    def empty_row_count(self) -> int:
        """The number of rows of B that no entry touches."""
        return self.side - len(self._filled_rows)

    def empty_rows(self, most: int) -> list[int]:
        """Return the first rows of B that no entry touches."""
        first = np.arange(min(self.side, len(self._filled_rows) + most))
        return np.setdiff1d(first, self._filled_rows, assume_unique=True)[:most].tolist()

    @property
    def side(self) -> int:
        return self.dims[0] * self.dims[1]

    @cached_property
    def d(self) -> Matrix:
        """The diagonal term, as an n₁×n₂ matrix."""
        return table(self.i, self.j, self.mass, self.dims)

    @cached_property
    def V(self) -> Matrix | sparse.csr_array:
        rows, shape = self.rows, (self.side, self.columns)
        if self.side * self.columns <= min(MAX_NUMBERS, 50 * len(self.v)):
            return table(rows, self.k, self.v, shape)
        return sparse.csr_array((self.v, (rows, self.k)), shape=shape)

    @cached_property
    def diagonal(self) -> Matrix:
        """The form's values at the coordinate pairs (eᵢ, eⱼ)."""
        return self.d - (self.V * self.V).sum(axis=1).reshape(self.dims)

    @property
    def round_off(self) -> float:
        """An overestimate of the rounding error in a value of the form."""
        return 64 * EPSILON * float(self.d.max())

    @cached_property
    def uncertainty(self) -> float:
        """For a tensor's form, how far its matrix can lie from diag(d) - VVᵀ, in the spectral norm.

        Each `mass` contains a long sum over its slice. Its error can be measured, since Σ v²/mass
        is 1 in each slice of the exact data. All else is a few dozen roundings of terms below d.
        """
        shares = np.divide(self.v**2, self.mass, out=np.zeros(len(self.v)), where=self.mass > 0)
        corrections = accurate_sums(self.k, shares, self.columns)
        d = accurate_sums(self.rows, self.mass * corrections[self.k], self.side)
        return float(np.abs(self.d.ravel() - d).max()) + self.round_off

    @cached_property
    def column_depth(self) -> int:
        """The most additions that a term of `weighted_gram` goes through."""
        return _depth(self._longest_column, self.side)

    @cached_property
    def _longest_column(self) -> int:
        return int(np.bincount(self.k).max())

    @cached_property
    def longest_line(self) -> int:
        """The most terms in a sum of `given_a` or `given_b`. Repeated entries count."""
        return max(int(np.bincount(n * self.columns + self.k).max()) for n in (self.i, self.j))

    @cached_property
    def _longest_row(self) -> int:
        return int(np.bincount(self.rows).max())

    def dense(self) -> Matrix:
        product = _product_in_runs(self.V.T, None, self._longest_row)
        return np.diag(self.d.ravel()) - (product + product.T) / 2

    @property
    def dense_error(self) -> float:
        """For a tensor's form, a bound on the error of `dense`. It has |V||V|ᵀ ⪯ diag(d)."""
        return (_depth(self._longest_row, self.columns) + 4) * EPSILON * float(self.d.max())

    def apply(self, X: Matrix) -> Matrix:
        """Return Bx, with x and the result as n₁×n₂ matrices."""
        return self.d * X - (self.V @ (self.V.T @ X.ravel())).reshape(self.dims)

    def value(self, a: Vector, b: Vector) -> float:
        """Return (a⊗b)ᵀB(a⊗b)."""
        x = a[self.i] * b[self.j]
        overlaps = np.bincount(self.k, self.v * x)
        return float(self.mass @ x**2 - overlaps @ overlaps)

    def weighted_gram(self, weights: Matrix) -> Matrix:
        """Return Vᵀ·diag(weights)·V."""
        return _product_in_runs(self.V, weights.reshape(-1, 1), self._longest_column)

    def absolute_gram_times(self, weights: Matrix, x: Vector) -> Vector:
        """Return |V|ᵀ·diag(weights)·|V|·x."""
        sizes = np.abs(self.v)
        image = weights.ravel() * np.bincount(self.rows, sizes * x[self.k], self.side)
        return np.bincount(self.k, sizes * image[self.rows], self.columns)

    def given_b(self, b: Vector, weights: Vector | float = 1.0) -> Matrix:
        """Return (I⊗b)ᵀV, after weighting V's entries."""
        return table(self.i, self.k, self.v * weights * b[self.j], (self.dims[0], self.columns))

    def given_a(self, a: Vector, weights: Vector | float = 1.0) -> Matrix:
        """Return (a⊗I)ᵀV, after weighting V's entries."""
        return table(self.j, self.k, self.v * weights * a[self.i], (self.dims[1], self.columns))


def _product_in_runs(X: Matrix | sparse.sparray, weights: Matrix | None, longest: int) -> Matrix:
    """Return Xᵀ·diag(weights)·X, where no column of X has more than `longest` entries."""
    if longest <= RUN:
        return as_dense(X.T @ (X if weights is None else X * weights))
    X, total = X if isinstance(X, np.ndarray) else X.tocsr(), np.zeros((X.shape[1],) * 2)
    for run in _runs(X, 0, X.shape[0]):
        checkpoint()
        total += _product_in_runs(X[run], None if weights is None else weights[run], RUN)
    return total


def _runs(X: Matrix | sparse.csr_array, start: int, stop: int) -> list[slice]:
    """Cut these rows at multiples of RUN, until no part has more than RUN entries in a column."""
    longest = stop - start
    if not isinstance(X, np.ndarray):
        longest = min(
            longest, np.bincount(X.indices[X.indptr[start] : X.indptr[stop]], None, 1).max()
        )
    if longest <= RUN:
        return [slice(start, stop)]
    middle = start + RUN * max(1, (stop - start) // (2 * RUN))
    return _runs(X, start, middle) + _runs(X, middle, stop)


def _depth(longest: int, rows: int) -> int:
    return longest if longest <= RUN else RUN + rows // RUN + 1


def table(rows: Array, columns: Array, values: Vector, shape: tuple[int, int]) -> Matrix:
    """Return the dense matrix with these entries, adding up repeats."""
    return np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape)


def as_dense(matrix: Matrix | sparse.csr_array) -> Matrix:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def coordinate_pair(dims: Dims, place: int) -> Pair:
    """Return (eᵢ, eⱼ) for the row i·n₂ + j."""
    a, b = np.zeros(dims[0]), np.zeros(dims[1])
    a[place // dims[1]] = b[place % dims[1]] = 1.0
    return a, b
