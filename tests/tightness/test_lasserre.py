"""Verdicts on Lasserre's hierarchy, against values that are known."""

import pytest
import sympy
from sympy import Eq, Matrix, Rational, oo, sqrt
from sympy.abc import x, y, z

from polyr1 import InputError, MomentRelaxation, sum_of_squares

MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
CUT = x * y + y * z + x * z, [Eq(v**2, 1) for v in (x, y, z)]
# Henrion and Lasserre (2005): order 1 gives -3, and order 2 the minimum -2.
CONCAVE = (
    -((x - 1) ** 2) - (x - y) ** 2 - (y - 3) ** 2,
    [(x - 1) ** 2 <= 1, (x - y) ** 2 <= 1, (y - 3) ** 2 <= 1],
)
WELLS = (x**2 - 2) ** 2 + (y - x) ** 2 + z**2


@pytest.mark.parametrize(
    ("f", "constraints", "order", "least"),
    [
        (*CUT, 2, -1),
        (*CONCAVE, 2, -2),
        (x + y, [Eq(x**2 + y**2, 1)], 2, -sqrt(2)),
        (x + 2 * y, [x**2 + y**2 <= 1, x <= 3], 1, -sqrt(5)),
        (x * y, [x**2 + 2 * y**2 <= 1], 1, -sqrt(2) / 4),
        (WELLS + x**2 * z**2, [], 2, 0),
        ((x**2 + y**2 + z**2 - 7) ** 2, [], 2, 0),
        ((x**2 - 2) ** 4, [], 4, 0),
        (x, [Matrix([[1, x], [x, 1]])], 1, -1),
    ],
)
def test_tight_orders(f, constraints, order, least):
    t = MomentRelaxation(f, constraints, order).tightness()
    assert (t.status, t.gap, t.certify().claim) == ("tight", (0, 0), "tight")
    assert t.minimum[0] <= least <= t.minimum[1] < t.minimum[0] + 1e-5


@pytest.mark.parametrize("tilt", [Rational(1, 10**k) for k in (8, 20, 40)])
def test_two_wells_of_nearly_equal_depth(tilt):
    t = MomentRelaxation(x * y + tilt * x, [x**2 + 2 * y**2 <= 1, x <= 5], 2).tightness()
    assert t.status == "tight"


@pytest.mark.parametrize(
    ("f", "constraints", "order", "gap"),
    [
        (*CUT, 1, Rational(1, 2)),
        (*CONCAVE, 1, 1),
        (MOTZKIN, [], 3, oo),
        (-(x**2), [x >= 0, x <= 1], 1, oo),
    ],
)
def test_gaps(f, constraints, order, gap):
    t = MomentRelaxation(f, constraints, order).tightness()
    assert t.status == "not_tight" == t.certify().claim
    assert 0 < t.gap[0] <= gap <= t.gap[1]
    assert gap == oo or t.gap[1] - t.gap[0] < 1e-4


@pytest.mark.parametrize("c", [Rational(1, 10**9), Rational(1, 10**20), sqrt(2) / 10**9])
def test_a_bound_on_f_is_not_taken_for_one_on_the_relaxation(c):
    # Order 1 leaves the second moment free, so p* = -oo. The solver does not notice.
    t = MomentRelaxation(x - c * x**2, [x >= 0, x <= 1], 1).tightness()
    assert t.value[0] == -oo and t.gap[1] == oo and -1e-6 < t.minimum[0] <= 0


def test_a_zero_that_a_strict_inequality_excludes_proves_nothing():
    # The closed set has the point 0, where order 2 is tight. The stated minimum is 1.
    t = MomentRelaxation(x**2, [x**2 * (x**2 - 1) > 0], 2).tightness(time_limit=1)
    assert t.status != "tight" and t.gap[1] >= 1


@pytest.mark.parametrize(
    ("f", "constraints", "why"),
    [
        (x**3, [], "unbounded"),
        (x, [x**2 <= -1], "infeasible"),
        (x**2 + sqrt(2) * x, [], "rational"),
    ],
)
def test_what_stays_undecided_says_why(f, constraints, why):
    t = MomentRelaxation(f, constraints).tightness()
    assert (t.status, t.gap) == ("undecided", (0, oo)) and why in str(t)


def test_other_relaxations_are_refused():
    for options in {"moments": {x: 0}}, {"sparsity": "term"}, {"moment_constraints": [x >= 1]}:
        with pytest.raises(InputError, match="dense"):
            MomentRelaxation(x**2, **options).tightness()


@pytest.mark.parametrize("f", [MOTZKIN, MOTZKIN.subs(x, x - 30), x**3, x**2 - 1, x**4 + x * y])
def test_a_functional_separates_f_from_the_squares(f):
    result = sum_of_squares(f)
    L, terms = result.functional, sympy.expand(f).as_coefficients_dict()
    assert L.value == L(f) == sum(c * L.moments[u] for u, c in terms.items()) < 0
    M = Matrix(len(L.basis), len(L.basis), lambda i, j: L(L.basis[i] * L.basis[j]))
    assert M.tolist() == L.moment_matrix().tolist() and (not L.basis or M.is_positive_semidefinite)
    assert result.certify().claim == "not_sos" and result.certify().verify()


def test_on_a_set_the_functional_is_a_point():
    result = sum_of_squares(x, where=[Eq(x**2 + y**2, 1)])
    point = result.functional.point
    assert point[x] < 0 and point[x] ** 2 + point[y] ** 2 == 1 and result.certify().verify()
    assert sum_of_squares(x**2).functional is None
