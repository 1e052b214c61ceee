from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from sympy import Eq, Matrix, Rational
from sympy.abc import x, y

from polyr1.algebra.from_sympy import read_problem
from polyr1.verify.bernstein import Halving
from polyr1.verify.isolation import is_isolated
from polyr1.verify.univariate import infimum

SQUARE = [(Fraction(-2), Fraction(2))] * 2


@pytest.mark.parametrize(
    ("f", "constraints", "bound", "points", "is_complete"),
    [
        (x, [(x**2 - 2) ** 2 <= 0], -(2**0.5), [-(2**0.5)], True),
        (-(x**2), [x**2 <= 3], -3, [-(3**0.5), 3**0.5], True),
        (x, [Matrix([[x, 1], [1, x]])], 1, [1], True),
        (x / (1 + x**2), [], -0.5, [-1], True),
        (x**2 / (1 + x**4), [], 0, [0], True),
        (0, [x**2 <= 1], 0, [-1, 1], False),
        (x, [x**2 <= -1], None, [], False),
    ],
)
def test_one_variable(f, constraints, bound, points, is_complete):
    found = infimum(read_problem(f, constraints))
    assert found.bound == (None if bound is None else pytest.approx(bound))
    assert [point.x[0] for point in found.points] == pytest.approx(points)
    assert (found.is_complete, found.ray) == (is_complete, None)


def test_limits_toward_infinity():
    assert infimum(read_problem(x**3, [x <= 1])).ray == -sympy.Symbol("t", positive=True)
    found = infimum(read_problem(1 / (1 + x**2)))
    assert found.bound == 0 < found.points[0].value < 1e-8 and not found.is_complete


def is_cleared(problem, cutoff):
    subdivision = Halving(problem, SQUARE)
    for _ in range(600):
        if subdivision.tree.open:
            subdivision.step(cutoff)
    return not subdivision.tree.open


@given(st.integers(0, 10**6))
def test_subdivision_never_clears_a_point_and_clears_just_below_it(seed):
    a, b, c, d = (Rational(int(k), 7) for k in np.random.default_rng(seed).integers(-9, 10, 4))
    g = (x - a) * (1 + y**2) + c * (y - b)
    f = (x - a) ** 2 * (1 + (y - d) ** 2) + (y - b) ** 2 + 2 * g
    problem = read_problem(sympy.expand(f), [Eq(g, 0) if seed % 2 else g >= 0])
    assert is_cleared(problem, Fraction(-1, 10**6)) and not is_cleared(problem, Fraction(0))


@pytest.mark.parametrize(
    ("f", "constraints", "is_alone"),
    [
        (x**2 + y**2 + x**3, [], True),
        (x**2 * (x - Rational(1, 100)) ** 2 + y**2, [], False),
        (y - x**2, [y >= 2 * x**2], True),
        (y - x**2, [y >= x**2], False),
        (x + y - x * y, [x >= 0, y >= 0, x + 2 * y >= 0], True),
        (0, [Eq(x + y**2, 0), Eq(y, x**2)], True),
        (0, [Eq(y, 0), Eq(y, x * (x - Rational(1, 100)))], False),
    ],
)
def test_isolation(f, constraints, is_alone):
    origin = [Fraction(0)] * 2
    assert (
        is_isolated(read_problem(f, constraints), Fraction(0), origin, Fraction(1, 64)) == is_alone
    )
