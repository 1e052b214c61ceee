from fractions import Fraction
from random import Random

import numpy as np
import pytest
from scipy import sparse

from polyr1.algebra import monomials
from polyr1.algebra.polynomial import Polynomial
from polyr1.moment.builder import Block, Vanishing, build_relaxation
from polyr1.sdp.program import Program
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


def linear(cost, rows, multipliers, rhs=None):
    """Return an identity that has only multipliers, for equations with these exact rows."""
    A = sparse.csr_array(np.array(rows, dtype=float))
    rhs = np.zeros(len(rows)) if rhs is None else np.array(rhs, dtype=float)
    program = Program(np.array(cost, dtype=float), (), A[:0], A, rhs)
    return Identity(program, [], np.array(multipliers, dtype=float))


def absorbed(identity):
    count = len(identity.program.cost)
    check = checked(identity, np.full(count, np.inf), np.ones(count, dtype=bool))
    return check and check.bound


LOST = 0.99 * 2.0**-53  # adding this to 1 changes nothing


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("cost", "column", "multipliers"),
    [
        (Fraction(1, 3), [0], [1]),
        (Fraction(1, 3), [1], [1 / 3]),
        (1 / 3, [Fraction(1, 3)], [1]),
        (1, [1] + [LOST] * 99, [1] * 100),
        (0, [1, LOST, -1], [1, 1, 1]),
        (0, [1, LOST, 1], [1, 1, -1]),
        (0, [1e9, LOST * 1e9, 1e9], [1e9, 1e9, -1e9]),
        (0, [1e-200], [1e-200]),
        (1, [1], [3]),
    ],
)
def test_the_residual_covers_what_floats_lose(sign, cost, column, multipliers):
    exact = Fraction(cost) - sum(Fraction(a) * Fraction(b) for a, b in zip(column, multipliers))
    identity = linear([sign * cost], [[sign * a] for a in column], multipliers)
    assert 0 < abs(exact) <= Fraction(identity.residual[0])


def test_a_monomial_that_nothing_contributes_to_costs_nothing():
    identity = linear([1, 0], [[1, 0], [0, 1]], [1, 0], rhs=[1, 0])
    check = checked(identity, np.array([1, np.inf]), np.zeros(2, dtype=bool))
    assert 1 - 1e-14 < check.bound < 1


@pytest.mark.parametrize(("a", "b"), [(1, 1), (-1, 1), (1, -1), (2.0**40, 2.0**-40)])
@pytest.mark.parametrize("count", [1, 4000])
def test_the_bound_s_own_sum_is_rounded_down(a, b, count):
    rhs, multipliers = (
        np.full(count + 1, a),
        b * np.append(a * b, np.full(count, -LOST / 2 * a * b)),
    )
    check = checked(linear([0], [[0]] * len(rhs), multipliers, rhs), np.ones(1), np.zeros(1, bool))
    assert 1 - 1e-11 < check.bound <= 1 - count * Fraction(LOST / 2)


@pytest.mark.parametrize("a", [1e-3, 1, 1e3])
@pytest.mark.parametrize("b", [1e-3, 1, -1e3])
def test_a_margin_outweighs_the_change_at_any_scale(a, b):
    """With its middle coefficient off by over a hundredth, f falls below 0."""
    gram = [[b * b, -0.99 * a * b], [-0.99 * a * b, a * a]]

    def shown(middle):
        return bound(x**2 * (a * a) - x * (2 * middle * a * b) + b * b, [LINE], [gram], [0.0])

    assert -1e-8 < shown(0.997) <= 0 and shown(1.001) is None


@pytest.mark.parametrize(("a", "b"), [(1000, 1000), (1000, -1000), (Fraction(1, 1000), 1)])
@pytest.mark.parametrize(("error", "pivot"), [(1e-3, 7), (-1e-3, 7), (1e-3, -7), (-1e-3, -7)])
def test_a_change_is_followed_through_each_layer(a, b, error, pivot):
    """L(1) = 1, x = a and y = b·x. The multipliers fit each other, but not the cost."""
    rows = [[1, 0, 0], [-a, 1, 0], [0, -pivot * b, pivot]]
    multipliers = (1 + error) * np.array([a * b, b, 1 / pivot], dtype=float)
    found = absorbed(linear([0, 0, 1], rows, multipliers, rhs=[1, 0, 0]))
    assert a * b - abs(a * b) / 100 < found <= a * b


def test_a_change_cannot_vanish_on_its_way():
    """To cancel x, the multipliers bring in 1e-430·z, which nothing absorbs."""
    identity = linear([0, 0, 0], [[1, 1e-200, 0], [0, 1, 1e-200]], [1e-300, 1e-300])
    vars(identity)["residual"] = np.array([1e-30, 0, 0])
    sizes = np.full(3, np.inf)
    assert checked(identity, sizes, np.array([True, True, False])) is None


@pytest.mark.parametrize("digits", [0, 6, 13, 14, 15, 16])
def test_terms_that_are_absorbed_together_allow_for_the_inverse_s_error(digits):
    """Two equations fix x and y, and are nearly parallel. The multipliers are guesses."""
    random, shown = Random(digits), 0
    for _ in range(12):
        a, b, c = (Fraction(random.choice([-1, 1]) * random.randint(9, 30), 19) for _ in range(3))
        rows = [[a, b], [c * a, c * b * (1 + Fraction(2, 10**digits))]]
        rhs = [random.choice([-1, 1]), random.choice([-1, 1])]
        true = (rhs[0] * rows[1][1] - rhs[1] * b) / (a * rows[1][1] - b * rows[1][0])
        if (found := absorbed(linear([1, 0], rows, [1e-9, 1e-9], rhs))) is not None:
            shown += 1
            assert found <= true
    assert shown or digits > 13


@pytest.mark.parametrize("factors", [(0.7, 0.7), (1, 0.65), (1, 0.1), (1.9, 1.9)])
def test_a_poor_inverse_is_allowed_for(factors, monkeypatch):
    """x/1000 + y = -1 and x/1000 - y = -3 give x = -2000."""
    invert = np.linalg.inv
    monkeypatch.setattr(np.linalg, "inv", lambda B: np.diag(factors) @ invert(B))
    found = absorbed(linear([1, 0], [[1e-3, 1], [1e-3, -1]], [1e-9, 1e-9], [-1, -3]))
    assert found <= -2000 if 0.6 < factors[1] < 1 else found is None


@pytest.mark.parametrize("k", range(3, 40, 4))
def test_dependent_equations_do_not_absorb_what_they_leave_free(k):
    row = [Fraction(1, k), Fraction(-1, 7)]
    assert absorbed(linear([1, 0], [row, [5 * a for a in row]], [1, 1], [1, 5])) is None
    assert absorbed(linear([1, 0], [row], [1], [1])) is None


def test_a_row_of_zeros_plays_no_part_only_in_a_symmetric_matrix():
    assert bound(x**2, [LINE], [[[0.0, 0], [0, 1]]], [0.0]) == 0
    assert bound(x**2 + x, [LINE], [[[0.0, 1], [0, 1]]], [0.0], radius=1) is None
    assert bound(x**2 + x, [LINE], [[[0.0, 0.5], [0.5, 1]]], [0.0], radius=1) is None


def test_every_block_is_checked_in_its_own_shape():
    one = Block(monomials.up_to_degree([], 0))
    assert bound(x * 0, [one, one], [[[1.0]], [[-2.0]]], [1.0], radius=1) is None
    with pytest.raises(ValueError, match="do not fit"):
        bound(x**2 + x * 4 + 1, [LINE], [[[1.0]], [[2.0]], [[2.0]], [[1.0]]], [0.0], radius=1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("number", [np.nan, np.inf])
@pytest.mark.parametrize("radius", [1, np.inf])
def test_a_number_that_is_not_finite_shows_nothing(number, radius):
    assert bound(x**2 + 1, [LINE], [np.eye(2)], [number], radius) is None
    assert bound(x**2 + 1, [LINE], [np.diag([number, 1])], [0.0], radius) is None
