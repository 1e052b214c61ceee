import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from sympy import Eq, Matrix, Rational

from polyr1.algebra import monomials
from polyr1.algebra.polynomial import ONE
from polyr1.verify.optimality import ATTAINED, multiplier_expressions, tightened
from polyr1.verify.quadratic_module import Expectations, QuadraticModule
from polyr1.verify.sublevel import sublevel
from tests.verify.forgery import X, n, scaled, stated, x, y

CONSTANT, LINEAR = (monomials.up_to_degree([0], degree) for degree in (0, 1))
HALF = Fraction(1, 2)


def module(problem, squares=(), multiples=(), **options):
    return QuadraticModule(scaled(problem, keep_constant=True), squares, multiples, **options)


def checked(module, grams, multipliers, within=None, is_refuting=False):
    proposal = [np.array(Q, dtype=float) for Q in grams], np.array(multipliers, dtype=float)
    wide = np.zeros(len(module.relaxation.moments), dtype=bool)
    bound, _ = (
        module.refute(*proposal, wide) if is_refuting else module.check(*proposal, wide, within)
    )
    return bound and bound.value


def test_a_bound_comes_back_in_the_user_s_units():
    problem = stated(8 * x + 5, x >= 1, x <= 3)
    found = QuadraticModule(scaled(problem, shift=1, scale=2), [((0,), CONSTANT)], [])
    assert 13 - 1e-12 < checked(found, [[[1]]], [0]) < 13
    assert checked(found, [[[-1]]], [0]) is None
    assert found.check_exactly(Fraction(0), ([[(1, (ONE,))]], [])).about(problem) == 13


@pytest.mark.parametrize(
    ("f", "floor", "least"),
    [(x, 1, -3), (-(x**2), 1, -9), (x / (x**2 + Rational(1, 10**4)), Fraction(1, 10**4), -50)],
)
@pytest.mark.parametrize(("power", "softness"), [(0, 1), (1, 1), (1, 100), (2, 100), (1, HALF)])
def test_the_empty_identity_is_charged_all_that_f_can_reach(f, floor, least, power, softness):
    found = module(
        stated(f, x >= -3, x <= 3, floor=floor), power=power, softness=Fraction(softness)
    )
    assert -1e9 < checked(found, [], [0]) <= least


@pytest.mark.parametrize(("power", "softness"), [(1, 100), (2, 100), (2, Fraction(1, 100))])
@pytest.mark.parametrize("reach", [Rational(1, 4), 30])
def test_a_monomial_over_the_denominator_is_bounded(power, softness, reach):
    problem = stated(x**4 * y + x**3, x**2 <= reach**2, y**2 <= 1)
    found = module(problem, power=power, softness=Fraction(softness))
    for point in np.array([[reach, 1], [reach / 3, 1], [0, 0]], dtype=float):
        D = (1 + point @ point / softness) ** power
        assert (monomials.evaluate(found.relaxation.moments, point) / D <= found.powers()).all()


def test_a_denominator_tames_the_monomials_up_to_its_degree():
    assert np.isfinite(module(stated(x**2), power=1).powers()).tolist() == [True, True, False]


def test_a_ratio_without_a_floor_is_charged_nothing():
    assert checked(module(stated(-1 / x, x > 0, x <= 1, floor=0)), [], [0]) is None


def test_a_coefficient_that_vanishes_as_a_float_is_not_lost():
    tiny = Rational(1, 10**400)
    assert checked(module(stated(tiny * x + 1)), [], [1]) is None
    assert checked(module(stated(1, tiny * x >= 1), [((0,), CONSTANT)]), [[[1]]], [2]) is None
    assert checked(module(stated(1, Eq(tiny * x, 1)), [], [CONSTANT]), [], [2, 1]) is None
    means = Expectations([(ONE, 1.0), (X * Fraction(1, 10**400) + 1, 2.0)])
    assert checked(module(stated(1, x <= x**2), expectations=means), [], [0, 1]) is None


def test_a_bound_within_a_sublevel_set_is_cut_off_at_the_level():
    found = module(stated(x**2 + 2))
    within = sublevel(found.scaled, Fraction(3))
    assert checked(found, [], [1]) is None
    assert 0.9 < checked(found, [], [1], within) < 1
    with pytest.raises(ValueError, match="cannot bound"):
        checked(module(stated(x**2 + 2)), [], [1], within)
    loose = module(stated(x * y + 2, x**2 <= 1, y**2 <= 1, x * y >= 0), [((2,), CONSTANT)])
    within = sublevel(loose.scaled, Fraction(3, 2))
    assert checked(loose, [[[0.5]]], [1], within) == 1.5


def test_a_refutation_needs_a_positive_gamma_and_semidefinite_squares():
    squares = [((0,), CONSTANT), ((1,), CONSTANT)]
    for is_feasibility in False, True:
        empty = module(
            stated(x, x >= y + 1, x <= y, x**2 <= 9), squares, is_feasibility=is_feasibility
        )
        empty.scaled.radius = np.full(2, 9.0)  # intervals alone would see that the set is empty
        assert checked(empty, [[[1]], [[1]]], [1], is_refuting=True) == math.inf
        assert checked(empty, [[[0]], [[0]]], [0], is_refuting=True) is None
    strip = module(stated(x + 9, x >= 0, x <= 1), squares)
    assert checked(strip, [[[-1]], [[-1]]], [1 / 8], is_refuting=True) is None
    assert checked(strip, [[[-1]], [[-1]]], [1], is_refuting=True) is None
    assert checked(strip, [[[0]], [[0]]], [1], is_refuting=True) is None
    assert checked(module(stated(x), []), [], [0], is_refuting=True) is None


def test_a_feasibility_identity_ignores_the_divisor_and_bounds_nothing():
    found = module(stated(-1 / x, x >= 9, floor=9), is_feasibility=True)
    assert checked(found, [], [1], is_refuting=True) is None
    with pytest.raises(ValueError, match="cannot bound"):
        checked(found, [], [0])
    with pytest.raises(ValueError, match="cannot bound"):
        found.check_exactly(Fraction(0), ([], []))
    assert found.check_exactly(None, ([], [])) is None
    empty = module(stated(1 / x, Eq(x**2, -1), floor=0), [((), LINEAR)], [CONSTANT])
    terms = [[(1, (X,))]], [-ONE]
    assert replace(empty, is_feasibility=True).check_exactly(None, terms).value == math.inf


def test_an_exact_identity_is_expanded():
    found = module(stated(x**2 - x), [((), LINEAR)])
    quarter, square = Fraction(1, 4), (X - HALF,)
    assert found.check_exactly(-quarter, ([[(1, square), (0, (X,))]], [])).value == -quarter
    assert found.check_exactly(-quarter + Fraction(1, 10**40), ([[(1, square)]], [])) is None
    assert found.check_exactly(Fraction(0), ([[(1, square), (-quarter, (ONE,))]], [])) is None


def test_an_exact_identity_takes_its_weights_from_the_problem():
    product = module(stated(x * y, x >= 0, y >= 0), [((0, 1), CONSTANT)])
    assert product.check_exactly(Fraction(0), ([[(1, (ONE,))]], [])).value == 0
    matrix = module(stated(x, y >= 0, Matrix([[1, x], [x, 1]])), [((1,), CONSTANT)])
    assert matrix.check_exactly(Fraction(-1), ([[(HALF, (ONE, ONE))]], [])).value == -1
    ratio = module(stated(x / y, Eq(x, y), y >= 1, floor=1), [], [CONSTANT])
    assert ratio.check_exactly(Fraction(1), ([], [ONE])).value == 1
    empty = module(stated(x, Eq(x**2, -1)), [((), LINEAR)], [CONSTANT])
    assert empty.check_exactly(None, ([[(1, (X,))]], [-ONE])).value == math.inf
    assert empty.check_exactly(None, ([[(1, (X,))]], [ONE])) is None


def test_a_denominator_multiplies_both_sides():
    found = module(stated(x**2 + 1), [((), LINEAR)], power=1, softness=Fraction(4))
    terms = [[(1, (X,)), (Fraction(1, 4), (X**2,))]], []
    assert found.check_exactly(Fraction(1), terms).value == 1


@pytest.mark.parametrize(
    ("gamma", "terms"),
    [
        (0.1, ([], [])),
        (0, ([[(1.0, (X,))]], [])),
        (0, ([[(1, (X * 1.0,))]], [])),
        (0, ([], [X * 1.0])),
    ],
)
def test_an_exact_identity_has_no_floats(gamma, terms):
    with pytest.raises(ValueError, match="not exact"):
        module(stated(x**2), [((), LINEAR)]).check_exactly(gamma, terms)


@pytest.mark.parametrize(("power", "softness"), [(-1, HALF), (1, -HALF), (1, 0 * HALF), (1, 0.3)])
def test_a_denominator_is_positive_and_exact(power, softness):
    with pytest.raises(ValueError, match="denominator"):
        module(stated(x), power=power, softness=softness)


def test_a_bound_on_means_is_charged_by_the_mass():
    problem = stated(x, x >= -1, x <= 1)
    heavy = module(problem, expectations=Expectations([(X**2, 0.5), (ONE, 100.0)]))
    assert -110 < checked(heavy, [], [0, 0]) <= -100
    assert checked(module(problem, expectations=Expectations([(X**2, 0.5)])), [], [0]) is None
    above = module(problem, expectations=Expectations([(ONE, 1.0)], [X - HALF]))
    bound, _ = above.check([np.eye(1)], np.array([0.5]), np.zeros(2, dtype=bool))
    assert 0.4999 < bound.about(above.expectations) < 0.5


def test_what_holds_only_at_points_is_refused_for_means():
    mass, problem = Expectations([(ONE, 2.0)]), stated(x + 1, x >= 0, x <= 1)
    for case, options in [
        (scaled(problem, keep_constant=True), {"power": 1}),
        (scaled(problem, keep_constant=True), {"is_tightened": True}),
        (scaled(stated(1 / x, x >= 1, floor=1)), {}),
    ]:
        with pytest.raises(ValueError, match="means"):
            QuadraticModule(case, [], [], expectations=mass, **options)
    with pytest.raises(ValueError, match="cannot bound"):  # the offset 1 would count only once
        checked(QuadraticModule(scaled(problem), [], [], expectations=mass), [], [0])
    found = QuadraticModule(scaled(problem), [], [], expectations=Expectations([(ONE, 1.0)]))
    assert checked(found, [], [0]) < 1
    with pytest.raises(ValueError, match="cannot bound"):
        checked(found, [], [0], sublevel(found.scaled, Fraction(1)))
    with pytest.raises(ValueError, match="cannot bound"):
        found.check_exactly(Fraction(0), ([], []))


def test_optimality_conditions_assume_that_the_minimum_is_attained():
    """x has no critical point, and x³ has one that is no minimizer."""
    line = module(stated(x), [], [CONSTANT], is_tightened=True)
    assert line.check_exactly(None, ([], [-ONE])) is None
    cubic, terms = module(stated(x**3), [], [LINEAR], is_tightened=True), ([], [X * Fraction(4, 3)])
    assert cubic.check_exactly(Fraction(0), terms).assumptions == (ATTAINED,)
    assert replace(cubic, is_tightened=False).check_exactly(Fraction(0), terms) is None
    for problem, is_tightened in (stated(x**2, x**2 <= 1), True), (stated(x**2), False):
        found = module(problem, [((), LINEAR)], is_tightened=is_tightened)
        assert found.check_exactly(Fraction(0), ([[(1, (X,))]], [])).assumptions == ()


@pytest.mark.parametrize(
    ("problem", "minimizer", "multipliers", "other"),
    [
        (stated(3 * x, x**2 <= 1), [-1], [Fraction(3, 2)], [1]),
        (stated(x + y**2, x >= 1, y <= 5), [1, 0], [1, 0], [2, 0]),
        (stated(-3 * x - 4 * y, Eq(x**2 + y**2, 25)), [3, 4], [-HALF], [5, 0]),
        (stated((x**2 + 4) / x, x >= 1, floor=1), [2], [0], [1]),
        (stated((x**2 + 4) / x, x >= 3, floor=3), [3], [5], [4]),
    ],
)
def test_the_conditions_keep_a_minimizer(problem, minimizer, multipliers, other):
    assert [p(minimizer) for p in multiplier_expressions(problem)] == multipliers
    conditions = tightened(scaled(problem))
    assert conditions.is_feasible(minimizer) and not conditions.is_feasible(other)
    assert set(scaled(problem).problem.constraints) <= set(conditions.constraints)


@pytest.mark.parametrize(
    "problem",
    [
        stated(x, x**3 >= 0),
        stated(x, x**3 >= 0, x <= 1),
        stated(x, Matrix([[1, x], [x, 1]])),
        stated((2 * n - 1) ** 2),
        stated(-1 / x, x > 0, x <= 1, floor=0),
    ],
)
def test_no_conditions_are_added_where_they_may_fail(problem):
    assert tightened(scaled(problem)) is None
