"""Rational numbers: short ones near given ones, and their conversion to floats and to FLINT."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from flint import fmpq

LARGEST = 1e300
BACK_OFFS = 1, 10, 300, 30_000, 3_000_000  # in units of the first gap


def simple_fraction(value: float | Fraction, tolerance: float) -> Fraction | None:
    """Return a fraction that is nearer to the value than chance would explain, if there is one.

    >>> simple_fraction(0.33333334, 1e-7), simple_fraction(math.pi, 1e-9)
    (Fraction(1, 3), None)
    """
    guess = Fraction(value).limit_denominator(max(1, int((30 * tolerance) ** -0.5)))
    return guess if abs(guess - Fraction(value)) <= tolerance else None


def decimal_below(value: Fraction, gap: Fraction) -> Fraction:
    """Return a short decimal that lies between `gap` and twice that below the value.

    >>> float(decimal_below(Fraction(1, 3), Fraction(1, 1000)))
    0.332
    """
    step = Fraction(10) ** math.floor(math.log10(gap.numerator) - math.log10(gap.denominator))
    return (value - gap) // step * step


def backed_off(value: Fraction, gap: Fraction, tries: int = len(BACK_OFFS)) -> list[Fraction]:
    """Return short decimals ever farther below a numerical optimum, the first by about `gap`.

    At the optimum every Gram matrix is singular, and no rounded one is semidefinite. So a proof
    aims a little lower, and lower again if rounding fails.

    >>> [float(target) for target in backed_off(Fraction(1, 3), Fraction(1, 10**6), 3)]
    [0.333332, 0.33332, 0.333]
    """
    return [decimal_below(value, back * gap) for back in BACK_OFFS[:tries]]


def content(numbers: Iterable[Fraction]) -> Fraction:
    """Return the largest fraction of which the numbers are all whole multiples."""
    numerators, denominators = zip(*(a.as_integer_ratio() for a in numbers))
    return Fraction(math.gcd(*numerators), math.lcm(*denominators))


def clipped_float(value: Fraction) -> float:
    """Return the nearest float, short of overflow."""
    try:
        return max(-LARGEST, min(LARGEST, float(value)))
    except OverflowError:
        return LARGEST if value > 0 else -LARGEST


def rounded_down(value: Fraction | float) -> float:
    """Return a float that is not above the value, so that a lower bound stays one."""
    if isinstance(value, float):
        return value
    nearest = clipped_float(value)
    if value <= -LARGEST:
        return -math.inf
    return nearest if nearest <= value else math.nextafter(nearest, -math.inf)


def to_flint(number: Any) -> fmpq:
    """Return a number exactly as FLINT's rational, whose arithmetic is many times faster."""
    exact = number if type(number) in (Fraction, int) else Fraction(number)
    return fmpq(int(exact.numerator), int(exact.denominator))


def from_flint(number: fmpq) -> Fraction:
    return Fraction(int(number.p), int(number.q))
