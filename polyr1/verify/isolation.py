"""Showing exactly that a small box around a point contains no minimizer but that point.

This is the second-order sufficient condition, on an augmented Lagrangian M. Let F = f - ceiling,
which is at most 0 at every minimizer, and let

    M = F - Σ (λ·g - μ·g²),   with λ >= 0 and μ·g <= λ on the box; or any λ and μ for an equality.

Then M <= F at feasible points. If M grows like ‖d‖² from the center, it is positive outside a tiny
ball, and no minimizer lies there.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from scipy.optimize import nnls

from polyr1.algebra.box import linear_system
from polyr1.algebra.linear import complete_squares
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import unit_of

RESOLUTION = Fraction(1, 10**6)  # minimizers closer than this, in scaled units, count as one
ACTIVE = Fraction(1, 10**6)  # of its change over the box: a constraint this near 0 is used


def is_isolated(
    problem: Problem, ceiling: Fraction, z: Sequence[Fraction], radius: Fraction
) -> bool:
    """Return whether each feasible point within `radius` of z that has f <= ceiling is z."""
    onto = {i: Polynomial.variable(i) * radius + c for i, c in enumerate(z)}

    def zoomed(p: Polynomial) -> Polynomial:
        moved = p.substitute(onto)
        return moved * (1 / unit_of(moved))

    F = zoomed(problem.objective - problem.divisor * ceiling)
    active = [g for g in map(zoomed, problem.inequalities) if abs(g[()]) < ACTIVE]
    candidates = _minorants(F, active, [*map(zoomed, problem.equalities)], len(z))
    return radius <= RESOLUTION or any(_grows(M, RESOLUTION / radius, len(z)) for M in candidates)


def _minorants(
    F: Polynomial, active: list[Polynomial], level: list[Polynomial], n: int
) -> Iterator[Polynomial]:
    """Yield some M that may grow. The first term of each bracket cancels F's slope."""
    if not active and not level:
        yield F
        return
    sides = [*active, *level, *(-h for h in level)]
    A, (slope,) = linear_system(sides, n)[0].T, linear_system([F], n)[0]
    for least in (1e-2, 1e-4, 0.0) if active else (0.0,):
        floors = least * (np.arange(len(sides)) < len(active))
        weights, miss = nnls(A, slope - A @ floors)
        if miss < 1e-9 or not least:
            break
    multipliers = [Fraction(max(w, 0.0)) for w in (weights + floors).tolist()]
    L = F - Polynomial.sum(g * w for g, w in zip(sides, multipliers))
    curvature = max((abs(c) for word, c in L.terms.items() if len(word) > 1), default=Fraction(1))
    caps = [w / sum(map(abs, g.terms.values())) for g, w in zip(active, multipliers)]
    squares = [g * g for g in (*active, *level)]
    for mu in (curvature * factor for factor in (4, 32, 256, 4096)):
        stiffness = [min(mu, cap) for cap in caps] + [mu] * len(level)
        yield L + Polynomial.sum(square * s for square, s in zip(squares, stiffness))


def _grows(M: Polynomial, inner: Fraction, n: int) -> bool:
    """Return whether M > 0 at all d in [-1, 1]ⁿ with ‖d‖ > inner.

    There, each term that is not quadratic is at least a multiple of -‖d‖².
    """
    loss = sum(abs(c) for word, c in M.terms.items() if len(word) > 2)
    loss += sum(abs(M[(i,)]) for i in range(n)) / inner + max(0, -M[()]) / inner**2
    upper = {word: c / 2 for word, c in M.terms.items() if len(word) == 2}
    upper |= {(i, i): M[i, i] - loss for i in range(n)}
    return len(complete_squares(upper, n) or ()) == n
