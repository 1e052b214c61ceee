"""A box that provably contains every feasible point. Its ends are exact.

Interval constraint propagation narrows the box by one constraint at a time. That misses what
coupled variables imply, so two bounds are added: the extent of an ellipsoid, and the nonnegative
combinations of linear constraints that Farkas's lemma promises.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import product

import numpy as np

from polyr1.algebra.intervals import (
    EMPTY,
    LINE,
    Box,
    End,
    Interval,
    is_bounded,
    is_empty,
    is_finite,
    narrowed,
    outward,
    square_root_above,
)
from polyr1.algebra.irrational import upper
from polyr1.algebra.linear import Span, complete_squares
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.algebra.rationals import clipped_float
from polyr1.sdp.linear import solve_linear
from polyr1.support.arrays import Matrix, Vector
from polyr1.support.resources import Deadline, checkpoint

MAX_LP_VARIABLES = 60
MAX_TIGHTENED_VARIABLES = 8  # with more, linear programs seek only the ends that are infinite
MAX_ELLIPSOID_VARIABLES = 30
MAX_PASSES = 6
WORTHWHILE = Fraction(9, 10)  # an interval that keeps more of its width starts no further pass
HUGE = 10**150  # an end beyond this is dropped, so that every end and its square fit in a float


@lru_cache(maxsize=32)
def proven_box(problem: Problem) -> Box:
    """Return an interval for each variable. If one is empty, then no point is feasible.

    >>> x, y = Polynomial.variable(0), Polynomial.variable(1)
    >>> box = proven_box(Problem(("x", "y"), x, (-(x**4) - y**4 + 1, x - 1)))
    >>> [(float(low), float(high)) for low, high in box]
    [(1.0, 1.0), (0.0, 0.0)]
    """
    conditions = conditions_of(problem)
    box = [LINE] * problem.count
    for g in conditions:
        _cut(box, _ellipsoid(g))
    box = propagated(conditions, box, problem.integers)
    linear = [g for g in conditions if g.degree == 1]
    is_coupled = any(len(g.variables) > 1 for g in linear)
    if is_empty(box) or not is_coupled or problem.count > MAX_LP_VARIABLES:
        return box
    # A loose end spoils the scaling of a moment relaxation, which only small problems rest on.
    stated = {(*g.variables, g[(*g.variables,)] > 0) for g in linear if len(g.variables) == 1}
    ends = [
        (i, sign)
        for i, sign in product(range(problem.count), (1, -1))
        if not is_finite(box[i][sign < 0])
        or (problem.count <= MAX_TIGHTENED_VARIABLES and (i, sign > 0) not in stated)
    ]
    linear = list(dict.fromkeys([*linear, *sides(box)]))
    A, b = linear_system(linear, problem.count)
    implied = [g for i, sign in ends for g in _linear_bound(linear, A, b, i, sign)]
    return propagated([*implied, *conditions], box, problem.integers) if implied else box


@lru_cache(maxsize=32)
def conditions_of(problem: Problem) -> list[Polynomial]:
    """Return polynomials that are nonnegative at every feasible point."""
    return [*problem.nonnegative, *problem.minors(2)]


def enclosing_box(problem: Problem) -> tuple[Vector, Vector]:
    """Return the lower and the upper ends of the proven box, as floats; infinite if it is empty."""
    box = proven_box(problem)
    return float_ends([LINE] * len(box) if is_empty(box) else box)


def float_ends(box: Box) -> tuple[Vector, Vector]:
    ends = [[clipped_float(end) if is_finite(end) else end for end in pair] for pair in box]
    low, high = np.array(ends).reshape(-1, 2).T
    return low, high


def sides(box: Box) -> list[Polynomial]:
    """Return the box as inequalities g >= 0."""
    return [
        (Polynomial.variable(i) - end) * sign
        for i, ends in enumerate(box)
        for end, sign in zip(ends, (1, -1))
        if is_finite(end)
    ]


def propagated(
    conditions: Sequence[Polynomial],
    box: Box,
    integers: frozenset[int] = frozenset(),
    changed: set[int] | None = None,
) -> Box:
    """Narrow a box by each inequality g >= 0 in turn, while that helps.

    If only some variables `changed` since the last call, start from the inequalities with those.
    """
    if is_empty(box):
        return [EMPTY] * len(box)
    box, pending = list(box), [g for g in conditions if changed is None or g.variables & changed]
    pending.sort(key=lambda g: len(g.variables))
    for _ in range(MAX_PASSES if changed is None else MAX_PASSES // 2):
        changed = set()
        for g in pending:
            checkpoint()
            if not g.degree and g[()] < 0:
                return [EMPTY] * len(box)
            cuts = [(i, _whole(span) if i in integers else span) for i, span in narrowed(g, box)]
            changed |= _cut(box, cuts)
            if is_empty([box[i] for i, _ in cuts]):
                return [EMPTY] * len(box)
        pending = [g for g in conditions if len(g.variables) > 1 and g.variables & changed]
    return box


def _whole(interval: Interval) -> Interval:
    low, high = interval
    return (
        Fraction(math.ceil(low)) if is_finite(low) else low,
        Fraction(math.floor(high)) if is_finite(high) else high,
    )


def linear_system(polynomials: Sequence[Polynomial], count: int) -> tuple[Matrix, Vector]:
    """Return A and b for the linear parts Ax + b of the polynomials."""
    rows = np.zeros((len(polynomials), count + 1))
    for row, p in zip(rows, polynomials):
        for word, c in p.terms.items():
            if len(word) <= 1:
                row[word[0] if word else -1] = clipped_float(c)
    return rows[:, :-1], rows[:, -1]


def _cut(box: Box, intervals: Iterable[tuple[int, Interval]]) -> set[int]:
    """Intersect in place, and return the variables whose intervals shrank markedly."""
    changed = set()
    for i, interval in intervals:
        (a, b), (c, d) = box[i], outward(interval)
        box[i] = low, high = max(a, _unless_huge(c, a)), min(b, _unless_huge(d, b))
        was_bounded = is_bounded([(a, b)]) and low <= high
        if (high - low < WORTHWHILE * (b - a)) if was_bounded else box[i] != (a, b):
            changed.add(i)
    return changed


def _unless_huge(end: End, otherwise: End) -> End:
    return otherwise if is_finite(end) and abs(end) > HUGE else end


def _ellipsoid(g: Polynomial) -> Iterator[tuple[int, Interval]]:
    """Yield the extent of g >= 0, if g = peak - (x - center)ᵀH(x - center) with a definite H."""
    variables = sorted(g.variables)
    n, is_mixed = len(variables), any(len(set(word)) > 1 for word in g.terms)
    if g.degree != 2 or not is_mixed or n > MAX_ELLIPSOID_VARIABLES:
        return
    H = [[-g[min(i, j), max(i, j)] / (1 + (i != j)) for j in variables] for i in variables]
    triangle = {(i, j): H[i][j] for j in range(n) for i in range(j + 1)}
    if len(complete_squares(triangle, n) or ()) < n:
        return
    span = Span([dict(zip(variables, row)) for row in H], Deadline())
    center = span.solve({i: g[(i,)] / 2 for i in variables}) or {}
    peak = g({i: center.get(k, Fraction(0)) for k, i in enumerate(variables)})
    for k, i in enumerate(variables):
        checkpoint()
        radius = square_root_above(upper(max(peak, 0) * (span.solve({i: 1}) or {})[k]))
        yield i, (center.get(k, 0) - radius, center.get(k, 0) + radius)


def _linear_bound(
    linear: Sequence[Polynomial], A: Matrix, b: Vector, i: int, sign: int
) -> list[Polynomial]:
    """Return sign·xᵢ + c as an exact, nonnegative combination of the inequalities, if one is found.

    The multipliers of a linear program only say which to combine. The weights are found exactly.
    """
    checkpoint()
    sizes = np.abs(A).max(axis=1)
    vertex = solve_linear(sign * np.eye(A.shape[1])[i], A / sizes[:, None], (-b / sizes, np.inf))
    if vertex is None:
        return []
    used = [linear[k] for k in np.flatnonzero(vertex.multipliers).tolist()]
    slopes = [{word: c for word, c in g.terms.items() if word} for g in used]
    weights = Span(slopes, Deadline()).solve({(i,): sign})
    if weights is None or min(weights.values()) < 0:
        return []
    return [Polynomial.sum(used[k] * weight for k, weight in weights.items())]
