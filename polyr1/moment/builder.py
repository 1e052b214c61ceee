"""The one relaxation builder: lists of monomials in, a semidefinite program out.

A relaxation asks for a linear functional L on polynomials, given by its moments y, that is
nonnegative on squares. The choice of bases makes it Lasserre's relaxation, the compact G[y], a
sparse relaxation, or a step of the Nie-Zhang test.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Word, Words
from polyr1.algebra.polynomial import ONE, Polynomial, PolynomialMatrix
from polyr1.sdp.program import Program
from polyr1.support.arrays import Array, Matrix, Vector, distinct_rows
from polyr1.support.resources import checkpoint


@dataclass(frozen=True, eq=False)
class Block:
    """The condition L(weight ⊗ vvᵀ) ⪰ 0, where v is the basis.

    The weight is a matrix of polynomials: [[1]] for a moment matrix, [[g]] for the localizing
    matrix of g >= 0. With `conjugates` u, the matrix is L(weight ⊗ uvᵀ) plus its transpose.
    """

    basis: Words
    weight: PolynomialMatrix = ((ONE,),)
    conjugates: Words | None = None

    @property
    def side(self) -> int:
        return len(self.basis) * len(self.weight)

    @cached_property
    def rows(self) -> list[tuple[int, Word]]:
        """For each row, the row of the weight and the monomial."""
        return list(product(range(len(self.weight)), monomials.to_words(self.basis)))

    def entry(self, r: int, c: int) -> tuple[Polynomial, Word]:
        """Return the polynomial g and the monomial u of an entry L(g·u)."""
        (i, u), (j, v) = self.rows[r], self.rows[c]
        return self.weight[i][j], tuple(sorted(u + v))


@dataclass(frozen=True, eq=False)
class Vanishing:
    """The conditions L(h·u) = 0, for each monomial u among the multipliers."""

    h: Polynomial
    multipliers: Words


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A built relaxation. y[i] is the moment of `moments[i]`.

    The program's equations are the given values first, then the vanishing conditions.
    """

    moments: Words
    blocks: Sequence[Block]
    vanishing: Sequence[Vanishing]
    program: Program

    @cached_property
    def index(self) -> dict[Word, int]:
        """The place of each moment in y."""
        return {word: i for i, word in enumerate(monomials.to_words(self.moments))}

    def locate(self, words: Words) -> Array:
        """Return the place of each monomial in y, or -1 where it is not a moment."""
        if 10 * len(words) < len(self.moments):
            return np.array([self.index.get(w, -1) for w in monomials.to_words(words)], dtype=int)
        _, place = distinct_rows(monomials.stack([self.moments, words]))
        known = np.full(len(place), -1)
        known[place[: len(self.moments)]] = np.arange(len(self.moments))
        return known[place[len(self.moments) :]]

    def matrix(self, y: Vector, rows: Words, columns: Words) -> Matrix:
        """Return L(rows·columnsᵀ), with NaN for what is not a moment."""
        places = self.locate(monomials.products(rows, columns))
        return np.where(places < 0, np.nan, y[places]).reshape(len(rows), len(columns))


class _Rows:
    """Linear forms in the moments, collected before the moments are numbered."""

    def __init__(self) -> None:
        self.words: list[Words] = []
        self.rows: list[Array] = []
        self.values: list[Vector] = []
        self.count = 0

    def add(self, p: Polynomial, shifts: Words, places: Array | None = None) -> None:
        """Make L(p·u) the row at each of `places` past the current end, for u in shifts."""
        checkpoint()
        self.words.append(monomials.products(shifts, p.words))
        places = np.arange(len(shifts)) if places is None else places
        self.rows.append(self.count + np.repeat(places, len(p.terms)))
        self.values.append(np.tile(p.coefficients, len(shifts)))

    def append(self, p: Polynomial, shifts: Words = ONE.words) -> None:
        """Add L(p·u) as the next rows."""
        self.add(p, shifts)
        self.count += len(shifts)

    def append_block(self, block: Block) -> None:
        """Add the entries of a block as the next rows."""
        n, size = len(block.basis), len(block.weight)
        left = block.basis if block.conjugates is None else block.conjugates
        squares = monomials.products(left, block.basis)
        places = np.arange(block.side**2).reshape(size, n, size, n)
        for i, j in product(range(size), repeat=2):
            self.add(block.weight[i][j], squares, places[i, :, j, :].ravel())
            if block.conjugates is not None:
                self.add(block.weight[i][j], squares, places[j, :, i, :].T.ravel())
        self.count += block.side**2

    def numbered(self) -> tuple[Words, sparse.csr_array]:
        """Return the moments in graded order, and the rows as a matrix on them."""
        words = monomials.stack(self.words)
        width = int(monomials.degrees(words).max(initial=0))
        moments, columns = distinct_rows(words[:, words.shape[1] - width :])
        data = np.concatenate(self.values), (np.concatenate(self.rows), columns)
        return moments, sparse.csr_array(data, shape=(self.count, len(moments)))


def build_relaxation(
    objective: Polynomial,
    blocks: Sequence[Block],
    given: Sequence[tuple[Polynomial, float]] = ((ONE, 1.0),),
    vanishing: Sequence[Vanishing] = (),
) -> Relaxation:
    """Minimize L(objective) subject to the blocks, L(p) = value for each given pair, and L(hu) = 0.

    >>> x = Polynomial.variable(0)
    >>> relaxation = build_relaxation(x**2 - x, [Block(monomials.up_to_degree([0], 1))])
    >>> program, y = relaxation.program, np.array([1, 3, 9])
    >>> float(program.cost @ y), (program.block(0) @ y).reshape(2, 2).tolist()
    (6.0, [[1.0, 3.0], [3.0, 9.0]])
    """
    rows = _Rows()
    rows.append(objective)
    for p, _ in given:
        rows.append(p)
    for condition in vanishing:
        rows.append(condition.h, condition.multipliers)
    first_entry = rows.count
    for block in blocks:
        rows.append_block(block)
    moments, matrix = rows.numbered()

    rhs = np.zeros(first_entry - 1)
    rhs[: len(given)] = [value for _, value in given]
    sides = tuple(block.side for block in blocks)
    cost = matrix[:1].toarray().ravel()
    program = Program(cost, sides, matrix[first_entry:], matrix[1:first_entry], rhs)
    return Relaxation(moments, tuple(blocks), tuple(vanishing), program)
