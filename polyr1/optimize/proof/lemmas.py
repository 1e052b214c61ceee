"""Facts that a region may use, each as a split whose first case is settled at once."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from polyr1.algebra.box import proven_box
from polyr1.algebra.intervals import is_finite
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import content, decimal_below
from polyr1.algebra.scaling import Scaled, natural_scaling
from polyr1.exact.identity import Empty, Proof, Split, Square
from polyr1.moment.plan import BoundProducts, Plan, QuotientBasis
from polyr1.moment.prover import Prover
from polyr1.optimize.proof.cell import Cell
from polyr1.optimize.proof.leaves import Combinations
from polyr1.sdp.solvers import Solver
from polyr1.support.resources import Deadline

MARGIN = Fraction(1, 1000)  # of a variable's scale: the case beyond a derived end must be empty
PROVER_SHARE = 0.1  # of the time left, for one identity with definite Gram matrices


@dataclass(frozen=True)
class Lemma:
    """A split, and the leaf of its first case. The proof goes on in the second."""

    split: Split
    leaf: Proof | Empty


def lattice_step(problem: Problem) -> Fraction | None:
    """Return the number by whose multiples the objective changes, if it has only integers."""
    f = problem.objective
    if f.degree and f.variables <= problem.integers and problem.divisor == ONE:
        return content(c for word, c in f.terms.items() if word)
    return None


def below_by_a_step(cell: Cell, excess: Polynomial, step: Fraction) -> Lemma:
    """An excess that is a multiple of the step is nonnegative, or else at most -step."""
    case = Square(step, (ONE,), (len(cell.problem.inequalities),))
    return Lemma(Split("integer", (excess * (1 / step),)), Proof(Fraction(0), [case], []))


def below_a_ceiling(cell: Cell, excess: Polynomial, ceiling: Fraction) -> Lemma:
    """Only points with a low objective matter, and they may well be bounded."""
    case = Square(Fraction(1), (ONE,), (len(cell.problem.inequalities),))
    return Lemma(Split("sign", (excess - ceiling,)), Proof(ceiling, [case], []))


def no_value_between(cell: Cell, i: int) -> Lemma:
    """For a whole number u, u² - u >= 0, since -3/4 = (u - 1/2)² + (u - u² - 1)."""
    u, weight = Polynomial.variable(i) - cell.box[i][0], Fraction(4, 3)
    case = Square(weight, (ONE,), (len(cell.problem.inequalities),))
    proof = Proof(Fraction(1), [Square(weight, (u - Fraction(1, 2),)), case], [])
    return Lemma(Split("integer", (u - u * u - 1,)), Empty(proof))


def derived_end(
    cell: Cell, i: int, sign: int, degree: int, solver: Solver, deadline: Deadline
) -> Lemma | None:
    """Bound sign·xᵢ from below, by an identity of at most this degree."""
    x, margin = Polynomial.variable(i) * sign, MARGIN * cell.units[i]
    if (proof := _bounded(cell, i, sign, degree, solver, deadline)) is None:
        return None
    if i in cell.problem.integers:
        kind, beyond = "integer", Fraction(math.ceil(proof.bound) - 1)
    else:
        kind, beyond = "sign", decimal_below(proof.bound, margin)
    case = Square(Fraction(1), (ONE,), (len(cell.problem.inequalities),))
    both = replace(proof, bound=proof.bound - beyond, squares=[*proof.squares, case])
    return Lemma(Split(kind, (-x + beyond,)), Empty(both.times(1 / both.bound)))


def by_squares(cell: Cell, p: Polynomial, solver: Solver, deadline: Deadline) -> Proof | None:
    """Prove p >= 0 by one identity of the lowest order, which needs no box."""
    problem = replace(cell.problem, objective=p, divisor=ONE, integers=frozenset(), strict=())
    plan = Plan(problem.lowest_order, (BoundProducts(), QuotientBasis()))
    share = deadline.within(PROVER_SHARE * deadline.remaining)
    return Prover(Scaled(problem, natural_scaling(problem)), plan, solver, share).prove(Fraction(0))


def _bounded(
    cell: Cell, i: int, sign: int, degree: int, solver: Solver, deadline: Deadline
) -> Proof | None:
    x = Polynomial.variable(i) * sign

    def by_products(degree: int) -> Proof | None:
        terms = Combinations(cell, x, degree)
        if not math.isfinite((estimate := terms.estimate(deadline)).bound):
            return None
        aim = Fraction(estimate.bound) * terms.unit - MARGIN * cell.units[i]
        return terms.proof(estimate, aim, deadline)

    if (proof := by_products(1)) or degree == 1:
        return proof
    # Interval arithmetic tells cheaply whether the costlier identities are worth a try.
    if not is_finite(end := sign * proven_box(cell.problem)[i][sign < 0]):
        return None
    if proof := by_products(degree):
        return proof
    end = decimal_below(end, cell.units[i] / 8)
    proof = by_squares(cell, x - end, solver, deadline)
    return proof and replace(proof, bound=end)
