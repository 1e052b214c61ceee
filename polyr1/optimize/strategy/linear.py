"""Small linear programs in rational arithmetic. SymPy's simplex method proposes, and we check."""

import math
from dataclasses import replace
from fractions import Fraction

import sympy
from sympy.solvers.simplex import InfeasibleLPError, UnboundedLPError, linprog

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import highest, is_empty
from polyr1.algebra.polynomial import ONE, Polynomial, to_fraction, to_number
from polyr1.algebra.problem import Problem
from polyr1.optimize.points.feasible import Point
from polyr1.support.resources import until_deadline

MAX_ENTRIES = 300  # variables times constraints; SymPy's method cannot be interrupted


def is_linear(problem: Problem) -> bool:
    """Return whether the problem is a linear program that is small enough."""
    is_small = 0 < problem.count * len(problem.constraints) <= MAX_ENTRIES and not problem.matrices
    degrees = (p.degree for p in (problem.objective, *problem.constraints))
    return is_small and max(degrees) <= 1 and not problem.divisor.degree


def best_vertex(problem: Problem) -> Point | None:
    """Return a feasible point that the simplex method takes for optimal."""
    (A, b), n = _system([*problem.nonnegative], problem.count), problem.count
    c = _system([problem.objective], n)[0]
    if (parts := _simplex(c.row_join(-c), (-A).row_join(A), b)) is None:
        return None
    x = [plus - minus for plus, minus in zip(parts[:n], parts[n:])]
    return Point(x, problem.value(x)) if problem.is_feasible(x) else None


def dual_bound(problem: Problem) -> Fraction | float:
    """Return γ with f - γ = Σ λ·g and λ >= 0; infinity if -1 = Σ λ·g; or else minus infinity."""
    above, f = [*problem.nonnegative], problem.objective * (1 / problem.divisor[()])
    A, b = _system(above, problem.count)
    for target in f, Polynomial():
        c = _system([target], problem.count)[0].T
        rows = sympy.Matrix.vstack(A.T, -A.T, *[-b.T] * (target is not f))
        weights = _simplex(b.T, rows, sympy.Matrix([*c, *-c, *[1] * (target is not f)]))
        if weights is not None and min(weights) >= 0:
            rest = target - Polynomial.sum(g * weight for g, weight in zip(above, weights))
            if not rest.degree and (target is f or rest[()] > 0):
                return rest[()] if target is f else math.inf
    return -math.inf


def is_shut_out(problem: Problem) -> bool:
    """Return whether the constraints plainly give g <= 0 for some g that must be positive."""
    if not problem.strict:
        return False
    if is_empty(box := proven_box(problem)) or any(highest(g, box) <= 0 for g in problem.strict):
        return True
    # With each monomial taken as a variable of its own, the constraints are linear.
    words = sorted({w for g in (*problem.constraints, *problem.strict) for w in g.terms if w})
    numbers = {(): (), **{word: (k,) for k, word in enumerate(words)}}
    flat = replace(problem, objective=Polynomial(), divisor=ONE, matrices=()).mapped(
        lambda p: Polynomial({numbers[word]: c for word, c in p.terms.items()})
    )
    flat = replace(flat, symbols=sympy.symbols(f"m:{len(words)}"))
    return is_linear(flat) and any(
        dual_bound(replace(flat, objective=-g)) >= 0 for g in until_deadline(flat.strict)
    )


def _system(polynomials: list[Polynomial], count: int) -> tuple[sympy.Matrix, sympy.Matrix]:
    A = sympy.Matrix([[to_number(p[(i,)]) for i in range(count)] for p in polynomials])
    return A, sympy.Matrix([to_number(p[()]) for p in polynomials])


def _simplex(c: sympy.Matrix, A: sympy.Matrix, b: sympy.Matrix) -> list[Fraction] | None:
    """Minimize c·x subject to Ax <= b and x >= 0."""
    try:
        return [to_fraction(sympy.Rational(x)) for x in linprog(c, A, b)[1]]
    except (InfeasibleLPError, UnboundedLPError):
        return None
