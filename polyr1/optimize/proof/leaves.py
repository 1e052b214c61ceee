"""An exact bound on one region, from a linear program over terms that are nonnegative there.

The terms are products of constraints (Handelman's Positivstellensatz, 1988). An SDP only
proposes squares to join them. A vertex of the linear program uses few terms, so proofs stay short.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import sparse

from polyr1.algebra import monomials
from polyr1.algebra.linear import Span
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.scaling import unit_of
from polyr1.errors import LimitError
from polyr1.exact.identity import Proof
from polyr1.optimize.branching.splits import MET, Relaxed
from polyr1.optimize.proof.cell import Cell, Term
from polyr1.sdp.linear import ACCURACY, solve_linear
from polyr1.sdp.program import Program
from polyr1.sdp.solvers import Size, Solver
from polyr1.support.arrays import Vector
from polyr1.support.resources import Deadline, until_deadline

MAX_PRODUCTS = 3000  # beyond this, products get fewer factors
MAX_MONOMIALS = 2500  # beyond this, HiGHS may go a long time without a look at the clock
MAX_VERTEX_TERMS = 40  # a vertex this small is solved exactly, which gives the shortest numbers
WEIGHT_BITS, ROOT_BITS = 50, 32
MAX_SDP_COST = 4  # for one region


@dataclass(frozen=True, eq=False)
class Estimate:
    """A numerical lower bound, which is infinite if the region seems empty; and its moments."""

    bound: float
    moments: dict[Word, float] | None = None
    weights: Vector | None = None


class Combinations:
    """The ways to write p - t, on a cell, as a combination of terms up to a degree."""

    def __init__(self, cell: Cell, p: Polynomial, degree: int, more: Sequence[Term] = ()) -> None:
        self.cell, self.p, self.degree = cell, p, degree
        moved = cell.scaling.in_z(p)
        self.unit = unit_of(moved - moved[()])
        self.target = moved * (1 / self.unit)
        self._products: dict[tuple[int, ...], Polynomial] = {(): Polynomial.constant(1.0)}
        self.terms = [*dict.fromkeys(self._terms()), *more]
        columns = [*map(self._floats, until_deadline(self.terms))]
        self.words = sorted({(), *moved.terms, *(word for q in columns for word in q.terms)})
        if len(self.words) > MAX_MONOMIALS:
            raise LimitError(f"a region's identity is past the limit of {MAX_MONOMIALS} monomials")
        # The box's own terms come last. `Cell.absorbed` finds their weights again, exactly.
        self._own = [(word, 1) for word in self.words[1:] if cell.is_nonnegative(word)]
        self._own += [(word, -1) for word in self.words[1:] if cell.is_boxed(word)]
        columns += [Polynomial({word: sign, (): sign < 0}) for word, sign in self._own]
        self._A = _matrix(columns, self.words)
        self._is_free = np.zeros(len(columns), dtype=bool)
        self._is_free[: len(self.terms)] = [term.equality is not None for term in self.terms]

    @cached_property
    def binding(self) -> list[int]:
        """The box's sides, and the inequalities that they do not plainly imply."""
        cell, sides = self.cell, {*self.cell.lower_sides.values(), *self.cell.upper_sides.values()}
        least = [cell.least(g) for g, _ in cell.inequalities]
        return [k for k, c in enumerate(least) if k in sides or c is None or c < 0]

    @cached_property
    def polynomials(self) -> list[Polynomial]:
        """The target and the constraints that matter, in z."""
        inequalities = [self.cell.inequalities[k][0] for k in self.binding]
        return [self.target, *inequalities, *(h for h, _ in self.cell.equalities)]

    @cached_property
    def curved(self) -> list[Word]:
        """Their monomials that are not linear."""
        return sorted({w for p in self.polynomials for w in p.terms if len(w) > 1})

    @property
    def cost(self) -> float:
        """An estimate of the work that these terms take."""
        return 0.02 + 2e-5 * self._A.nnz

    def relaxed(self, estimate: Estimate) -> Relaxed:
        """Score each variable by the monomials whose moments are not the products of the means."""
        moments, count = estimate.moments or {}, self.cell.problem.count
        z, score = np.array([moments.get((i,), 0.5) for i in range(count)]), np.zeros(count)
        equalities = [h for h, _ in self.cell.equalities]
        for p in self.polynomials:
            value, is_equality = p(z.tolist()), p in equalities
            weight = (
                1 if p is self.target or value < -MET or (value > MET and is_equality) else 1e-3
            )
            for word, c in p.terms.items():
                if len(word) > 1:
                    rise = c * (moments.get(word, 0) - z[[*word]].prod()) if moments else 1
                    gain = (
                        abs(rise)
                        if is_equality or not moments
                        else max(-rise if p is self.target else rise, 0)
                    )
                    score[[*word]] += weight * (gain + 1e-12 * abs(c))
        return Relaxed(estimate.bound, self.cell.scaling.to_x(z), score)

    def estimate(self) -> Estimate:
        """Maximize t. If that has no answer, look for a combination that equals -1."""
        A, b = self._A, _matrix([self.target], self.words).toarray().ravel()
        constants = A[[0]].toarray().ravel()
        if found := self._solved(constants, A[1:], b[1:]):
            moments = dict(zip(self.words, [1.0, *-found[1]]))
            return Estimate(b[0] - constants @ found[0], moments, found[0])
        found = self._solved(1.0 * ~self._is_free, A, -np.eye(1, len(b))[0])
        return Estimate(math.inf, None, found[0]) if found else Estimate(-math.inf)

    def proof(self, estimate: Estimate, aim: Fraction, deadline: Deadline) -> Proof | None:
        """Prove about what was estimated: of p, or for an empty region a positive bound on 0.

        A bound at least `aim` is sought, and more than that is traded for shorter numbers.
        """
        if (weights := estimate.weights) is None:
            return None
        is_empty = estimate.bound == math.inf
        room = 0.5 if is_empty else estimate.bound - float(aim / self.unit)
        support = sorted(np.flatnonzero(weights[: len(self.terms)]), key=lambda k: -abs(weights[k]))
        slack = {word for (word, _), w in zip(self._own, weights[len(self.terms) :]) if w > 0}
        tight = set(self.words[1 - is_empty :]) - slack
        unboxed = {word for word in tight if not self.cell.is_boxed(word)}
        spread = 8 * (abs(self._A[:, support]).sum() + 1)
        bits = math.log2(spread / room) if room > ACCURACY and not unboxed else WEIGHT_BITS
        tries = [(unboxed, min(WEIGHT_BITS, max(8, math.ceil(bits))))]
        is_short = all(self.terms[k].root.degree < 1 or self._is_free[k] for k in support)
        if len(support) <= MAX_VERTEX_TERMS // (1 if is_short else 4) or abs(room) <= ACCURACY:
            tries.insert(0, (tight, WEIGHT_BITS))
        for words, bits in tries:
            rounded = {
                self.terms[k]: Fraction(round(weights[k] * 2**bits), 2**bits) for k in support
            }
            if proof := self._completed(rounded, words, is_empty, deadline):
                return proof
        return None

    def proposed_squares(
        self, solver: Solver, deadline: Deadline
    ) -> tuple[Estimate, list[Term]] | None:
        """Solve the SDP that has these terms and all squares, and return the squares it uses."""
        blocks = self._blocks()
        size = Size(len(self.words), [len(basis) for _, basis in blocks])
        if not blocks or not solver.affords(size, MAX_SDP_COST):
            return None
        entries = [
            self._product(factors) * Polynomial({tuple(sorted(u + v)): 1.0})
            for factors, basis in blocks
            for u, v in product(basis, repeat=2)
        ]
        words = self.words + sorted({w for p in entries for w in p.terms}.difference(self.words))
        rows = sparse.csr_array(self._A.T)
        rows.resize((rows.shape[0], len(words)))
        equations = sparse.vstack([sparse.eye(1, len(words)), rows[self._is_free]])
        program = Program(
            _matrix([self.target], words).toarray().ravel(),
            (*size.sides, *[1] * int(np.sum(~self._is_free))),
            sparse.csr_array(sparse.vstack([_matrix(entries, words).T, rows[~self._is_free]])),
            sparse.csr_array(equations),
            np.eye(1, equations.shape[0])[0],
        )
        answer = solver.solve(program, deadline)
        if answer.grams is None or answer.multipliers is None:
            return None
        squares = []
        for (factors, basis), Q in zip(blocks, answer.grams):
            values, vectors = np.linalg.eigh(Q)
            for v in np.round(np.ldexp(vectors[:, values > ACCURACY].T, ROOT_BITS)).tolist():
                root = Polynomial({word: Fraction(c) / 2**ROOT_BITS for word, c in zip(basis, v)})
                squares.append(Term(factors, root))
        if answer.y is None:
            return Estimate(math.inf), squares
        return Estimate(answer.multipliers[0], dict(zip(words, answer.y.tolist()))), squares

    def _terms(self) -> Iterator[Term]:
        cell = self.cell
        degrees = {k: cell.inequalities[k][0].degree for k in self.binding}
        yield from (Term((k,)) for k, degree in degrees.items() if self._admits(degree))
        for count in range(2, self.degree + 1):
            # Each of the other factors takes up at least one degree.
            low = [k for k, degree in degrees.items() if 0 < degree <= self.degree - count + 1]
            if math.comb(len(low) + count, count) > MAX_PRODUCTS:
                break
            for factors in combinations_with_replacement(low, count):
                if sum(degrees[k] for k in factors) <= self.degree:
                    yield Term(factors)
        for word in (word for word in self.curved if len(word) <= self.degree):
            yield from map(Term, self._envelope(word))
            if word[::2] == word[1::2]:
                touches = [Fraction(1, 2)] if cell.is_boxed(word) else [Fraction(1), Fraction(-1)]
                yield from (Term((), Polynomial({word[::2]: Fraction(1), (): -c})) for c in touches)
        for k, (h, _) in enumerate(cell.equalities):
            if h and self._admits(h.degree):
                spare, most = max(self.degree - h.degree, 0), MAX_PRODUCTS / len(cell.equalities)
                while spare and math.comb(len(cell.variables) + spare, spare) > most:
                    spare -= 1
                for word in monomials.to_words(monomials.up_to_degree(cell.variables, spare)):
                    yield Term((), Polynomial({word: Fraction(1)}), k)

    def _admits(self, degree: int) -> bool:
        """A constraint of any degree may stand alone, unless the identity is to be linear."""
        return self.degree > 1 or degree <= 1

    def _envelope(self, word: Word) -> Iterator[tuple[int, ...]]:
        """Yield the products of sides that enclose a monomial, such as McCormick's four for xy."""
        ends = self.cell.lower_sides, self.cell.upper_sides
        choices = [
            combinations_with_replacement([sides[i] for sides in ends if i in sides], power)
            for i, power in Counter(word).items()
        ]
        return (tuple(sorted(sum(parts, ()))) for parts in until_deadline(product(*choices)))

    def _blocks(self) -> list[tuple[tuple[int, ...], list[Word]]]:
        """Return the weights that squares may have, each with a basis."""
        cell = self.cell
        variables = {i for w in self.curved for i in w if i in cell.upper_sides or w.count(i) > 1}
        weights = [(), *((k,) for k in self.binding)]
        weights += [
            (cell.lower_sides[i], cell.upper_sides[i])
            for i in sorted(variables & {*cell.upper_sides})
        ]
        halves = [(self.degree - self._product(factors).degree) // 2 for factors in weights]
        # No square can have an unbounded variable to a higher power than the problem does.
        powers = {i: max(w.count(i) for w in self.curved) for i in variables - {*cell.upper_sides}}

        def basis(half: int) -> list[Word]:
            words = monomials.to_words(monomials.up_to_degree(variables, half))
            return [w for w in words if all(2 * w.count(i) <= k for i, k in powers.items())]

        return [
            (factors, basis(half))
            for factors, half in zip(weights, halves)
            if variables and half > 0 and math.comb(len(variables) + half, half) <= MAX_MONOMIALS
        ]

    def _product(self, factors: tuple[int, ...]) -> Polynomial:
        if factors not in self._products:
            self._products[factors] = (
                self._product(factors[:-1]) * self._product(factors[-1:])
                if len(factors) > 1
                else _in_floats(self.cell.inequalities[factors[0]][0])
            )
        return self._products[factors]

    def _floats(self, term: Term) -> Polynomial:
        if term.equality is not None:
            return _in_floats(term.root) * _in_floats(self.cell.equalities[term.equality][0])
        weight = self._product(term.factors)
        return weight if term.root is ONE else _in_floats(term.root) ** 2 * weight

    def _solved(self, cost: Vector, A: sparse.csr_array, b: Vector) -> tuple[Vector, Vector] | None:
        """Return the cheapest weights with A·weights = b, and the equations' multipliers."""
        lower = np.where(self._is_free, -np.inf, 0)
        vertex = solve_linear(cost, A, (b, b), (lower, np.inf))
        return (np.maximum(vertex.x, lower), vertex.multipliers) if vertex else None

    def _completed(
        self, weights: dict[Term, Fraction], words: set[Word], is_empty: bool, deadline: Deadline
    ) -> Proof | None:
        """Correct the weights so that the residual lacks the words, and absorb its other terms."""
        cell, target = self.cell, -ONE if is_empty else self.target
        columns = [*map(cell.expanded, weights)]
        rest = target - Polynomial.sum(q * w for q, w in zip(columns, weights.values()))
        *parts, miss = ({w: c for w, c in q.terms.items() if w in words} for q in (*columns, rest))
        changes = (Span(parts, deadline).solve(miss) if miss else {}) or {}
        rest -= Polynomial.sum(columns[k] * change for k, change in changes.items())
        total: dict[Term, Fraction] = defaultdict(Fraction)
        total |= {term: w + changes.get(k, 0) for k, (term, w) in enumerate(weights.items())}
        least = cell.least(rest)
        if least is None or any(w < 0 and term.equality is None for term, w in total.items()):
            return None
        for term, weight in cell.absorbed(rest):
            total[term] += weight
        if is_empty and least <= -1:
            return None
        unit = 1 / (1 + least) if is_empty else self.unit
        p, bound = (Polynomial(), Fraction(1)) if is_empty else (self.p, least * unit)
        return cell.proof(p, bound, {term: w * unit for term, w in total.items()})


def _in_floats(p: Polynomial) -> Polynomial:
    return Polynomial(dict(zip(p.terms, p.coefficients.tolist())))


def _matrix(columns: Iterable[Polynomial], words: Sequence[Word]) -> sparse.csr_array:
    """Return the polynomials' coefficients, with a row for each word."""
    place, tables = {word: k for k, word in enumerate(words)}, [p.terms for p in columns]
    data = [float(c) for terms in tables for c in terms.values()]
    rows = np.array([place[word] for terms in tables for word in terms], dtype=np.int32)
    starts = np.cumsum([0, *map(len, tables)], dtype=np.int32)
    return sparse.csr_array(sparse.csc_array((data, rows, starts), (len(words), len(tables))))
