"""Optimality conditions as extra constraints (Nie, 2019).

Let C(x) stack the constraints' gradients on the diagonal matrix of the constraints. If a polynomial
matrix L has LC = I, then every minimizer has Lagrange multipliers, and they are λ = L·(∇f, 0).
Adding the conditions keeps the minimum, provided that it is attained.
"""

from dataclasses import replace
from functools import lru_cache
from math import comb

from polyr1.algebra import monomials
from polyr1.algebra.linear import Span
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled, unit_of
from polyr1.support.resources import Deadline

ATTAINED = "the optimum is attained; if it is only approached, the bound may be wrong"
MAX_INVERSE_DEGREE, MAX_UNKNOWNS = 7, 4_000  # limits on the size of the linear solve


def tightened(scaled: Scaled) -> Problem | None:
    """Return the problem in z with the conditions, if they hold where the infimum is to be found.

    They fail at a best whole value, and say nothing of a limit toward a zero of the divisor.
    """
    is_smooth = not scaled.original.integers and scaled.original.floor > 0
    return with_optimality_conditions(scaled.problem) if is_smooth else None


@lru_cache(maxsize=4)
def with_optimality_conditions(problem: Problem) -> Problem | None:
    """Return the problem with its optimality conditions, or None if they are not polynomial."""
    if (multipliers := multiplier_expressions(problem)) is None:
        return None
    pairs = list(zip(multipliers, problem.constraints))
    stationarity = [
        slope - Polynomial.sum(m * c.derivative(i) for m, c in pairs)
        for i, slope in enumerate(_gradient(problem))
    ]
    signs = multipliers[: len(problem.inequalities)]
    slackness = [m * g for m, g in zip(signs, problem.inequalities)]

    def added(polynomials: list[Polynomial]) -> tuple[Polynomial, ...]:
        return tuple(dict.fromkeys(p * (1 / unit_of(p)) for p in polynomials if p))

    return replace(
        problem,
        inequalities=problem.inequalities + added(signs),
        equalities=problem.equalities + added(stationarity + slackness),
    )


def multiplier_expressions(problem: Problem) -> list[Polynomial] | None:
    """Return each constraint's multiplier as a polynomial, by a linear solve of rising degree."""
    n, constraints = problem.count, problem.constraints
    if problem.matrices:
        return None
    # Row r of C, as {column: polynomial}.
    C = [
        {j: c.derivative(i) for j, c in enumerate(constraints) if i in c.variables}
        for i in range(n)
    ]
    C += [{j: c} for j, c in enumerate(constraints)]
    gradient = _gradient(problem)
    found: dict[int, Polynomial] = {}
    for degree in range(MAX_INVERSE_DEGREE + 1):
        if len(found) == len(constraints) or len(C) * comb(n + degree, n) > MAX_UNKNOWNS:
            break
        words = monomials.to_words(monomials.up_to_degree(range(n), degree))
        # The rows that meet ∇f come last, so that the multipliers get low degrees.
        unknowns = [(r, Polynomial({u: 1})) for r in range(n, len(C)) for u in words]
        unknowns += [(r, Polynomial({u: 1})) for u in words for r in range(n)]
        columns = [
            {(j, *word): a for j, p in C[r].items() for word, a in (p * u).terms.items()}
            for r, u in unknowns
        ]
        span = Span(columns, Deadline())
        for j in set(range(len(constraints))) - set(found):
            if (row := span.solve({(j,): 1})) is not None:
                terms = ((*unknowns[k], a) for k, a in row.items())
                found[j] = Polynomial.sum(gradient[r] * u * a for r, u, a in terms if r < n)
    return [found[j] for j in sorted(found)] if len(found) == len(constraints) else None


def _gradient(problem: Problem) -> list[Polynomial]:
    """Return the gradient of p/q times q², which changes no sign."""
    p, q = problem.objective, problem.divisor
    return [p.derivative(i) * q - p * q.derivative(i) for i in range(problem.count)]
