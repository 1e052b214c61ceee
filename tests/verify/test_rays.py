import math
from fractions import Fraction

import pytest
from sympy import Eq, Matrix, Ne, sqrt

from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.algebra.problem import Problem
from polyr1.verify.rays import verified_ray
from tests.verify.forgery import TINY, X, Y, Z, n, stated, x, y

t, inverse, ZERO = X, Y, Polynomial()


@pytest.mark.parametrize(
    ("f", "constraints", "good", "bad"),
    [
        (x**3, [], [-t], [t]),
        (x, [], [-t], [-t * inverse]),
        (x, [], [-t], [-inverse]),
        (x, [], [-t], [-t + t**2 * inverse]),
        (x + y, [], [-t, ZERO], [-t * Z, ZERO]),
        (x, [], [-t], [-t, t]),
        (x + y, [], [-t, ZERO], [-t]),
        (1 / x, [], [-inverse], [inverse]),
        (1 / x, [], [-inverse], [-t]),
        (x / y, [], [t, -ONE], [t, ZERO]),
        (x / y, [], [t, -ONE], [ZERO, -inverse]),
        (x - sqrt(2) * y, [], [t, t], [t * Fraction(2**0.5), t]),
        (x, [y >= 0], [-t, ZERO], [-t, -(inverse**9)]),
        (x, [y > 0], [-t, inverse], [-t, ZERO]),
        (x, [Ne(y, 0)], [-t, -inverse], [-t, ZERO]),
        (x, [Eq(x * y, 1)], [-t, -inverse], [-t, inverse**9 - inverse]),
        (x, [1 / y <= 0], [-t, -t], [-t, t]),
        (x, [Matrix([[1, y], [y, 1]]), Matrix([[1]])], [-t, ONE], [-t, inverse + 1]),
        (x, [Matrix([[0, 0], [0, y + TINY]])], [-t, ZERO], [-t, -ONE]),
        (n + x, [], [ONE * 2, -t], [ONE * Fraction(5, 2), -t]),
        (n + x, [], [ONE, -t], [inverse + 1, -t]),
    ],
)
def test_a_ray_is_feasible_and_falls(f, constraints, good, bad):
    problem = stated(f, *constraints)
    assert verified_ray(problem, good).subject is problem
    assert verified_ray(problem, bad) is None


def test_every_integer_stays_whole():
    problem = Problem((x, y, n), X, integers=frozenset({1, 2}))
    assert verified_ray(problem, [-t, ONE, inverse]) is None


@pytest.mark.parametrize("slope", [1 / 3, math.nan])
def test_a_curve_is_exact(slope):
    with pytest.raises(ValueError, match="not exact"):
        verified_ray(stated(-x, Eq(3 * y, x)), [t, t * slope])
