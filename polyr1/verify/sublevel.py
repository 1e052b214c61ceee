"""A box around a sublevel set: the feasible points at which f is at most some level.

Outside it, f is above the level. So a bound inside it, cut off at the level, holds everywhere.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from polyr1.algebra.box import propagated
from polyr1.algebra.intervals import LINE, Box, is_empty, square_root_above
from polyr1.algebra.polynomial import ONE, Polynomial, require_exact
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.verify.evidence import Bound
from polyr1.verify.seal import SEAL, Verified


@dataclass(frozen=True, eq=False)
class Sublevel(Verified):
    """The box, in the variables z of a scaled problem. The level is in the user's units."""

    scaled: Scaled
    level: Any
    box: Box

    def bound(self) -> Bound:
        """Return the level as a bound if the box is empty, and else no finite bound."""
        return Bound(SEAL, self.scaled.original, self.level if is_empty(self.box) else -math.inf)

    def within(self, other: Sublevel) -> Sublevel:
        """Intersect the box with another for the same problem, at the lower of their levels."""
        if other.scaled.original is not self.scaled.original:
            raise ValueError("the box belongs to another problem")
        outer = self.scaled.scaling.box_in_z(other.scaled.scaling.box_in_x(other.box))
        box = [(max(a, c), min(b, d)) for (a, b), (c, d) in zip(self.box, outer)]
        return _narrowed(self.scaled, min(self.level, other.level), box)


def sublevel(scaled: Scaled, level: Any) -> Sublevel:
    """Enclose a sublevel set by intervals. For an infinite level, it is the feasible set."""
    return _narrowed(scaled, level, scaled.intervals)


class Farthest:
    """The problem of finding the point of a sublevel set that is farthest from z = 0."""

    def __init__(self, scaled: Scaled, level: Fraction) -> None:
        self._outer, self._level, n = scaled, level, scaled.problem.count
        inequalities = (*scaled.problem.inequalities, _no_worse(scaled, level))
        objective = -Polynomial.squared_norm(range(n))
        problem = replace(scaled.problem, objective=objective, inequalities=inequalities)
        self.scaled = Scaled(replace(problem, divisor=ONE, floor=Fraction(1)), Scaling.identity(n))

    def sublevel(self, bound: Bound) -> Sublevel:
        """Return the cube around the ball that a bound on -‖z‖² gives."""
        interval = LINE
        if (least := bound.about(self.scaled.original)) > -math.inf:
            square = Fraction(max(-least, 0))
            radius = Fraction(math.ceil(256 * square_root_above(square)), 256)
            interval = -radius, radius
        return Sublevel(SEAL, self._outer, self._level, [interval] * self.scaled.problem.count)


def _no_worse(scaled: Scaled, level: Fraction) -> Polynomial:
    require_exact(level)
    return scaled.problem.divisor * scaled.exact_from_user(level) - scaled.problem.objective


def _narrowed(scaled: Scaled, level: Any, box: Box) -> Sublevel:
    if level < math.inf:
        box = propagated([_no_worse(scaled, level), *scaled.problem.nonnegative], box)
    return Sublevel(SEAL, scaled, level, box)
