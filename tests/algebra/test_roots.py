import time
from fractions import Fraction
from itertools import pairwise

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from polyr1.algebra.roots import real_roots
from polyr1.support.resources import Deadline, OutOfTime

t = sympy.Symbol("t")
coefficients = st.lists(st.integers(-20, 20), min_size=2, max_size=7).filter(any)


@given(coefficients, coefficients, st.integers(-30, 30))
def test_roots_agree_with_sympy(p, q, decade):
    q = [c * Fraction(10) ** (decade * k) for k, c in enumerate(q)]
    product = sympy.Poly(p[::-1], t) * sympy.Poly(q[::-1], t)
    roots = real_roots(p, q, p)
    assert len(roots) == product.count_roots()
    assert all(a.high < b.low for a, b in pairwise(roots))
    for root in (root.narrowed(40) for root in roots):
        assert product.count_roots(root.low, root.high) == 1


def test_close_roots_are_told_apart_and_rational_ones_are_exact():
    a, b = Fraction(1, 3), Fraction(1, 3) + Fraction(1, 10**40)
    roots = real_roots([a * b, -a - b, 1])
    assert [(r.low, r.high) for r in (root.narrowed(300) for root in roots)] == [(a, a), (b, b)]


def test_roots_of_different_factors_are_told_apart():
    near = Fraction(2) + Fraction(1, 10**60)
    roots = real_roots([-2, 0, 1], [-near, 0, 1])
    assert len(roots) == 4 and all(a.high < b.low for a, b in pairwise(roots))


def test_narrowing_keeps_the_root():
    wide = real_roots([-2, 0, 1])[1]
    root = wide.narrowed(1000)
    assert root.low**2 < 2 < root.high**2
    assert root.high - root.low <= (wide.high - wide.low) / 2**1000


def test_a_large_polynomial_has_all_its_roots():
    chebyshev = sympy.chebyshevt_poly(64, t, polys=True).all_coeffs()[::-1]
    roots = real_roots([int(c) for c in chebyshev])
    expected = [float(sympy.cos(sympy.pi * k / 128)) for k in range(127, 0, -2)]
    assert [float(root.middle) for root in roots] == pytest.approx(expected)


def test_a_deadline_stops_the_isolation_of_clustered_roots():
    mignotte, start = [-2, 400, -20_000, *[0] * 197, 1], time.monotonic()
    with pytest.raises(OutOfTime), Deadline(0.2).enforced():
        real_roots(mignotte)
    assert time.monotonic() - start < 5
