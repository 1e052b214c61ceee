from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Eq
from sympy.abc import x, y

from polyr1.algebra.box import enclosing_box, proven_box
from polyr1.algebra.from_sympy import read_problem
from polyr1.algebra.intervals import highest, is_empty

GRID = [[Fraction(a, 2), Fraction(b, 2)] for a, b in product(range(-8, 9), repeat=2)]


def random_polynomial(rng):
    terms = (int(rng.integers(-5, 6)) * x**i * y**j for i, j in rng.integers(0, 4, (4, 2)).tolist())
    return sum(terms) - int(rng.integers(2)) * (x**4 + y**4) + x / 7


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_box_holds_every_feasible_point(seed):
    rng = np.random.default_rng(seed)
    options = [random_polynomial(rng) >= 0, random_polynomial(rng) >= -9, x <= 3, x + y >= -4]
    options += [x - 2 * y <= 1, y <= 2, x**2 + x * y + y**2 <= 9]
    problem = read_problem(
        random_polynomial(rng) + y**5, [g for g in options if rng.random() < 0.5]
    )
    box = proven_box(problem)
    for point in filter(problem.is_feasible, GRID):
        assert all(low <= c <= high for c, (low, high) in zip(point, box))
        assert problem.objective(point) <= highest(problem.objective, box)


@pytest.mark.parametrize(
    ("constraints", "lower", "upper"),
    [
        ([(x - 30) ** 4 + (y + 7) ** 4 <= 16], [28, -9], [32, -5]),
        ([(x + y) ** 2 + y**2 <= 1], [-(2**0.5), -1], [2**0.5, 1]),
        ([x + y <= 2, x - y <= 2, y - x <= 2, x + y >= -2], [-2, -2], [2, 2]),
        ([Eq(x * y, 4), x >= 1, y >= 2], [1, 2], [2, 4]),
    ],
)
def test_tight_boxes(constraints, lower, upper):
    assert np.allclose(enclosing_box(read_problem(0, constraints)), [lower, upper])


def test_a_thin_wedge_is_not_empty_and_a_hyperbola_is():
    wedge = [y >= x + 1, y * 10**20 <= (10**20 + 1) * x]
    assert not is_empty(proven_box(read_problem(0, wedge)))
    assert is_empty(proven_box(read_problem(0, [x**2 * y >= 1, y <= 0])))
