"""The rows of `rlt.py`, and the bounds of `linear_bound.py`, against exact arithmetic."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from sympy import Eq, Matrix, Rational

from polyr1.algebra.intervals import LINE
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.problem import Problem
from polyr1.verify.linear_bound import linear_bound, linear_refutation
from polyr1.verify.regions import Subproblem
from polyr1.verify.rlt import Products
from tests.verify.forgery import X, Y, stated, x, y

CUBE = Fraction(-1), Fraction(1)
TENTH, THIRD = Rational(1, 10), Rational(1, 3)
LOST = 0.49 * 2.0**-53  # subtracting this from 1 changes nothing


def system(problem, box=CUBE, is_full=False, cuts=(), origin=(), unit=1):
    box = box if isinstance(box, list) else [box] * problem.count
    region = Subproblem(problem, box, [Fraction(unit)] * problem.count, origin)
    return Products(region).system(is_full, np.reshape(cuts, (-1, problem.count + 1)))


def weights(rows, *first):
    return np.append(first, np.zeros(len(rows.is_equality) - len(first)))


def least(rows, *first):
    return linear_bound(rows, weights(rows, *first)).about(rows.products.region)


def distance(products, floats, exact):
    """Return the sum of a row's errors, which bounds its error wherever |z| <= 1."""
    words = (tuple(int(k) - 1 for k in pair if k) for pair in zip(*products.pairs))
    row = Polynomial(zip(words, map(Fraction, floats)))
    return sum(map(abs, (row - exact).terms.values()))


def around(center, radius):
    return Fraction(center) - Fraction(radius), Fraction(center) + Fraction(radius)


FAR = 10**6 + THIRD
REGIONS = [
    (stated(x * y / 3 + x**2 / 7, x / 3 + y / 7 >= TENTH, x * y <= THIRD, Eq(x / 7, y)), CUBE, ()),
    (stated((x - FAR) * (y - FAR), x + y >= 2 * FAR, x <= FAR), around(FAR, 1e-3), ()),
    (stated((x + FAR) * (y + FAR), x + y >= -2 * FAR, x <= -FAR), around(-FAR, 1e-3), ()),
    (stated((x - FAR) * (y - FAR), x + y >= 2 * FAR), around(FAR, 1), (10**6, 0)),
    (stated(10**120 * x * y, 10**120 * x * y >= x / 10**120), around(1.1e-170, 1e-170), ()),
    (stated(x * y / 10**120, x * y >= 0), around(0, 1e-110), ()),
    (stated(x * y, y >= 0, x >= FAR), [around(FAR, 1e-3), CUBE], ()),
    (stated(x * y, x >= FAR, y >= 0), [around(FAR, 1e-3), CUBE], ()),
    (stated(x * y, x + y >= 1), [around(0.1, 0), around(1, 1)], ()),
]


@pytest.mark.parametrize(("problem", "box", "origin"), REGIONS)
def test_each_row_is_within_its_allowance_of_the_exact_one(problem, box, origin):
    rows = system(problem, box, True, [[1000.1, -0.3, 0.7], [1e-170, 1e-160, 0]], origin)
    products, f = rows.products, rows.products.objective
    for k, floats in enumerate(rows.rows.A.toarray()):
        assert distance(products, floats, rows.exact(k)) <= rows.rows.rounding_error[k] < 1e-4
    exact = products.region.scaling.in_z(problem.objective) * (1 / Fraction(f.unit[0]))
    assert distance(products, f.A.toarray()[0], exact) <= f.rounding_error[0] < 1e-5


def test_the_roundings_of_a_single_term_add_up():
    """Its coefficient, and each coordinate of the region's center, is rounded the same way."""
    c = 1 + Fraction(2 * LOST)
    problem = Problem((x, y), (X + c - 1) * (Y + c - 1) * c)
    products = system(problem, around(1, 0), origin=(1 - c, 1 - c)).products
    f = products.objective
    exact = products.region.scaling.in_z(problem.objective) * (1 / Fraction(f.unit[0]))
    assert distance(products, f.A.toarray()[0], exact) <= f.rounding_error[0]


def test_the_allowance_grows_with_a_row_s_length():
    count = 120
    small = (Polynomial.variable(i) * Fraction(1.9 * LOST) for i in range(1, count))
    problem = Problem(tuple(range(count)), X + Polynomial.sum(small))
    products = system(problem, around(1, 0)).products
    f = products.objective
    exact = products.region.scaling.in_z(problem.objective) * (1 / Fraction(f.unit[0]))
    assert distance(products, f.A.toarray()[0], exact) <= f.rounding_error[0]


@pytest.mark.parametrize("is_full", [False, True])
@pytest.mark.parametrize(
    "box", [around(1, 2), (Fraction(-1), math.inf), (-math.inf, Fraction(3)), LINE]
)
def test_each_row_holds_at_feasible_points(is_full, box):
    problem = stated(x * y + x**2, x + y >= 0, x * y <= 5, x**2 >= y - 1, Eq(x + 2 * y, 1))
    rows = system(problem, box, is_full, [[1, 2, 3]], unit=3)
    assert rows.is_equality.sum() == (3 if is_full else 1)
    for point in [-1, 1], [3, -1], [1, 0]:
        z = rows.products.region.scaling.exact_z(point)
        values = [rows.exact(k)(z) for k in range(len(rows.is_equality))]
        assert all(v == 0 if level else v >= 0 for v, level in zip(values, rows.is_equality))


def test_each_side_bounds_its_own_variable():
    rows = system(stated(x * y), [(Fraction(0), math.inf), CUBE])
    found = [*map(rows.exact, range(len(rows.is_equality)))]
    assert found == [X * Y + X, X - X * Y, X, Y + 1, -Y + 1]


@pytest.mark.parametrize("box", [CUBE, LINE])
def test_an_inequality_s_multiplier_is_not_negative_or_infinite(box):
    rows = system(stated(-x, x >= 0, x <= Rational(1, 2)), box)
    assert least(rows, 0, 1) == pytest.approx(-0.5)
    for multipliers in (-1, 0), (0, math.inf), (math.nan, 1):
        assert least(rows, *multipliers) == -math.inf
    assert least(system(stated(-x, Eq(x, TENTH)), box), -1) == pytest.approx(-0.1)


@pytest.mark.parametrize(
    ("f", "true"), [(x * y, -1), (-x * y, -1), (x**2, 0), (-(x**2), -1), (x - y + 50, 48)]
)
def test_the_rest_is_taken_at_its_least_in_the_box(f, true):
    assert true - 1e-12 < least(system(stated(f))) <= true


@pytest.mark.parametrize("sign", [1, -1])
def test_the_round_off_of_the_objective_and_of_a_row_counts(sign):
    """Far from 0, these polynomials lose most of their digits."""
    box, gap = around(10**9, 1), Rational(1, 10**8)
    assert -1.001 < least(system(stated(x - 10**9 + sign * gap), box)) <= -1 + sign * gap
    rows = system(stated(sign * (x - 10**9), Eq(x, 10**9 + gap)), box, origin=(Fraction(10**9),))
    assert -1e-7 < least(rows, sign) <= sign * gap
    rows = system(stated(x * 0, Eq(x, 10**9 + 1 - gap), x >= 0), around(10**9, 1 - gap / 2))
    assert linear_refutation(rows, weights(rows, -sign * 1e6)) is None


@pytest.mark.parametrize("size", [1.0, 2.0**40])
@pytest.mark.parametrize(("cut", "most"), [([1, 0], 1), ([1, -1], 4)])
def test_the_round_off_of_a_long_sum_counts(size, cut, most):
    """Each cut's square reaches `most`. Its small multiples vanish beside the large one."""
    rows = system(stated(0, x <= 9), cuts=[cut] * 400)
    multipliers = weights(rows, size, *[size * 2 * LOST] * 399)
    unit = Fraction(rows.products.objective.unit[0])
    assert linear_bound(rows, multipliers).value <= -unit * most * sum(map(Fraction, multipliers))


def test_a_refutation_needs_a_positive_bound_on_zero():
    for box in CUBE, LINE:
        empty = system(stated(x - 9, x >= y + 1, x <= y), box)
        assert linear_refutation(empty, weights(empty, 1, 1)).value == math.inf
        touching = system(stated(x + 9, x >= y, x <= y), box)
        assert linear_refutation(touching, weights(touching, 1, 1)) is None
        assert linear_refutation(touching, weights(touching, 0, 0)) is None
    assert linear_refutation(system(stated(x**2 + 9), LINE), np.zeros(0)) is None


def test_multipliers_that_underflow_refute_nothing():
    rows = system(Problem((x, y), X, (X * Fraction(1, 2) + Y * Fraction(1, 2) - Fraction(3, 4),)))
    for tiny in 5e-324, 1e-323, 1.5e-323:
        assert linear_refutation(rows, weights(rows, tiny)) is None


def test_without_a_box_a_reduced_cost_must_have_the_right_sign_exactly():
    rows = system(stated(x / 3 + y + 1, x + 3 * y >= 3), LINE)
    assert least(rows, 2 / 3) == 2
    assert least(rows, 0.6) == -math.inf
    assert least(system(stated(x + y * (1 + TENTH**30), x + y >= 0), LINE), 1) == -math.inf
    half_line = system(stated(6 * x - y), [(Fraction(1, 3), math.inf), CUBE], unit=8)
    assert 1 - 1e-15 < least(half_line) <= 1


@pytest.mark.parametrize(("relation", "true"), [(x >= 1, -math.inf), (Eq(x, 1), -(TENTH**9))])
def test_a_repair_turns_only_an_equality_s_multiplier_negative(relation, true):
    problem = stated(y**2 - x * TENTH**9, relation)
    assert least(system(problem, [LINE, CUBE]), 1e-9) == true


@pytest.mark.parametrize(
    "problem",
    [stated(x**3), stated(x, x**3 >= 0), stated(x, Matrix([[x]])), stated(1 / x, x >= 1, floor=1)],
)
def test_only_a_quadratic_problem_has_such_rows(problem):
    with pytest.raises(ValueError, match="not quadratic"):
        system(problem)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_numbers_past_double_precision_are_refused():
    for f, radius in (x**2 + y, 1e200), (x * TENTH**400 + y, 1e100):
        with pytest.raises(OverflowError):
            system(stated(f, y >= 0), [around(0, radius), CUBE])


def test_a_region_s_units_and_origin_cannot_shrink_it():
    for options in {"unit": 0}, {"unit": -1}, {"origin": (0.1, 0.1)}, {"origin": (1, 1, 1)}:
        with pytest.raises(ValueError):
            system(stated(x * y), LINE, **options)
    for units in [1], [1, 0]:
        with pytest.raises(ValueError, match="each variable"):
            Products(Subproblem(stated(x * y), [LINE] * 2, [*map(Fraction, units)]))


def test_rows_come_only_from_the_problem():
    with pytest.raises((TypeError, ValueError), match="seal"):
        replace(system(stated(x)), is_equality=np.ones(2, dtype=bool))
