"""Exact interval arithmetic: the range of a polynomial on a box, and the box that g >= 0 leaves."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import groupby
from typing import Any

from polyr1.algebra.irrational import Irrational, lower, upper
from polyr1.algebra.monomials import Word
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.rationals import clipped_float
from polyr1.algebra.roots import range_near, real_roots, value_at

End = Any  # a Fraction, or an infinite float
Interval = tuple[End, End]
Box = list[Interval]

LINE: Interval = -math.inf, math.inf
EMPTY: Interval = math.inf, -math.inf
BITS = 64  # to which an irrational end is enclosed, and a long one is rounded outward


def is_finite(end: End) -> bool:
    return not isinstance(end, float)


def is_empty(box: Box) -> bool:
    return any(low > high for low, high in box)


def is_bounded(box: Box) -> bool:
    return all(is_finite(low) and is_finite(high) for low, high in box)


def highest(p: Polynomial, box: Box) -> End:
    """Return an upper bound on p in a box.

    >>> x, y = Polynomial.variable(0), Polynomial.variable(1)
    >>> highest(x * y - y**2 + y, [(0, 1), (0, 2)])
    Fraction(9, 4)
    """
    return upper(_sum([top for _, top in _maxima(p, box)]))


def narrowed(g: Polynomial, box: Box) -> Iterator[tuple[int, Interval]]:
    """Yield for each variable an interval that contains all points of the box with g >= 0."""
    if g.degree == 1:
        yield from _narrowed_by_plane(g, box)
        return
    tops = _maxima(g, box)
    finite = sum(top for _, top in tops if is_finite(top))
    infinite = sum(not is_finite(top) for _, top in tops)
    own_tops, own_terms = defaultdict(list), defaultdict(list)
    for variables, top in tops:
        for i in variables:
            own_tops[i].append(top)
    for word, c in g.terms.items():
        for i in set(word):
            own_terms[i].append((word, c))
    for i, own in own_tops.items():
        if infinite == sum(not is_finite(top) for top in own):
            rest = finite - sum(filter(is_finite, own))
            yield i, _where_nonnegative(_coefficients(own_terms[i], i, rest, box), box[i])


def _narrowed_by_plane(g: Polynomial, box: Box) -> Iterator[tuple[int, Interval]]:
    """Narrow by a linear g. Each term must make up for what the others lack at their largest."""
    slopes = [(word[0], c, box[word[0]][c > 0]) for word, c in g.terms.items() if word]
    infinite = [i for i, _, best in slopes if not is_finite(best)]
    room = g[()] + sum(c * best for _, c, best in slopes if best and is_finite(best))
    roughly = clipped_float(room)
    for i, c, best in slopes:
        low, high = box[i]
        is_boxed = not infinite and is_finite(low) and is_finite(high)
        if (
            is_boxed
            and abs(clipped_float(c)) * (clipped_float(high) - clipped_float(low)) < roughly
        ):
            continue  # plainly no gain, and floats see that much faster
        if not infinite or infinite == [i]:
            end = -room / c if infinite else best - room / c
            if end > box[i][0] if c > 0 else end < box[i][1]:
                yield i, (end, math.inf) if c > 0 else (-math.inf, end)


def square_root_above(square: Fraction) -> Fraction:
    """Return the square root if it is rational, and otherwise a number just above it."""
    whole = (square.numerator * square.denominator) << 2 * BITS
    root = math.isqrt(whole)
    return Fraction(root + (root * root < whole), square.denominator << BITS)


def outward(interval: Interval) -> Interval:
    """Round long and irrational ends outward, so that they do not grow from pass to pass."""
    interval = lower(interval[0]), upper(interval[1])

    def down(end: End) -> End:
        if not is_finite(end) or end.denominator.bit_length() <= 4 * BITS:
            return end
        step = Fraction(2) ** (end.numerator.bit_length() - end.denominator.bit_length() - 2 * BITS)
        return end // step * step

    return interval if interval[0] == interval[1] else (down(interval[0]), -down(-interval[1]))


def _maxima(p: Polynomial, box: Box) -> list[tuple[set[int], End]]:
    """Split p into parts in one variable and mixed terms; return their variables and maxima."""
    parts: dict[int, dict[int, Fraction]] = defaultdict(dict)
    tops: list[tuple[set[int], End]] = []
    for word, c in p.terms.items():
        if len(set(word)) == 1:
            parts[word[0]][len(word)] = c
        else:
            tops.append((set(word), _term(word, c, box)[1]))
    for i, part in parts.items():
        tops.append(({i}, _maximum([part.get(k, 0) for k in range(max(part) + 1)], box[i])))
    return tops


def _term(word: Word, c: Fraction, box: Box) -> Interval:
    """Return the range of one term on the box."""
    low = high = c
    for i, repeats in groupby(word):
        k = len(list(repeats))
        ends = [end**k for end in box[i]]
        if box[i][0] < 0 < box[i][1]:
            ends.append(Fraction(0))
        corners = [_times(a, b) for a in (low, high) for b in (min(ends), max(ends))]
        low, high = min(corners), max(corners)
    return low, high


def _times(a: End, b: End) -> End:
    if is_finite(a) and is_finite(b):
        return a * b
    return Fraction(0) if not a or not b else math.inf if (a > 0) == (b > 0) else -math.inf


def _sum(ends: Sequence[End]) -> End:
    """Add ends whose infinite ones all have the same sign."""
    return next((end for end in ends if not is_finite(end)), None) or sum(ends, Fraction(0))


def _at(p: Sequence[Any], x: End) -> End:
    """Evaluate a polynomial in one variable, or take its limit."""
    return value_at(p, x) if is_finite(x) else _times(p[-1], x ** (len(p) - 1))


def _maximum(p: Sequence[Any], interval: Interval) -> End:
    """Bound a polynomial in one variable, with p(0) = 0, at its ends and its critical points."""
    low, high = interval
    if any(type(c) is Irrational for c in p):
        if len(p) == 2:
            return max(_times(p[1], low), _times(p[1], high))
        sides = (1, max(low, Fraction(0)), high), (-1, max(-high, Fraction(0)), -low)
        return max(
            _maximum([upper(c * s**k) for k, c in enumerate(p)], (a, b))
            for s, a, b in sides
            if a <= b
        )
    tops = [_at(p, low), _at(p, high)]
    if len(p) > 2 and max(tops) < math.inf:
        peaks = (
            root.narrowed(3 * BITS) for root in real_roots([k * c for k, c in enumerate(p)][1:])
        )
        tops += [range_near(p, x)[1] for x in peaks if low < x.high and x.low < high]
    return max(tops)


def _coefficients(
    terms: Sequence[tuple[Word, Fraction]], i: int, rest: End, box: Box
) -> list[Interval]:
    """Return the terms as a polynomial in variable i, with intervals for its coefficients."""
    powers: dict[int, list[Interval]] = defaultdict(list, {0: [(rest, rest)]})
    for word, c in terms:
        powers[word.count(i)].append(_term(tuple(j for j in word if j != i), c, box))
    parts = [powers[k] for k in range(max(powers) + 1)]
    return [(_sum([a for a, _ in part]), _sum([b for _, b in part])) for part in parts]


def _where_nonnegative(coefficients: Sequence[Interval], interval: Interval) -> Interval:
    """Enclose the x at which some choice of the coefficients makes the polynomial nonnegative."""
    low, high = interval
    right = [upper(top) for _, top in coefficients]
    left = [upper(-bottom if k % 2 else top) for k, (bottom, top) in enumerate(coefficients)]
    a, b = _hull(right, max(low, Fraction(0)), high)
    c, d = _hull(left, max(-high, Fraction(0)), -low)
    return min(a, -d), max(b, -c)


def _hull(p: Sequence[End], low: End, high: End) -> Interval:
    """Enclose the points of an interval at which p >= 0."""
    if low > high or not all(map(is_finite, p)) or not any(p):
        return (low, high) if low <= high else EMPTY
    p = p[: 1 + max(k for k, c in enumerate(p) if c)]
    if _at(p, low) >= 0 and _at(p, high) >= 0:
        return low, high
    # The first and the last such point are ends of the interval, or roots.
    spans = [(end, end) for end in (low, high) if _at(p, end) >= 0]
    spans += [(max(a, low), min(b, high)) for a, b in _zeros(p) if low <= b and a <= high]
    return (min(a for a, _ in spans), max(b for _, b in spans)) if spans else EMPTY


def _zeros(p: Sequence[Fraction]) -> list[Interval]:
    """Enclose each real root. Quadratics are the common case, and their formula is faster."""
    if len(p) != 3:
        return [(x.low, x.high) for x in (root.narrowed(BITS) for root in real_roots(p))]
    center = -p[1] / (2 * p[2])
    if (square := center**2 - p[0] / p[2]) < 0:
        return []
    far = square_root_above(square)
    near = square / far if far else far
    return [(center - far, center - near), (center + near, center + far)]
