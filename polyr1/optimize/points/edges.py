"""Points next to a boundary that a strict inequality excludes."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.optimize.points.local import Polisher
from polyr1.support.arrays import Vector

BESIDE = Fraction(1, 20)  # of the variables' scales
MAX_NUDGES = 4  # units in the last place


def inner_polisher(scaled: Scaled, margin: Fraction) -> Polisher:
    """Return a polisher in z that keeps each strict inequality above a margin."""
    problem = scaled.problem
    closed = [g for g in problem.inequalities if g not in problem.strict]
    inner = replace(problem, inequalities=(*closed, *(g - margin for g in problem.strict)))
    return Polisher(Scaled(inner, Scaling.identity(problem.count)))


def is_beside_edge(
    problem: Problem, x: Sequence[Fraction], scales: Vector, slack: Fraction
) -> bool:
    """Return whether an excluded point is near x, and f hardly changes on the way there."""
    units = [Fraction(s) * (i not in problem.integers) for i, s in enumerate(scales.tolist())]
    for g in problem.strict:
        slopes = [g.derivative(i)(x) * unit for i, unit in enumerate(units)]
        if g(x) < BESIDE * max(map(abs, slopes)):
            half = g(x) / sum(slope**2 for slope in slopes) / 2
            y = [c - half * slope * unit for c, slope, unit in zip(x, slopes, units)]
            if problem.divisor(y) <= 0 or abs(problem.value(y) - problem.value(x)) <= slack:
                return True
    return False


def floats_inside(problem: Problem, exact: Sequence[Fraction], x: Vector) -> Vector:
    """Change a point's last digits, if rounding to floats broke a strict inequality."""
    for _ in range(MAX_NUDGES):
        if (g := _broken(problem, x)) is None:
            break
        slopes = [(i not in problem.integers) and g.derivative(i)(exact) for i in range(len(x))]
        x = np.nextafter(x, [np.inf if s > 0 else -np.inf if s else c for s, c in zip(slopes, x)])
    return x


def _broken(problem: Problem, x: Vector) -> Polynomial | None:
    """Return a strict inequality that fails at x, read in binary or as printed."""
    readings = [*map(Fraction, x.tolist())], [Fraction(repr(c)) for c in x.tolist()]
    return next((g for g in problem.strict for point in readings if g(point) <= 0), None)
