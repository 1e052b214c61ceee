import math
from fractions import Fraction

import pytest
from sympy import Eq, Rational, sqrt

from polyr1.algebra.intervals import EMPTY, is_empty
from polyr1.algebra.polynomial import ONE, Polynomial
from polyr1.exact.identity import Split
from polyr1.verify.regions import Cover, Subproblem
from tests.verify.forgery import X, Y, granted, n, stated, x, y

UNITS = [Fraction(1)] * 2
SQUARE = stated(x + y, x >= 0, x <= 4, y >= 0, y <= 4)


def region(problem, *box):
    ends = [tuple(e if e in (math.inf, -math.inf) else Fraction(e) for e in pair) for pair in box]
    return Subproblem(problem, ends, [Fraction(3)] * len(box))


def at(cut, kind="sign", variable=X):
    return Split(kind, (-variable + cut,))


def given(*values):
    """Return an `assess` that grants these bounds in turn."""
    pending = list(values)
    return lambda part: (None if (v := pending.pop(0)) is None else granted(part, v), None)


@pytest.mark.parametrize("low", [Fraction(k, 21) for k in range(-8, 2)])
def test_the_scaled_region_contains_the_region(low):
    for ends in (
        (low, Fraction(1, 10)),
        (low + 9, Fraction(65, 7)),
        (low, math.inf),
        (-math.inf, low),
    ):
        part = region(stated(x), ends)
        (shift,), (scale,), (a, b) = part.scaling.shift, part.scaling.scale, part.reach(0)
        reached = [shift + scale * Fraction(z) if math.isfinite(z) else z for z in (-a, b)]
        assert reached[0] <= ends[0] and ends[1] <= reached[1]
        assert reached == pytest.approx([*map(float, ends)], abs=1e-14)


def test_a_region_in_the_cube_keeps_its_points_and_values():
    part = region(stated(x + y, x >= y, x >= -9, Eq(x * y, 2)), (1, 3), (0, 2))
    cube = part.in_cube
    assert cube.is_feasible([0, 0]) and cube.value([0, 0]) == 3
    assert not cube.is_feasible([-1, 1]) and not cube.is_feasible([2, Fraction(-1, 2)])
    assert part.bound_in_cube(granted(cube, 2)).about(part) == 2
    with pytest.raises(ValueError, match="another problem"):
        part.bound_in_cube(granted(part.problem, 2))
    with pytest.raises(ValueError, match="not bounded"):
        region(SQUARE, (0, 1), (0, math.inf)).in_cube  # noqa: B018


def test_only_a_divisor_that_is_not_positive_makes_the_cube_empty():
    ratio = stated(1 / x, x**2 > 0, floor=0)
    for ends, has_point in ((0, 0), False), ((2, 2), True), ((-1, 1), True):
        assert region(ratio, ends).in_cube.is_feasible([Fraction(1, 2)]) == has_point
    assert region(stated(1 / x**2, floor=0), (0, 0)).in_cube.divisor == ONE


def test_a_floor_that_rests_on_whole_values_becomes_a_constraint():
    cube = region(stated(-1 / ((2 * n - 1) ** 2 + x**2), floor=1), (0, 1), (-1, 1)).in_cube
    assert cube.is_feasible([1, 0]) and not cube.is_feasible([Fraction(1, 2), 0])
    assert not cube.is_feasible([1, 2])


def test_only_an_empty_region_or_a_point_has_an_evident_bound():
    assert region(SQUARE, EMPTY, (0, 1)).evident_bound().value == math.inf
    assert region(SQUARE, (1, 1), (2, 2)).evident_bound().value == 3
    assert region(SQUARE, (1, 1), (5, 5)).evident_bound().value == math.inf
    assert region(SQUARE, (1, 1), (1, 2)).evident_bound() is None
    assert region(stated(sqrt(2) * x), (1, 1)).evident_bound().value ** 2 < 2


def test_narrowing_keeps_the_points_at_or_below_the_level():
    whole = region(SQUARE, (-9, 9), (1, math.inf))
    assert whole.narrowed(math.inf).box == [(0, 4), (1, 4)]
    assert whole.narrowed(Fraction(3)).box == [(0, 2), (1, 3)]
    assert is_empty(whole.narrowed(Fraction(1, 2)).box)
    ratio = region(stated(x / y, y >= 2, floor=2), (0, 99), (2, 3))
    assert ratio.narrowed(Fraction(2)).box[0] == (0, 6)
    low, high = region(stated(x, (x - 1) ** 2 <= 2), (-9, 9)).narrowed(math.inf).box[0]
    assert 0 < (low - 1) ** 2 - 2 < 1e-5 and 0 < (high - 1) ** 2 - 2 < 1e-5
    thin = region(stated(x, Eq(x, Rational(1, 3**20))), (0, 1)).narrowed(math.inf)
    assert thin.box == [(Fraction(1, 3**20),) * 2]


@pytest.mark.parametrize(
    ("f", "split", "start"),
    [
        (n, at(Fraction(2), "integer"), 3),
        (n, at(Fraction(2)), 2),
        (x, at(Fraction(2), "integer"), 2),
        (n, at(Fraction(5, 2), "integer"), 2.5),
    ],
)
def test_a_split_leaves_a_gap_only_between_whole_numbers(f, split, start):
    first, second = region(stated(f), (0, 9)).parts(split)
    assert (first.box, second.box) == ([(0, split.cases[0][()])], [(start, 9)])


def test_a_split_changes_one_variable():
    parts = region(SQUARE, (0, 4), (0, 4)).parts(at(Fraction(1), variable=Y))
    assert [part.box for part in parts] == [[(0, 4), (0, 1)], [(0, 4), (1, 4)]]


def test_a_product_is_split_into_its_own_factors():
    whole = region(stated(x, Eq(x * y, 0)), (0, 1), (0, 1))
    parts = whole.parts(Split("product", (X, Y), 0))
    assert [part.problem.equalities[-1] for part in parts] == [X, Y]
    with pytest.raises(ValueError, match="factors"):
        whole.parts(Split("product", (X, X), 0))


def test_cuts_and_levels_are_exact():
    whole = region(SQUARE, (0, 4), (0, 4))
    for split in at(0.5), at(Fraction(1), variable=Polynomial.variable(-1)):
        with pytest.raises(ValueError, match="not exact"):
            whole.parts(split)
    with pytest.raises(ValueError, match="not exact"):
        whole.narrowed(0.5)


def test_a_cover_s_bound_is_the_least_of_all_its_parts():
    cover = Cover(SQUARE, UNITS, (), math.inf)
    assert cover.bound.about(SQUARE) == -math.inf
    cover.branch(None, math.inf, given(-5))
    cover.branch(at(Fraction(1)), math.inf, given(None, 1))
    assert cover.bound.value == -5
    cover.branch(at(Fraction(1), variable=Y), math.inf, given(0, -2))
    assert (cover.bound.value, cover.lowest.path, cover.count) == (-2, (0, 1), 6)
    for _ in range(3):
        cover.close()
        assert cover.bound.value == -2
    assert not cover.open


def test_an_open_part_counts_beside_the_closed_ones():
    cover = Cover(SQUARE, UNITS, (), math.inf)
    cover.branch(at(Fraction(1)), math.inf, given(0, 1))
    cover.close()
    assert cover.bound.value == 0


def test_a_cover_s_bound_is_cut_off_at_the_lowest_level_that_narrowed_it():
    for first, later, last in (-1, 9, 9), (9, -1, 9):
        cover = Cover(SQUARE, UNITS, (), Fraction(first))
        cover.branch(at(Fraction(1)), Fraction(later), lambda part: (part.evident_bound(), None))
        cover.branch(None, Fraction(last), lambda part: (part.evident_bound(), None))
        assert cover.bound.value == -1


def test_a_part_takes_only_its_own_bound():
    cover = Cover(SQUARE, UNITS, (), math.inf)
    with pytest.raises(ValueError, match="another problem"):
        cover.branch(
            None, math.inf, lambda part: (granted(region(SQUARE, (3, 4), (3, 4)), 6), None)
        )
