"""A region of a proof by cases, seen in the coordinates of its own box.

The box has only those ends that a constraint states, so a proof can cite each of them. With z in
[0, 1], a monomial and 1 minus a monomial are both sums of products of the box's sides. That takes
care of whatever rounding leaves over, and no matrix has to be definite.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from polyr1.algebra.intervals import Box, is_finite
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaling, unit_of
from polyr1.exact.identity import Proof, Split, Square
from polyr1.verify.regions import Subproblem


@dataclass(frozen=True)
class Term:
    """root²·(the inequalities numbered in `factors`); or root·(the equality with that number)."""

    factors: tuple[int, ...] = ()
    root: Polynomial = ONE
    equality: int | None = None


@dataclass(frozen=True, eq=False)
class Cell:
    """A problem whose last constraints are the conditions on a path of splits.

    `units` are the variables' scales in the whole problem. `factored` numbers the equalities that
    have been split.
    """

    problem: Problem
    units: tuple[Fraction, ...]
    factored: frozenset[int | None] = frozenset()

    def parts(self, split: Split) -> list[Cell]:
        """Return the two cases."""
        p, factored = self.problem, self.factored | {split.equality}
        if split.kind == "product":
            cases = [replace(p, equalities=(*p.equalities, h)) for h in split.cases]
        else:
            cases = [replace(p, inequalities=(*p.inequalities, g)) for g in split.cases]
        return [Cell(case, self.units, factored) for case in cases]

    @property
    def region(self) -> Subproblem:
        """The cell as branch and bound sees it, for choosing a split."""
        kept = (
            Polynomial() if k in self.factored else h for k, h in enumerate(self.problem.equalities)
        )
        return Subproblem(replace(self.problem, equalities=tuple(kept)), self.box, self.units)

    @cached_property
    def _ends(self) -> dict[tuple[int, int], tuple[Fraction, int]]:
        """For (i, sign), the largest stated c with sign·xᵢ >= c, and that inequality."""
        ends: dict[tuple[int, int], tuple[Fraction, int]] = {}
        for k, i, slope, root in _in_one_variable(self.problem.inequalities):
            sign = 1 if slope > 0 else -1
            ends[i, sign] = max((sign * root, k), ends.get((i, sign), (sign * root, k)))
        return ends

    @cached_property
    def _pins(self) -> dict[int, tuple[Fraction, int]]:
        """For each variable that an equality fixes, its value and that equality."""
        return {i: (root, k) for k, i, _, root in _in_one_variable(self.problem.equalities)}

    @cached_property
    def box(self) -> Box:
        """The stated intervals. An upper end below the lower one is left to the constraints."""
        box = []
        for i in range(self.problem.count):
            low, high = (s * self._ends.get((i, s), (-math.inf,))[0] for s in (1, -1))
            ends = low, high if low <= high else math.inf
            box.append((self._pins[i][0],) * 2 if i in self._pins else ends)
        return box

    @cached_property
    def scaling(self) -> Scaling:
        """z lies in [0, 1], or is nonnegative, or is free. A fixed variable has scale 0."""

        def shift_and_scale(i: int) -> tuple[Fraction, Fraction]:
            (low, high), unit = self.box[i], self.units[i]
            if is_finite(low):
                return low, high - low if is_finite(high) else max(unit, abs(low))
            return (high, -max(unit, abs(high))) if is_finite(high) else (Fraction(0), unit)

        pairs = [*map(shift_and_scale, range(self.problem.count))]
        return Scaling(tuple(shift for shift, _ in pairs), tuple(scale for _, scale in pairs))

    @cached_property
    def variables(self) -> list[int]:
        """Those that are not fixed."""
        return [i for i, scale in enumerate(self.scaling.scale) if scale]

    @cached_property
    def lower_sides(self) -> dict[int, int]:
        """The inequality that reads zᵢ >= 0, for each variable that has one."""
        keys = ((i, 1 if self.scaling.scale[i] > 0 else -1) for i in self.variables)
        return {key[0]: self._ends[key][1] for key in keys if key in self._ends}

    @cached_property
    def upper_sides(self) -> dict[int, int]:
        """The inequality that reads 1 - zᵢ >= 0, for each bounded variable."""
        return {
            i: self._ends[i, -1][1] for i in self.lower_sides if all(map(is_finite, self.box[i]))
        }

    @cached_property
    def inequalities(self) -> list[tuple[Polynomial, Fraction]]:
        """Each inequality in z, divided by a unit; and that unit."""
        sides = {*self.lower_sides.values(), *self.upper_sides.values()}
        moved = [*map(self.scaling.in_z, self.problem.inequalities)]
        units = [
            max(map(abs, g.terms.values())) if k in sides else unit_of(g)
            for k, g in enumerate(moved)
        ]
        return [(g * (1 / unit), unit) for g, unit in zip(moved, units)]

    @cached_property
    def equalities(self) -> list[tuple[Polynomial, Fraction]]:
        """The same for the equalities."""
        moved = map(self.scaling.in_z, self.problem.equalities)
        return [(h * (1 / unit_of(h)), unit_of(h)) for h in moved]

    def is_nonnegative(self, word: Word) -> bool:
        return all(i in self.lower_sides or word.count(i) % 2 == 0 for i in word)

    def is_boxed(self, word: Word) -> bool:
        return all(i in self.upper_sides for i in word)

    def least(self, p: Polynomial) -> Fraction | None:
        """Return a lower bound on a polynomial in z, taking each term by itself."""
        terms = [(word, c) for word, c in p.terms.items() if word]
        if all(self.is_nonnegative(word) if c > 0 else self.is_boxed(word) for word, c in terms):
            return Fraction(p[()] + sum(c for _, c in terms if c < 0))
        return None

    def absorbed(self, p: Polynomial) -> Iterator[tuple[Term, Fraction]]:
        """Write p - least(p) in the box's sides, as in 1 - xy = (1 - x) + x·(1 - y)."""
        for word, c in p.terms.items():
            if c < 0:
                for k, i in enumerate(word):
                    sides = *(self.lower_sides[j] for j in word[:k]), self.upper_sides[i]
                    yield Term(tuple(sorted(sides))), -c
            elif word:
                root = Polynomial({tuple(i for i in word if i not in self.lower_sides)[::2]: 1})
                yield (
                    Term(
                        tuple(sorted(self.lower_sides[i] for i in word if i in self.lower_sides)),
                        root,
                    ),
                    c,
                )

    def expanded(self, term: Term) -> Polynomial:
        """Return a term as a polynomial in z."""
        if term.equality is not None:
            return term.root * self.equalities[term.equality][0]
        factors = (self.inequalities[k][0] for k in term.factors)
        return math.prod(factors, start=term.root * term.root)

    def proof(self, p: Polynomial, bound: Fraction, terms: Mapping[Term, Fraction]) -> Proof:
        """Return in x the proof that p - bound is, in z, that combination of terms."""
        squares, parts = [], defaultdict(list)
        for term, weight in terms.items():
            root = self.scaling.in_x(term.root)
            if term.equality is not None:
                parts[term.equality].append(root * (weight / self.equalities[term.equality][1]))
            elif weight:
                unit = math.prod(self.inequalities[k][1] for k in term.factors)
                squares.append(Square(weight / unit, (root,), term.factors))
        multiples = [Polynomial.sum(parts[k]) for k in range(len(self.equalities))]
        proof = Proof(bound, squares, multiples)
        return proof if len(self.variables) == self.problem.count else self._unfixed(p, proof)

    def _unfixed(self, p: Polynomial, proof: Proof) -> Proof:
        """Complete an identity that holds only once the fixed variables have their values."""
        G, H = self.problem.inequalities, self.problem.equalities
        squares, multiples = [*proof.squares], [*proof.multiples]
        terms = [
            math.prod((G[k] for k in s.factors), start=s.vector[0] ** 2 * s.weight) for s in squares
        ]
        rest = p - proof.bound - Polynomial.sum([*terms, *(q * h for q, h in zip(multiples, H))])
        for i in sorted(rest.variables.difference(self.variables)):
            q, rest = _divided(rest, i, self.scaling.shift[i])
            if i in self._pins:
                k = self._pins[i][1]
                multiples[k] += q * (1 / H[k][(i,)])
                continue
            # Two opposite sides make an equality, since 4·q = (q + 1)² - (q - 1)².
            for sign in 1, -1:
                k = self._ends[i, sign][1]
                if q.degree:
                    squares.append(Square(1 / abs(4 * G[k][(i,)]), (q + sign,), (k,)))
                elif sign * q[()] > 0:
                    squares.append(Square(q[()] / G[k][(i,)], (ONE,), (k,)))
        return Proof(proof.bound, squares, multiples)


def _in_one_variable(
    constraints: tuple[Polynomial, ...],
) -> Iterator[tuple[int, int, Fraction, Fraction]]:
    """Yield the number, variable, slope and root of each linear constraint in one variable."""
    for k, g in enumerate(constraints):
        if g.degree == 1 == len(g.variables):
            (i,) = g.variables
            yield k, i, g[(i,)], -Fraction(g[()]) / g[(i,)]


def _divided(p: Polynomial, i: int, value: Fraction) -> tuple[Polynomial, Polynomial]:
    """Return q and r with p = q·(xᵢ - value) + r, where r lacks xᵢ."""
    quotient, rest = [], []
    for word, c in p.terms.items():
        while i in word:
            word = word[: word.index(i)] + word[word.index(i) + 1 :]
            quotient.append((word, c))
            c *= value
        rest.append((word, c))
    return Polynomial(quotient), Polynomial(rest)
