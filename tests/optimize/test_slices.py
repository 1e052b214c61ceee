"""A cylindrical decomposition must find every point below a level, however thin the set is."""

import math
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Eq, Matrix, Ne, Rational, Symbol, sqrt
from sympy.abc import x, y, z

from polyr1.algebra.from_sympy import read_problem
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.projection import critical_roots
from polyr1.errors import LimitError
from polyr1.verify.slices import sliced
from polyr1.verify.univariate import infimum, is_univariate

TINY = Fraction(1, 10**12)
X, Y, Z = map(Polynomial.variable, range(3))


def bound(problem, level, place=Fraction(1, 2)):
    if is_univariate(problem):
        return infimum(problem).bound
    slices = sliced(problem, level, place)
    return slices.bound([bound(part.problem, level, place) for part in slices.parts])


@pytest.mark.parametrize("place", [Fraction(1, 2), 1 - TINY])
@pytest.mark.parametrize(
    ("f", "constraints", "least"),
    [
        ((3 * x - 1) ** 2 + (x - y) ** 2, [], 0),
        (y, [(x**2 - 2) ** 2 + (y - 1) ** 2 <= 0], 1),  # lone points
        (y, [Eq(x**2, 3), y >= x**2], 3),  # vertical lines
        (y, [Eq(y, x**2), Eq(y, 6 - x**2)], 3),  # crossings
        (y**2, [Eq(x * y, 1), x > 5], 0),  # toward infinity
        (y**2, [Eq(x * y, 1), x < -5], 0),
        (-1 / (1 + y**2), [Eq((7 * x - 1) * y, 1)], -1),
        (y, [y > 7 * x - 1, y > 1 - 7 * x, Ne(y, 1)], 0),
        (y, [y >= (x - sqrt(2)) ** 2], 0),
        (y, [Matrix([[y, 3 * x - 1], [3 * x - 1, 1]]), Matrix([[y + 1]])], 0),
        (z, [(3 * x - 1) ** 2 + (y - x) ** 2 + (z - 2) ** 2 <= 0], 2),
        (z, [Eq((3 * x - 1) * z, y), y >= (3 * x - 1) ** 2, 3 * x >= 1, z >= -4], -4),
    ],
    ids=str,
)
def test_a_level_is_a_bound_just_up_to_the_infimum(f, constraints, least, place):
    problem = read_problem(f, constraints)
    assert bound(problem, least - TINY, place).value == least - TINY
    assert bound(problem, least + TINY, place).value == -math.inf
    assert bound(problem, math.inf, place).value == -math.inf


@settings(max_examples=15)
@given(st.lists(st.integers(-9, 9), min_size=4, max_size=4))
def test_a_disk_meets_its_tangent_in_one_point(numbers):
    a, b, c, d = (Rational(k, 7) for k in numbers)
    disk = (x - a) ** 2 + (y - b) ** 2 <= c**2 + d**2 + 2
    height = c * (x - a) + (y - b) * sqrt(d**2 + 2) - (c**2 + d**2 + 2)
    assert bound(read_problem(x, [disk, height > 0]), math.inf).value == math.inf
    assert bound(read_problem(x, [disk, height >= 0]), math.inf).value == -math.inf


@pytest.mark.parametrize("place", [0, 1])
def test_a_slice_at_an_end_is_refused(place):
    with pytest.raises(ValueError, match="inside"):
        sliced(read_problem(x * y), 0, Fraction(place))


def test_each_slice_needs_a_bound():
    with pytest.raises(ValueError, match="longer"):
        sliced(read_problem(x * y), 0).bound([])


def test_the_projection_finds_where_a_polynomial_vanishes_for_every_z():
    assert 3 in [root.low for root in critical_roots([Y * Z + Y - X + 3], 3)]


@pytest.mark.parametrize(
    ("family", "count"),
    [
        ([X], 4),
        ([X**17], 1),
        ([Y - k for k in range(41)], 2),
        ([Z**3 - X * Y**5 - 1, Z - Y**6 - X], 3),
    ],
)
def test_a_projection_past_its_limits_is_refused(family, count):
    with pytest.raises(LimitError):
        critical_roots(family, count)


def test_a_problem_with_integers_is_refused():
    with pytest.raises(ValueError, match="whole numbers"):
        sliced(read_problem(Symbol("n", integer=True) * x), 0)
