"""Deciding by one SDP whether f has a semidefinite Gram matrix. Either answer needs a margin."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import prod

import numpy as np
import sympy

from polyr1.algebra import monomials
from polyr1.algebra.definite import is_definite
from polyr1.algebra.polynomial import BLUR, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.rotation import likely_scalings
from polyr1.algebra.scaling import Scaled, Scaling, balance
from polyr1.moment.builder import Relaxation
from polyr1.moment.extraction import gaussian_points
from polyr1.moment.plan import Plan
from polyr1.optimize.points.feasible import Points
from polyr1.sdp.refine import refine_dual
from polyr1.sdp.solvers import Solver
from polyr1.support.arrays import EPSILON, Matrix, Vector
from polyr1.support.display import abridged
from polyr1.support.resources import Deadline
from polyr1.verify.identity import Identity, checked

NEGLIGIBLE = 1e-14  # a square this small beside the largest is round-off
NUMERICAL = "f is a sum of squares; those listed are numerical, and add up to it to round-off"


@dataclass(frozen=True)
class Finding:
    """A status with its reason. If it is "undecided", the squares only come close to f."""

    status: str
    reason: str
    squares: list[sympy.Expr] = field(default_factory=list)


def by_gram_matrix(problem: Problem, solver: Solver, deadline: Deadline, seed: int) -> Finding:
    """Find the largest γ for which f - γ·Σu² is a sum of squares, over the possible monomials u."""
    # After a shift, terms that should cancel would leave the rounding of irrational data behind.
    unshifted = Scaling.rounded([0] * problem.count, balance(problem, {}))
    scaling = likely_scalings(problem)[0] if problem.irrational is None else unshifted
    scaled = Scaled(problem, scaling, keep_constant=True)
    ansatz = Plan(scaled.problem.lowest_order).ansatz(scaled.problem).pruned(given=[])
    words = [word for block in ansatz.blocks for word in monomials.to_words(block.basis)]
    trace = Polynomial({tuple(sorted(2 * word)): 1 for word in words})
    relaxation = ansatz.build([(trace, 1.0)])
    program = relaxation.program
    if len(np.unique(program.entries.indices)) < len(program.cost):
        reason = "one of its terms is no product of monomials from half its Newton polytope"
        return Finding("not_sos", reason)

    answer = solver.solve(program, deadline)
    if answer.y is None or answer.grams is None or answer.multipliers is None:
        return Finding("undecided", answer.message or "the solver found no solution")
    if reason := _negative_point(scaled, relaxation, answer.y, deadline, seed):
        return Finding("not_sos", reason)
    if _separates(relaxation, answer.y):
        reason = "a linear functional that is positive on all squares is negative on it"
        return Finding("not_sos", reason)

    start = [Q + max(answer.multipliers[0], 0) * np.eye(len(Q)) for Q in answer.grams]
    grams = [(Q + Q.T) / 2 for Q in refine_dual(program, start, np.zeros(1), deadline)[0]]
    identity, sizes = Identity(program, grams, np.zeros(1)), np.full(len(program.cost), np.inf)
    squares = [
        scaling.in_x(Polynomial.from_arrays(block.basis, row)).to_sympy(problem.symbols) ** 2
        for block, Q in zip(ansatz.blocks, grams)
        for row in _root(Q * float(scaled.unit))
    ]
    if (check := checked(identity, sizes, np.isinf(sizes))) and check.is_sound:
        return Finding("sos", NUMERICAL, squares)
    reason = "it lies within round-off of the boundary of the sums of squares"
    return Finding("undecided", reason, squares if identity.residual.max() < 1e-9 else [])


def negative_at(problem: Problem, x: Sequence[float]) -> str:
    """Say that f is negative at a point, if it is in exact arithmetic."""
    f, exact = problem.objective, [Fraction(c) for c in x]
    size = Polynomial({w: abs(c) for w, c in f.terms.items()})([abs(c) for c in exact])
    if not f(exact) < (0 if problem.irrational is None else -BLUR * size):
        return ""
    where = abridged([f"{symbol} = {c!r}" for symbol, c in zip(problem.symbols, x)])
    return f"it is negative at {where or 'every point'}"


def _root(Q: Matrix) -> Matrix:
    values, vectors = np.linalg.eigh(Q)
    kept = values > NEGLIGIBLE * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T[::-1]


def _negative_point(
    scaled: Scaled, relaxation: Relaxation, y: Vector, deadline: Deadline, seed: int
) -> str:
    """Look for a point at which f is negative, from where the moments lead."""
    rng, n = np.random.default_rng(seed), scaled.problem.count
    points = Points(scaled.original, deadline)
    drawn = gaussian_points(
        lambda rows, columns: relaxation.matrix(y, rows, columns), [range(n)], 6, rng
    )
    points.search(scaled, [*drawn, *rng.normal(size=(4, n))])
    reasons = (negative_at(scaled.original, point.x.tolist()) for point in reversed(points.found))
    return next(filter(None, reasons), "")


def _separates(relaxation: Relaxation, y: Vector) -> bool:
    """Check that the moments, moved toward a Gaussian's, are positive on squares and not on f."""
    program = relaxation.program
    gaussian = np.array(
        [
            prod(
                0 if (k := word.count(i)) % 2 else prod(range(1, k, 2)) / 3 ** (k // 2)
                for i in set(word)
            )
            for word in monomials.to_words(relaxation.moments)
        ]
    )
    mixed = y - program.cost @ y / (2 * np.abs(program.cost) @ gaussian + 1) * gaussian
    round_off = (len(y) + 2) * EPSILON * (np.abs(program.cost) @ np.abs(mixed))
    matrices = program.split(program.entries @ mixed)  # each entry is one moment, so this is exact
    return program.cost @ mixed < -round_off and all(map(is_definite, matrices))
