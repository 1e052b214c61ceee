"""Clearing denominators, by the signs that the constraints give their factors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import highest, is_empty
from polyr1.algebra.polynomial import ONE, Polynomial, factors, without_common_factor
from polyr1.algebra.problem import Problem, Quotient


def signed_part(q: Polynomial, problem: Problem) -> Polynomial:
    """Return a divisor of q that has its sign at each feasible point where q is not 0.

    It is 1 or -1 if the constraints evidently keep q on one side.

    >>> x, y = Polynomial.variable(0), Polynomial.variable(1)
    >>> signed_part(x**2 * y * (x - 1), Problem(("x", "y"), x, (-y,))) == -x + 1
    True
    """
    if sign := _evident_sign(q, problem):
        return ONE * sign
    constant, pairs = factors(q)
    odd = (ONE * sign if (sign := _evident_sign(b, problem)) else b for b, k in pairs if k % 2)
    return math.prod(odd, start=ONE * (1 if constant > 0 else -1))


def apart_from_zero(q: Polynomial, problem: Problem) -> list[Polynomial]:
    """Return polynomials that are all positive at just those feasible points where q is not 0."""
    if not q:
        return [q]
    box = proven_box(problem)
    signed = (b * (_evident_sign(b, problem) or b) for b, _ in factors(q)[1])
    return [] if is_empty(box) else [g for g in signed if highest(-g, box) >= 0]


def with_strict(problem: Problem, positive: Sequence[Polynomial]) -> Problem:
    """Add the conditions g > 0. One whose values are whole is the same as g >= 1."""
    strict, closed = [*problem.strict], [*problem.inequalities]
    for g in positive:
        if not g.degree:
            if g[()] <= 0:
                closed.append(-ONE)
        elif g.variables <= problem.integers and g.irrational is None:
            closed.append(g - Fraction(1, math.lcm(*(c.denominator for c in g.terms.values()))))
        else:
            strict.append(g)
    return replace(
        problem, inequalities=(*dict.fromkeys(closed),), strict=(*dict.fromkeys(strict),)
    )


def in_lowest_terms(p: Polynomial, q: Polynomial) -> Quotient:
    """Cancel the common factors of p and q, where that is quick."""
    p, q = without_common_factor(p, q)
    return (p, q) if q.degree else (p * (1 / q[()]), ONE)


def _evident_sign(q: Polynomial, problem: Problem) -> int:
    """Return the sign s for which s·q >= 0 on the feasible set, or 0 if none is evident.

    It is evident if s·q is above 0, or above a positive multiple of a constraint, in the box.
    """
    if is_empty(box := proven_box(problem)):
        return 1
    stated = [g for g in problem.nonnegative if g.degree]
    for sign in (1, -1):
        weights = ((g, sign * q[top] / g[top]) for g in stated for top in [max(g.terms, key=len)])
        floors = [Polynomial(), *(g * weight for g, weight in weights if weight > 0)]
        if any(highest(floor - q * sign, box) <= 0 for floor in floors):
            return sign
    return 0
