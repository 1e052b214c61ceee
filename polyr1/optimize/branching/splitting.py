"""Choosing how to split a region. Any choice covers it, so these are only guesses."""

import math
from fractions import Fraction

import numpy as np

from polyr1.algebra.box import float_ends
from polyr1.algebra.polynomial import Polynomial
from polyr1.optimize.branching.region import (
    ProductSplit,
    RangeSplit,
    Region,
    Relaxed,
    Split,
    factors_of,
)
from polyr1.support.arrays import Vector

MET = 1e-6  # in scaled units, how near a factor is to 0, or an integer to a whole number
MIDDLE = 0.7  # a range is cut within this share of its radius from the center
THIN = 1e-9  # an interval this short, relative to its variable's scale, is not cut again


def chosen_split(region: Region, relaxed: Relaxed, best: Vector | None) -> Split | None:
    """Return a product that the mean breaks, or else the variable with the top score."""
    scaling, problem = region.scaling, region.problem
    x = scaling.shifts if relaxed.x is None else relaxed.x
    widths = scaling.scales / np.array(region.units, dtype=float)
    branching_score = (
        widths * region.is_bounded if relaxed.branching_score is None else relaxed.branching_score
    )
    products = [ProductSplit(h, factors) for h in problem.equalities if (factors := factors_of(h))]
    misses = [min(_distance(p, x, scaling.scales) for p in split.factors) for split in products]
    if products and max(misses) > MET:
        return products[int(np.argmax(misses))]
    is_whole = np.isin(np.arange(problem.count), [*problem.integers])
    fractions = np.abs(x - np.round(x)) * is_whole
    if fractions.max() > MET:
        scores = fractions * (branching_score + branching_score.max() / 10 + 1e-12)
    else:
        scores = (branching_score + 1e-12 * widths) * (widths > THIN)
        if products and (relaxed.x is None or not region.is_bounded[np.argmax(scores)]):
            return products[0]
        scores *= np.where(region.is_bounded, 1, 1e-3)
    i = int(np.argmax(scores))
    return RangeSplit(i, _cut(region, i, x[i], best)) if scores[i] > 0 else None


def _distance(p: Polynomial, x: Vector, scales: Vector) -> float:
    size = sum(abs(c) * max(scales[[*word]]) for word, c in p.terms.items() if word)
    return abs(float(p(x.tolist()))) / size if size else math.inf


def _cut(region: Region, i: int, mean: float, best: Vector | None) -> Fraction:
    """Cut at the best point, where the products are then exact, or else near the mean."""
    (low, high), center, radius = region.box[i], region.scaling.shifts[i], region.scaling.scales[i]
    if i in region.problem.integers:
        return Fraction(min(max(math.floor(mean), low), high - 1))
    if not region.is_bounded[i]:
        reach = max(2 * abs(mean - center), radius)
        return Fraction(center + (reach if high == math.inf else -reach))
    lower, upper = float_ends(region.box)
    is_inside = best is not None and (lower <= best).all() and (best <= upper).all()
    if is_inside and best is not None and abs(best[i] - center) < 0.9 * radius:
        return Fraction(best[i])
    step = Fraction(2) ** (math.frexp(radius)[1] - 10)
    return round(Fraction(center + MIDDLE * np.clip(mean - center, -radius, radius)) / step) * step
