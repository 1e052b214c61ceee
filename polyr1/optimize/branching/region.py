"""A part of the feasible set, and the ways to split it in two."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy

from polyr1.algebra.box import conditions_of, propagated
from polyr1.algebra.intervals import Box, Interval, is_bounded, is_empty, is_finite
from polyr1.algebra.polynomial import Polynomial, from_sympy
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import rounded_down
from polyr1.algebra.scaling import Scaling
from polyr1.support.arrays import Vector

BITS = 24  # of an interval's width, to which its long ends are rounded outward
MAX_FACTORED_TERMS, MAX_CURVED_TERMS = 12, 5


@dataclass(frozen=True, eq=False)
class Region:
    """The feasible points of a problem that lie in a box.

    `units` are the scales of the variables that the box leaves unbounded. `origin` is a point
    nearby, to which the polynomials are shifted exactly before they become floats.
    """

    problem: Problem
    box: Box
    units: Sequence[Fraction]
    origin: Sequence[Fraction] = ()

    @property
    def is_empty(self) -> bool:
        return is_empty(self.box)

    @cached_property
    def scaling(self) -> Scaling:
        """Floats that map a bounded interval into [-1, 1]. A fixed variable may have scale 0."""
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

    def narrowed(self, changed: set[int] | None = None, also: Sequence[Polynomial] = ()) -> Region:
        """Return the region in a tighter box, given further conditions g >= 0."""
        conditions = [*conditions_of(self.problem), *also]
        if changed is not None:  # the relaxation does that work faster for the long ones
            conditions = [
                g for g in conditions if g.degree == 1 or len(g.terms) <= MAX_CURVED_TERMS
            ]
        box = propagated(conditions, self.box, self.problem.integers, changed)
        return replace(self, box=box if is_empty(box) else [*map(_short, box)])

    def within(self, i: int, interval: Interval) -> Region:
        return replace(self, box=[*self.box[:i], interval, *self.box[i + 1 :]])


@dataclass(frozen=True)
class RangeSplit:
    """xᵢ <= at or xᵢ >= at; for an integer variable, xᵢ <= at or xᵢ >= at + 1."""

    variable: int
    at: Fraction

    def parts(self, region: Region) -> list[tuple[Region, set[int]]]:
        """Return the two regions, each with the variables that have changed."""
        i, (low, high) = self.variable, region.box[self.variable]
        above = self.at + (i in region.problem.integers)
        return [(region.within(i, part), {i}) for part in ((low, self.at), (above, high))]


@dataclass(frozen=True)
class ProductSplit:
    """p = 0 or q = 0, in place of an equality that is a multiple of p·q."""

    equality: Polynomial
    factors: tuple[Polynomial, Polynomial]

    def parts(self, region: Region) -> list[tuple[Region, set[int]]]:
        """Return the two regions, each with the variables that have changed."""
        problem = region.problem
        others = [h for h in problem.equalities if h is not self.equality]
        cases = (replace(problem, equalities=(*others, p)) for p in self.factors)
        return [(replace(region, problem=case), {*self.equality.variables}) for case in cases]


Split = RangeSplit | ProductSplit


@dataclass(frozen=True, eq=False)
class Relaxed:
    """What a relaxation shows of a region, and what it suggests.

    Attributes:
        bound: A sound lower bound, which is infinite if the region is empty.
        x: The mean of the moments, if there are any.
        branching_score: For each variable, how much of the gap its spread seems to cause.
    """

    bound: Any
    x: Vector | None = None
    branching_score: Vector | None = None


@lru_cache(maxsize=4096)
def factors_of(h: Polynomial) -> tuple[Polynomial, Polynomial] | None:
    """Return p and q with h = c·p·q, if h plainly is such a product."""
    if h.degree < 2:
        return None
    for i in sorted(h.variables):
        if all(i in word for word in h.terms):
            rest = {w[: w.index(i)] + w[w.index(i) + 1 :]: c for w, c in h.terms.items()}
            return Polynomial.variable(i), Polynomial(rest)
    if len(h.terms) > MAX_FACTORED_TERMS or not _may_factor(h):
        return None
    z = sympy.symbols(f"z:{max(h.variables) + 1}")
    parts = [p for p, power in sympy.factor_list(h.to_sympy(z))[1] for _ in range(power)]
    if len(parts) < 2:
        return None
    index = dict(zip(z, range(len(z))))
    return from_sympy(parts[0], index), from_sympy(sympy.Mul(*parts[1:]), index)


def _may_factor(h: Polynomial) -> bool:
    """A variable that occurs only in a linear term rules it out."""
    return h.variables == {i for word in h.terms if len(word) > 1 for i in word}


def _center_and_radius(interval: Interval, unit: Fraction) -> tuple[Fraction, Fraction]:
    low, high = interval
    if not is_bounded([interval]):
        return Fraction(float(next(filter(is_finite, interval), 0))), unit
    center = Fraction(float((low + high) / 2))
    radius = max(high - center, center - low)
    near = float(radius)
    return center, Fraction(near if near >= radius else math.nextafter(near, math.inf))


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
