"""Clearing denominators, by the signs that the constraints give their factors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import sympy

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import highest, is_empty
from polyr1.algebra.polynomial import ONE, Polynomial, from_sympy
from polyr1.algebra.problem import Problem

MAX_TO_FACTOR = 400  # terms times variables; SymPy takes minutes on more, and cannot be stopped

Ratio = tuple[Polynomial, Polynomial]


def signed_part(q: Polynomial, problem: Problem) -> Polynomial:
    """Return a divisor of q that has its sign at each feasible point where q is not 0.

    It is 1 or -1 if the constraints plainly keep q on one side.

    >>> x, y = Polynomial.variable(0), Polynomial.variable(1)
    >>> signed_part(x**2 * y * (x - 1), Problem(("x", "y"), x, (-y,))) == -x + 1
    True
    """
    if sign := _plain_sign(q, problem):
        return ONE * sign
    constant, factors = _factored(q)
    odd = (ONE * sign if (sign := _plain_sign(b, problem)) else b for b, k in factors if k % 2)
    return math.prod(odd, start=ONE * (1 if constant > 0 else -1))


def apart_from_zero(q: Polynomial, problem: Problem) -> list[Polynomial]:
    """Return polynomials that are all positive at just those feasible points where q is not 0."""
    if not q:
        return [q]
    box = proven_box(problem)
    signed = (b * (_plain_sign(b, problem) or b) for b, _ in _factored(q)[1])
    return [] if is_empty(box) else [g for g in signed if highest(-g, box) >= 0]


def with_strict(problem: Problem, positive: Sequence[Polynomial]) -> Problem:
    """Add the conditions g > 0. One whose values are whole is the same as g >= 1."""
    strict, closed = [*problem.strict], [*problem.inequalities]
    for g in positive:
        if not g.degree:
            closed += [-ONE] * (g[()] <= 0)
        elif g.variables <= problem.integers and problem.irrational is None:
            closed.append(g - Fraction(1, math.lcm(*(c.denominator for c in g.terms.values()))))
        else:
            strict.append(g)
    return replace(
        problem, inequalities=(*dict.fromkeys(closed),), strict=(*dict.fromkeys(strict),)
    )


def in_lowest_terms(p: Polynomial, q: Polynomial) -> Ratio:
    """Cancel the common factors of p and q, where that is quick."""
    if q.degree and p.degree and _is_small(q) and _is_small(p):
        z = _symbols(p, q)
        shared = _read(sympy.gcd(p.to_sympy(z), q.to_sympy(z)), z)
        if shared.degree:
            p, q = (_read(sympy.quo(g.to_sympy(z), shared.to_sympy(z), *z), z) for g in (p, q))
    return (p, q) if q.degree else (p * (1 / q[()]), ONE)


def _plain_sign(q: Polynomial, problem: Problem) -> int:
    """Return ±1 if ±q is at least 0, or at least a multiple of a constraint, in the box; or 0."""
    if is_empty(box := proven_box(problem)):
        return 1
    stated = [g for g in problem.nonnegative if g.degree]
    for sign in (1, -1):
        weights = ((g, sign * q[top] / g[top]) for g in stated for top in [max(g.terms, key=len)])
        floors = [Polynomial(), *(g * weight for g, weight in weights if weight > 0)]
        if any(highest(floor - q * sign, box) <= 0 for floor in floors):
            return sign
    return 0


def _factored(q: Polynomial) -> tuple[Fraction, list[tuple[Polynomial, int]]]:
    """Return c and the pairs (b, k) with q = c·Π bᵏ."""
    if not _is_small(q):
        return Fraction(1), [(q, 1)]
    z = _symbols(q)
    constant, factors = sympy.factor_list(q.to_sympy(z), *z)
    return _read(constant, z)[()], [(_read(b, z), int(k)) for b, k in factors]


def _is_small(p: Polynomial) -> bool:
    return len(p.terms) * len(p.variables) <= MAX_TO_FACTOR


def _symbols(*polynomials: Polynomial) -> Sequence[sympy.Symbol]:
    return sympy.symbols(f"z:{1 + max((i for p in polynomials for i in p.variables), default=0)}")


def _read(expression: sympy.Expr, z: Sequence[sympy.Symbol]) -> Polynomial:
    return from_sympy(expression, {symbol: i for i, symbol in enumerate(z)})
