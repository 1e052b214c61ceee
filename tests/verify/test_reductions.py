import math
from fractions import Fraction

import pytest
from sympy import Eq, Matrix

from polyr1.verify.evidence import Guess
from polyr1.verify.points import verified_point
from polyr1.verify.reductions import eliminated, enumerated, lifted_point, unchanged
from polyr1.verify.univariate import infimum
from tests.verify.forgery import X, granted, m, n, point_at, scaled, stated, x, y, z


def reduced(problem, **options):
    return eliminated(problem, scaled(problem, shift=1, scale=2).scaling, **options)


def answers(reduction):
    return [infimum(part.problem) for part in reduction.parts]


@pytest.mark.parametrize(
    ("problem", "least", "at"),
    [
        (stated(7 * (y - x**2) ** 2 + (x - 3) ** 4 + 5), 5, [3, 9]),
        (stated(y + z, Eq(y, x**2), Eq(z, -2 * x), x >= 2), 0, [2, 4, -4]),
        (stated(x * y + y**4, x >= 4, x <= 4), -3, [4, -1]),
        (stated((y**2 + x**2 + 4) / (3 * x), x >= 1, floor=3), Fraction(4, 3), [2, 0]),
    ],
)
def test_elimination_keeps_the_minimum_and_the_minimizers(problem, least, at):
    reduction = reduced(problem)
    (found,) = answers(reduction)
    assert reduction.bound([found.bound]).about(problem) == least
    assert [p.exact for p in reduction.all_minimizers([found.all_minimizers]).points] == [at]


@pytest.mark.parametrize(
    "problem",
    [
        stated(x**4 - y**2),
        stated(x**4 + x * y),
        stated(x**4 + y**2 - x**2 * y**2 * (x + 1) ** 3),
        stated(x**4 + y**2, y >= 1),
        stated(x**4 + y**2, Matrix([[y - 1]])),
        stated((x**4 + y**2) / (1 + y**4), floor=1),
        stated(x**4 + y**2, 1 / y**2 > 0),
        stated(x**4 + y**4, Eq(x * y, 1)),
        stated(x**4 + y**4, x >= 0, x <= 1),
        stated(x**4 + y**30, Eq(y, x**2)),
    ],
)
def test_no_other_variable_is_eliminated(problem):
    assert reduced(problem).parts[0].problem.count == 2


def test_a_wider_problem_gives_a_bound_and_no_list():
    for problem, options in [
        (stated(x**4 + y**2, y >= 1), {"keeps_inequalities": False}),
        (stated((2 * n - 1) ** 4), {}),
        (stated((n - 1) ** 4), {}),
    ]:
        (found,) = answers(reduction := reduced(problem, **options))
        assert reduction.bound([found.bound]).value == 0
        assert reduction.all_minimizers([found.all_minimizers]) is None
    wider = reduced(stated(x**4, x >= 0), keeps_inequalities=False)
    assert wider.all_minimizers([answers(wider)[0].all_minimizers]) is None


def test_a_wider_problem_has_no_floor():
    ratio = stated(1 / x, x >= 2, floor=2)
    assert reduced(ratio).parts[0].problem.floor > 0
    assert reduced(ratio, keeps_inequalities=False).parts[0].problem.floor == 0
    assert reduced(stated(x**4, x >= 2), keeps_inequalities=False).parts[0].problem.floor > 0


def test_each_choice_of_the_integers_is_a_part():
    problem = stated(n + m, n >= -1, n <= 1, m >= 5, m <= 6)
    assert sorted(part.problem.objective[()] for part in enumerated(problem, 6).parts) == [
        4,
        5,
        5,
        6,
        6,
        7,
    ]
    assert enumerated(problem, 5) is None
    assert enumerated(stated(n, n >= 0), 99) is None


CASES = stated((x - n) ** 2 + n**2 * (n - 1) ** 2, n >= 0, n <= 2)


def test_each_part_needs_its_own_bound():
    reduction = enumerated(CASES, 3)
    bounds = [found.bound for found in answers(reduction)]
    assert reduction.bound(bounds).about(CASES) == 0
    for wrong in bounds[:2], bounds[::-1]:
        with pytest.raises(ValueError):
            reduction.bound(wrong)


def test_each_part_needs_a_list_or_a_bound_above_the_best():
    reduction = enumerated(CASES, 3)
    first, second, third = answers(reduction)
    lists = first.all_minimizers, second.all_minimizers
    assert len(reduction.all_minimizers([*lists, third.bound]).points) == 2
    assert reduction.all_minimizers([lists[0], second.bound, third.bound]) is None
    assert reduction.all_minimizers([lists[0], lists[0], third.bound]) is None
    assert reduction.all_minimizers([first.bound, second.bound, third.bound]) is None
    weak = granted(reduction.parts[2].problem, -math.inf)
    assert reduction.all_minimizers([*lists, weak]) is None
    for wrong in lists, [lists[0], third.bound, third.bound], [lists[0], None, third.bound]:
        with pytest.raises((ValueError, AttributeError)):
            reduction.all_minimizers(wrong)


def test_a_list_with_a_point_that_cannot_be_lifted_is_no_list(monkeypatch):
    (found,) = answers(reduction := unchanged(stated(x**2)))
    assert reduction.all_minimizers([found.all_minimizers])
    monkeypatch.setattr("polyr1.verify.reductions.verified_point", lambda *_: None)
    assert reduction.all_minimizers([found.all_minimizers]) is None


def test_a_lifted_point_is_verified_anew():
    problem = stated(x**4 + y**2, x >= 3)
    (part,) = reduced(problem, keeps_inequalities=False).parts
    assert lifted_point(problem, part, point_at(part.problem, 0)) is None
    charted = verified_point(part.problem, Guess([Fraction(2)], chart=[X**2]))
    assert lifted_point(problem, part, charted).exact == [9, 0]
