"""From numerical Gram matrices to an exact identity, after Peyrl and Parrilo (2008).

Round each Gram matrix to rationals, and correct it so that the coefficients match exactly. If it
was definite by more than that correction, it still is, and factoring it gives the squares. They
correct by an orthogonal projection; we change only a few entries, which keeps the numbers short.

A small matrix is factored as LDLᵀ. That would make the numbers of a large one very long, so there
the Cholesky factor is what gets rounded, and only a diagonally dominant rest is left to factor.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations_with_replacement, product

import numpy as np

from polyr1.algebra.linear import Span, Sparse, Squares, complete_squares
from polyr1.algebra.polynomial import ONE, Polynomial, PolynomialMatrix, PolynomialVector
from polyr1.support.arrays import Matrix, Vector
from polyr1.support.resources import Deadline

MAX_LDL_SIDE = 10
MAX_SHORT_COLUMNS = 400  # only a proof this small is worth trying with short numbers
SHORT_BITS, LONG_BITS = (0, 2, 5, 10, 20, 30), (44, 64)


@dataclass(frozen=True, eq=False)
class Cone:
    """The sums of pᵀ·weight·p over vectors p in the span of a basis.

    The vectors have length 1, unless the weight is a matrix constraint.
    """

    basis: Sequence[PolynomialVector]
    weight: PolynomialMatrix

    def pair(self, i: int, j: int) -> Polynomial:
        """Return the polynomial that the Gram entry (i, j) multiplies."""
        pairs = product(enumerate(self.basis[i]), enumerate(self.basis[j]))
        if self.weight == ((ONE,),):
            return self.basis[i][0] * self.basis[j][0]
        return Polynomial.sum(u * v * self.weight[r][s] for (r, u), (s, v) in pairs if u and v)


def round_identity(
    target: Polynomial,
    cones: Sequence[Cone],
    grams: Sequence[Matrix],
    ideal: Sequence[Polynomial],
    multipliers: Vector,
    deadline: Deadline,
    short: bool = True,
) -> tuple[list[Squares], list[Fraction]] | None:
    """Return exact squares for each cone and multiples of the ideal that add up to the target.

    With `short`, small numbers are tried first, for a proof that people will read.
    """
    entries = [
        (k, i, j)
        for k, cone in enumerate(cones)
        for i, j in combinations_with_replacement(range(len(cone.basis)), 2)
    ]
    columns = [*ideal, *(cones[k].pair(i, j) * (1 + (i != j)) for k, i, j in entries)]
    order = sorted(range(len(columns)), key=lambda n: len(columns[n].terms))
    span = Span([columns[n].terms for n in order], deadline)

    is_small = short and len(columns) <= MAX_SHORT_COLUMNS
    for bits in SHORT_BITS + LONG_BITS if is_small else LONG_BITS:
        if deadline.passed:
            break
        parts = [_RoundedGram(Q, bits) for Q in grams]
        multiples = [Fraction(n, 2**bits) for n in _integers(multipliers, bits)]
        values = [*multiples, *(parts[k].entry(i, j) for k, i, j in entries)]
        residual = target - Polynomial.combination((a, p) for a, p in zip(values, columns) if a)
        if (correction := span.solve(residual.terms)) is None:
            return None
        for place, change in correction.items():
            if (n := order[place]) < len(ideal):
                multiples[n] += change
            else:
                k, i, j = entries[n - len(ideal)]
                parts[k].rest[i, j] = parts[k].rest.get((i, j), 0) + change
        squares = [part.squares() for part in parts]
        if None not in squares:
            return [each or [] for each in squares], multiples
    return None


class _RoundedGram:
    """A matrix RᵀR + rest near Q, with R of short numbers. `rest` is an upper triangle."""

    def __init__(self, Q: Matrix, bits: int) -> None:
        self.side, self.unit = len(Q), 2**bits
        self.R = np.zeros((0, len(Q)), dtype=object)
        if self.side > MAX_LDL_SIDE:
            values, vectors = np.linalg.eigh(Q)
            margin = max(values[0], 0) / 2
            root = (vectors * np.sqrt(np.maximum(values - margin, 0))).T
            self.R, Q = _integers(np.linalg.qr(root)[1], bits), margin * np.eye(len(Q))
        self.product = self.R.T @ self.R
        upper = np.ndenumerate(_integers(np.triu(Q), bits))
        self.rest: Sparse = {place: Fraction(n, self.unit) for place, n in upper if n}

    def entry(self, i: int, j: int) -> Fraction:
        return Fraction(self.product[i, j], self.unit**2) + self.rest.get((i, j), 0)

    def squares(self) -> Squares | None:
        """Return the matrix as weighted squares, or None if it is not seen to be semidefinite."""
        rest = (dominant_squares if len(self.R) else complete_squares)(self.rest, self.side)
        rows = [{i: Fraction(n) for i, n in enumerate(row) if n} for row in self.R]
        weight = Fraction(1, self.unit**2)
        return None if rest is None else [(weight, row) for row in rows if row] + rest


def _integers(array: Matrix, bits: int) -> Matrix:
    return np.frompyfunc(round, 1, 1)(np.ldexp(array, bits))


def dominant_squares(upper: Sparse, side: int) -> Squares | None:
    """Write a diagonally dominant matrix as squares: 2c·uv = |c|(u ± v)² - |c|u² - |c|v²."""
    diagonal = [upper.get((i, i), Fraction(0)) for i in range(side)]
    squares: Squares = []
    for (i, j), c in upper.items():
        if i != j and c:
            squares.append((abs(c), {i: Fraction(1), j: c / abs(c)}))
            diagonal[i] -= abs(c)
            diagonal[j] -= abs(c)
    if min(diagonal) < 0:
        return None
    return squares + [(d, {i: Fraction(1)}) for i, d in enumerate(diagonal) if d]
