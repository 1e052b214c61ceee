"""Problems in one variable, solved exactly.

The roots of the constraints, of the divisor and of f's derivative cut the line into points and open
intervals. On each interval no constraint changes sign and f is monotone, so the infimum is taken
at a feasible root, or approached toward infinity or toward a root that is excluded. Further cuts
do no harm, so a polynomial with algebraic coefficients is cut at the roots of its norm.
"""

import math
from bisect import insort
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise, product
from typing import Any

from polyr1.algebra.irrational import exact_root, formal_factors, lower, rational_multiple, upper
from polyr1.algebra.polynomial import Polynomial, values_at
from polyr1.algebra.problem import Problem
from polyr1.algebra.roots import real_roots
from polyr1.verify.evidence import AllMinimizers, Bound, Guess, Point
from polyr1.verify.points import verified_point
from polyr1.verify.seal import SEAL

MAX_MATRIX_SIDE = 5  # a matrix inequality is taken as all its principal minors


@dataclass(frozen=True, eq=False)
class Limit:
    """A value that f tends to, on the way from a feasible start to an end, which may be ±inf."""

    value: Any
    start: Any
    end: Any


@dataclass(frozen=True, eq=False)
class Infimum:
    """A bound that is sharp but for rounding, and the points and limits at which it may be met."""

    bound: Bound
    points: Sequence[Point]
    limits: Sequence[Limit] = ()
    all_minimizers: AllMinimizers | None = None


def is_univariate(problem: Problem) -> bool:
    return problem.count <= 1 and all(len(G) <= MAX_MATRIX_SIDE for G in problem.matrices)


def infimum(problem: Problem) -> Infimum:
    """Solve a problem in at most one variable.

    >>> x = Polynomial.variable(0)
    >>> found = infimum(Problem(("x",), x**2 * (x - 1) ** 2 * (x - 80) ** 2 - x))
    >>> round(float(found.bound.value), 6), found.points[0].x.round(6)
    (-80.0, array([80.]))
    """
    if not is_univariate(problem):
        raise ValueError("the problem has several variables")
    p, q = problem.objective, problem.divisor
    slope = p.derivative(0) * q - p * q.derivative(0)
    polynomials = slope, q, *problem.constraints, *problem.minors(MAX_MATRIX_SIDE), *problem.strict
    cuts = [b for g in polynomials if g.degree for b in _factors(g)]
    norms: list[Any] = [rational_multiple(g.terms) for g in cuts if g.degree > 1]
    if None in norms:
        return _by_enclosures(problem)
    stops = [*map(exact_root, real_roots(*(Polynomial(g).in_one_variable() for g in norms)))]
    for x in [-g[()] / g[(0,)] for g in cuts if g.degree == 1] or [Fraction(0)][: not stops]:
        if x not in stops:
            insort(stops, x)
    reach = Fraction(2 * math.ceil(max(-lower(stops[0]), upper(stops[-1]), 1)))
    starts = [-reach, *(_between(a, b) for a, b in pairwise(stops)), reach]

    def at(x: Any) -> Point | None:
        return verified_point(problem, Guess([x][: problem.count]))

    if problem.integers:  # between two roots, the best integer is the first or the last
        if at(-reach) or at(reach):
            return Infimum(Bound(SEAL, problem, -math.inf), [])
        stops = [*map(Fraction, sorted({math.floor(x) + k for x in stops for k in (-1, 0, 1)}))]
    feasible = [(x, point) for x in stops if (point := at(x))]
    ways = zip(starts, pairwise([-math.inf, *stops, math.inf]))
    inside = [way for way in ways if problem.count and not problem.integers and at(way[0])]
    limits = []
    for start, ends in inside:
        if not slope:
            feasible = feasible or [(start, point) for point in [at(start)] if point]
            continue
        end = ends[slope([start]) < 0]
        if not any(end is x for x, _ in feasible):
            limits.append(Limit(_limit(p, q, end), start, end))
    lows = [lower(problem.value([x])) for x, _ in feasible]
    least = min((point.value for _, point in feasible), default=math.inf)
    points = [point for low, (_, point) in zip(lows, feasible) if low <= least]
    is_level = not slope and (inside or problem.integers)
    is_all = points and not is_level and all(limit.value >= least for limit in limits)
    bound = Bound(SEAL, problem, min([*lows, *(limit.value for limit in limits), math.inf]))
    return Infimum(bound, points, limits, AllMinimizers(SEAL, problem, points) if is_all else None)


def _factors(g: Polynomial) -> list[Polynomial]:
    """Split off what can be solved exactly even without a norm, such as x - π."""
    if g.degree > 1 and g.irrational is not None and rational_multiple(g.terms) is None:
        return [*map(Polynomial, formal_factors(g.terms))]
    return [g]


def _between(a: Any, b: Any) -> Any:
    return (upper(a) + lower(b)) / 2 if upper(a) < lower(b) else (a + b) / 2


def _limit(p: Polynomial, q: Polynomial, end: Any) -> Any:
    """Return the limit of p/q at an end toward which it falls, rounded down (by l'Hôpital)."""
    if isinstance(end, float):
        top = (0,) * q.degree
        return -math.inf if p.degree > q.degree else lower(p[top] / q[top])
    while not any(values := values_at([p, q], [end])):
        p, q = p.derivative(0), q.derivative(0)
    return lower(values[0] / values[1]) if values[1] else -math.inf


def _by_enclosures(problem: Problem) -> Infimum:
    """Bound a problem with constants such as π by rational problems that enclose it.

    On each half-line, every coefficient can be rounded so that f falls and each constraint rises.
    Of a ratio, one or the other rounding of the divisor gives a lower value, if both are positive.
    """
    x, found, ways = Polynomial.variable(0), [], (1, -1) if problem.divisor.irrational else (1,)
    for side, way in product((1, -1), ways):

        def raised(g: Polynomial, s: int = side) -> Polynomial:
            return Polynomial({w: upper(c * s ** len(w)) * s ** len(w) for w, c in g.terms.items()})

        divisor = raised(problem.divisor * way) * way
        above = [*map(raised, (*problem.nonnegative, *problem.minors(MAX_MATRIX_SIDE))), x * side]
        wider = Problem(problem.symbols, -raised(-problem.objective), tuple(above))
        strict = tuple(map(raised, problem.strict))
        wider = replace(wider, strict=strict, integers=problem.integers)
        if len(ways) > 1 and infimum(replace(wider, objective=divisor)).bound.value <= 0:
            return Infimum(Bound(SEAL, problem, -math.inf), [])
        found.append(infimum(replace(wider, divisor=divisor)))
    near = [Limit(p.value, p.exact[0], p.exact[0]) for each in found for p in each.points]
    limits = [*near, *(limit for each in found for limit in each.limits)]
    return Infimum(Bound(SEAL, problem, min(each.bound.value for each in found)), [], limits)
