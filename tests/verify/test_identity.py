import numpy as np
import pytest

from polyr1.algebra import monomials
from polyr1.algebra.polynomial import Polynomial
from polyr1.moment.builder import Block, Vanishing, build_relaxation
from polyr1.verify.identity import Identity, checked

x, y = Polynomial.variable(0), Polynomial.variable(1)
LINE, PLANE = (Block(monomials.up_to_degree(range(n), 1)) for n in (1, 2))


def bound(f, blocks, grams, multipliers, radius=np.inf, vanishing=()):
    relaxation = build_relaxation(f, blocks, vanishing=vanishing)
    sizes = monomials.evaluate(relaxation.moments, np.full(2, radius))
    identity = Identity(relaxation.program, [*map(np.array, grams)], np.array(multipliers))
    check = checked(identity, sizes, np.isinf(sizes))
    return check.bound if check and check.is_sound else None


def test_a_margin_absorbs_a_residual():
    gram = [[1.001, -1.0], [-1.0, 1.0]]
    assert -1.0011 < bound(x**2 - x * 2.00001, [LINE], [gram], [-1.001]) <= -1.001
    assert bound(x**2 - x * 2.01, [LINE], [gram], [-1.001]) is None


def test_a_tiny_residual_on_a_singular_matrix_shows_nothing_far_out():
    gram = [[1.0, 0, 0], [0, 1 + 1e-14, -1], [0, -1, 1 + 1e-14]]
    f = (x - y) ** 2 - x * x * 1e-15 + 1
    assert bound(f, [PLANE], [gram], [0.0]) is None
    assert -1e-11 < bound(f, [PLANE], [gram], [0.0], radius=10) < -1e-13


def test_a_term_that_nothing_can_absorb_needs_a_box():
    f, gram = x**2 + 1 + x**3 * 1e-20, [[1.0, 0], [0, 1.0]]
    assert bound(f, [LINE], [gram], [0.0]) is None
    assert bound(f, [LINE], [gram], [0.0], radius=1e8) == pytest.approx(-1e4, rel=0.1)


def test_an_indefinite_matrix_is_refused_even_in_a_box():
    assert bound(x**2 - x * 4 + 1, [LINE], [[[1.0, -2], [-2, 1.0]]], [0.0], radius=1) is None


def test_equalities_absorb_terms_together():
    one = monomials.up_to_degree([], 0)
    level = [Vanishing(x + y - 1, one), Vanishing(x - y * 2, one)]
    found = bound(x, [Block(one)], [[[1e-3]]], [2 / 3 - 1e-3, 0.6667, 0.3333], vanishing=level)
    assert 0.66 < found < 2 / 3
    assert bound(x, [Block(one)], [[[1e-3]]], [0.7, 0.6667, 0.3333], vanishing=level) < 2 / 3
