"""Spatial branch and bound: regions that cover the feasible set, each with its own bound.

A route chooses the splits and bounds each region. The regions themselves are made here, so they
always cover the points at which f is at most the level that they were narrowed by.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from polyr1.algebra.box import conditions_of, propagated, proven_box, sides
from polyr1.algebra.intervals import Box, Interval, is_bounded, is_empty, is_finite
from polyr1.algebra.irrational import lower
from polyr1.algebra.polynomial import ONE, Polynomial, require_exact
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import rounded_down
from polyr1.algebra.scaling import Scaling
from polyr1.exact.identity import Split
from polyr1.support.arrays import Vector
from polyr1.verify.evidence import Bound
from polyr1.verify.seal import SEAL
from polyr1.verify.tree import Tree

BITS = 24  # of an interval's width, to which its long ends are rounded outward
FEW_TERMS = 5  # of a nonlinear constraint that is worth narrowing each part by

Note = TypeVar("Note")


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The feasible points of a problem that lie in a box.

    `units` are the scales of the variables that the box leaves unbounded. `origin` is a point
    nearby, to which the polynomials are shifted exactly before they become floats.
    """

    problem: Problem
    box: Box
    units: Sequence[Fraction]
    origin: Sequence[Fraction] = ()

    @cached_property
    def scaling(self) -> Scaling:
        """Floats that map a bounded interval into [-1, 1]. A fixed variable may have scale 0."""
        require_exact(*self.origin)
        if len(self.units) != len(self.box) or min(self.units) <= 0:
            raise ValueError("each variable needs a positive unit")
        return Scaling(*zip(*map(_center_and_radius, self.box, self.units)))

    @cached_property
    def is_bounded(self) -> Vector:
        """For each variable, whether |z| <= 1."""
        return np.array([is_bounded([interval]) for interval in self.box])

    def reach(self, i: int) -> tuple[float, float]:
        """Return floats a and b with -a <= zᵢ <= b."""
        if self.is_bounded[i]:
            return 1.0, 1.0
        shift, scale, (low, high) = self.scaling.shift[i], self.scaling.scale[i], self.box[i]
        below = -rounded_down((low - shift) / scale) if is_finite(low) else math.inf
        return below, -rounded_down((shift - high) / scale) if is_finite(high) else math.inf

    @cached_property
    def in_cube(self) -> Problem:
        """The problem on a bounded region, in its variables z, which lie in [-1, 1]."""
        if not self.is_bounded.all():
            raise ValueError("the region is not bounded")
        moved = self.problem.mapped(self.scaling.in_z)
        kept = [g for g in moved.inequalities if 2 * g[()] < sum(map(abs, g.terms.values()))]
        if self.problem.integers and moved.divisor.degree:  # the floor may fail between integers
            kept.append(moved.divisor - moved.floor)
        if not moved.divisor.degree and moved.divisor[()] <= 0:  # it is positive at feasible points
            moved, kept = replace(moved, divisor=ONE), [-ONE]
        kept += sides([(Fraction(-1), Fraction(1))] * moved.count)
        return replace(moved, inequalities=(*kept,), equalities=(*filter(None, moved.equalities),))

    def bound_in_cube(self, bound: Bound) -> Bound:
        return Bound(SEAL, self, bound.about(self.in_cube))

    def evident_bound(self) -> Bound | None:
        """Return the bound of a region that is empty, or is a single point."""
        if is_empty(self.box):
            return Bound(SEAL, self, math.inf)
        if any(low != high for low, high in self.box):
            return None
        x = [low for low, _ in self.box]
        value = lower(self.problem.value(x)) if self.problem.is_feasible(x) else math.inf
        return Bound(SEAL, self, value)

    def narrowed(self, level: Any, changed: set[int] | None = None) -> Subproblem:
        """Return the region in a tighter box, by the constraints and by f <= level."""
        problem, conditions = self.problem, [*conditions_of(self.problem)]
        if level < math.inf:
            require_exact(level)
            conditions.append(problem.divisor * level - problem.objective)
        if changed is not None:  # the relaxation does that work faster for the long ones
            conditions = [g for g in conditions if g.degree == 1 or len(g.terms) <= FEW_TERMS]
        box = propagated(conditions, self.box, problem.integers, changed)
        return replace(self, box=box if is_empty(box) else [*map(_short, box)])

    def parts(self, split: Split) -> list[Subproblem]:
        """Return the two cases. An equality that was factored becomes 0, and keeps its number."""
        first, second = split.cases
        require_exact(first, second)
        if split.equality is not None:
            kept = [*self.problem.equalities]
            if first * second != kept[split.equality]:
                raise ValueError("the factors are not those of the equality")
            kept[split.equality] = Polynomial()
            cases = (replace(self.problem, equalities=(*kept, h)) for h in split.cases)
            return [replace(self, problem=case) for case in cases]
        i, cut, (low, high) = min(first.variables), first[()], self.box[min(first.variables)]
        is_whole = split.kind == "integer" and i in self.problem.integers and cut.denominator == 1
        halves = (low, cut), (cut + is_whole, high)
        return [replace(self, box=[*self.box[:i], half, *self.box[i + 1 :]]) for half in halves]


class Cover(Tree[tuple[Subproblem, Note | None]]):
    """The tree of regions. `assess` returns a region's bound, and a note of the route's own."""

    def __init__(
        self, problem: Problem, units: Sequence[Fraction], origin: Sequence[Fraction], level: Any
    ) -> None:
        self._problem, self._level = problem, level
        root = Subproblem(problem, proven_box(problem), units, origin).narrowed(level)
        super().__init__(-math.inf, (root, None))

    @property
    def bound(self) -> Bound:
        return Bound(SEAL, self._problem, min(self.least, self._level))

    def close(self) -> None:
        self._close(-math.inf)

    def branch(
        self,
        split: Split | None,
        level: Any,
        assess: Callable[[Subproblem], tuple[Bound | None, Note]],
    ) -> None:
        """Replace the lowest region by its parts, or without a split only assess it."""
        parts, self._level = [self.lowest.part[0]], min(self._level, level)
        if split:
            changed = {i for p in split.polynomials for i in p.variables}
            parts = [part.narrowed(level, changed) for part in parts[0].parts(split)]
        found = [(part, *assess(part)) for part in parts]
        self._branch([(b.about(part) if b else -math.inf, (part, note)) for part, b, note in found])


def _center_and_radius(interval: Interval, unit: Fraction) -> tuple[Fraction, Fraction]:
    low, high = interval
    if not is_bounded([interval]):
        return Fraction(float(next(filter(is_finite, interval), 0))), unit
    center = Fraction(float((low + high) / 2))
    return center, -Fraction(rounded_down(min(center - high, low - center)))


def _short(interval: Interval) -> Interval:
    low, high = interval
    if not is_bounded([interval]) or low == high:
        return interval
    step = Fraction(2) ** (math.frexp(high - low)[1] - BITS)
    limit = max(step.denominator, 10**6)
    return (
        low if low.denominator <= limit else low // step * step,
        high if high.denominator <= limit else -(-high // step) * step,
    )
