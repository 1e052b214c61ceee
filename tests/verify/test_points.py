import math
from fractions import Fraction

import numpy as np
import pytest
from sympy import Eq, Matrix, Ne, Rational, sqrt

from polyr1.algebra.polynomial import ONE, Polynomial, exact_number
from polyr1.algebra.problem import Problem
from polyr1.verify.evidence import Guess
from polyr1.verify.points import _is_semidefinite, verified_point
from tests.verify.forgery import TINY, X, Y, n, point_at, stated, x, y, z

ROOT = Fraction(2**0.5)
HALF = Fraction(1, 2)


def near(problem, center, level=None, bits=100, **options):
    level = problem.equalities if level is None else level
    return verified_point(problem, Guess([*map(Fraction, center)], level, **options), bits)


@pytest.mark.parametrize(
    ("f", "constraint", "good", "bad"),
    [
        (x, x >= 0, 0, Fraction(-1, 10**400)),
        (x, x > 0, 1, 0),
        (x, Eq(3 * x, 1), Fraction(1, 3), 1 / 3),
        (x, Ne(x, 1), 2, 1),
        (x, x <= sqrt(2), Fraction(7, 5), 2**0.5),
        (x, 1 / (x - 2) <= 0, 1, 3),
        (x, (x**2 - 1) / (x - 1) >= 0, 0, 1),
        (1 / x, x <= 1, -1, 0),
        (n, n >= 0, 2, 2.5),
        (x, Matrix([[1, x], [x, 1]]), 1, 1 + Fraction(1, 10**40)),
        (x, Matrix([[0, x], [x, 1]]), 0, 1e-40),
    ],
)
def test_an_exact_point_meets_each_kind_of_constraint(f, constraint, good, bad):
    problem = stated(f, constraint)
    assert point_at(problem, good).value == f.subs({x: good, n: good})
    assert point_at(problem, bad) is None


def test_every_integer_is_whole():
    problem = Problem((x, y), X, integers=frozenset({0, 1}))
    assert point_at(problem, 1, 2) and not point_at(problem, 1, HALF)


def test_a_divisor_may_not_vanish_though_no_relation_says_so():
    assert point_at(Problem((x,), ONE, divisor=X), 0) is None
    assert near(Problem((x,), ONE, divisor=X**2 - 2), [ROOT], [X**2 - 2]) is None


def test_an_irrational_value_is_rounded_up():
    assert 0 < point_at(stated(sqrt(2) * x), 1).value ** 2 - 2 < 1e-50
    at_root = verified_point(stated(x, Eq(x**2, 2)), Guess([exact_number(sqrt(2))]))
    assert at_root.value**2 > 2 and at_root.x == [2**0.5]


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("side", [1, -1])
def test_the_value_is_just_above_that_at_the_true_point(scale, side):
    problem = stated((x + y) / 3, Eq(x**2 + y**2, 1), Eq(x, y))
    found = near(problem, [side * 0.70710678] * 2, scales=np.array([scale, 3 * scale]))
    assert 0 <= side * ((3 * found.value) ** 2 - 2) < 1e-20
    assert abs(2 * found.exact[0] ** 2 - 1) < 1e-20


@pytest.mark.parametrize("scale", [2.0**-20, 1.0, 2.0**20])
@pytest.mark.parametrize("miss", [1, -1])
@pytest.mark.parametrize("skew", [1, 1000])
def test_the_box_contains_the_zero_when_newton_stops_early(scale, miss, skew):
    """The zero is (0, 0), so a box that missed it would pass one of the strict inequalities."""
    level = [(X + Y) * 10**9, (X + Y * (1 + Fraction(1, skew))) * Fraction(-1, 10**9)]
    options = {"level": level, "bits": 40, "scales": np.array([scale, scale])}
    for center in [miss * 2.0**-90, 0], [miss * 2.0**-90, -miss * 2.0**-90]:
        assert 0 <= near(stated(x + y), center, **options).value < 1e-20
        assert near(stated(y, x > 0), center, **options) is None
        assert near(stated(y, x < 0), center, **options) is None


@pytest.mark.parametrize("start", [1e-20, -1e-29, 1e-40, -1e-40])
@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e3])
def test_a_tiny_residual_without_contraction_shows_nothing(start, scale):
    """Newton's step is tiny, but the Jacobian changes too much across the box."""
    empty = stated(y, Eq(x**2, -(Rational(start) ** 2)), Eq(y, 1))
    assert near(empty, [start, 1], scales=np.array([scale, 1.0]), bits=61) is None


def test_the_box_is_as_wide_as_the_worst_coordinate_needs():
    assert near(stated(x + y, x > 0), [2.0**-200, 0], [X, Y]) is None


def test_the_jacobian_s_rounding_counts():
    """The slopes differ by a fiftieth of what their floats do, so the zero lies far out."""
    u, c = Fraction(1, 2**53), Fraction(1, 10**60)
    level = [X + Y * (1 - u * Fraction(51, 100)), X + Y * (1 - u * Fraction(49, 100)) - c]
    for signed in level, [-h for h in level]:
        assert near(stated(x, y <= 10 * c / u), [0, 0], signed) is None


@pytest.mark.parametrize("factor", [0.01, 0.2, 1.9, -1])
def test_a_poor_inverse_is_noticed(factor, monkeypatch):
    monkeypatch.setattr(np.linalg, "inv", lambda J: factor / J)
    assert near(stated(x), [2.0**-200], [X]) is None


def test_a_ratio_s_value_is_enclosed():
    assert 2 < near(stated(2 / x), [ROOT], [X**2 - 2]).value ** 2 < 2 + 1e-15
    assert 2 < near(stated(1 / x), [ROOT / 2], [X**2 * 2 - 1]).value ** 2 < 2 + 1e-15


def test_the_jacobian_counts_each_power():
    """With the slope x⁸ in place of 9·x⁸, Newton's method would run away."""
    assert near(stated(x, Eq(x**9 + x, 3)), [1.0755]).x == pytest.approx(1.07545, abs=1e-3)
    assert near(stated(x + y), [1000, 0.33], [X * Y - 1000 * Fraction(1, 3)], pinned=[0])


@pytest.mark.parametrize("k", range(3, 40, 4))
def test_parallel_lines_do_not_meet_though_their_floats_do(k):
    h = X * Fraction(1, k) + Y * Fraction(1, 7)
    empty = Problem((x, y), X, equalities=(h, h * 3 - Fraction(1, 10**90)))
    assert near(empty, [0, 0], scales=np.array([1.0, 3.0])) is None


@pytest.mark.parametrize(
    ("constraints", "center", "level"),
    [
        ([Eq(x**2 + y**2, -TINY)], [1e-16, 1e-16], None),
        ([Eq(x**2 + y**2, -TINY)], [0, 0], None),
        ([Eq(x + y, 1), Eq(x + y, 1 + TINY)], [0.5, 0.5], None),
        ([Eq(x, 1), Eq(y, 1), Eq(x + y, 2 + TINY)], [1, 1], None),
        ([Eq(x**2, 2), x**2 + y**2 <= 2 - TINY], [ROOT, 0], None),
        ([Eq(x**2, 2), x**2 < 2], [ROOT, 0], None),
        ([Eq(x**2, 2), Ne(x**2, 2)], [ROOT, 0], None),
        ([Eq(x**2, 2), 1 / (x - 2) >= 0], [ROOT, 0], None),
        ([Eq(x**2, 2), y / (x**2 - 2) >= 0], [ROOT, 0], None),
        ([Eq(x**2, 2 + TINY)], [ROOT, 0], [X**2 - 2]),
        ([Eq(x**2, 2), Matrix([[2 - TINY, x], [x, 1 + y]])], [ROOT, 0], None),
        ([Eq(x**2, 2), Matrix([[x**2 - 2 - TINY]])], [ROOT, 0], None),
        ([Eq(x**2, 2), Matrix([[2 - x**2 - TINY]])], [ROOT, 0], None),
        ([Eq(x**2, 2), Matrix([[1, 0], [0, 1]]), Matrix([[-x]])], [ROOT, 0], None),
    ],
)
def test_a_near_miss_shows_nothing(constraints, center, level):
    assert near(stated(x + y, *constraints), center, level) is None


def test_a_matrix_is_semidefinite_on_the_whole_box():
    """The box is centered on a feasible point, and the zero is not one."""
    for G in Matrix([[x]]), Matrix([[1, 1 - x], [1 - x, 1]]):
        assert near(stated(x, G), [0], [X + Fraction(1, 10**40)]) is None
    one = Fraction(1)
    assert _is_semidefinite([[(0, 2 * one)]]) and not _is_semidefinite([[(-one, 9)]])
    for high, is_shown in (one, True), (one + one / 99, False):
        assert (
            _is_semidefinite([[(one, one), (HALF, high)], [(HALF, high), (one, one)]]) == is_shown
        )


@pytest.mark.parametrize(
    "constraint",
    [
        x**2 >= 2,
        x**2 <= 2,
        Eq(x**2 + 2 * y**2, 8),
        Eq((x**2 - 2) * (x + y), 0),
        1 / (x - 2) < 0,
        Matrix([[2, x], [x, 2]]),
    ],
)
def test_a_relation_may_hold_for_an_algebraic_reason(constraint):
    assert near(stated(x + y, constraint), [ROOT, 3**0.5], [X**2 - 2, Y**2 - 3])


def test_a_shared_factor_vanishes_only_if_the_other_cannot():
    assert near(stated(x, Eq(x**2, 2)), [ROOT], [(X**2 - 2) * (X - 5)])
    assert near(stated(x, Eq(x, 5)), [ROOT], [(X**2 - 2) * (X - 5)]) is None


def test_pinned_coordinates_are_exact():
    third = Fraction(1, 3)
    problem = stated(x, Eq(x**2, 6 * y), 3 * y >= 1, Matrix([[3 * y, 1], [1, 1]]))
    assert near(problem, [ROOT, third], [X**2 - 2], pinned=[1]).exact[1] == third
    assert near(stated(x, 3 * y > 1), [ROOT, third], [X**2 - 2], pinned=[1]) is None
    assert near(stated(x + y), [1e-40, 0], [X], pinned=[0]) is None
    assert near(stated(x, y < 0), [ROOT, 0], [X**2 - 2], pinned=[1]) is None
    below = stated(x, y < Rational(1, 3) - TINY**9)
    assert near(below, [ROOT, third], [X**2 - 2], pinned=[1]) is None


def test_an_integer_must_be_pinned_to_a_whole_number():
    problem = stated(n + x, Eq(x**2, 2))
    assert near(problem, [3, ROOT], pinned=[0])
    assert near(problem, [2.5, ROOT], pinned=[0]) is None
    assert near(problem, [3, ROOT], [X - 3 - Fraction(1, 10**60), Y**2 - 2]) is None


def test_a_chart_is_followed():
    problem = stated(x, Eq(y, x**2), Eq(y, 2 * z), z >= 1)
    found = near(problem, [1, ROOT], [Y**2 - 2], pinned=[0], chart=[Y, Y**2, X])
    assert found.x.tolist() == [2**0.5, 2, 1]
    assert near(problem, [2], [], chart=[X, X**2, X]).x.tolist() == [2, 4, 2]
    assert near(problem, [1, ROOT], [Y**2 - 2], pinned=[0], chart=[Y, Y**2, X * 2]) is None


def test_the_printed_digits_are_those_of_a_feasible_point():
    problem = stated(x + y, Eq(x**2, 2))
    magnified = [X, (X**2 - 2) * 10**60]
    assert near(problem, [ROOT], chart=magnified).x == pytest.approx([2**0.5, 0], abs=1e-16)
    assert near(problem, [1.41, 0], bits=3).x[0] == 2**0.5
    assert near(problem, [ROOT], chart=[X, (X**2 - 2) * 10**600]) is None


@pytest.mark.parametrize("level", [[], [X**2 - 2]])
def test_a_point_has_as_many_coordinates_as_the_problem(level):
    assert near(stated(x), [ROOT, 0], level) is None
    assert near(stated(x), [ROOT], level, chart=[X, X]) is None


@pytest.mark.parametrize(
    "guess",
    [
        Guess([0.5]),
        Guess([math.nan]),
        Guess([HALF], [X * 0.1]),
        Guess([HALF], chart=[X * 0.1]),
        Guess([HALF], [Polynomial.variable(-1)]),
    ],
)
def test_a_guess_is_exact(guess):
    with pytest.raises(ValueError, match="not exact"):
        verified_point(stated(x), guess)
