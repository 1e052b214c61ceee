"""The work that goes to FLINT, against evaluation at a point and against SymPy."""

import math
import random
from fractions import Fraction

import pytest
import sympy

from polyr1.algebra.linear import echelon_form, inverse
from polyr1.algebra.polynomial import ONE, Polynomial, factors, without_common_factor

NUMBERS = 0, 3, 40, 700
x, y, z, w = map(Polynomial.variable, NUMBERS)


def drawn(rng, terms, degree):
    words = (tuple(sorted(rng.choices(NUMBERS, k=rng.randint(0, degree)))) for _ in range(terms))
    return Polynomial((word, Fraction(rng.randint(-9, 9), rng.randint(1, 9))) for word in words)


@pytest.mark.parametrize("terms", [0, 2, 12, 400])
def test_products_substitutions_and_shifts_have_the_right_values(terms):
    rng = random.Random(terms)
    p, q, image = drawn(rng, terms, 6), drawn(rng, terms, 4), drawn(rng, 9, 1)
    at = {i: Fraction(rng.randint(1, 10**9), 7) for i in NUMBERS}
    shift = {0: Fraction(1, 3), 40: Fraction(-5), 700: Fraction(2)}
    assert (p * q)(at) == p(at) * q(at)
    images = {3: image, 40: x - w, 0: Polynomial()}
    assert p.substitute(images)(at) == p(at | {i: g(at) for i, g in images.items()})
    assert p.shifted(shift)(at) == p({i: at[i] + shift.get(i, 0) for i in at})


def test_floats_stay_floats():
    p = drawn(random.Random(0), 400, 4) * 0.1
    assert {type(c) for c in (p * p).terms.values()} == {float}


@pytest.mark.parametrize(
    ("p", "count"),
    [
        (ONE * 3, 0),
        ((x * Fraction(1, 2) - y) ** 2 * (z * w + 1) * -3, 2),
        (x**2 + y**2, 1),
        (x**100 - 1, 9),
        (x**200 + y**200 + z**200, 1),
        (x**50 * (y**20 + z**20 + 1) ** 3, 2),
    ],
)
def test_factors_multiply_back(p, count):
    constant, pairs = factors(p)
    assert len(pairs) == count
    assert math.prod((b**k for b, k in pairs), start=ONE) * constant == p


def test_common_factors_cancel():
    p, q = without_common_factor((x - y) * (x + z) * 2, (x - y) * w)
    assert (p, q) == ((x + z) * 2, w)


def test_dense_linear_algebra():
    rows = [[Fraction(1, 2), 2, 3], [1, 4, 6], [0, 1, Fraction(-1, 3)]]
    assert sympy.Matrix(echelon_form(rows)) == sympy.Matrix(rows).rref()[0][:2, :]
    rows[1][0] = 7
    assert sympy.Matrix(inverse(rows)) == sympy.Matrix(rows).inv()
