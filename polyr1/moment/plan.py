"""A plan for a relaxation: Putinar's ansatz of some order, and the changes to make to it.

A strengthening may raise the bound, at the cost of a larger SDP. A reduction makes the SDP
smaller. They compose freely, and every bound stays valid. Two more have files of their own:
`sparsity.py` and `symmetry.py`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations
from typing import Any, ClassVar

import numpy as np
from scipy import linalg

from polyr1.algebra import monomials
from polyr1.algebra.monomials import PAD, Words
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.errors import InputError
from polyr1.moment.ansatz import Ansatz, Outline, putinar_ansatz
from polyr1.sdp.presolve import DEPENDENT
from polyr1.support.arrays import distinct_rows, whole_number
from polyr1.verify.optimality import with_optimality_conditions
from polyr1.verify.quadratic_module import Origin

MAX_PRODUCT_FACTORS = 8  # with more inequalities, the products of all pairs are too many


class Transformation:
    """A strengthening or a reduction. It changes the outline, or the ansatz made from that."""

    stage: ClassVar[int] = 0  # lower stages go first

    @property
    def label(self) -> str:
        """Its name in a result's history, unless it goes without saying."""
        return ""

    def prepare(self, outline: Outline) -> Outline:
        return outline

    def apply(self, ansatz: Ansatz, problem: Problem) -> Ansatz:
        return ansatz


@dataclass(frozen=True)
class Plan:
    """Which relaxation to build. `Plan(order)` is Lasserre's, with nothing added.

    >>> x = Polynomial.variable(0)
    >>> problem = Problem(("x",), x**2 - x)
    >>> Plan(2).ansatz(problem).size.sides, Plan(2, (NewtonPolytope(),)).ansatz(problem).size.sides
    ([3], [2])
    """

    order: int
    transformations: tuple[Transformation, ...] = ()

    def ansatz(self, problem: Problem) -> Ansatz:
        steps = sorted(self.transformations, key=lambda step: step.stage)
        outline = Outline(problem, self.order, [tuple(range(problem.count))])
        for step in steps:
            outline = step.prepare(outline)
        ansatz = putinar_ansatz(outline)
        for step in steps:
            ansatz = step.apply(ansatz, outline.problem)
        return ansatz

    def plus(self, *steps: Transformation) -> Plan:
        """Add transformations, each in place of any of its kind."""
        return Plan(self.order, (*self.minus(*map(type, steps)).transformations, *steps))

    def minus(self, *kinds: type[Transformation]) -> Plan:
        return Plan(self.order, tuple(t for t in self.transformations if not isinstance(t, kinds)))

    def has(self, *kinds: type[Transformation]) -> bool:
        return any(isinstance(step, kinds) for step in self.transformations)

    @property
    def denominator(self) -> Denominator:
        """The plan's denominator, which has the power 0 if there is none."""
        return next((t for t in self.transformations if isinstance(t, Denominator)), Denominator(0))

    @property
    def variant(self) -> str:
        """What sets this plan apart from the plain hierarchy, in words."""
        return " and ".join(step.label for step in self.transformations if step.label)


@dataclass(frozen=True)
class BoundProducts(Transformation):
    """Add (x - low)·(high - x) >= 0 for each bounded variable, which bounds its moments."""

    def prepare(self, outline: Outline) -> Outline:
        tightest: dict[tuple[int, bool], tuple[Fraction, int]] = {}
        for k, g in enumerate(outline.problem.inequalities):
            if g.degree == len(g.variables) == 1:
                (i,) = g.variables
                side, entry = (i, g[(i,)] > 0), (g[()] / abs(g[(i,)]), k)
                tightest[side] = min(tightest.get(side, entry), entry)
        pairs: list[Origin] = [
            (k, tightest[i, False][1])
            for (i, is_lower), (_, k) in tightest.items()
            if is_lower and (i, False) in tightest
        ]
        return replace(outline, products=outline.products or pairs)


@dataclass(frozen=True)
class PairProducts(Transformation):
    """Add the product of every two inequalities, a step toward Schmüdgen's theorem (1991)."""

    label = "products of constraints"

    def prepare(self, outline: Outline) -> Outline:
        pairs = combinations(range(len(outline.problem.inequalities)), 2)
        return replace(outline, products=list(pairs))


@dataclass(frozen=True)
class Denominator(Transformation):
    """Multiply f - γ by (1 + ‖z‖²/softness)^power.

    A nonnegative polynomial need not be a sum of squares, but a multiple of it is (Artin, 1927).
    For a positive definite form, a power of ‖z‖² will do as the factor (Reznick, 1995).
    """

    power: int
    softness: Fraction = Fraction(1)

    @property
    def label(self) -> str:
        return f"a denominator of degree {2 * self.power}" if self.power else ""

    def prepare(self, outline: Outline) -> Outline:
        norm = Polynomial.squared_norm(range(outline.problem.count))
        return replace(outline, multiplier=(norm * (1 / self.softness) + 1) ** self.power)


@dataclass(frozen=True)
class OptimalityConditions(Transformation):
    """Add the Karush-Kuhn-Tucker conditions, if their multipliers are polynomials (Nie, 2019)."""

    stage, label = -1, "optimality conditions"

    def prepare(self, outline: Outline) -> Outline:
        tighter = with_optimality_conditions(outline.problem)
        return replace(outline, problem=tighter or outline.problem)


@dataclass(frozen=True)
class QuotientBasis(Transformation):
    """Work modulo the equalities: drop a monomial for each independent multiple of one.

    Those multiples lie in the kernel of every feasible moment matrix, which would leave the SDP
    no interior.
    """

    stage = 1

    def apply(self, ansatz: Ansatz, problem: Problem) -> Ansatz:
        by_first_variable = defaultdict(list)
        for h in problem.equalities:
            by_first_variable[min(h.variables, default=PAD)].append(h)

        def reduced(basis: Words) -> Words:
            variables = set(basis.ravel().tolist()) - {PAD}
            near = (h for i in sorted(variables) for h in by_first_variable[i])
            return _modulo(basis, variables, [h for h in near if h.variables <= variables])

        if not problem.equalities:
            return ansatz
        return ansatz.with_bases([[reduced(block.basis)] for block in ansatz.blocks])


@dataclass(frozen=True)
class NewtonPolytope(Transformation):
    """A square can only use monomials from half the Newton polytope of the sum (Reznick, 1978).

    They are found as the rows that a Gram matrix can have at all, which works with constraints too.
    """

    stage = 4

    def apply(self, ansatz: Ansatz, problem: Problem) -> Ansatz:
        return ansatz.pruned()


def checked_order(order: Any, lowest: int) -> int:
    """Return the order that a user asked for, by default the lowest."""
    if order is not None and whole_number(order, "order") < lowest:
        raise InputError(f"order {order} is too low for these degrees; the lowest is {lowest}")
    return lowest if order is None else int(order)


def _modulo(basis: Words, variables: set[int], equalities: Sequence[Polynomial]) -> Words:
    """Reduce the monomials up to some degree, by a pivoted QR factorization of the multiples."""
    degrees, rows = monomials.degrees(basis), []
    for h in equalities:
        if h.degree <= degrees[-1]:
            shifts = monomials.up_to_degree(variables, degrees[-1] - h.degree)
            words = monomials.stack([basis, monomials.products(shifts, h.words)])
            places = distinct_rows(words)[1][len(basis) :].reshape(len(shifts), -1)
            rows.append(np.zeros((len(shifts), len(basis))))
            np.put_along_axis(rows[-1], places, h.coefficients, axis=1)
    if not rows:
        return basis
    # Favor pivots of high degree, and never take the constant.
    favored = np.vstack(rows)[:, 1:] * 2.0 ** (degrees[1:] - degrees[-1])
    R, order = linalg.qr(favored, mode="r", pivoting=True)
    rank = np.sum(np.abs(R.diagonal()) > DEPENDENT**0.5 * abs(R[0, 0]))
    return np.delete(basis, 1 + order[:rank], axis=0)
