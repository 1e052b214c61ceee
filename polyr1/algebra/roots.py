"""The real roots of a polynomial in one variable, in exact arithmetic.

A polynomial is the list of its coefficients, the constant first. Roots are isolated by bisection
and Descartes's rule of signs (Collins and Akritas, 1976), which a deadline can interrupt.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

import sympy

from polyr1.support.resources import checkpoint

Coefficients = Sequence[Any]  # of whole numbers or fractions


@dataclass(frozen=True)
class Root:
    """The one root of p between two numbers that are no roots; or, if they are equal, that one."""

    p: tuple[int, ...]
    low: Fraction
    high: Fraction

    @property
    def middle(self) -> Fraction:
        return (self.low + self.high) / 2

    def narrowed(self, bits: int) -> Root:
        """Return the root in an interval 2^bits times shorter, or exactly if it is simple."""
        low, high, sign = self.low, self.high, sign_at(self.p, self.low)
        for _ in range(bits if low < high else 0):
            checkpoint()
            middle = (low + high) / 2
            if not (there := sign_at(self.p, middle)):
                return Root(self.p, middle, middle)
            low, high = (middle, high) if there == sign else (low, middle)
        guess = ((low + high) / 2).limit_denominator(abs(self.p[-1]))
        is_exact = low < guess < high and not sign_at(self.p, guess)
        return Root(self.p, guess, guess) if is_exact else Root(self.p, low, high)


def real_roots(*factors: Coefficients) -> list[Root]:
    """Return the distinct real roots of nonzero polynomials, in rising order and apart.

    >>> [float(root.narrowed(60).low) for root in real_roots([-2, 0, 1], [0, 0, 1])]
    [-1.4142135623730951, 0.0, 1.4142135623730951]
    """
    p = square_free(*factors)
    if len(p) == 2:
        return [Root(p, *[Fraction(-p[0], p[1])] * 2)]
    mirrored = [c * (-1) ** k for k, c in enumerate(p)]
    spans = [(-b, -a) for a, b in _positive(mirrored)] + list(_positive(p))
    spans += [(Fraction(0), Fraction(0))] * (p[0] == 0)
    return [Root(p, *_inside(p, a, b)) for a, b in sorted(spans)]


def square_free(*factors: Coefficients) -> tuple[int, ...]:
    """Return the whole coefficients of the polynomial that has each of their roots once."""
    wholes = [whole for whole in dict.fromkeys(map(_whole, factors)) if len(whole) > 1]
    if len(wholes) == 1 and len(wholes[0]) == 2:
        return wholes[0]
    t = sympy.Dummy()
    product = sympy.Poly([1], t)
    for whole in wholes:
        checkpoint()
        product = product.lcm(sympy.Poly(whole[::-1], t).sqf_part())
    return tuple(int(c) for c in product.all_coeffs()[::-1])


def sign_at(p: Sequence[int], x: Fraction) -> int:
    """Return the sign of a polynomial with whole coefficients."""
    total, power = 0, 1
    for c in reversed(p):
        total, power = total * x.numerator + c * power, power * x.denominator
    return (total > 0) - (total < 0)


def value_at(p: Coefficients, x: Fraction) -> Fraction:
    total = Fraction(0)
    for c in reversed(p):
        total = total * x + c
    return total


def range_near(p: Coefficients, root: Root) -> tuple[Fraction, Fraction]:
    """Return bounds on p between a root's ends, by the mean value theorem."""
    steepest = [k * abs(c) for k, c in enumerate(p)][1:]
    spread = (root.high - root.middle) * value_at(steepest, max(-root.low, root.high))
    return value_at(p, root.middle) - spread, value_at(p, root.middle) + spread


def _whole(p: Coefficients) -> tuple[int, ...]:
    common = math.lcm(*(c.denominator for c in p))
    degree = max((k for k, c in enumerate(p) if c), default=0)
    return tuple(int(c * common) for c in p[: degree + 1])


def _positive(p: Sequence[int]) -> Iterator[tuple[Fraction, Fraction]]:
    """Yield each positive root of a square-free p, or an open interval that holds it alone."""
    d, top = len(p) - 1, p[-1].bit_length() - 1
    # Every root is below 2^bits, by Fujiwara's bound.
    bits = 1 + max((-((top - p[k].bit_length()) // (d - k)) for k in range(d) if p[k]), default=0)
    first = [c << (k * bits if bits > 0 else (k - d) * bits) for k, c in enumerate(p)]
    pending = [(first, Fraction(0), Fraction(2) ** bits)]
    while pending:
        checkpoint()
        q, a, b = pending.pop()  # the roots of q in (0, 1) are those of p in (a, b)
        signs = [c > 0 for c in _shifted(q[::-1]) if c]
        changes = sum(s != t for s, t in pairwise(signs))
        if changes == 1:
            yield a, b
        elif changes:
            left, middle = [c << (d - k) for k, c in enumerate(q)], (a + b) / 2
            right = _shifted(left)
            yield from [(middle, middle)] * (right[0] == 0)
            pending += [(left, a, middle), (right, middle, b)]


def _shifted(q: Sequence[int]) -> list[int]:
    """Return q(x + 1), by Horner's scheme."""
    rest, shifted = list(q[::-1]), []
    while rest:
        rest = list(accumulate(rest))
        shifted.append(rest.pop())
    return shifted


def _inside(p: Sequence[int], a: Fraction, b: Fraction) -> tuple[Fraction, Fraction]:
    """Move both ends inward, since they may be other roots or another interval's ends."""
    step = (b - a) / 4
    while a < b and sign_at(p, a + step) * sign_at(p, b - step) >= 0:
        step /= 16
    return a + step, b - step
