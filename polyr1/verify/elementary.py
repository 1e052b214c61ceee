"""Bounds that need no relaxation: term by term on a box, and from a plain contradiction."""

import math
from collections.abc import Mapping
from fractions import Fraction

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import highest
from polyr1.algebra.polynomial import Polynomial, require_exact
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled
from polyr1.verify.evidence import Bound
from polyr1.verify.seal import SEAL


def by_intervals(scaled: Scaled) -> Bound:
    """Bound a polynomial in the box of the feasible set, or see that this set is empty."""
    problem, box = scaled.original, proven_box(scaled.original)
    if scaled.is_empty or any(highest(g, box) <= 0 for g in problem.strict):
        return Bound(SEAL, problem, math.inf)
    evident, q = problem.statement.evident, problem.divisor
    least = -math.inf if q.degree else -highest(problem.objective * (-1 / q[()]), box)
    return Bound(SEAL, problem, least if evident is None else max(least, evident))


def ratio_by_intervals(problem: Problem, gamma: Fraction) -> Bound | None:
    """A ratio p/q with q > 0 is at least γ if p - γ·q is nonnegative term by term."""
    require_exact(gamma)
    shortfall = highest(problem.divisor * gamma - problem.objective, proven_box(problem))
    return Bound(SEAL, problem, gamma) if shortfall <= 0 else None


def by_contradiction(problem: Problem, weights: Mapping[int, Fraction]) -> Bound | None:
    """Show that no point is feasible, by weights on the strict inequalities and then the others.

    If the weights are nonnegative and some strict one counts, the combination is positive at each
    feasible point. So it cannot be a constant that is not (Motzkin's transposition theorem).
    """
    require_exact(*weights.values())
    rows = (*problem.strict, *problem.nonnegative)
    total = Polynomial.combination((weight, rows[k]) for k, weight in weights.items())
    is_strict = any(weights.get(k) for k in range(len(problem.strict)))
    is_absurd = is_strict and min(weights.values()) >= 0 and not total.degree and total[()] <= 0
    return Bound(SEAL, problem, math.inf) if is_absurd else None
