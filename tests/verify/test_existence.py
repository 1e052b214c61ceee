from fractions import Fraction

import pytest
from sympy import Eq, Matrix, Rational
from sympy.abc import x, y

from polyr1.algebra.from_sympy import read_problem
from polyr1.verify.existence import enclosure_near

TINY = Rational(1, 10**30)


def witness(f, constraints, point, active=()):
    return enclosure_near(read_problem(f, constraints), [*map(Fraction, point)], [], active)


def test_the_value_is_just_above_that_at_the_true_point():
    found = witness(x + y, [Eq(x**2 + y**2, 1), Eq(x, y), Eq(2 * x, 2 * y)], [0.70710678] * 2)
    assert 0 <= found.value**2 - 2 < 1e-25


@pytest.mark.parametrize(
    ("constraints", "point", "active"),
    [
        ([Eq(x**2 + y**2, -TINY)], [1e-16, 1e-16], []),
        ([Eq(x + y, 1), Eq(x + y, 1 + TINY)], [0.5, 0.5], []),
        ([x**2 + y**2 <= 1, x >= 1 + TINY], [1, 1e-17], [0, 1]),
        ([Eq(x**2, 2), x**2 + y**2 <= 2 - TINY], [2**0.5, 0], []),
        ([Eq(x**2, 2), Matrix([[2 - TINY, x], [x, 1 + y]])], [2**0.5, 0], []),
    ],
)
def test_a_near_miss_shows_nothing(constraints, point, active):
    assert witness(x + y, constraints, point, active) is None
