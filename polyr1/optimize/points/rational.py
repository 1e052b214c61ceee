"""Rational points that are exactly feasible, near a numerical one."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import islice, product
from math import isqrt

import numpy as np

from polyr1.algebra.irrational import lower
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled
from polyr1.algebra.substitution import solved_for
from polyr1.optimize.points.local import Polisher
from polyr1.support.arrays import Vector

Exact = list[Fraction]

INWARD_STEPS = 0, 1e-11, 1e-9, 1e-7, 1e-5  # in scaled units
DIGITS = 13
SMALL = [Fraction(n) for n in (0, 1, -1, 2, -2, 3, "1/2", "-1/2", 4, 5, "3/2", "1/5", "1/10")]
MAX_BASE_TRIALS = 600


def simple_point(problem: Problem, x: Vector) -> Exact | None:
    """Return x as fractions with small denominators, if it is that and is feasible."""
    point = [Fraction(c).limit_denominator(1000) for c in x.tolist()]
    is_near = np.allclose(np.array(point, dtype=float), x, rtol=1e-9, atol=1e-7)
    return point if is_near and problem.is_feasible(point) else None


def rational_point(scaled: Scaled, x: Vector) -> Exact | None:
    """Step inside the inequalities, round, and then solve the equalities in rationals."""
    problem, scaling = scaled.original, scaled.scaling
    if (point := simple_point(problem, x)) is not None or not len(x):
        return point
    z = scaling.to_z(x)
    inward = Polisher(scaled).inward(z)
    digits = DIGITS - np.floor(np.log10(scaling.scales)).astype(int)
    for step in INWARD_STEPS:
        moved = scaling.to_x(z + step * inward).tolist()
        near = [round(Fraction(c), d) for c, d in zip(moved, digits.tolist())]
        if (point := _on_equalities(problem, near)) and problem.is_feasible(point):
            return point
    return None


def _on_equalities(problem: Problem, x: Exact) -> Exact | None:
    """Meet each equality by moving variables that the earlier ones do not use."""
    solved: dict[int, Polynomial] = {}
    pending = sorted(problem.equalities, key=lambda h: (h.degree, len(h.variables)))
    while lone := [
        (i, p) for h in pending for i in h.variables if (p := solved_for(h, i)) is not None
    ]:
        image = dict(lone[:1])
        solved = {j: p.substitute(image) for j, p in solved.items()} | image
        pending = [other.substitute(image) for other in pending]

    frozen: dict[int, Polynomial] = {}
    for h in sorted(pending, key=lambda h: len(h.variables)):
        if (moves := _root_near(h.substitute(frozen), x)) is None:
            return None
        x = [moves.get(i, c) for i, c in enumerate(x)]
        frozen |= {i: Polynomial.constant(x[i]) for i in h.variables}
    return [solved[i](x) + Fraction(0) if i in solved else c for i, c in enumerate(x)]


def _root_near(h: Polynomial, x: Exact) -> dict[int, Fraction] | None:
    """Return new values for some variables, near x, at which h is exactly zero."""
    if not h(x):
        return {}
    simple = {i: lower(x[i]).limit_denominator(1000) for i in h.variables}
    options = [simple] if not h(simple) else []
    for i in sorted(h.variables):
        if i not in (slope := h.derivative(i)).variables and slope(x):
            options.append({i: x[i] - h(x) / slope(x)})
    if h.degree == 2 and h.irrational is None:
        options += filter(None, (_chord(h, base, x) for base in islice(_bases(h), 4)))
    return min(options, key=lambda y: max(abs(y[i] - x[i]) for i in y), default=None)


def _chord(h: Polynomial, base: dict[int, Fraction], x: Exact) -> dict[int, Fraction] | None:
    """Return where the line from a rational point of a quadric toward x meets it again."""
    forth, back = h(x), h({i: 2 * c - x[i] for i, c in base.items()})
    if not forth + back:
        return None
    t = (back - forth) / (back + forth)
    return {i: c + t * (x[i] - c) for i, c in base.items()}


def _bases(h: Polynomial) -> Iterator[dict[int, Fraction]]:
    """Yield rational points of a quadric, by trying small offsets from its center."""
    variables = sorted(h.variables)
    center = {i: -h[(i,)] / (2 * h[i, i]) if h[i, i] else Fraction(0) for i in variables}
    squared = [i for i in variables if h[i, i]][:3]
    others = min(3, len(variables) - 1)
    grid = sorted(product(range(len(SMALL)), repeat=others), key=sum)
    for offsets, i in islice(product(grid, squared), MAX_BASE_TRIALS):
        moved = zip((j for j in variables if j != i), offsets)
        point = center | {j: center[j] + SMALL[k] for j, k in moved}
        a, b, c = h[i, i], Fraction(h.derivative(i)(point)), h(point)
        if (square := b * b - 4 * a * c) >= 0:
            root = Fraction(isqrt(square.numerator), isqrt(square.denominator))
            if root * root == square:
                yield from (point | {i: point[i] + (r - b) / (2 * a)} for r in (root, -root))
