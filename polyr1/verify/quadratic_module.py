"""Bounds from Putinar's identity D·(p - γ·q) = Σ σ·g + Σ q·h, for a problem's own polynomials.

The right side is nonnegative at each feasible point, where D and q are positive. So p/q >= γ.
A route names only the monomials of each σ and each q, and proposes their coefficients. All that
they multiply is taken from the problem here, so no reduction of an SDP can give a false bound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from polyr1.algebra import monomials
from polyr1.algebra.monomials import Words
from polyr1.algebra.polynomial import ONE, Polynomial, PolynomialMatrix, require_exact
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float
from polyr1.algebra.scaling import Scaled, radius_of
from polyr1.moment.builder import Block, Relaxation, Vanishing, build_relaxation
from polyr1.support.arrays import SAFETY, Array, Matrix, Vector
from polyr1.verify.evidence import Bound
from polyr1.verify.identity import Check, Identity, checked
from polyr1.verify.optimality import ATTAINED, tightened
from polyr1.verify.seal import SEAL
from polyr1.verify.sublevel import Sublevel

Origin = tuple[int, ...]  # the inequalities whose product is a weight; matrices come after them
Terms = tuple[list[list[tuple[Fraction, tuple[Polynomial, ...]]]], list[Polynomial]]  # σ, q

LEAST = 1e-250  # a smaller coefficient could vanish as a float


@dataclass(frozen=True, eq=False)
class Expectations:
    """Conditions on a measure: given means of some polynomials, and others with mean >= 0.

    The identity then holds in the mean, and bounds the mean of f over such measures.
    """

    given: Sequence[tuple[Polynomial, float]]
    nonnegative: Sequence[Polynomial] = ()


@dataclass(frozen=True, eq=False)
class QuadraticModule:
    """The terms that an identity may have, in the variables z of a scaled problem.

    Attributes:
        squares: The weight and the monomials of each σ.
        multiples: The monomials of the multiplier of each equality.
        power: D is (1 + ‖z‖²/softness)^power.
        is_tightened: Whether the constraints include the optimality conditions.
        is_feasibility: Whether p/q is 0/1. That can only show the set to be empty.
    """

    scaled: Scaled
    squares: Sequence[tuple[Origin, Words]]
    multiples: Sequence[Words]
    power: int = 0
    softness: Fraction = Fraction(1)
    is_tightened: bool = False
    is_feasibility: bool = False
    expectations: Expectations | None = None

    def __post_init__(self) -> None:
        if type(self.softness) is not Fraction or self.softness <= 0 or self.power < 0:
            raise ValueError("the denominator is not allowed")
        is_pointwise = self.power or self.is_tightened or self.scaled.problem.divisor != ONE
        if self.expectations and is_pointwise:
            raise ValueError("the identity says nothing about means")

    @cached_property
    def relaxation(self) -> Relaxation:
        """The SDP whose dual equations compare the identity's coefficients."""
        (p, q), means = self._ratio, self.expectations
        blocks = [Block(basis, self._weight(origin)) for origin, basis in self.squares]
        blocks += [Block(ONE.words, ((g,),)) for g in (means.nonnegative if means else ())]
        vanishing = [*map(Vanishing, self._problem.equalities, self.multiples)]
        return build_relaxation(p, blocks, means.given if means else [(q, 1.0)], vanishing)

    def check(
        self, grams: list[Matrix], multipliers: Vector, wide: Array, within: Sublevel | None = None
    ) -> tuple[Bound | None, list[Vector] | None]:
        """Return the bound of a floating-point identity, and the margins that its check needs."""
        is_foreign = within and (within.scaled is not self.scaled or self.expectations)
        has_mass_1 = not self.expectations or (ONE, 1.0) in self.expectations.given
        if self.is_feasibility or is_foreign or (self.scaled.offset and not has_mass_1):
            raise ValueError("the identity cannot bound this problem")
        check = self._checked(Identity(self.relaxation.program, grams, multipliers), wide, within)
        if check is None or not check.is_sound:
            return None, check.margins if check else None
        value = self.scaled.to_user(check.bound)
        return self._bound(min(value, within.level) if within else value), check.margins

    def refute(
        self, grams: list[Matrix], multipliers: Vector, wide: Array
    ) -> tuple[Bound | None, list[Vector] | None]:
        """Do the same for an identity with p = 0. If it has γ > 0, no point is feasible."""
        program = replace(self.relaxation.program, cost=0 * self.relaxation.program.cost)
        check = self._checked(Identity(program, grams, multipliers), wide, None)
        is_empty = check and check.is_sound and check.bound > 0
        return self._bound(math.inf) if is_empty else None, check.margins if check else None

    def check_exactly(self, gamma: Fraction | None, terms: Terms) -> Bound | None:
        """Return the bound of an exact identity. Without a γ, its left side is -D·q."""
        if self.expectations or (self.is_feasibility and gamma is not None):
            raise ValueError("the identity cannot bound this problem")
        p, q = self._ratio
        require_exact(gamma or 0, *terms[1], *(a for s in terms[0] for c, v in s for a in (c, *v)))
        parts = [h * multiple for h, multiple in zip(self._problem.equalities, terms[1])]
        for (origin, _), squares in zip(self.squares, terms[0]):
            G = self._weight(origin)
            for i, j in product(range(len(G)), repeat=2):
                parts.append(Polynomial.combination((c, v[i] * v[j]) for c, v in squares) * G[i][j])
        is_positive = all(c >= 0 for squares in terms[0] for c, _ in squares)
        is_equal = Polynomial.sum(parts) == (-q if gamma is None else p - q * gamma)
        value = math.inf if gamma is None else self.scaled.to_user(gamma)
        return self._bound(value) if is_positive and is_equal else None

    def sizes(self, within: Sublevel | None = None) -> Vector:
        """Bound each monomial over D·q on the feasible set, or its mean under the measures."""
        floor = 1.0 if self.is_feasibility else min(clipped_float(self._problem.floor), 1e100)
        mass = 1 / floor if floor > LEAST else math.inf
        if self.expectations:
            masses = (abs(mean) + LEAST for p, mean in self.expectations.given if p == ONE)
            mass = min(masses, default=math.inf)
        return SAFETY * mass * self.powers(within)

    def powers(self, within: Sublevel | None = None) -> Vector:
        """Bound each monomial over D, which is at least (‖z‖²/softness)ᵏ for each k <= power."""
        moments = self.relaxation.moments
        radius = radius_of(within.box) if within else self.scaled.radius
        degrees = monomials.degrees(moments)
        k = np.minimum(degrees // 2, self.power)
        with np.errstate(over="ignore"):
            damped = float(self.softness) ** k * radius.max(initial=1) ** (degrees - 2 * k)
            return np.minimum(monomials.evaluate(moments, radius), damped) + LEAST

    def _checked(self, identity: Identity, wide: Array, within: Sublevel | None) -> Check | None:
        weights = (g for block in self.relaxation.blocks for row in block.weight for g in row)
        given = (p for p, _ in self.expectations.given) if self.expectations else ()
        used = *self._ratio, *weights, *self._problem.equalities, *given
        if any((np.abs(p.coefficients) < LEAST).any() for p in used):
            return None
        return checked(identity, self.sizes(within), wide)

    def _bound(self, value: Any) -> Bound | None:
        """The optimality conditions hold at a minimizer, which a compact set is sure to have."""
        is_assumed = self._problem is not self.scaled.problem and not self.scaled.is_compact
        if is_assumed and value == math.inf:
            return None
        subject = self.expectations or self.scaled.original
        return Bound(SEAL, subject, value, (ATTAINED,) if is_assumed else ())

    @cached_property
    def _problem(self) -> Problem:
        return (tightened(self.scaled) if self.is_tightened else None) or self.scaled.problem

    @cached_property
    def _ratio(self) -> tuple[Polynomial, Polynomial]:
        """D·p and D·q."""
        problem = self._problem
        D = (Polynomial.squared_norm(range(problem.count)) * (1 / self.softness) + 1) ** self.power
        p, q = (Polynomial(), ONE) if self.is_feasibility else (problem.objective, problem.divisor)
        return p * D, q * D

    def _weight(self, origin: Origin) -> PolynomialMatrix:
        g = self._problem.inequalities
        if len(origin) == 1 and origin[0] >= len(g):
            return self._problem.matrices[origin[0] - len(g)]
        return ((math.prod((g[k] for k in origin), start=ONE),),)
