"""Writing an objective p/q so that q is positive at every feasible point.

Then p/q >= γ is the same as p - γ·q >= 0, which every route can take (Jibetean and de Klerk, 2006).
The statement keeps q from 0, so it is enough that q >= 0. Its lower bound is the `floor`.
"""

import math
from dataclasses import replace
from fractions import Fraction

from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.signs import signed_part
from polyr1.verify.evidence import Bound
from polyr1.verify.seal import SEAL


class Divisor:
    """The problem of minimizing ±q, or q times the part of it that carries its sign."""

    def __init__(self, ratio: Problem, sign: int = 0) -> None:
        self._ratio, self._is_nonnegative = ratio, not sign
        self.factor: Polynomial = (
            ONE * Fraction(sign) if sign else signed_part(ratio.divisor, ratio)
        )
        alone = replace(ratio, objective=ratio.divisor * self.factor, strict=())
        self.problem = replace(alone, divisor=ONE, floor=Fraction(1))

    def emptiness(self, bound: Bound) -> Bound | None:
        """Pass on a bound that shows that no point is feasible."""
        is_empty = bound.about(self.problem) == math.inf
        return Bound(SEAL, self._ratio.statement, math.inf) if is_empty else None

    def expanded(self, bound: Bound | None = None) -> Problem | None:
        """Return the ratio with this problem's objective as its divisor, if that is nonnegative."""
        floor = bound.about(self.problem) if bound else Fraction(-1)
        if floor < 0 and not self._is_nonnegative:
            return None
        ratio, floor = self._ratio, Fraction(min(max(floor, 0), 10**100))
        p, q = ratio.objective * self.factor, self.problem.objective
        return replace(ratio, objective=p, divisor=q, floor=floor).stated_as(ratio.statement)
