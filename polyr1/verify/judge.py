"""The one place where evidence about a problem becomes a status.

A feasible point shows that the minimum is at most its value. A bound shows that it is at least
that much. If the two meet, the point is optimal. A poor search finds less evidence, which costs
an answer and never truth.
"""

import math
from bisect import insort
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float, rounded_down
from polyr1.verify.evidence import AllMinimizers, Bound, Point, Ray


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


class Evidence:
    """What has been shown about one problem.

    Attributes:
        variation: About how much f varies. It can only tighten `tol`.
    """

    def __init__(self, problem: Problem, tol: Fraction) -> None:
        self.problem, self.tol, self.variation = problem, tol, Fraction(1)
        self._points: list[Point] = []
        self._bounds: list[Bound] = []
        self._ray: Ray | None = None
        self._all: AllMinimizers | None = None

    def add(self, *pieces: Point | Bound | Ray | AllMinimizers | None) -> None:
        for piece in filter(None, pieces):
            # Bounds take the divisor to be positive. Until it is, only `Divisor.emptiness` counts.
            is_early = isinstance(piece, Bound) and self.problem.floor < 0
            if piece.subject is not (self.problem.statement if is_early else self.problem):
                raise ValueError("the evidence speaks of another problem")
            if isinstance(piece, Point):
                insort(self._points, piece, key=lambda point: point.value)
            elif isinstance(piece, Bound):
                self._bounds.append(piece)
            elif isinstance(piece, Ray):
                self._ray = piece
            elif isinstance(piece, AllMinimizers):
                self._all = piece

    @property
    def points(self) -> Sequence[Point]:
        """The feasible points, best first."""
        return self._points

    @property
    def value(self) -> Any:
        """An upper bound on the minimum: f at the best feasible point."""
        return self._points[0].value if self._points else math.inf

    @property
    def bound(self) -> Bound | None:
        """The best bound. One that a point or a ray contradicts had an assumption that is false."""
        standing = [b for b in self._bounds if -math.inf < b.value <= self.value]
        return None if self._ray else max(reversed(standing), key=lambda b: b.value, default=None)

    @property
    def ray(self) -> Ray | None:
        return self._ray

    @property
    def all_minimizers(self) -> AllMinimizers | None:
        return self._all

    @property
    def slack(self) -> Fraction:
        return slack_of(self.tol, self.value if self._points else Fraction(0), self.variation)

    @property
    def status(self) -> str:
        return status_of(self.value, self.bound and self.bound.value, self.slack, bool(self._ray))

    @property
    def status_in_floats(self) -> str:
        """The status that the reported floats bear out. They cannot meet a tol below round-off."""
        if self.status != "optimal" or self.bound is None:
            return self.status
        value, bound = Fraction(clipped_float(self.value)), rounded_down(self.bound.value)
        return "optimal" if value - self.tol * max(Fraction(1), abs(value)) <= bound else "bound"

    @property
    def is_settled(self) -> bool:
        return self.status not in ("bound", "undecided")

    @property
    def is_exhaustive(self) -> bool:
        return self.status == "optimal" and self._all is not None
