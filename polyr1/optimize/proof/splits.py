"""Choosing how a proof splits a region. Any choice covers it, so these are only guesses."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np

from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.scaling import unit_of
from polyr1.exact.identity import Split
from polyr1.optimize.branching.region import factors_of
from polyr1.optimize.proof.cell import Cell
from polyr1.optimize.proof.leaves import Combinations
from polyr1.support.arrays import Vector

MET = 1e-6  # in the region's units, how near a constraint is to 0, or a mean to a whole number
EXTREME = 1e12  # no range is cut that is this much shorter, or farther out, than its scale
MIDDLE = 0.7  # a range is cut within this share of its width, around the center


def chosen_split(terms: Combinations, moments: Mapping[Word, float] | None) -> Split | None:
    """Split a product that the mean breaks, or else the variable with the top score."""
    cell, count = terms.cell, terms.cell.problem.count
    z = np.array([(moments or {}).get((i,), 0.5) for i in range(count)])
    products = {split: _miss(cell, split, z) for split in _products(cell)}
    worst = max(products, key=lambda split: products[split], default=None)
    if worst and (moments is None or products[worst] > MET):
        return worst
    widths = np.abs(cell.scaling.scales) / np.array(cell.units, dtype=float)
    is_open = (widths > 1 / EXTREME) & (widths < EXTREME)
    is_boxed = np.isin(np.arange(count), [*cell.ceilings])
    branching_score = _branching_scores(terms, moments, z) * is_open
    x, is_whole = cell.scaling.to_x(z), np.isin(np.arange(count), [*cell.problem.integers])
    fractions = np.abs(x - np.round(x)) * is_whole * is_open
    if moments is None:
        # The tail that was cut off least often comes first, so that none is chased for ever.
        scores = (branching_score > 0) * np.where(
            is_boxed, widths / EXTREME**2, 1 / (widths + 1 / EXTREME)
        )
    elif fractions.max(initial=0) > MET:
        scores = fractions * (branching_score + branching_score.max() / 10 + 1e-12)
    else:
        scores = branching_score * np.sqrt(np.minimum(widths, 1 / (widths + 1 / EXTREME)))
    if not scores.any():
        return worst
    i = int(np.argmax(scores))
    return _cut(cell, i, z[i])


def _products(cell: Cell) -> Iterator[Split]:
    for k, h in enumerate(cell.problem.equalities):
        if k not in cell.factored and cell.equalities[k][0] and (factors := factors_of(h)):
            (p, q), word = factors, next(iter(h.terms))
            yield Split("product", (p * (h[word] / (p * q)[word]), q), k)


def _miss(cell: Cell, split: Split, z: Vector) -> float:
    return min(
        abs(float(p(z.tolist()))) / float(unit_of(p)) for p in map(cell.scaling.in_z, split.cases)
    )


def _branching_scores(
    terms: Combinations, moments: Mapping[Word, float] | None, z: Vector
) -> Vector:
    """Blame each variable for the monomials whose moments gain on the products of the means."""
    branching_score, equalities = np.zeros(len(z)), [h for h, _ in terms.cell.equalities]
    for p in terms.polynomials:
        value, is_equality = p(z.tolist()), p in equalities
        is_broken = value < -MET or (value > MET and is_equality)
        weight = 1 if p is terms.target or is_broken else 1e-3
        for word, c in p.terms.items():
            if len(word) > 1:
                rise = c * (moments.get(word, 0) - z[[*word]].prod()) if moments else 0
                gain = abs(rise) if is_equality else max(-rise if p is terms.target else rise, 0)
                branching_score[[*word]] += weight * (gain + abs(c) / EXTREME)
    return branching_score


def _cut(cell: Cell, i: int, mean: float) -> Split:
    """Cut a range near the mean, a half-line well beyond it, and the whole line at 0."""
    (low, high), shift, scale = cell.box[i], cell.scaling.shift[i], cell.scaling.scale[i]
    if i in cell.problem.integers:
        x = shift + scale * Fraction(mean if i in cell.ceilings else max(mean, 0.5))
        k = math.floor(min(max(math.floor(x), low), high - 1))
        return Split("integer", (-Polynomial.variable(i) + Fraction(k),))
    if i in cell.ceilings:
        z = 0.5 + MIDDLE * (min(max(mean, 0), 1) - 0.5)
    else:
        z = min(max(2 * mean, 1), 100) if i in cell.floors else 0
    step = Fraction(10) ** math.floor(math.log10(abs(scale) / 20))
    at = round((shift + scale * Fraction(z)) / step) * step
    return Split("sign", (-Polynomial.variable(i) + at,))
