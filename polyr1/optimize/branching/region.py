"""A part of the feasible set, and how to split it in two."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from polyr1.algebra.box import conditions_of, float_ends, propagated
from polyr1.algebra.intervals import Box, Interval, is_bounded, is_empty, is_finite
from polyr1.algebra.polynomial import ONE, Polynomial, factors
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import rounded_down
from polyr1.algebra.scaling import Scaling
from polyr1.exact.identity import Split
from polyr1.sdp.linear import Vertex
from polyr1.support.arrays import Vector

BITS = 24  # of an interval's width, to which its long ends are rounded outward
MAX_CURVED_TERMS = 5  # of a nonlinear constraint that is worth narrowing each part by
MET = 1e-6  # in scaled units, how near a factor is to 0, or an integer to a whole number
MIDDLE = 0.7  # a range is cut within this share of its radius from the center
THIN = 1e-9  # an interval this short, relative to its variable's scale, is not cut again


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

    @property
    def is_empty(self) -> bool:
        return is_empty(self.box)

    @property
    def is_point(self) -> bool:
        return all(low == high for low, high in self.box)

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

    def narrowed(
        self, changed: set[int] | None = None, also: Sequence[Polynomial] = ()
    ) -> Subproblem:
        """Return the region in a tighter box, given further conditions g >= 0."""
        conditions = [*conditions_of(self.problem), *also]
        if changed is not None:  # the relaxation does that work faster for the long ones
            conditions = [
                g for g in conditions if g.degree == 1 or len(g.terms) <= MAX_CURVED_TERMS
            ]
        box = propagated(conditions, self.box, self.problem.integers, changed)
        return replace(self, box=box if is_empty(box) else [*map(_short, box)])

    def parts(self, split: Split) -> list[Subproblem]:
        """Return the two cases. An equality that was factored becomes 0, and keeps its number."""
        if split.equality is not None:
            kept = [*self.problem.equalities]
            kept[split.equality] = Polynomial()
            cases = (replace(self.problem, equalities=(*kept, h)) for h in split.cases)
            return [replace(self, problem=case) for case in cases]
        below, above = split.cases
        (i,) = below.variables
        halves = (self.box[i][0], below[()]), (-above[()], self.box[i][1])
        return [replace(self, box=[*self.box[:i], half, *self.box[i + 1 :]]) for half in halves]


@dataclass(frozen=True, eq=False)
class Relaxed:
    """What a relaxation shows of a region, and what it suggests.

    Attributes:
        bound: A lower bound, which is infinite if the region is empty.
        x: The mean of the moments, if there are any.
        branching_score: For each variable, how much of the gap its spread seems to cause.
        cost: An estimate of what the relaxation took.
        vertices: The optima of its linear programs by their shapes, as starts for its parts.
    """

    bound: Any
    x: Vector | None = None
    branching_score: Vector | None = None
    cost: float = 0.001
    vertices: dict[tuple[int, int], Vertex] = field(default_factory=dict)


def chosen_split(
    region: Subproblem, relaxed: Relaxed, best: Vector | None = None, far: float = 1e-3
) -> Split | None:
    """Split a product that the mean breaks, or else the variable with the top branching score.

    Any split covers the region, so this is only a guess. `far` weighs the unbounded variables.
    """
    scaling, problem, score = region.scaling, region.problem, relaxed.branching_score
    x = scaling.shifts if relaxed.x is None else relaxed.x
    widths = scaling.scales / np.array(region.units, dtype=float)
    score = widths * region.is_bounded if score is None else score
    factored = enumerate(map(factors_of, problem.equalities))
    products = [Split("product", pair, k) for k, pair in factored if pair]
    misses = [min(_distance(p, x, scaling.scales) for p in split.cases) for split in products]
    if products and max(misses) > MET:
        return products[int(np.argmax(misses))]
    fractions = np.abs(x - np.round(x)) * np.isin(np.arange(problem.count), [*problem.integers])
    if fractions.max() > MET:
        scores = fractions * (score + score.max() / 10 + 1e-12)
    else:
        scores = (score + 1e-12 * widths) * (widths > THIN)
        if products and (relaxed.x is None or not region.is_bounded[np.argmax(scores)]):
            return products[0]
        scores *= np.where(region.is_bounded, 1, far)
    if not scores[i := int(np.argmax(scores))] > 0:
        return None
    kind = "integer" if i in problem.integers else "sign"
    return Split(kind, (-Polynomial.variable(i) + _cut(region, i, x[i], best),))


@lru_cache(maxsize=4096)
def factors_of(h: Polynomial) -> tuple[Polynomial, Polynomial] | None:
    """Return p and q with h = p·q, if h is such a product."""
    # A variable that occurs only in a linear term rules it out.
    if h.degree < 2 or h.variables != {i for word in h.terms if len(word) > 1 for i in word}:
        return None
    constant, powers = factors(h)
    first, *others = (p for p, power in powers for _ in range(power))
    return (first, math.prod(others, start=ONE * constant)) if others else None


def _distance(p: Polynomial, x: Vector, scales: Vector) -> float:
    size = sum(abs(c) * max(scales[[*word]]) for word, c in p.terms.items() if word)
    return abs(float(p(x.tolist()))) / size if size else math.inf


def _cut(region: Subproblem, i: int, mean: float, best: Vector | None) -> Fraction:
    """Cut at the best point, where the products are then exact, or at a decimal near the mean."""
    (low, high), center, radius = region.box[i], region.scaling.shifts[i], region.scaling.scales[i]
    if i in region.problem.integers:
        return Fraction(min(max(math.floor(mean), low), high - 1))
    lower, upper = float_ends(region.box)
    is_inside = best is not None and (lower <= best).all() and (best <= upper).all()
    if not region.is_bounded[i]:
        out = abs(center - float(region.origin[i] if region.origin else 0)) / 2
        reach = max(2 * abs(mean - center), radius, out) if is_finite(low) or is_finite(high) else 0
        at, digits = center + (reach if high == math.inf else -reach), 1
    elif is_inside and best is not None and abs(best[i] - center) < 0.9 * radius:
        at, digits = best[i], 9
    else:
        at, digits = center + MIDDLE * np.clip(mean - center, -radius, radius), 2
    return round(Fraction(at), digits - math.floor(math.log10(radius)))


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
