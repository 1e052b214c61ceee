"""The four things that can be shown about a problem. Each says which problem it speaks of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float
from polyr1.support.arrays import Vector
from polyr1.verify.seal import Verified


@dataclass(frozen=True, eq=False)
class Guess:
    """A proposal for a point: a center, or a common zero of some polynomials next to it.

    Attributes:
        level: The polynomials. The coordinates that are not `pinned` may move to meet them.
        scales: The units of the coordinates.
        chart: If given, the problem's variables are these polynomials in the coordinates.
    """

    center: Sequence[Any]
    level: Sequence[Polynomial] = ()
    pinned: Sequence[int] = ()
    scales: Vector | None = None
    chart: Sequence[Polynomial] | None = None


@dataclass(frozen=True, eq=False)
class Point(Verified):
    """A feasible point at which f is at most `value`. `exact` is that point, to its last digits."""

    subject: Problem
    exact: Sequence[Fraction]
    value: Fraction
    guess: Guess

    @cached_property
    def x(self) -> Vector:
        return np.array([clipped_float(c) for c in self.exact])


@dataclass(frozen=True, eq=False)
class Bound(Verified):
    """No feasible point has f below `value`, if the assumptions hold. Infinity means no point."""

    subject: object
    value: Any
    assumptions: tuple[str, ...] = ()

    def about(self, subject: object) -> Any:
        """Return the value, for use in an argument about that subject that assumes nothing."""
        if self.subject is not subject or self.assumptions:
            raise ValueError("the bound speaks of another problem, or rests on an assumption")
        return self.value


@dataclass(frozen=True, eq=False)
class Ray(Verified):
    """A curve in t and 1/t that is feasible for all large t, along which f falls without limit."""

    subject: Problem
    curve: Sequence[Polynomial]


@dataclass(frozen=True, eq=False)
class AllMinimizers(Verified):
    """Points that include every minimizer."""

    subject: Problem
    points: Sequence[Point]
