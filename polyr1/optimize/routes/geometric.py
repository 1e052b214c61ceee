"""Bounds for geometric programs, by the inequality of the arithmetic and geometric means.

In positive variables, let f and each constraint Σ t <= 1 be sums of terms t = c·xᵃ with c > 0 and
exponents of either sign. Give each term a weight δ >= 0, and let λ be the total weight of its sum.
Then each sum has (Σ t)^λ >= Π (t·λ/δ)^δ. If λ is 1 for f and Σ δ·a = 0, the variables cancel from
the product of these inequalities, and f >= Π (c·λ/δ)^δ.

Such problems are hard for relaxations, whose moments escape toward 0 and infinity.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.optimize import nnls

from polyr1.algebra.box import proven_box
from polyr1.algebra.linear import Span
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.optimize.routes.search import Route
from polyr1.support.resources import Deadline
from polyr1.support.rounds import Steps

MAX_TERMS = 500
ACTIVE = Fraction(1, 10**6)  # a constraint whose sum is this near 1 gets a weight
DIGITS, ROUND_OFF = 60, Fraction(1, 10**40)  # of each logarithm, and what covers them all


@dataclass(frozen=True)
class PowerProduct:
    """c·xᵃ, where a maps each variable to its exponent."""

    c: Fraction
    a: dict[int, int]

    def __call__(self, x: Sequence[Fraction]) -> Fraction:
        return math.prod((x[i] ** k for i, k in self.a.items()), start=self.c)


class GeometricProgram(Route):
    """Bound a sum of positive terms by Duffin, Peterson and Zener's dual (1967)."""

    def accepts(self) -> bool:
        terms = self.problem.objective.terms
        return (
            super().accepts() and len(self.problem.divisor.terms) == 1 and len(terms) <= MAX_TERMS
        )

    def steps(self) -> Steps:
        return self.as_points_improve(self._add_bound)

    def _add_bound(self) -> None:
        best = self.search.best
        if best and (bound := bound_by_means(self.problem, best.exact)) is not None:
            self.search.add_bound(bound, "the inequality of the means")


def bound_by_means(problem: Problem, x: Sequence[Fraction]) -> Fraction | None:
    """Return a bound that meets f at the point x, if that solves a geometric program.

    Constraints of another shape are left out, which keeps the bound valid.

    >>> x, y = Polynomial.variable(0), Polynomial.variable(1)
    >>> problem = Problem(("x", "y"), x + y * 4, (x, y, x * y - 1))
    >>> float(bound_by_means(problem, [Fraction(2), Fraction(1, 2)]))
    4.0
    """
    ((below, unit),) = problem.divisor.terms.items()
    offset = problem.objective[below] / unit
    f = _terms(problem.objective - problem.divisor * offset, below, unit)
    if not f or min(t.c for t in f) < 0:
        return None
    positive = {i for i in _positive_variables(problem) if x[i] > 0}
    if not problem.objective.variables | problem.divisor.variables <= positive:
        return None
    sums = [_terms(rest, *top) for g, top, rest in _dominated(problem) if g.variables <= positive]
    sums = [f, *(terms for terms in sums if sum(t(x) for t in terms) > 1 - ACTIVE)]
    weights = _weights(sums, x) if sum(map(len, sums)) <= MAX_TERMS else None
    return None if weights is None else offset + _product_below(sums, weights)


def _terms(p: Polynomial, below: Word, unit: Fraction) -> list[PowerProduct]:
    """Return the terms of p, divided by a monomial."""
    tops = [(c, Counter(word)) for word, c in p.terms.items()]
    return [
        PowerProduct(c / unit, {i: top[i] - below.count(i) for i in {*top, *below}})
        for c, top in tops
    ]


def _dominated(problem: Problem) -> Iterator[tuple[Polynomial, tuple[Word, Fraction], Polynomial]]:
    """Yield each g >= 0 that is one positive term less a sum of others, with those two parts."""
    for g in problem.nonnegative:
        tops = [(word, c) for word, c in g.terms.items() if c > 0]
        if len(tops) == 1 < len(g.terms):
            yield g, tops[0], Polynomial(tops) - g


def _positive_variables(problem: Problem) -> set[int]:
    """Return variables that are positive at every feasible point."""
    box = proven_box(problem)
    nonnegative = {i for i, (low, _) in enumerate(box) if low >= 0}
    nonnegative |= {i for i in range(len(box)) if Polynomial.variable(i) in problem.inequalities}
    nonzero = {i for i, (low, _) in enumerate(box) if low > 0}
    nonzero |= {i for g in problem.strict if len(g.terms) == 1 for i in g.variables}
    for g, (top, _), rest in _dominated(problem):  # a monomial above a positive term is not 0
        if g.variables <= nonnegative and any(nonzero >= set(word) for word in rest.terms):
            nonzero |= set(top)
    return nonnegative & nonzero


def _weights(
    sums: Sequence[list[PowerProduct]], x: Sequence[Fraction]
) -> list[list[Fraction]] | None:
    """Guess the weights from the terms' shares at x, and then make them exact."""
    values = [[t(x) for t in terms] for terms in sums]
    shares = [[float(v / total) for v in row] for row in values for total in [sum(row)]]
    slopes = np.zeros((len(sums), len(x)))
    for slope, terms, row in zip(slopes, sums, shares):
        for t, share in zip(terms, row):
            slope[[*t.a]] += share * np.array([*t.a.values()])
    try:
        totals = [1.0, *(nnls(slopes[1:].T, -slopes[0])[0].tolist() if len(sums) > 1 else ())]
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    weights = [[Fraction(total * share) for share in row] for total, row in zip(totals, shares)]

    # Each term has a column of its exponents and, in the row "f", 1 if it belongs to f.
    places = [(k, j) for k, row in enumerate(weights) for j, weight in enumerate(row) if weight]
    places.sort(key=lambda place: -weights[place[0]][place[1]])
    columns: list[dict[Any, int]] = [{**sums[k][j].a, "f": int(k == 0)} for k, j in places]
    miss: dict[Any, Fraction] = {"f": Fraction(1)}
    for (k, j), column in zip(places, columns):
        miss |= {row: miss.get(row, 0) - weights[k][j] * a for row, a in column.items()}
    if (changes := Span(columns, Deadline()).solve(miss)) is None:
        return None
    for number, change in changes.items():
        weights[places[number][0]][places[number][1]] += change
    return weights if min(map(min, weights)) >= 0 else None


def _product_below(
    sums: Sequence[list[PowerProduct]], weights: Sequence[list[Fraction]]
) -> Fraction:
    """Return Π (c·λ/δ)^δ, rounded down. Decimal's ln and exp are correctly rounded."""

    def decimal(c: Fraction) -> Decimal:
        return Decimal(c.numerator) / c.denominator

    with localcontext(Context(DIGITS)):
        logs = [
            decimal(weight) * decimal(t.c * total / weight).ln()
            for terms, row, total in zip(sums, weights, map(sum, weights))
            for t, weight in zip(terms, row)
            if weight
        ]
        rounding_error = ROUND_OFF * (1 + sum(map(sum, weights)) + Fraction(sum(map(abs, logs))))
        return Fraction((sum(logs, Decimal(0)) - decimal(rounding_error)).exp())
