import math

import pytest
from sympy import Eq, Matrix, Ne, Rational, eye, pi, sqrt

from polyr1.algebra.polynomial import ONE, exact_number
from polyr1.algebra.problem import Problem
from polyr1.verify.univariate import _between, infimum
from tests.verify.forgery import TINY, X, n, stated, x, y

INF = math.inf


@pytest.mark.parametrize(
    ("f", "constraints", "least", "minimizers"),
    [
        ((x**2 - 2) ** 2, [], 0, [-sqrt(2), sqrt(2)]),
        (x**4 - 2 * x**2, [x >= -Rational(1, 2)], -1, [1]),
        (x**4 / 4 - x**3 / 3 - x**2, [], Rational(-8, 3), [2]),
        (x, [x**2 <= 2], -sqrt(2), [-sqrt(2)]),
        (x, [x**2 <= sqrt(2)], -sqrt(sqrt(2)), [-sqrt(sqrt(2))]),
        (x, [x >= sqrt(2), x**2 >= 2], sqrt(2), [sqrt(2)]),
        (x, [Eq(x**3, x), Ne(x, -1)], 0, [0]),
        (x, [Matrix([[1, x], [x, 4]])], -2, [-2]),
        (x, [x >= -5, Matrix([[x + 1, 1, 0], [1, 1, 1], [0, 1, 2]])], 1, [1]),
        (x, [x**2 < 0], INF, None),
        (x, [], -INF, None),
        (-x, [x >= 50], -INF, None),
        (x, [x <= -50], -INF, None),
        (x, [x > 3], 3, None),
        (-x, [x**2 < 2], -sqrt(2), None),
        (x**2, [Ne(x, 0)], 0, None),
        ((x**2 - 1) ** 2, [Ne(x, 1)], 0, [-1]),
        (x**2 * (x - 3) ** 2 + x**2, [Ne(x, 0), Eq(x * (x - 3), 0)], 9, [3]),
        (x**4 / 4 - x**3 / 3 - x**2, [Ne(x, 2)], Rational(-8, 3), None),
        (x, [x > sqrt(2), x < sqrt(2) + TINY**2], sqrt(2), None),
        (1 / x, [x >= 1], 0, None),
        ((3 * x + 1) / (2 * x), [x > 0], Rational(3, 2), None),
        (-1 / x, [x > 0], -INF, None),
        (-(x**2) / (x + 1), [x > 0], -INF, None),
        (1 / (x - 2), [x > 3, x < 10], Rational(1, 8), None),
        ((x**2 - 2) / (x - sqrt(2)), [x > sqrt(2)], 2 * sqrt(2), None),
        (5, [x >= 0], 5, None),
        (5, [x > 0, x < 1], 5, None),
        (5, [Eq(x, 1)], 5, [1]),
        ((3 * n - 1) ** 2, [n >= -9, n <= 9], 1, [0]),
        ((3 * n - 2) ** 2, [n >= -9, n <= 9], 1, [1]),
        ((3 * n - 20) ** 2, [n >= -9, n <= 9], 1, [7]),
        ((sqrt(2) * x**2 + 1) / x**2, [x > 0], sqrt(2), None),
        (n**2, [n >= -9, n <= 9, Ne(n, 0)], 1, [-1, 1]),
        (-1 / n**2, [n >= -9, n <= 9], -1, [-1, 1]),
        (5, [n >= 0, n <= 9], 5, None),
        (n, [n <= 0], -INF, None),
        (-n, [n >= 0], -INF, None),
        (n, [3 * n >= 1, 3 * n <= 2], INF, None),
        (sqrt(2), [], sqrt(2), [None]),
        (x**2 + pi * x**3, [x >= -1], 1 - pi, [-1]),  # its slope has linear factors
        (x**2 + pi * x**3, [x >= -1, x**2 <= pi], 1 - pi, None),
        (x**2 - pi * x**3, [x <= 1, x**2 <= pi], 1 - pi, None),
        (x, [x**2 <= pi], -sqrt(pi), None),
        (-x, [x**2 < pi], -sqrt(pi), None),
        (x, [Matrix([[pi, x], [x, 1]])], -sqrt(pi), None),
        (-n, [n**2 <= pi], -1, None),
        (1 / (pi + x**2), [x**2 <= 1], 1 / (pi + 1), None),
        (-1 / (pi + x**2), [x**2 <= 1], -1 / pi, None),
    ],
)
def test_the_infimum_and_all_minimizers(f, constraints, least, minimizers):
    found = infimum(problem := stated(f, *constraints))
    value = found.bound.about(problem)
    if least in (INF, -INF):
        assert value == least
    else:
        assert 0 <= (least - Rational(value)).evalf(150) < 1e-25
    listed = found.all_minimizers and [p.x[0] if len(p.x) else None for p in found.points]
    assert listed == (minimizers and [c if c is None else float(c) for c in minimizers])


def test_a_sample_lies_strictly_between_two_cuts_however_close():
    for bits in range(200, 214):
        a, b = exact_number(sqrt(2)), exact_number(sqrt(2) + Rational(3, 2**bits))
        assert a < _between(a, b) < b and -b < _between(-b, -a) < -a


def test_a_divisor_that_rounding_may_turn_negative_gives_no_bound():
    problem = stated(1 / (pi * x**2 - pi * x), x > 1, x**2 <= pi)
    assert infimum(problem).bound.value == -INF
    tiny = pi * x**2 - Rational(int((pi * 10**90).evalf(120)), 10**90)
    assert infimum(stated(-1 / tiny, Eq(x, 1))).bound.value < -1e89


def test_a_zero_of_the_divisor_cuts_the_line():
    assert infimum(Problem((x,), -ONE, (X + 1, -X + 3), divisor=X**2)).bound.value == -INF


@pytest.mark.parametrize("problem", [stated(x * y), stated(x, eye(6) * x)])
def test_other_problems_are_refused(problem):
    with pytest.raises(ValueError, match="several variables"):
        infimum(problem)
