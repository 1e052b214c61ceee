"""Bounds for geometric programs, by the inequality of the arithmetic and geometric means.

In positive variables, let f and each constraint Σ t <= 1 be sums of terms t = c·xᵃ with c > 0 and
exponents of either sign. Give each term a weight δ >= 0, and let λ be the total weight of its sum.
Then each sum has (Σ t)^λ >= Π (t·λ/δ)^δ. If λ is 1 for f and Σ δ·a = 0, the variables cancel from
the product of these inequalities, and f >= Π (c·λ/δ)^δ (Duffin, Peterson and Zener, 1967).
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

from flint import arb

from polyr1.algebra.box import proven_box
from polyr1.algebra.constants import ends, precision
from polyr1.algebra.irrational import ball
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial, require_exact
from polyr1.algebra.problem import Problem
from polyr1.verify.evidence import Bound
from polyr1.verify.seal import SEAL

Posynomial = list[tuple[Any, dict[int, int]]]  # the pairs (c, a)


class Posynomials:
    """A problem's objective less a constant, and then those constraints that have the shape.

    `sums` is empty if the objective lacks it.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.sums: list[Posynomial] = []
        if len(problem.divisor.terms) == 1:
            ((below, unit),) = problem.divisor.terms.items()
            self._offset = problem.objective[below] / unit
            f = _divided(problem.objective - problem.divisor * self._offset, below, unit)
            if f and all(c > 0 for c, _ in f):
                positive = _positive_variables(problem)
                if problem.objective.variables | problem.divisor.variables <= positive:
                    shaped = (each for each in _dominated(problem) if each[0].variables <= positive)
                    self.sums = [f, *(_divided(rest, *top) for _, top, rest in shaped)]

    def bound(self, weights: Mapping[tuple[int, int], Fraction]) -> Bound | None:
        """Return the bound for weights δ, each under the numbers of its sum and of its term."""
        require_exact(*weights.values())
        totals: Counter[int] = Counter()
        exponents: Counter[int] = Counter()
        for (k, j), weight in weights.items():
            totals.update({k: weight})
            exponents.update({i: weight * a for i, a in self.sums[k][j][1].items()})
        is_signed = any(min(place) < 0 or weight < 0 for place, weight in weights.items())
        if totals[0] != 1 or any(exponents.values()) or is_signed:
            return None
        with precision(200):
            logarithms = (
                ball(weight) * ball(self.sums[k][j][0] * totals[k] / weight).log()
                for (k, j), weight in weights.items()
                if weight
            )
            product = sum(logarithms, arb(0)).exp() + ball(self._offset)
        return Bound(SEAL, self._problem, ends(product, 160)[0])


def _divided(p: Polynomial, below: Word, unit: Any) -> Posynomial:
    """Return the terms of p, divided by a monomial."""
    return [
        (c / unit, {i: word.count(i) - below.count(i) for i in {*word, *below}})
        for word, c in p.terms.items()
    ]


def _dominated(problem: Problem) -> Iterator[tuple[Polynomial, tuple[Word, Any], Polynomial]]:
    """Yield each g >= 0 that is one positive term less a sum of others, with those two parts."""
    for g in problem.nonnegative:
        tops = [(word, c) for word, c in g.terms.items() if c > 0]
        if len(tops) == 1 < len(g.terms):
            yield g, tops[0], Polynomial(tops) - g


def _positive_variables(problem: Problem) -> set[int]:
    """Return variables that are positive at every feasible point."""
    box = proven_box(problem)
    nonnegative = {i for i, (low, _) in enumerate(box) if low >= 0}
    nonzero = {i for i, (low, _) in enumerate(box) if low > 0}
    nonzero |= {i for g in problem.strict if len(g.terms) == 1 for i in g.variables}
    for g, (top, _), rest in _dominated(problem):  # a monomial above a positive term is not 0
        if g.variables <= nonnegative and any(nonzero >= set(word) for word in rest.terms):
            nonzero |= set(top)
    return nonnegative & nonzero
