"""A region's bound from multipliers for the rows of `rlt.py`.

For multipliers λ of the right signs, f = Σ λ·row + r with every λ·row >= 0 on the region. So the
least value of r in the region's box is a bound, whatever the solver did (Neumaier and Shcherbina,
2004). With 0 in place of f, a positive bound shows that the region is empty, as in Farkas's lemma.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from polyr1.algebra.intervals import highest
from polyr1.algebra.linear import Span
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.round_off import UNDERFLOW
from polyr1.support.arrays import EPSILON, SAFETY, Vector
from polyr1.support.resources import Deadline
from polyr1.verify.evidence import Bound
from polyr1.verify.rlt import System
from polyr1.verify.seal import SEAL

NEGLIGIBLE = 1e-7  # a reduced cost this small is made exactly 0, by changing the multipliers


def linear_bound(system: System, multipliers: Vector) -> Bound:
    """Return the bound on f. It may be minus infinity."""
    return Bound(SEAL, system.products.region, _least(system, True, multipliers))


def linear_refutation(system: System, multipliers: Vector) -> Bound | None:
    is_empty = _least(system, False, multipliers) > 0
    return Bound(SEAL, system.products.region, math.inf) if is_empty else None


def _least(system: System, has_cost: bool, multipliers: Vector) -> Any:
    products, A, sizes = system.products, system.rows.A, np.abs(multipliers)
    if (multipliers[~system.is_equality] < 0).any() or not np.isfinite(multipliers).all():
        return -math.inf
    if not products.region.is_bounded.all():
        return _exact_bound(system, has_cost, multipliers)
    f = products.objective
    c, own = has_cost * f.A.toarray()[0], has_cost * f.rounding_error[0]
    r, (i, j) = c - A.T @ multipliers, products.pairs
    terms = np.abs(c).sum() + sizes @ abs(A).sum(axis=1)
    round_off = (np.count_nonzero(sizes) + 4) * EPSILON * terms + UNDERFLOW
    falls = np.where(i == j, np.maximum(-r, 0), np.abs(r))[1:]
    error = SAFETY * (own + sizes @ system.rows.rounding_error + round_off)
    return (Fraction(r[0]) - Fraction(math.fsum(falls)) - Fraction(error)) * Fraction(f.unit[0])


def _exact_bound(system: System, has_cost: bool, multipliers: Vector) -> Any:
    """Without a box, the reduced costs of unbounded monomials must have the right signs exactly."""
    products, region = system.products, system.products.region
    unit = Fraction(products.objective.unit[0])
    support = sorted(np.flatnonzero(multipliers).tolist(), key=lambda k: -abs(multipliers[k]))
    rows, weights = [*map(system.exact, support)], [Fraction(multipliers[k]) for k in support]
    f = region.scaling.in_z(region.problem.objective) * (1 / unit) if has_cost else Polynomial()
    r = f - Polynomial.sum(row * weight for row, weight in zip(rows, weights))

    def loose(p: Polynomial) -> dict[Any, Fraction]:
        is_free = ~region.is_bounded
        return {w: c for w, c in p.terms.items() if is_free[[*w]].any() and abs(r[w]) < NEGLIGIBLE}

    changes = Span([*map(loose, rows)], Deadline()).solve(loose(r)) or {}
    if any(weights[k] + c < 0 and not system.is_equality[support[k]] for k, c in changes.items()):
        return -math.inf
    r -= Polynomial.sum(rows[k] * change for k, change in changes.items())
    reaches = map(region.reach, range(region.problem.count))
    top = highest(-r, [(-_exactly(a), _exactly(b)) for a, b in reaches])
    return -math.inf if top == math.inf else -top * unit


def _exactly(end: float) -> Any:
    return Fraction(end) if math.isfinite(end) else end
