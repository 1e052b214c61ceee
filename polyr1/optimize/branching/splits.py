"""Choosing how to split a region. Any split covers it, so these are only guesses."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from polyr1.algebra.box import float_ends
from polyr1.algebra.intervals import is_finite
from polyr1.algebra.polynomial import ONE, Polynomial, factors
from polyr1.exact.identity import Split
from polyr1.sdp.linear import Vertex
from polyr1.support.arrays import Vector
from polyr1.verify.evidence import Bound
from polyr1.verify.regions import Subproblem

MET = 1e-6  # in scaled units, how near a factor is to 0, or an integer to a whole number
MIDDLE = 0.7  # a range is cut within this share of its radius from the center
THIN = 1e-9  # an interval this short, relative to its variable's scale, is not cut again


@dataclass(frozen=True, eq=False)
class Relaxed:
    """What a relaxation shows of a region, and what it suggests.

    Attributes:
        bound: A lower bound, which is infinite if the region is empty. It only guides the search.
        x: The mean of the moments, if there are any.
        branching_score: For each variable, how much of the gap its spread seems to cause.
        cost: An estimate of what the relaxation took.
        vertices: The optima of its linear programs by their shapes, as starts for its parts.
        evidence: The bound as the gate verified it.
    """

    bound: Any
    x: Vector | None = None
    branching_score: Vector | None = None
    cost: float = 0.001
    vertices: dict[tuple[int, int], Vertex] = field(default_factory=dict)
    evidence: Bound | None = None


def chosen_split(
    region: Subproblem, relaxed: Relaxed, best: Vector | None = None, far: float = 1e-3
) -> Split | None:
    """Split a product that the mean breaks, or else the variable with the top branching score.

    `far` weighs the unbounded variables.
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
    lows, highs = float_ends(region.box)
    is_inside = best is not None and (lows <= best).all() and (best <= highs).all()
    if not region.is_bounded[i]:
        out = abs(center - float(region.origin[i] if region.origin else 0)) / 2
        reach = max(2 * abs(mean - center), radius, out) if is_finite(low) or is_finite(high) else 0
        at, digits = center + (reach if high == math.inf else -reach), 1
    elif is_inside and best is not None and abs(best[i] - center) < 0.9 * radius:
        at, digits = best[i], 9
    else:
        at, digits = center + MIDDLE * np.clip(mean - center, -radius, radius), 2
    return round(Fraction(at), digits - math.floor(math.log10(radius)))
