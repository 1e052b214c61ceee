"""Geometric programs. They are hard for relaxations, whose moments escape to 0 and infinity."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.optimize import nnls

from polyr1.algebra.irrational import lower
from polyr1.algebra.linear import Span
from polyr1.algebra.problem import Problem
from polyr1.optimize.routes.search import Route
from polyr1.support.resources import Deadline
from polyr1.support.rounds import Steps
from polyr1.verify.evidence import Bound
from polyr1.verify.means import Posynomials

MAX_TERMS = 500
ACTIVE = Fraction(1, 10**6)  # a constraint whose sum is this near 1 gets a weight


class GeometricProgram(Route):
    """Bound a sum of positive terms by the inequality of the means, in `verify/means.py`."""

    def accepts(self) -> bool:
        terms = self.problem.objective.terms
        return (
            super().accepts() and len(self.problem.divisor.terms) == 1 and len(terms) <= MAX_TERMS
        )

    def steps(self) -> Steps:
        return self.as_points_improve(self._add_bound)

    def _add_bound(self) -> None:
        if best := self.search.best:
            self.search.add_bound(
                bound_by_means(self.problem, best.exact), "the inequality of the means"
            )


def bound_by_means(problem: Problem, x: Sequence[Fraction]) -> Bound | None:
    """Return a bound that meets f at the feasible point x, if that solves a geometric program.

    The weights are guessed from the terms' shares at x, and then made exact.

    >>> from polyr1.algebra.polynomial import Polynomial
    >>> x, y = Polynomial.variable(0), Polynomial.variable(1)
    >>> problem = Problem(("x", "y"), x + y * 4, (x, y, x * y - 1))
    >>> float(bound_by_means(problem, [Fraction(2), Fraction(1, 2)]).value)
    4.0
    """
    shaped = Posynomials(problem)
    if not 0 < sum(map(len, shaped.sums)) <= MAX_TERMS:
        return None
    shares: dict[int, list[float]] = {}
    for k, terms in enumerate(shaped.sums):
        values = [math.prod((x[i] ** e for i, e in a.items()), start=lower(c)) for c, a in terms]
        if (total := sum(values)) > 1 - ACTIVE or not k:
            shares[k] = [float(value / total) for value in values]
    slopes = np.zeros((len(shares), len(x)))
    for slope, (k, row) in zip(slopes, shares.items()):
        for (_, a), share in zip(shaped.sums[k], row):
            slope[[*a]] += share * np.array([*a.values()])
    try:
        totals = [1.0, *(nnls(slopes[1:].T, -slopes[0])[0].tolist() if len(shares) > 1 else ())]
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    rows = zip(totals, shares.items())
    weights = {(k, j): Fraction(t * share) for t, (k, row) in rows for j, share in enumerate(row)}

    # Each term has a column of its exponents and, in the row "f", 1 if it belongs to f.
    places = sorted(filter(weights.get, weights), key=lambda place: -weights[place])
    columns: list[dict[Any, int]] = [{**shaped.sums[k][j][1], "f": int(k == 0)} for k, j in places]
    miss: dict[Any, Fraction] = {"f": Fraction(1)}
    for place, column in zip(places, columns):
        miss |= {row: miss.get(row, 0) - weights[place] * a for row, a in column.items()}
    for number, change in (Span(columns, Deadline()).solve(miss) or {}).items():
        weights[places[number]] += change
    return shaped.bound(weights)
