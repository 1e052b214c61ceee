"""Boxes around sublevel sets, and the bounds from halving them."""

import math
from fractions import Fraction

import pytest
from sympy import Eq, Matrix, Rational, sqrt

from polyr1.algebra.intervals import LINE
from polyr1.verify.bernstein import Halving
from polyr1.verify.isolation import Neighborhood
from polyr1.verify.sublevel import Farthest, sublevel
from tests.verify.forgery import granted, point_at, scaled, stated, x, y

ZERO = Fraction(0)


def halving(f, *constraints, level=math.inf, floor=None, **scaling):
    problem = stated(f, x >= -1, x <= 1, *constraints, floor=floor)
    return Halving(sublevel(scaled(problem, **scaling), level))


def test_a_sublevel_box_contains_the_points_at_or_below_its_level():
    problem = scaled(stated(8 * x**2 + 1, x >= -1), shift=1, scale=2)
    assert sublevel(problem, math.inf).box == [(-1, math.inf)]
    assert sublevel(problem, Fraction(73)).box == [(-1, 1)]
    assert sublevel(problem, Fraction(73)).bound().value == -math.inf
    assert sublevel(problem, ZERO).bound().about(problem.original) == 0
    assert sublevel(scaled(stated(x**2 / (x + 2), x >= -1, floor=1)), Fraction(1)).box == [(-1, 2)]
    with pytest.raises(ValueError, match="not exact"):
        sublevel(problem, 0.1)


def test_two_boxes_meet_at_the_lower_level():
    problem = stated(x**2)
    wide, narrow = (
        sublevel(scaled(problem, 1, 2), Fraction(81)),
        sublevel(scaled(problem), Fraction(9)),
    )
    assert (wide.within(narrow).level, wide.within(narrow).box) == (9, [(-2, 1)])
    assert (narrow.within(wide).level, narrow.within(wide).box) == (9, [(-3, 3)])
    with pytest.raises(ValueError, match="another problem"):
        wide.within(sublevel(scaled(stated(x**2)), ZERO))


def test_the_farthest_point_gives_a_cube():
    farthest = Farthest(scaled(stated(x**2 + y**2 + 1)), Fraction(3))
    inner = farthest.scaled.original
    assert inner.is_feasible([1, 1]) and inner.value([1, 1]) == -2
    low, high = farthest.sublevel(granted(inner, Fraction(-2))).box[1]
    assert low == -high and 2 < high**2 < 2.1
    assert farthest.sublevel(granted(inner, -math.inf)).box == [LINE] * 2
    assert farthest.sublevel(granted(inner, math.inf)).box == [(0, 0)] * 2
    with pytest.raises(ValueError, match="another problem"):
        farthest.sublevel(granted(stated(x), ZERO))


@pytest.mark.parametrize(
    ("f", "true", "floor"),
    [
        (5 * (x - Rational(1, 3)) ** 2 + 7, 7, None),
        (x**3 - 3 * x / 4, Fraction(-1, 4), None),
        ((x**2 + 9) / (x + 4), 2, 3),
        ((x**2 + x) / (x**2 + Rational(1, 3)), Fraction(-1, 2), 0),
        (x**2 + (y - x) ** 2 + y / 3, Fraction(-1, 18), None),
    ],
)
@pytest.mark.parametrize("scale", [1, 4])
def test_halving_brings_the_bound_up_to_the_minimum(f, true, floor, scale):
    more = [y >= -1, y <= 2] if f.has(y) else []
    tree = halving(f, *more, floor=floor, shift=1, scale=scale)
    for _ in range(60 if more else 12):
        assert tree.bound.value <= true
        tree.halve(int(tree.lowest.part.depths.argmin()))
    assert tree.bound.about(tree.scaled.original) > true - 0.02


def test_an_axis_may_be_counted_from_the_end():
    trees = [halving(x * y, y >= -4, y <= 2) for _ in range(2)]
    for tree, axis in zip(trees, (1, -1)):
        tree.halve(axis)
    assert trees[0].lowest.part.box == trees[1].lowest.part.box == [(-1, 1), (-4, -1)]


def test_irrational_data_is_rounded_to_the_safe_side():
    assert halving(sqrt(2) * (x + 2)).bound.value ** 2 < 2
    touching = halving(y, y >= 0, y <= 1, sqrt(2) * (x * y - x**2) + sqrt(3) * (y - 1) >= 0)
    assert not touching.clear(None, [0] * (len(touching.rows(None)) - 1) + [1])
    with pytest.raises(ValueError, match="rational"):
        halving(1 / (x + sqrt(2)), floor=0)
    with pytest.raises(ValueError, match="bounded"):
        halving(x + y)


def test_a_part_is_clear_only_if_all_of_it_is_above_the_cutoff():
    tree = halving(4 * x + 9)
    assert not tree.clear(Fraction(5), [1]) and not tree.clear(None, [1])
    assert not tree.clear(Fraction(99), [-1]) and not tree.clear(Fraction(99), [0])
    assert tree.clear(Fraction(9, 2), [1]) and tree.bound.value == 5
    for cutoff, weight in (4.5, 1), (ZERO, math.nan):
        with pytest.raises(ValueError, match="not exact"):
            halving(x).clear(cutoff, [weight])


def test_without_a_cutoff_the_objective_clears_nothing():
    assert not halving(x, shift=-5).clear(None, [1])


def test_no_constraint_has_a_negative_weight():
    assert not halving(x * y, y >= -1, y <= 1, x * y <= 0).clear(Fraction(-1, 2), [1, -2])


def test_a_ratio_is_compared_with_the_cutoff_by_its_divisor():
    assert not halving(1 / (x + 2), floor=1).clear(Fraction(1, 3), [1])
    assert halving(1 / (x + 2), floor=1).clear(Fraction(3, 10), [1])


def test_a_divisor_with_a_zero_in_the_box_gives_no_bound():
    for f in -1 / (x + 1), -1 / x**2, (x - 2) / x**2:
        assert halving(f, floor=0).bound.value == -math.inf


def test_a_constraint_s_multiple_raises_the_bound_to_the_cutoff():
    tree = halving(x + y + 3, y >= -1, y <= 1, x + y >= 0)
    assert tree.bound.value == 1 and not tree.clear(Fraction(5, 2), [1, 0])
    assert tree.clear(Fraction(5, 2), [1, 2]) and tree.bound.value == 2.5


@pytest.mark.parametrize("constraint", [x * y >= 0, Eq(x * y, 1), Matrix([[x * y]])])
@pytest.mark.parametrize("cutoff", [None, ZERO])
def test_a_part_without_a_feasible_point_is_clear(constraint, cutoff):
    tree = halving(x - y, y >= -1, y <= 1, constraint, level=Fraction(9))
    for axis in 0, 1, 0, 1:
        tree.halve(axis)
    count, rows = len(tree.open), tree.rows(cutoff)
    weights = [int(k > 0 and min(row) > 0) for k, row in enumerate(rows)]
    weights[0] = int(cutoff is None)
    assert tree.clear(cutoff, weights) and len(tree.open) == count - 1 and tree.closed == math.inf


def test_the_bound_is_cut_off_at_the_box_s_level():
    tree = halving(x * y, y >= -1, y <= 1, x * y >= Rational(1, 10), level=Fraction(0))
    assert tree.clear(Fraction(1, 20), [1, 2]) and tree.bound.value == 0


def test_the_minimizers_are_listed_when_no_part_is_left():
    def finished(ceiling=ZERO, cutoff=ZERO, level=math.inf):
        tree = halving(x**2, level=level)
        point = point_at(tree.scaled.original, 0)
        isolated = Neighborhood(tree.scaled, point, ceiling, Fraction(1, 2)).isolated({})
        while tree.open:
            assert tree.all_minimizers(point) is None
            if not (tree.set_aside(isolated) or tree.clear(cutoff, [1])):
                tree.halve(0)
        return tree, point

    tree, point = finished()
    assert tree.all_minimizers(point).points == [point] and tree.bound.value <= 0
    assert tree.all_minimizers(point_at(stated(x**2), 0)) is None
    for options in {"ceiling": Fraction(-1)}, {"cutoff": Fraction(-1)}:
        tree, point = finished(**options)
        assert tree.all_minimizers(point) is None


def test_a_part_cannot_be_dropped_without_a_reason():
    tree, other = halving(x**2), scaled(stated(x**2))
    foreign = Neighborhood(other, point_at(other.original, 0), ZERO, Fraction(2)).isolated({})
    assert not tree.set_aside(foreign) and not hasattr(tree, "close")
