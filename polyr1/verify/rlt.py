"""The reformulation-linearization technique (Sherali and Adams, 1990), for quadratic problems.

Each row is a constraint, or the product of two linear forms that is nonnegative or zero on the
region. With the monomials as variables, the rows make a linear program. Thousands of regions may
need one, so the rows are built in floating point, each with a bound on its round-off.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.round_off import UNDERFLOW
from polyr1.algebra.scaling import Scaling
from polyr1.support.arrays import EPSILON, Array, Matrix, Vector
from polyr1.verify.regions import Subproblem
from polyr1.verify.seal import SEAL, Verified

ROUND_OFF = 16 * EPSILON  # of a row's absolute terms, from reading it and changing its scaling


def is_quadratic(problem: Problem) -> bool:
    degrees = (p.degree for p in (problem.objective, *problem.constraints))
    return max(degrees) <= 2 and not problem.matrices and problem.divisor == ONE


@dataclass(frozen=True, eq=False)
class Rows:
    """Polynomials in z, one a row, on the columns z̃ᵢz̃ⱼ with i <= j and z̃ = (1, z).

    Each is the exact polynomial over its `unit`, to within its `rounding_error` wherever |z| <= 1.
    """

    A: sparse.csr_array
    unit: Vector
    rounding_error: Vector


class Products:
    """The pieces of one region's relaxation."""

    def __init__(self, region: Subproblem) -> None:
        self.region, problem = region, region.problem
        if not is_quadratic(problem):
            raise ValueError("the problem is not quadratic")
        self.side = problem.count + 1
        scaling, n, origin = region.scaling, problem.count, tuple(region.origin)
        pairs = zip(scaling.shift, origin or (Fraction(0),) * n, strict=True)
        shifts = [float(c - o) for c, o in pairs]
        places = np.r_[0, 1 : n + 1, 1 : n + 1], np.r_[[0] * (n + 1), 1 : n + 1]
        self._T = sparse.csr_array((np.r_[1.0, shifts, scaling.scales], places))  # z̃ to (1, x)
        self.objective = self._in_z(_stacked((problem.objective,), origin, self.side))
        self.polynomials = problem.constraints
        self.constraints = self._in_z(_stacked(problem.constraints, origin, self.side))
        self.is_equality = np.arange(len(problem.constraints)) >= len(problem.inequalities)

    @property
    def pairs(self) -> tuple[Array, Array]:
        """The i and j of each column."""
        return _upper_triangle(self.side)

    @cached_property
    def is_boxed(self) -> Array:
        """For each column, whether its monomial lies in [-1, 1]."""
        is_bounded = np.append(True, self.region.is_bounded)
        return is_bounded[self.pairs[0]] & is_bounded[self.pairs[1]]

    @cached_property
    def binding(self) -> Array:
        """The constraints that the box alone does not imply, and that are more than round-off."""
        A = self.constraints.A
        reach = abs(A) @ np.where(self.is_boxed, 1.0, 1e30)
        is_implied = 2 * A[:, [0]].toarray().ravel() >= reach * (1 - 1e-12)
        is_noise = reach <= 2 * self.constraints.rounding_error
        return np.flatnonzero(~is_noise & (self.is_equality | ~is_implied))

    @cached_property
    def curved(self) -> Array:
        """The columns of degree 2 that the problem itself uses."""
        used = np.union1d(self.objective.A.indices, self.constraints.A[self.binding].indices)
        return used[used >= self.side].astype(int)

    def system(self, is_full: bool, cuts: Matrix) -> System:
        """Return the constraints and products: all of them, or only the sides of `curved`.

        `cuts` are linear forms in z̃, whose squares are added.
        """
        forms = _Forms(self)
        above, level = forms.constraints()
        edges = forms.edges()
        i, j = (index[self.curved] for index in self.pairs)
        if is_full:
            every = np.concatenate([above, edges[edges >= 0]])
            a, b = (every[index] for index in np.triu_indices(len(every), 1))
            axes = np.eye(self.side)[1:][self.region.scaling.scales > 0]
            c, d = (each.ravel() for each in np.meshgrid(level, forms.add(axes)))
        else:
            a, b = edges[i][:, [0, 0, 1, 1]].ravel(), edges[j][:, [0, 1, 0, 1]].ravel()
            a, b = a[keep := (a >= 0) & (b >= 0)], b[keep]
            c = d = np.zeros(0, dtype=int)
        squared = forms.add(cuts)
        alone = edges[edges >= 0]
        left = np.concatenate([a, squared, alone, c]).astype(int)
        right = np.concatenate([b, squared, 0 * alone, d]).astype(int)
        return forms.system(left, right, np.arange(len(left)) >= len(left) - len(c))

    def _in_z(self, A: sparse.csr_array) -> Rows:
        """Change the variables. The units are powers of 2, so dividing by them rounds nothing."""
        used, T = np.unique(A.indices), self._T
        A, i, j, sizes = A[:, used], self.pairs[0][used], self.pairs[1][used], abs(T).sum(axis=1)
        moved = sparse.csr_array(A @ _row_products(T, T, i, j))
        moved.eliminate_zeros()
        terms = abs(A) @ (sizes[i] * sizes[j] + UNDERFLOW) + UNDERFLOW
        rounding_error = (ROUND_OFF + EPSILON * np.diff(A.indptr)) * terms
        if not np.isfinite(terms).all() or (np.abs(A.data) < UNDERFLOW).any():
            raise OverflowError("a region's terms are past double precision")
        largest = np.zeros(A.shape[0])
        rows = np.repeat(np.arange(A.shape[0]), np.diff(moved.indptr))
        np.maximum.at(largest, rows, np.abs(moved.data) * (moved.indices > 0))
        unit = np.ldexp(1.0, np.frexp(np.maximum(largest, rounding_error * 1e6) + 1e-200)[1])
        moved.data /= unit[rows]
        return Rows(moved, unit, rounding_error / unit)


@dataclass(frozen=True, eq=False)
class System(Verified):
    """The rows of a relaxation: first the binding constraints, then products of two forms."""

    products: Products
    rows: Rows
    is_equality: Array
    forms: Sequence[int | Vector]  # a constraint's number, or exact coefficients on z̃
    factors: tuple[Array, Array]

    def exact(self, row: int) -> Polynomial:
        """Return a row as a polynomial in z, which is >= 0 on the region, or 0 for an equality."""
        binding = self.products.binding
        if row < len(binding):
            return self._exact(int(binding[row]))
        left, right = (self.forms[each[row - len(binding)]] for each in self.factors)
        return self._exact(left) * self._exact(right)

    def _exact(self, form: int | Vector) -> Polynomial:
        products = self.products
        if isinstance(form, int):
            in_z = products.region.scaling.in_z(products.polynomials[form])
            return in_z * (1 / Fraction(products.constraints.unit[form]))
        return Polynomial({(i - 1,) * (i > 0): Fraction(c) for i, c in enumerate(form) if c})


class _Forms:
    """A growing table of linear forms in z̃, of which the first is 1."""

    def __init__(self, products: Products) -> None:
        self.products = products
        self.tables, self.rounding_errors = [np.eye(1, products.side)], [np.zeros(1)]
        self.origins: list[int | Vector] = [self.tables[0][0]]

    def add(self, table: Matrix) -> Array:
        """Add forms that are exact as they stand, and return their numbers."""
        return self._append(table, np.zeros(len(table)), [*table])

    def constraints(self) -> tuple[Array, Array]:
        """Add the binding linear constraints. Return the inequalities and the equalities."""
        p = self.products
        rows = np.array([k for k in p.binding.tolist() if p.polynomials[k].degree <= 1], dtype=int)
        table = p.constraints.A[rows][:, : p.side].toarray()
        places = self._append(table, p.constraints.rounding_error[rows], rows.tolist())
        return places[~p.is_equality[rows]], places[p.is_equality[rows]]

    def edges(self) -> Array:
        """Add the box's sides. Return the two of each entry of z̃, with -1 for one that it lacks."""
        region, side = self.products.region, self.products.side
        edges = np.full((side, 2), -1)
        table: list[Vector] = []
        for i in np.flatnonzero(region.scaling.scales > 0).tolist():
            for k, reach in enumerate(region.reach(i)):
                if np.isfinite(reach):
                    edges[i + 1, k] = len(self.origins) + len(table)
                    table.append(np.zeros(side))
                    table[-1][[0, i + 1]] = reach, 1 - 2 * k
        self.add(np.reshape(table, (-1, side)))
        return edges

    def system(self, left: Array, right: Array, is_equality: Array) -> System:
        """Multiply pairs of forms. If a errs by e and b by d, then a·b errs by e·|b| + |a|·d."""
        p, G, error = self.products, np.vstack(self.tables), np.concatenate(self.rounding_errors)
        size, forms = np.abs(G).sum(axis=1) + error, sparse.csr_array(G)
        spread = error[left] * size[right] + size[left] * error[right]
        spread += 4 * EPSILON * size[left] * size[right] + UNDERFLOW
        A = sparse.vstack([p.constraints.A[p.binding], _row_products(forms, forms, left, right)])
        errors = np.append(p.constraints.rounding_error[p.binding], spread)
        rows = Rows(sparse.csr_array(A), np.ones(len(errors)), errors)
        kinds = np.append(p.is_equality[p.binding], is_equality)
        return System(SEAL, p, rows, kinds, self.origins, (left, right))

    def _append(self, table: Matrix, errors: Vector, origins: Sequence[int | Vector]) -> Array:
        self.tables.append(table)
        self.rounding_errors.append(errors)
        self.origins += origins
        return np.arange(len(self.origins) - len(table), len(self.origins))


def column(i: Array, j: Array, side: int) -> Array:
    """Return the column of z̃ᵢz̃ⱼ."""
    low, high = np.minimum(i, j), np.maximum(i, j)
    return low * side - low * (low + 1) // 2 + high


@lru_cache(maxsize=4)
def _upper_triangle(side: int) -> tuple[Array, Array]:
    return np.triu_indices(side)


@lru_cache(maxsize=64)
def _stacked(
    polynomials: Sequence[Polynomial], origin: tuple[Fraction, ...], side: int
) -> sparse.csr_array:
    """Return polynomials as rows, in x less the origin."""
    if any(origin):
        polynomials = [*map(Scaling(origin, (Fraction(1),) * len(origin)).in_z, polynomials)]
    words = [(-1, -1, *word)[-2:] for p in polynomials for word in p.terms]
    i, j = np.reshape(words, (-1, 2)).astype(int).T + 1
    rows = np.repeat(np.arange(len(polynomials)), [len(p.terms) for p in polynomials]).astype(int)
    data = np.concatenate([np.zeros(0), *(p.coefficients for p in polynomials)])
    shape = len(polynomials), side * (side + 1) // 2
    return sparse.csr_array((data, (rows, column(i, j, side))), shape)


def _row_products(F: sparse.csr_array, G: sparse.csr_array, a: Array, b: Array) -> sparse.csr_array:
    """Return the product of the linear forms F[a] and G[b], for each pair."""
    side, lengths = F.shape[1], np.diff(G.indptr)[b]
    counts = np.diff(F.indptr)[a] * lengths
    rows = np.repeat(np.arange(len(a)), counts)
    within = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    u, v = F.indptr[a][rows] + within // lengths[rows], G.indptr[b][rows] + within % lengths[rows]
    places = rows, column(F.indices[u], G.indices[v], side)
    return sparse.csr_array((F.data[u] * G.data[v], places), (len(a), side * (side + 1) // 2))
