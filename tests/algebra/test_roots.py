from fractions import Fraction
from itertools import pairwise

import sympy
from hypothesis import given
from hypothesis import strategies as st

from polyr1.algebra.roots import real_roots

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
