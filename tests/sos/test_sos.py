import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from sympy.abc import x, y, z

from polyr1 import sum_of_squares
from tests.published import PROBLEMS


def assert_sos(f):
    result = sum_of_squares(f)
    assert result.status == "sos"
    assert all(square.as_coeff_Mul()[0] > 0 for square in result.squares)
    rest = sympy.Poly(result.as_expr() - f, x, y, z).coeffs()
    assert max(map(abs, rest)) <= 1e-9 * max(map(abs, sympy.Poly(f, x, y, z).coeffs()))


@pytest.mark.parametrize(
    "f",
    [
        0 * x,
        0 * x + 4,
        2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4,
        (x**2 - 2 * x - 3) ** 2,
        (x**2 - 2) ** 2,
        (x - y) ** 6 + (x + y) ** 2,
        (x - sympy.sqrt(2) * y) ** 2,
        (1 + x**2 + y**2) * (x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1),
    ],
)
def test_sums_of_squares(f):
    assert_sos(f)


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_random_sums_of_squares(seed, count):
    basis = [1, x, y, z, x * x, x * y, y * y, y * z]
    rows = np.random.default_rng(seed).integers(-3, 4, (count, len(basis))).tolist()
    assert_sos(sum(sum(c * u for c, u in zip(row, basis)) ** 2 for row in rows))


@pytest.mark.parametrize(
    ("f", "reason"),
    [
        (x**3 + 1, "odd"),
        (0 * x - 1, "negative"),
        (x**2 + y, "Newton"),
        ((x**2 - 1) ** 2 - sympy.Rational(1, 10**10), "negative at"),
        ((x**2 - 2) ** 2 - sympy.Rational(1, 10**20), "negative at"),
        (PROBLEMS["motzkin"].f, "functional"),
        (PROBLEMS["robinson"].f, "functional"),
    ],
)
def test_not_sums_of_squares(f, reason):
    result = sum_of_squares(f)
    assert result.status == "not_sos" and reason in result.reason


def test_the_result_as_plain_data():
    assert sum_of_squares(4 * x**2).to_dict() == {
        "status": "sos",
        "reason": "",
        "squares": ["4*x**2"],
        "multiples": [],
        "hint": "",
    }
