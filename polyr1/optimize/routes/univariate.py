"""Problems in one variable, solved exactly.

The roots of the constraints and of the objective's derivative cut the line into points and open
intervals. On each interval no constraint changes sign and f is monotone, so the infimum is taken
at a feasible root, or approached toward infinity or toward a root that is excluded.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import count, pairwise

import sympy

from polyr1.algebra.polynomial import Polynomial, to_number
from polyr1.algebra.problem import Problem
from polyr1.algebra.roots import Root, range_near, real_roots, sign_at, square_free, value_at
from polyr1.algebra.signs import in_lowest_terms
from polyr1.support.resources import until_deadline
from polyr1.verify.judge import Point

MAX_MATRIX_SIDE = 5  # a matrix inequality is taken as all its principal minors
PRECISION = Fraction(1, 2**100)  # of each root and each value, relative to the problem's own sizes
CLOSE = Fraction(1, 10**9)  # how near a point comes to an infimum that is only approached


@dataclass(frozen=True)
class Infimum:
    """The solution of a problem in one variable.

    Attributes:
        bound: A lower bound within round-off of the infimum; None if there is no finite one.
        points: The best feasible points. There are none only if the problem is infeasible.
        is_complete: Whether the infimum is attained, and at no other points.
        ray: If f falls without limit, the variable along that way, as t grows.
    """

    bound: Fraction | None = None
    points: list[Point] = field(default_factory=list)
    is_complete: bool = False
    ray: sympy.Expr | None = None


def is_univariate(problem: Problem) -> bool:
    return problem.count <= 1 and all(len(G) <= MAX_MATRIX_SIDE for G in problem.matrices)


def infimum(problem: Problem, close: Fraction = CLOSE) -> Infimum:
    """Solve a problem in at most one variable, whose divisor is positive where it is feasible.

    >>> x = Polynomial.variable(0)
    >>> found = infimum(Problem(("x",), x**2 * (x - 1) ** 2 * (x - 80) ** 2 - x))
    >>> round(float(found.bound), 6), found.points[0].x.round(6)
    (-80.0, array([80.]))
    """
    p, q = problem.objective, problem.divisor
    if problem.strict:  # f has a limit at a zero that p and q share
        p, q = in_lowest_terms(p, q)
        problem = replace(problem, objective=p, divisor=q)
    above, level = [*problem.inequalities, *problem.minors(MAX_MATRIX_SIDE)], problem.equalities
    slope = p.derivative(0) * q - p * q.derivative(0)
    cuts = slope, *above, *level, *problem.strict
    roots = real_roots(*(g.in_one_variable() for g in cuts if g))
    if problem.integers:
        return _among_integers(problem, roots, is_constant=not slope)
    reach = 2 * max((abs(end) for x in roots for end in (x.low, x.high)), default=0) or 1
    between = [-reach, *((a.high + b.low) / 2 for a, b in pairwise(roots)), reach]

    def is_feasible(x: Root) -> bool:
        return (
            all(_sign(g, x) >= 0 for g in above)
            and all(_sign(g, x) > 0 for g in problem.strict)
            and not any(_sign(h, x) for h in level)
        )

    inside = [x for t in between if is_feasible(x := _exactly(Fraction(t)))]
    candidates = [x for x in roots if is_feasible(x)]
    if not slope:  # f is constant, so every feasible point is a minimizer
        chosen = candidates or (inside if roots or not inside else [_exactly(Fraction(0))])
        points = [_point(problem, x)[1] for x in chosen[: None if problem.count else 1]]
        is_complete = not inside or not problem.count
        return Infimum(_point(problem, chosen[0])[0] if chosen else None, points, is_complete)

    ranges = [_point(problem, x) for x in candidates]
    limits, far, t = [], [], sympy.Symbol("t", positive=True)
    for sample, ends in zip(between, pairwise([None, *roots, None])):
        if (start := _exactly(Fraction(sample))) not in inside:
            continue
        side = -_sign(slope, start)  # on which f is lower
        if (end := ends[side > 0]) in candidates:
            continue
        if p.degree > q.degree if end is None else not _sign(q, end):
            ray = side * t if end is None else _expression(end) - side / t
            return Infimum(None, [_point(problem, start)[1]], ray=ray)
        if end is None:
            limit, way = p[(0,) * q.degree] / q[(0,) * q.degree], _outward(side * Fraction(reach))
        else:
            limit, way = _point(problem, end)[0], _toward(end, start.low)
        limits.append(limit)
        far.append(_approaching(problem, way, limit, close))
        ranges.append((limit, far[-1]))
    if not ranges:
        return Infimum()
    least = min(point.value for _, point in ranges)
    near = [point for low, point in ranges if low <= least]
    points = [point for point in near if point not in far] or near
    return Infimum(min(low for low, _ in ranges), points, all(limit >= least for limit in limits))


def _among_integers(problem: Problem, roots: Sequence[Root], is_constant: bool) -> Infimum:
    """Solve for a bounded integer. Between two roots, the best one is the first or the last."""
    narrow = (x.narrowed(math.ceil(x.high - x.low).bit_length()) for x in roots)
    beside = {k for x in narrow for k in range(math.floor(x.low) - 1, math.ceil(x.high) + 2)}
    feasible = [x for k in sorted(beside) if problem.is_feasible(x := [Fraction(k)])]
    least = min(map(problem.value, feasible), default=None)
    points = [Point(x, value) for x in feasible if (value := problem.value(x)) == least]
    return Infimum(least, points, bool(points) and not is_constant)


def _expression(x: Root) -> sympy.Expr:
    """Return a root as an exact SymPy number."""
    p = sympy.Poly(x.p[::-1], sympy.Symbol("x"))
    return sympy.rootof(p, p.count_roots(None, to_number(x.high)) - 1)


def _exactly(x: Fraction) -> Root:
    return Root((-x.numerator, x.denominator), x, x)


def _sign(g: Polynomial, x: Root) -> int:
    """Return the sign of g at x. Between its ends, g can vanish only at x itself."""
    coefficients = g.in_one_variable()
    if x.low < x.high and g.degree:
        simple = square_free(coefficients)
        if sign_at(simple, x.low) != sign_at(simple, x.high):
            return 0
    value = value_at(coefficients, x.low)
    return (value > 0) - (value < 0)


def _point(problem: Problem, x: Root) -> tuple[Fraction, Point]:
    """Return a lower bound on f at a root that is no pole, and the root as a point."""
    p, q = problem.objective.in_one_variable(), problem.divisor.in_one_variable()
    while True:
        x = x.narrowed(224)
        divisors = range_near(q, x)
        if divisors[0] * divisors[1] > 0:
            values: Sequence[Fraction] = [a / b for a in range_near(p, x) for b in divisors]
            size = max(
                abs(min(values)), PRECISION * min(Fraction(1), _variation(p, x) / abs(divisors[1]))
            )
            is_sharp = x.high - x.low <= PRECISION**2 * min(abs(x.low), abs(x.high))
            if is_sharp and max(values) - min(values) <= PRECISION * size:
                return min(values), Point([x.middle][: problem.count], max(values))


def _variation(p: Sequence[Fraction], x: Root) -> Fraction:
    """Return the sum of the sizes of p's terms at a root."""
    return value_at([abs(c) for c in p], max(abs(x.low), abs(x.high)))


def _outward(x: Fraction) -> Iterator[Fraction]:
    return (x * 10**k for k in count())


def _toward(end: Root, x: Fraction) -> Iterator[Fraction]:
    """Yield x, and then points between it and a root that tend to the root."""
    yield x
    for k in count():
        end, step = end.narrowed(4), Fraction(1, 10**k)
        if end.high + step < x:
            yield end.high + step
        elif x < end.low - step:
            yield end.low - step


def _approaching(
    problem: Problem, way: Iterator[Fraction], limit: Fraction, close: Fraction
) -> Point:
    """Return the first point on the way at which f is all but at its limit."""
    gap = close * min(problem.value([next(way)]) - limit, Fraction(1))
    gap = max(gap, 4 * PRECISION * abs(limit))  # the limit itself is known no better
    return next(
        Point([x], value)
        for x in until_deadline(way)
        if (value := problem.value([x])) <= limit + gap
    )
