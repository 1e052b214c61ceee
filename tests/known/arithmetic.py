"""Evaluate SymPy as it was written: in fractions, and in intervals where a number is irrational."""

from fractions import Fraction
from functools import cache
from math import prod

import sympy

DIGITS = 60  # of an irrational constant; what cannot be told from 0 with these counts as 0
SIGNS = {">=": {0, 1}, ">": {1}, "<=": {-1, 0}, "<": {-1}, "==": {0}, "!=": {-1, 1}}


class Interval:
    """A closed interval with rational ends. It mixes with ints and Fractions."""

    def __init__(self, low, high):
        self.low, self.high = low, high

    def __add__(self, other):
        low, high = ends(other)
        return Interval(self.low + low, self.high + high)

    def __mul__(self, other):
        products = [a * b for a in ends(self) for b in set(ends(other))]
        return Interval(min(products), max(products))

    def __sub__(self, other):
        return self + -1 * other

    def __rsub__(self, other):
        return self * -1 + other

    def __pow__(self, n):
        if n < 0 and self.low <= 0 <= self.high:
            raise ZeroDivisionError
        powers = [Fraction(end) ** n for end in ends(self)]
        return Interval(0 if n % 2 == 0 and not sign(self) else min(powers), max(powers))

    def __float__(self):
        return float(self.low)

    __radd__, __rmul__ = __add__, __mul__


def ends(number):
    return (number.low, number.high) if isinstance(number, Interval) else (number, number)


def sign(number):
    """Return 0 for an interval that contains 0."""
    low, high = ends(number)
    return (low > 0) - (high < 0)


def evaluate(e, point=None, digits=DIGITS):
    """Return the exact value at {symbol: number}, or an Interval around it.

    A float is the decimal that it prints as. A pole raises ZeroDivisionError.
    """
    if not isinstance(e, sympy.Basic):
        return e
    if e.is_Symbol:
        return point[e]
    if e.is_Rational:
        return e.p if e.q == 1 else Fraction(e.p, e.q)
    if e.is_Float:
        return Fraction(repr(float(e)))
    if e.is_Add or e.is_Mul:
        return (sum if e.is_Add else prod)(evaluate(a, point, digits) for a in e.args)
    if e.is_Pow and e.exp.is_Integer:
        base = evaluate(e.base, point, digits)
        return (Fraction(base) if e.exp.p < 0 and isinstance(base, int) else base) ** e.exp.p
    return _constant(e, digits)


@cache
def _constant(e, digits):
    center = evaluate(sympy.Rational(e.evalf(digits + 10)))
    radius = abs(center) * Fraction(1, 10**digits)
    return Interval(center - radius, center + radius)


def holds(relation, point, digits=DIGITS):
    """Whether a relation holds at a point, where no denominator may be 0.

    On a box, a strict relation must hold throughout, and another one must not fail throughout.
    """
    try:
        left, right = (evaluate(side, point, digits) for side in relation.args)
    except ZeroDivisionError:
        return False
    return sign(left - right) in SIGNS[relation.rel_op]


def is_strict(relation):
    return 0 not in SIGNS[relation.rel_op]


def around(point, radius):
    """Return the box of this relative radius. Integer variables stay where they are."""
    radius *= max(1, *map(abs, point.values()))
    return {x: c if x.is_integer else Interval(c - radius, c + radius) for x, c in point.items()}
