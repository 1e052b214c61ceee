"""The one place where evidence becomes a status. It has no tuning constants, and never guesses.

A feasible point shows that the minimum is at most its value. A bound shows that it is at least
that much. If the two meet, the point is optimal. A poor search finds less evidence, which costs
an answer and never truth.
"""

import math
from bisect import insort
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float
from polyr1.support.arrays import Vector


def slack_of(tol: Fraction, value: Fraction, variation: Fraction) -> Fraction:
    """Return the gap that counts as closed: tol, relative above 1, and less if f hardly varies."""
    return tol * min(max(Fraction(1), abs(value)), variation)


def status_of(value: Any, bound: Any, slack: Fraction, has_ray: bool) -> str:
    """Compare the best value reached with the best lower bound, if there is one."""
    if has_ray:
        return "unbounded"
    if bound is None:
        return "undecided"
    if bound == math.inf:
        return "infeasible"
    return "optimal" if value <= bound + slack else "bound"


@dataclass(frozen=True, eq=False)
class Point:
    """A point that is feasible, or within its last digits of one where f is at most `value`."""

    exact: Sequence[Fraction]
    value: Fraction

    @cached_property
    def x(self) -> Vector:
        return np.array([clipped_float(c) for c in self.exact])


@dataclass(frozen=True, eq=False)
class Bound:
    """No feasible point has f below `value`, if the assumptions hold. Infinity means no point.

    `relaxation` is the solved relaxation that the bound came from, if it came from one.
    """

    value: Any
    relaxation: Any = None
    assumptions: Sequence[str] = ()


@dataclass(eq=False)
class Evidence:
    """What has been shown about one problem.

    Attributes:
        variation: About how much f varies. Where that is below 1, it tightens `tol`.
        points: Feasible points, best first.
        ray: A curve that is feasible for all large t, along which f falls without limit.
        complete: Points that include every minimizer.
    """

    problem: Problem
    tol: Fraction
    variation: Fraction = Fraction(1)
    points: list[Point] = field(default_factory=list)
    bounds: list[Bound] = field(default_factory=list)
    ray: dict[sympy.Symbol, sympy.Expr] | None = None
    complete: list[Point] | None = None

    def add_point(self, point: Point) -> bool:
        """Keep a point, unless it breaks integrality or a strict inequality."""
        if is_admitted := self.problem.admits(point.exact):
            insort(self.points, point, key=lambda point: point.value)
        return is_admitted

    @property
    def value(self) -> Any:
        """An upper bound on the minimum: f at the best feasible point."""
        return self.points[0].value if self.points else math.inf

    @property
    def bound(self) -> Bound | None:
        """The best bound. One that a point contradicts had an assumption that is false."""
        standing = [b for b in self.bounds if not b.assumptions or b.value <= self.value]
        return None if self.ray else max(reversed(standing), key=lambda b: b.value, default=None)

    @property
    def slack(self) -> Fraction:
        return slack_of(self.tol, self.value if self.points else Fraction(0), self.variation)

    @property
    def status(self) -> str:
        return status_of(self.value, self.bound and self.bound.value, self.slack, bool(self.ray))

    @property
    def is_settled(self) -> bool:
        return self.status not in ("bound", "undecided")

    @property
    def is_exhaustive(self) -> bool:
        return self.status == "optimal" and self.complete is not None
