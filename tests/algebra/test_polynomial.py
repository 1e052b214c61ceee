from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from polyr1 import InputError, LimitError
from polyr1.algebra.derivatives import Functions
from polyr1.algebra.polynomial import Polynomial, from_sympy
from polyr1.support.arrays import distinct_rows

x, y = sympy.symbols("x y")
INDEX = {x: 0, y: 1}
expressions = st.recursive(
    st.sampled_from([x, y, sympy.Rational(2, 3), sympy.Integer(-5)]),
    lambda e: st.builds(sympy.Add, e, e) | st.builds(sympy.Mul, e, e) | e.map(lambda p: p**2),
    max_leaves=8,
)


@given(expressions)
def test_algebra_agrees_with_sympy(f):
    p = from_sympy(f, INDEX)
    assert p.to_sympy([x, y]) == sympy.expand(f)
    assert p.derivative(0).to_sympy([x, y]) == sympy.expand(f.diff(x))
    moved = p.substitute({0: from_sympy(2 * y + 1, INDEX)})
    assert moved.to_sympy([x, y]) == sympy.expand(f.subs(x, 2 * y + 1))


def test_a_float_is_the_decimal_that_it_prints_as():
    assert from_sympy(0.1 * x, INDEX).terms == {(0,): Fraction(1, 10)}


def test_irrational_coefficients_cancel_exactly():
    root = sympy.sqrt(2)
    assert from_sympy((root * x + 1) * (root * x - 1) - 2 * x**2, INDEX).terms == {(): -1}


def test_a_tiny_irrational_coefficient_survives():
    p = from_sympy(sympy.sqrt(2) * x / 10**60, INDEX)
    assert float(p[(0,)]) == pytest.approx(2**0.5 * 1e-60, rel=1e-12, abs=0)


def test_errors_name_the_term_and_limits_come_first():
    with pytest.raises(InputError, match=r"sin\(x\)"):
        from_sympy(y + sympy.sin(x), INDEX)
    with pytest.raises(LimitError):
        from_sympy((x + y) ** 10**9, INDEX)


def test_distinct_rows_with_keys_that_would_overflow():
    rows = np.random.default_rng(0).choice([0, 5, 2**50], size=(200, 4))
    distinct, place = distinct_rows(rows)
    assert np.array_equal(distinct, np.unique(rows, axis=0))
    assert np.array_equal(distinct[place], rows)


def test_numerical_derivatives_agree_with_exact_ones_and_stay_short():
    u, v = Polynomial.variable(0), Polynomial.variable(1)
    p, at = u**150 * v**3 + u * v**2 * 5 - u + 2, np.array([1.01, -0.7])
    functions = Functions.of([p], 2)
    hessian = [[p.derivative(i).derivative(j)(at) for j in range(2)] for i in range(2)]
    assert np.allclose(functions.jacobian(at)[0], [p.derivative(i)(at) for i in range(2)])
    assert np.allclose(functions.hessian(at, np.ones(1)), hessian)
    assert len(functions.slopes.slopes.words) == 7
