import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from sympy import Eq, Matrix, Rational
from sympy.abc import x, y

from polyr1 import minimize
from polyr1.algebra.from_sympy import read_problem
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.optimize.branching.halving import clear_or_halve
from polyr1.optimize.listing import isolated
from polyr1.verify.bernstein import Halving
from polyr1.verify.evidence import Guess
from polyr1.verify.isolation import Neighborhood
from polyr1.verify.points import verified_point
from polyr1.verify.sublevel import sublevel
from polyr1.verify.univariate import infimum

SQUARE = [x**2 <= 4, y**2 <= 4]


@pytest.mark.parametrize(
    ("f", "constraints", "bound", "points", "is_complete"),
    [
        (x, [(x**2 - 2) ** 2 <= 0], -(2**0.5), [-(2**0.5)], True),
        (-(x**2), [x**2 <= 3], -3, [-(3**0.5), 3**0.5], True),
        (x, [Matrix([[x, 1], [1, x]])], 1, [1], True),
        (x / (1 + x**2), [], -0.5, [-1], True),
        (x**2 / (1 + x**4), [], 0, [0], True),
        (0, [x**2 <= 1], 0, [-1, 1], False),
        (x, [x**2 <= -1], math.inf, [], False),
    ],
)
def test_one_variable(f, constraints, bound, points, is_complete):
    found = infimum(read_problem(f, constraints))
    assert found.bound.value == pytest.approx(bound)
    assert [point.x[0] for point in found.points] == pytest.approx(points)
    assert bool(found.all_minimizers) == is_complete


def test_limits_toward_infinity():
    assert minimize(x**3, [x <= 1]).ray == {x: -sympy.Symbol("t", positive=True)}
    result = minimize(1 / (1 + x**2))
    assert -1e-6 < result.bound <= 0 < result.value < 1e-8 and not result.exhaustive


def unscaled(f, constraints):
    return Scaled(read_problem(f, constraints), Scaling.identity(2))


def is_cleared(scaled, cutoff):
    halving = Halving(sublevel(scaled, math.inf))
    for _ in range(600):
        if halving.open:
            clear_or_halve(halving, cutoff)
    return not halving.open


@given(st.integers(0, 10**6))
def test_subdivision_never_clears_a_point_and_clears_just_below_it(seed):
    a, b, c, d = (Rational(int(k), 7) for k in np.random.default_rng(seed).integers(-9, 10, 4))
    g = (x - a) * (1 + y**2) + c * (y - b)
    f = (x - a) ** 2 * (1 + (y - d) ** 2) + (y - b) ** 2 + 2 * g
    problem = unscaled(sympy.expand(f), [Eq(g, 0) if seed % 2 else g >= 0, *SQUARE])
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
    scaled = unscaled(f, constraints)
    origin = verified_point(scaled.original, Guess([Fraction(0)] * 2))
    assert bool(isolated(Neighborhood(scaled, origin, Fraction(0), Fraction(1, 64)))) == is_alone
