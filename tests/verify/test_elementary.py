"""Arguments without a relaxation: intervals, contradictions, signs of divisors, and means."""

import math
from dataclasses import replace
from fractions import Fraction

import pytest
from sympy import Eq, sqrt

from polyr1.algebra.polynomial import ONE
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.verify.elementary import by_contradiction, by_intervals, ratio_by_intervals
from polyr1.verify.judge import Evidence
from polyr1.verify.means import Posynomials
from polyr1.verify.ratios import Divisor
from tests.verify.forgery import X, granted, scaled, stated, x, y, z

HALF, ZERO, UNIT = Fraction(1, 2), Fraction(0), Fraction(1)


@pytest.mark.parametrize(
    ("problem", "least"),
    [
        (stated(x * y + 1, x >= -1, x <= 2, y >= 0, y <= 3), -2),
        (replace(stated(x, x >= 1), divisor=ONE * 4), Fraction(1, 4)),
        (stated(x), -math.inf),
        (stated((x - y) ** 2 + 1), 1),
        (stated(x**2, x >= 2), 4),
        (stated(1 / (x + 1), x >= 0, floor=1), -math.inf),
        (stated(x, x >= 1, x <= 0), math.inf),
        (stated(x, x > 0, x <= 0, y > 0), math.inf),
        (stated(x, x > 0, x <= 1), 0),
    ],
)
def test_a_bound_by_intervals(problem, least):
    assert by_intervals(scaled(problem)).value == least


@pytest.mark.parametrize(
    "scaling",
    [
        Scaling((ZERO,) * 2, (UNIT, ZERO)),
        Scaling((ZERO,) * 2, (UNIT, 0.1)),
        Scaling((ZERO, 0.1), (UNIT,) * 2),
        Scaling((ZERO,) * 3, (UNIT,) * 2),
        Scaling((ZERO,) * 2, (UNIT,) * 3),
        Scaling((ZERO,) * 2, (UNIT,) * 2, ((UNIT,),)),
        Scaling((ZERO,) * 2, (UNIT,) * 2, ((UNIT, UNIT), (UNIT, UNIT))),
        Scaling((ZERO,) * 2, (UNIT,) * 2, ((UNIT, ZERO), (0.1, UNIT))),
    ],
)
def test_a_scaling_may_not_lose_points(scaling):
    with pytest.raises((ValueError, ZeroDivisionError)):
        Scaled(stated(x + y, y >= x + 1), scaling)


def test_a_ratio_by_intervals():
    problem = stated((x + 2) / (x + 1), x >= 0, x <= 1, floor=1)
    assert ratio_by_intervals(problem, Fraction(3, 2)).value == 1.5
    assert ratio_by_intervals(problem, Fraction(3, 2) + Fraction(1, 10**40)) is None
    with pytest.raises(ValueError, match="not exact"):
        ratio_by_intervals(problem, math.nan)


@pytest.mark.parametrize(
    ("constraints", "weights", "is_empty"),
    [
        ([x > y, x <= y], {0: 1, 1: 1, 2: 0}, True),
        ([x > y, x <= y, x > 5], {0: 1, 2: 1}, True),
        ([x > 0, Eq(x, y), y >= 1], {0: 0, 3: 1, 4: 1}, False),
        ([x > y, x <= y + 1], {0: 1, 1: 1}, False),
        ([x > y], {0: 1}, False),
        ([x > y], {0: 1, 1: -1}, False),
        ([x > y], {}, False),
    ],
)
def test_a_contradiction_needs_a_strict_inequality_and_no_negative_weight(
    constraints, weights, is_empty
):
    shown = by_contradiction(stated(x, *constraints), weights)
    assert (shown and shown.value) == (math.inf if is_empty else None)


def test_a_contradiction_is_exact():
    with pytest.raises(ValueError, match="not exact"):
        by_contradiction(stated(x, x / 4 > 0), {0: 5e-324})


def test_a_divisor_s_sign_rests_on_a_bound():
    ratio = stated(y / (x - 3), x <= 1)
    above, below = Divisor(ratio, 1), Divisor(ratio, -1)
    assert below.problem.objective == -X + 3 and above.problem.objective == X - 3
    assert above.expanded() is None
    assert above.expanded(granted(above.problem, -math.inf)) is None
    assert below.expanded(granted(below.problem, 0)).floor == 0
    expanded = below.expanded(granted(below.problem, 2))
    assert (expanded.floor, expanded.divisor, expanded.value([1, 6])) == (2, -X + 3, -3)
    assert expanded.statement is ratio.statement
    with pytest.raises(ValueError, match="another problem"):
        above.expanded(granted(below.problem, 2))


def test_a_divisor_of_either_sign_is_squared():
    expanded = Divisor(stated(1 / x)).expanded()
    assert (expanded.objective, expanded.divisor, expanded.floor) == (X, X**2, 0)


def test_only_an_infinite_bound_on_the_divisor_shows_emptiness():
    divisor = Divisor(ratio := stated(1 / x, x**2 <= -1))
    assert divisor.emptiness(granted(divisor.problem, 10**9)) is None
    evidence = Evidence(ratio, HALF)
    evidence.add(divisor.emptiness(granted(divisor.problem, math.inf)))
    assert evidence.status == "infeasible"


def weighted(problem, *weights):
    """Give weights to the terms, which are ordered by their sums and then by their exponents."""
    sums = (found := Posynomials(problem)).sums
    places = [(k, j) for k, terms in enumerate(sums) for j in range(len(terms))]
    places.sort(key=lambda at: (at[0], sorted(sums[at[0]][at[1]][1].items())))
    return found.bound(dict(zip(places, weights)))


def test_the_inequality_of_the_means():
    problem = stated((x**2 + 5 * x + 4) / (3 * x), x > 0, floor=0)
    assert 0 <= 3 - weighted(problem, HALF, HALF).value < 1e-40
    assert weighted(problem, UNIT, UNIT) is None
    assert weighted(problem, Fraction(1, 3), Fraction(2, 3)) is None
    assert 8 - 1e-14 < weighted(stated(x + 2 / x, x > 0), HALF, HALF).value ** 2 < 8
    with pytest.raises(ValueError, match="not exact"):
        weighted(problem, 0.5, 0.5)


def test_a_constraint_s_weights_count_by_their_total():
    problem = stated(1 / (x * y), x > 0, y > 0, x + y <= 4, y <= 9, floor=0)
    assert weighted(problem, 1, 1, 0, 0) is None
    assert 0 <= Fraction(1, 4) - weighted(problem, 1, 1, 1, 0).value < 1e-40


def test_no_weight_is_negative_and_no_term_counts_twice():
    assert weighted(stated(x + x**2, x > 0), 2, -1) is None
    found = Posynomials(stated(x + 1 / x, x > 0, floor=0))
    quarters = dict.fromkeys([(0, 0), (0, 1), (0, -1), (0, -2)], Fraction(1, 4))
    assert found.bound(quarters) is None
    assert found.bound({(0, 0): HALF, (0, 1): HALF, (-1, 0): 1, (-1, 1): 1}) is None


@pytest.mark.parametrize(
    ("f", "constraints", "count"),
    [
        (x + 1 / x, [], 0),
        (x + 1 / x, [x < 0], 0),
        (x + 1 / x, [x >= -1], 0),
        (x + 1 / y, [x > 0], 0),
        (x / y, [x > 0], 0),
        (x + y, [x >= 0, y > 0], 0),
        (x + y, [x >= 0, y >= 0, x + y > 0], 0),
        (x - y, [x > 0, y > 0], 0),
        (x / (1 + y), [x > 0, y > 0], 0),
        (x - x + 1, [x > 0], 0),
        (x + sqrt(2) * y, [x > 0, y > 0], 1),
        (x + y, [x > 0, y > 0, x + y >= 1, x * y >= z], 1),
        (x + y, [x >= 0, y >= 0, x * y >= 1], 2),
        (x + y, [x >= 0, y >= 0, z >= 0, x * y >= z], 0),
        (x + y, [x >= 0, y >= 0, x * y >= 1 + z], 0),
        (x + y, [x >= 0, y >= 0, z >= 0, x * y >= 1 + z], 1),
        (x, [x >= 1], 2),
    ],
)
def test_only_positive_terms_in_positive_variables_are_used(f, constraints, count):
    assert len(Posynomials(stated(f, *constraints)).sums) == count
