"""The one place where evidence becomes a status. It has no tuning constants, and never guesses.

Each piece of evidence was shown where it was made:

- a point, in `verify/existence.py`;
- a bound, in `verify/identity.py`, in `regions/` for each region of a cover, or in rational
  arithmetic;
- a curve along which f falls, in `optimize/points/rays.py`;
- that a list of minimizers is complete, in `strategy/listing.py` or `optimize/strategy/univariate.py`.

A poor strategy hands in less of it. That costs an answer, and never truth.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import sympy

from polyr1.moment.solution import MomentSolution
from polyr1.optimize.points.feasible import Point, Points


def slack_of(tol: Fraction, value: Fraction, variation: Fraction) -> Fraction:
    """Return the gap that counts as closed: tol, relative above 1, and less if f hardly varies."""
    return tol * min(max(Fraction(1), abs(value)), variation)


def status_of(value: Any, bound: Any, slack: Fraction, is_falling: bool) -> str:
    """Compare the best value reached with the best lower bound, if there is one."""
    if is_falling:
        return "unbounded"
    if bound is None:
        return "undecided"
    if bound == math.inf:
        return "infeasible"
    return "optimal" if value <= bound + slack else "bound"


@dataclass(frozen=True, eq=False)
class Bound:
    """No feasible point has f below `value`, if the assumptions hold. Infinity means no point."""

    value: Any
    relaxation: MomentSolution | None = None
    assumptions: Sequence[str] = ()


@dataclass(eq=False)
class Evidence:
    """What has been shown about one problem.

    Attributes:
        variation: About how much f varies. Where that is below 1, it tightens `tol`.
        ray: A curve that is feasible for all large t, along which f falls without limit.
        complete: Points that include every minimizer.
    """

    points: Points
    tol: Fraction
    variation: Fraction = Fraction(1)
    bounds: list[Bound] = field(default_factory=list)
    ray: dict[sympy.Symbol, sympy.Expr] | None = None
    complete: list[Point] | None = None

    @property
    def value(self) -> Any:
        """An upper bound on the minimum: f at the best feasible point."""
        return self.points.best.value if self.points.best else math.inf

    @property
    def bound(self) -> Bound | None:
        """The best bound. One that a point contradicts had an assumption that is false."""
        standing = [b for b in self.bounds if not b.assumptions or b.value <= self.value]
        return None if self.ray else max(reversed(standing), key=lambda b: b.value, default=None)

    @property
    def slack(self) -> Fraction:
        value = self.points.best.value if self.points.best else Fraction(0)
        return slack_of(self.tol, value, self.variation)

    @property
    def status(self) -> str:
        return status_of(self.value, self.bound and self.bound.value, self.slack, bool(self.ray))

    @property
    def is_settled(self) -> bool:
        return self.status not in ("bound", "undecided")

    @property
    def is_exhaustive(self) -> bool:
        return self.status == "optimal" and self.complete is not None

    @property
    def solutions(self) -> list[Point]:
        """The known points that meet the bound."""
        if self.status != "optimal" or self.bound is None:
            return []
        listed = self.complete or self.points.minimizers(self.slack / 10)
        return [point for point in listed if point.value <= self.bound.value + self.slack]
