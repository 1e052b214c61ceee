"""The real roots of a polynomial in one variable, between rational ends.

A polynomial is the list of its coefficients, the constant first. FLINT factors it, which gives the
rational roots exactly, and isolates the roots of the other factors in ball arithmetic.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any

from flint import fmpq, fmpq_poly, fmpz_poly

from polyr1.algebra.rationals import from_flint, to_flint
from polyr1.support.resources import checkpoint, in_child_process, until_deadline

Coefficients = Sequence[Any]  # of whole numbers or fractions

# FLINT cannot be interrupted, and clustered roots can take it minutes. Up to this value of
# degree² · (bits of a coefficient), they take a few seconds at worst.
MAX_UNINTERRUPTED = 200_000


@dataclass(frozen=True)
class Root:
    """The only root of p in [low, high]. If it is rational, then both ends equal it.

    p is the root's minimal polynomial.
    """

    p: tuple[int, ...]
    low: Fraction
    high: Fraction

    @property
    def middle(self) -> Fraction:
        return (self.low + self.high) / 2

    def narrowed(self, bits: int) -> Root:
        """Return the root in an interval that is at least 2^bits times shorter.

        This is Abbott's quadratic interval refinement. The secant points to one of many equal
        parts, and the signs at its ends confirm it. After a miss the parts are fewer, down to two.
        """
        if self.low == self.high:
            return self
        p, low, high = fmpz_poly(list(self.p)), to_flint(self.low), to_flint(self.high)
        step = 16
        while bits > 0:
            checkpoint()
            step = min(step, bits)
            width, left = (high - low) / 2**step, p(low)
            if step > 1:
                start = low + width * (2**step * left / (left - p(high))).floor()
            else:
                start = low if left * p(low + width) < 0 else low + width
            if p(start) * p(start + width) < 0:
                low, high, bits, step = start, start + width, bits - step, 2 * step
            else:
                step //= 2
        return Root(self.p, from_flint(low), from_flint(high))


def real_roots(*polynomials: Coefficients) -> list[Root]:
    """Return the distinct real roots of nonzero polynomials, rising and in disjoint intervals.

    >>> [float(root.narrowed(60).low) for root in real_roots([-2, 0, 1], [0, 0, 1])]
    [-1.4142135623730951, 0.0, 1.4142135623730951]
    """
    factors = {
        tuple(map(int, factor.coeffs()))
        for p in until_deadline(polynomials)
        for factor, _ in _whole(p).factor()[1]
    }
    roots = [root for factor in until_deadline(sorted(factors)) for root in _roots_of(factor)]
    while True:  # distinct irreducible factors share no root, so this ends
        roots.sort(key=lambda root: root.low)
        crowded = {x for a, b in pairwise(roots) if a.high >= b.low for x in (a, b)}
        if not crowded:
            return roots
        roots = [x.narrowed(32) if x in crowded else x for x in roots]


@lru_cache(maxsize=256)
def _roots_of(p: tuple[int, ...]) -> list[Root]:
    """Return the real roots of an irreducible polynomial."""
    if len(p) == 2:
        return [Root(p, Fraction(-p[0], p[1]), Fraction(-p[0], p[1]))]
    is_quick = (len(p) - 1) ** 2 * max(c.bit_length() for c in p) <= MAX_UNINTERRUPTED
    return _isolated(p) if is_quick else in_child_process(_isolated, p)


def _isolated(p: tuple[int, ...]) -> list[Root]:
    """FLINT's balls are disjoint, and just those of the real roots have imaginary part 0."""
    roots: Any = fmpz_poly(list(p)).complex_roots()
    balls = [z.real for z, _ in roots if z.imag.is_zero()]
    spans = [(dyadic(ball.mid()), dyadic(ball.rad())) for ball in balls]
    return [Root(p, middle - radius, middle + radius) for middle, radius in spans]


def dyadic(number: Any) -> Fraction:
    """Return a ball of radius 0 as a fraction."""
    mantissa, exponent = number.man_exp()
    return from_flint(mantissa * fmpq(2) ** exponent)


def _whole(p: Coefficients) -> fmpz_poly:
    """Return a positive multiple of p with whole coefficients."""
    return fmpq_poly([*map(to_flint, p)]).numer()


def value_at(p: Coefficients, x: Fraction) -> Fraction:
    return from_flint(fmpq_poly([*map(to_flint, p)])(to_flint(x)))


def range_near(p: Coefficients, root: Root) -> tuple[Fraction, Fraction]:
    """Return bounds on p between a root's ends, by the mean value theorem."""
    steepest = [k * abs(c) for k, c in enumerate(p)][1:]
    spread = (root.high - root.middle) * value_at(steepest, max(-root.low, root.high))
    center = value_at(p, root.middle)
    return center - spread, center + spread
