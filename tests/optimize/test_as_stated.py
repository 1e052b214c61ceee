"""Strict inequalities, ratios and integers. Each point is held to the relations as stated."""

import math
from fractions import Fraction
from itertools import product

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Eq, Ne, Rational

from polyr1 import (
    CertificateError,
    InputError,
    MomentRelaxation,
    Polyr1Error,
    certify,
    maximize,
    minimize,
    sum_of_squares,
)
from polyr1.algebra.from_sympy import read_problem
from polyr1.optimize.routes.geometric import bound_by_means
from tests.known.stated import Stated, wrong_witnesses

x, y, z = sympy.symbols("x y z")
a, b, c = sympy.symbols("a b c", nonnegative=True)
p, q, r = sympy.symbols("p q r", positive=True)
m, n = sympy.symbols("m n", integer=True)
minus, nonzero = sympy.Symbol("minus", negative=True), sympy.Symbol("nonzero", nonzero=True)
t = sympy.Symbol("t", positive=True)


def assert_admitted(point, f, constraints):
    exact = {symbol: Rational(value) for symbol, value in point.items()}
    for symbol, value in exact.items():
        assert all(
            getattr(value, f"is_{k}")
            for k in ("positive", "negative", "nonzero", "integer")
            if symbol.assumptions0.get(k)
        )
    assert sympy.S(f).subs(exact).is_finite
    for relation in constraints:
        difference = (relation.lhs - relation.rhs).subs(exact)
        is_closed = relation.rel_op in ("<=", ">=", "==")
        assert relation.func(difference, 0) or (is_closed and abs(difference) < 1e-9)


ATTAINED = [
    (p + 1 / p, [], 2),
    (-minus - 4 / minus, [], 4),
    ((x - 1) ** 2, [x > 0, x < 10**9], 0),
    ((x - 1) ** 2 + (y - 2) ** 2, [x > 0, y > x], 0),
    (x + y, [y >= 4 / x, x >= 1], 4),
    (x + y, [y >= 4 / x, x > 0], 4),
    (-x - y, [y <= 4 / x, x < 0], 4),
    (x**2 + y**2, [Eq(y, 1 / x)], 2),
    ((x + 1) ** 2 + (y + 3) ** 2, [y >= 4 / x], 0),
    (x, [1 / x >= 1, x >= Rational(1, 2)], 0.5),
    (x**2 + 1 / x**2, [], 2),
    (p / q + q / p, [], 2),
    (p + q + 1 / (p * q), [], 3),
    (1 / p + 4 / q, [Eq(p + q, 1)], 9),
    (1 / p + 1 / q + 1 / r, [p + q + r <= 1], 9),
    (p * q, [1 / p + 1 / q <= 1], 4),
    (x**2 + y**2 + 1 / (x**2 + y**2), [], 2),
    (x**2 + y**2 + 1 / (x + y), [x + y > 0], 1.5),
    (a * b + b * c + c * a, [Eq(a * b * c, 1)], 3),
    ((x**2 + y**2 + x * y + 5) / z, [Eq(z, 2)], 2.5),
]
APPROACHED = [
    (x, [x > 0], 0),
    (p, [], 0),
    (nonzero**2, [], 0),
    (x, [x > 10**12], 10**12),
    (x, [x**2 > 2, x > 0], math.sqrt(2)),
    (x, [x > sympy.sqrt(2)], math.sqrt(2)),
    (x**2, [1 / x >= 1], 0),
    ((x**2 - 1) / (x - 1), [x >= 1], 2),
    (p + q, [], 0),
    (x**2 + y**2, [x * y > 0], 0),
    (x**2 + y**2, [y >= 4 / x], 0),
    (x**2 + y**2, [Ne(x, y)], 0),
    (x + y, [x**2 + y**2 < 2], -2),
    (x, [Eq(x**2 + y**2, 1), y > 0], -1),
    (x + 2 * y + 3 * z, [x > 0, y > 0, z > 0, Eq(x + y + z, 1)], 1),
    (p / q, [q <= 1], 0),
    (p * n + n**2, [n**2 <= 9, n > 0], 1),
]


@pytest.mark.parametrize(("f", "constraints", "least"), ATTAINED + APPROACHED, ids=str)
def test_infima(f, constraints, least):
    result = minimize(f, constraints, time_limit=10)
    assert result.status == "optimal" and result.value == pytest.approx(least, 1e-6, 1e-6)
    assert result.bound <= least + 1e-15
    is_approached = (f, constraints, least) in APPROACHED
    assert ("may not be attained" in result.reason) == is_approached
    assert not (is_approached and result.exhaustive)
    assert not any("may be 0" in text for text in result.assumptions)
    for point in result.solutions:
        assert_admitted(point, f, constraints)


def test_an_excluded_minimizer_is_not_listed():
    result = minimize((x**2 - 1) ** 2 + (y**2 - 1) ** 2, [x > -1, y < 1], all_solutions=True)
    assert {x: 1, y: -1} in result.solutions and not result.reason.startswith("the optimum may")
    assert all(point[x] > -1 and point[y] < 1 for point in result.solutions)
    assert minimize((x**2 - 1) ** 2, [x > -1]).solutions == [{x: 1}]


@pytest.mark.parametrize(
    ("f", "constraints"),
    [
        (x, [x > 0, x < 0]),
        (x, [x**2 < 0]),
        (y, [x > 0, x <= 0, y <= x]),
        (x * y, [x + y > 1, x + y < 1]),
        (x, [x**2 + y**2 < 0]),
        (x, [Eq(x * y, 1), x * y < 1]),
        (x, [Eq(1 / x, 0)]),
        (x, [y + 1 / x >= 1 / x, Eq(x, 0)]),
        (1 / x, [Eq(x, 0)]),
        (n, [n > 0, n < 1]),
        (n, [Eq(n**2, 2)]),
        (x, [sympy.Gt(x, x, evaluate=False)]),
        (0, [x * (x - y**2) <= -1, x - y**2 >= 1, x >= 0, x <= 180, y >= 0, y <= 1000]),
    ],
    ids=str,
)
def test_empty_sets(f, constraints):
    result = minimize(f, constraints, time_limit=10)
    assert (result.status, result.point) == ("infeasible", None)


@pytest.mark.parametrize(
    ("f", "constraints"),
    [
        (-1 / p, []),
        (1 / x, [x < 0, x >= -1]),
        (1 / (2 - x**2), [x**2 > 2]),
        (-p - q, [p < q]),
        (q - 1 / p, [p <= 1, q <= 1]),
        (3 * n * p - n / (1 + 2 * n**2), [n**2 <= 9]),
        (x * n, [n >= 1, n <= 3]),
    ],
    ids=str,
)
def test_rays_stay_inside(f, constraints):
    result = minimize(f, constraints, time_limit=10)
    assert result.status == "unbounded"
    assert sympy.limit(f.subs(result.ray), t, sympy.oo) == -sympy.oo
    assert_admitted({s: e.subs(t, 10**6).n(30) for s, e in result.ray.items()}, f, constraints)


@pytest.mark.parametrize(
    ("f", "constraints"),
    [
        (x * n * (n - 1), [n >= 0, n <= 1, x >= 0]),  # falls only between the whole values
        (-y * x, [x >= 0, Eq(x * (y - 1), 0), Eq(y * (y - 1), 0), y < 1]),  # only where y = 1
    ],
)
def test_no_ray_through_excluded_points(f, constraints):
    result = minimize(f, constraints, time_limit=1)
    assert result.status != "unbounded" and result.value in (None, 0)


WHOLE = st.lists(st.integers(-4, 4), min_size=1, max_size=4)


@settings(max_examples=15, deadline=None)
@given(WHOLE, WHOLE)
def test_one_integer_against_brute_force(top, side):
    f, g = (sympy.Poly(coefficients, n).as_expr() for coefficients in (top, side))
    values = {k: float(f.subs(n, k)) for k in range(-6, 7) if g.subs(n, k) > 0}
    result = minimize(f, [sympy.Gt(g, 0, evaluate=False), n**2 <= 40])
    assert result.status == ("optimal" if values else "infeasible")
    assert result.value == min(values.values(), default=None)
    if result.exhaustive:
        assert [s[n] for s in result.solutions] == [k for k in values if values[k] == result.value]


@pytest.mark.parametrize("tighten", [False, True])
def test_points_of_integers_are_whole_and_bounds_hold(tighten):
    f, constraints = (
        (2 * m - 1) ** 2 + (3 * n - 4) ** 2 + (x - m * n) ** 2 + (x - y) ** 2,
        [m**2 <= 9, n**2 <= 9],
    )
    least = min(
        f.subs({m: i, n: j, x: i * j, y: i * j}) for i, j in product(range(-3, 4), repeat=2)
    )
    result = minimize(f, constraints, tighten=tighten, time_limit=2)
    assert result.bound <= least == pytest.approx(result.value)
    assert_admitted(result.point, f, constraints)


def test_a_few_integers_are_all_tried():
    result = minimize((x**2 - n**2) ** 2 + (4 * n**2 - 9) ** 2, [n**2 <= 9, x > -1])
    assert result.value == 25 and result.exhaustive
    assert result.solutions == [{n: -1, x: 1}, {n: 1, x: 1}]


def test_the_means_need_positive_variables():
    """Where both are positive, a·b >= a + b gives a·b >= 4. But both may be 0."""
    assert minimize(a * b, [a * b >= a + b], time_limit=5).bound <= 0
    point = [Fraction(2)] * 2
    assert bound_by_means(read_problem(a * b, [a * b >= a + b]), point) is None
    assert bound_by_means(read_problem(x + y, [x * y >= 4]), point) is None
    assert 4 - 1e-12 < bound_by_means(read_problem(p * q, [p * q >= p + q]), point).value <= 4


@given(st.lists(st.fractions(1, 9, max_denominator=4), min_size=2, max_size=2))
def test_the_means_give_a_true_bound_from_any_point(point):
    problem = read_problem(p + 4 * q + 1 / (p * q) - 7, [p * q >= 1, p <= 3])
    bound = bound_by_means(problem, point)
    assert bound is None or bound.value <= -2


def test_integers_elsewhere():
    assert sum_of_squares(n**2 - n).status == "not_sos"  # though it holds at all integers
    with pytest.raises(InputError, match="integer n"):
        MomentRelaxation(n**2, [n**2 <= 4])
    with pytest.raises(InputError, match=r"add them for m$"):
        minimize(m + n, [m >= 0, n**2 <= 4])


def test_certificates_speak_of_the_closure():
    certificate = certify(x + y, [x > 0, y > 1])
    assert certificate.bound == 1
    assert 1 <= maximize(-x - y**2, [Eq(x**2, 1), Ne(x, -1)]).certify().bound < 1.001
    assert not certificate.point or (certificate.point[x] > 0 and certificate.point[y] > 1)
    assert 4 - 1e-4 < certify(x + y, [y >= 4 / x, x >= 1, x <= 5, y <= 5]).bound <= 4
    with pytest.raises(CertificateError, match="away from 0"):
        certify(p + 1 / p)
    with pytest.raises(InputError, match="not strict"):
        MomentRelaxation(x**2, moment_constraints=[x > 0])


def test_a_high_degree_in_one_variable():
    """MINLPLib's ex4_1_2."""
    special = {1: -500, 10: 1, 11: Rational(-480, 11), 29: Rational(10, 29), 30: Rational(2, 3)}
    special |= {31: Rational(-480, 31), 48: Rational(5, 24), 49: Rational(20, 49), 50: 0.8}
    f = sum(special.get(k, Rational(5, k)) * x**k for k in range(1, 51))
    result = minimize(f, [x >= 1, x <= 2])
    assert result.status == "optimal" and result.value == pytest.approx(-663.5000966)


def test_advice_is_only_what_could_help():
    motzkin = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
    reason = minimize(motzkin + z, [z**2 <= 1], order=3).reason
    assert "bounds on x, y " in reason and "tighten" in reason and "time" not in reason
    singular = maximize(x * y * z, [Eq(x**3, y**2), x <= 1], order=2).reason
    assert "tighten" not in singular
    compact = minimize(x * y + y * z + z * x, [Eq(v**2, 1) for v in (x, y, z)], order=1).reason
    assert "gap" in compact and "try" not in compact


ROOT2, ROOT3 = sympy.sqrt(2), sympy.sqrt(3)
AS_WRITTEN = [
    (-1 / (x - 2), [x > 3, x < 10], -1),  # the pole lies outside
    (x**2 + (x - y) ** 2, [Eq((x - y) * (x - y - x**2 - 2), 0), Ne(x, y)], 4),
    (n, [ROOT2 * n > -5 * ROOT2, n <= 3], -4),
    (n, [ROOT2 * n > -5 * ROOT2, n <= -5], math.inf),
    ((x - ROOT2 * y) ** 2, [], 0),
    (sympy.expand((x - ROOT2 * y) ** 2), [], 0),
    ((x - sympy.pi * y) ** 2 + 1, [], 1),
    (x, [(x - 5) * (x - ROOT3) ** 2 >= 0], math.sqrt(3)),
    (x, [sympy.expand((x - 5) * (x - sympy.pi) ** 2) >= 0], math.pi),
    (x, [(x**2 + 1) * (x - sympy.pi) ** 2 < 0], math.inf),
    (x + y, [x**2 + y**2 <= 1, x + y >= ROOT2], math.sqrt(2)),  # one feasible point
    (x + y, [x**2 + y**2 <= 1, x + y > ROOT2], math.inf),
    (-x, [((x - 3) ** 2 + y**2) * (1 - x**2 - y**2) > 0], -1),  # its closure lacks (3, 0)
    (-x, [((x - 3) ** 2 + y**2) * (1 - x**2 - y**2) >= 0], -3),
    (y, [x * y >= 0, x > 0], 0),
    (4 * x + y, [y >= 1 / (x - 7), x >= 6], -math.inf),
    (-3 * x**2 + 4 * x + 3 * y**2, [Eq(2 * x * y - 4 * y**2, 3)], -math.inf),
    (-x, [y >= ROOT2 * x, y <= ROOT2 * x + 1], -math.inf),
]


@pytest.mark.parametrize(("f", "constraints", "least"), AS_WRITTEN, ids=str)
def test_poles_holes_and_irrational_numbers_are_taken_as_written(f, constraints, least):
    result = minimize(f, constraints)
    assert result.status == {math.inf: "infeasible", -math.inf: "unbounded"}.get(least, "optimal")
    assert result.bound == pytest.approx(least, abs=1e-5) and result.bound <= least + 1e-15
    assert not result.assumptions and not wrong(f, constraints, result)


def wrong(f, constraints, result):
    return [*wrong_witnesses(Stated(f, constraints), result)]


def test_a_tolerance_below_round_off_is_not_claimed():
    result = minimize(x**4 - 2 * x, tol=1e-30)
    assert result.status == "bound" and "larger tol" in result.reason


@pytest.mark.parametrize(
    ("f", "options"),
    [
        (sympy.Symbol("w", complex=True) ** 2, {}),
        (x**2, {"tol": 10**400}),
        (x**2 + 10**4400 * x, {}),
    ],
    ids=["complex", "tol", "coefficient"],
)
def test_what_cannot_be_answered_is_refused(f, options):
    with pytest.raises(Polyr1Error):
        minimize(f, **options)


def test_a_degenerate_linear_program_ends():
    """The simplex method can cycle on the signs of these constraints."""
    g = 2 * x * z + 4 * x + y - 3
    constraints = [3 * y**2 - 2 * x * y - 2 * x > 2, g > 0, (y**2 + 1) * g >= 0]
    result = minimize(x, constraints)
    assert result.status == "unbounded" and not wrong(x, constraints, result)


def test_a_longer_time_limit_takes_the_same_steps():
    f, constraints = x * y * z - x, [x**2 + y**2 + z**2 < 3, Ne(x, y)]
    histories = (minimize(f, constraints, time_limit=limit).history for limit in (30, 3000))
    first, second = ([(s.order, s.variant, s.bound) for s in steps] for steps in histories)
    assert first == second != []
