from fractions import Fraction

import pytest
from sympy import Eq, Rational

from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.verify.isolation import Neighborhood, Tilted
from tests.verify.forgery import X, granted, point_at, scaled, stated, x, y

ZERO, UNIT, HALF = Fraction(0), Fraction(1), Fraction(1, 2)


def around(f, *constraints, radius=UNIT, ceiling=ZERO, floor=None, **scaling):
    problem = stated(f, *constraints, floor=floor)
    origin = point_at(problem, *[0] * problem.count)
    return Neighborhood(scaled(problem, **scaling), origin, ceiling, radius)


@pytest.mark.parametrize(
    ("f", "is_isolated"),
    [
        (x**2 + y**2, True),
        (x**2 + 3 * x * y / 2 + y**2, True),
        (x**2 + x**3 / 2 + x / 10**7 - Rational(1, 10**13), True),
        (x**2 + 1, True),
        ((x + y) ** 2, False),
        (x**2 - y**2, False),
        (x**2 - x**3, False),
        (x**2 + x**3, False),
        (x**2 - x**4, False),
        (x**2 + x / 10**5, False),
        (x**2 - x / 10**5, False),
        (x**2 - Rational(1, 10**11), False),
        (1 - x**2, False),
    ],
)
def test_a_point_is_isolated_if_f_grows_like_a_square(f, is_isolated):
    assert bool(around(f).isolated({})) == is_isolated


def test_the_cube_and_the_ceiling_count():
    assert around(x**2 - x**3, radius=HALF).isolated({})
    assert not around(x**2 - x**3 / 4, radius=Fraction(4)).isolated({})
    assert not around(x**2 - x**3 / 4, scale=4).isolated({})
    assert around(x**2 + 5, ceiling=Fraction(5), shift=3).isolated({})
    assert not around(x**2 + 5, ceiling=Fraction(6)).isolated({})
    assert not around((x**2 + 1) / (x**2 + 1 + y**2), ceiling=UNIT, floor=1).isolated({})
    assert not around((x**2 / 4 + 1) / (x**2 + 1), ceiling=UNIT, floor=1).isolated({})


def test_only_points_that_are_close_in_both_coordinates_count_as_one():
    assert around(x**4, radius=Fraction(1, 10**6)).isolated({})
    assert not around(x**4, radius=Fraction(1, 10**5)).isolated({})
    assert not around(x**4, radius=Fraction(1, 10**5), scale=Fraction(1, 1000)).isolated({})
    assert not around((x**2 - x) ** 2, radius=Fraction(1, 10**7), scale=10**8).isolated({})
    far = scaled(stated((x + 10**9) ** 4), scale=10**9)
    wide = scaled(far.original, scale=10**12)
    assert not Neighborhood(wide, point_at(far.original, -(10**9)), ZERO, UNIT / 10**6).isolated({})
    assert Neighborhood(far, point_at(far.original, -(10**9)), ZERO, Fraction(1, 10**6)).isolated(
        {}
    )


def test_an_inequality_s_penalty_may_not_outweigh_its_multiplier():
    assert around(x, x >= 0).isolated({0: (UNIT, UNIT)})
    assert not around(-x, x >= 0).isolated({0: (-UNIT, UNIT)})
    assert not around(-x + 2 * x**2, x >= 0).isolated({0: (-HALF, -HALF / 2)})
    assert not around(-x + 2 * x**2, x >= 0).isolated({0: (-HALF, -HALF)})
    assert not around(x - x**2, x >= 0).isolated({0: (UNIT, Fraction(2))})
    assert not around(-x - x**2, x <= 0).isolated({0: (UNIT, Fraction(2))})
    assert around(-x - x**2, Eq(x, 0)).isolated({0: (-UNIT, Fraction(2))})
    assert not around(x + y - (x + y) ** 2 / 2 + (x - y) ** 2 / 9, x + y >= 0).isolated({0: (1, 1)})


def test_a_neighborhood_is_exact_and_has_its_own_point():
    for options in {"radius": 0.5}, {"ceiling": 0.1}, {"radius": ZERO}, {"radius": -UNIT}:
        with pytest.raises(ValueError):
            around(x**2, **options)
    with pytest.raises(ValueError, match="not exact"):
        around(x, x >= 0).isolated({0: (1.0, 1.0)})
    with pytest.raises(ValueError, match="own"):
        Neighborhood(scaled(stated(x)), point_at(stated(x), 0), ZERO, UNIT)


def test_a_cube_contains_only_boxes_that_lie_in_it():
    cube, halved = around(x**2 + y**2).isolated({}), Scaling((UNIT, ZERO), (HALF, HALF))
    assert cube.contains([(-4, 0), (-2, 2)], halved)
    assert not cube.contains([(-4, 1), (-2, 2)], halved)
    assert not cube.contains([(-4, 0), (-3, 2)], halved)
    turned = Scaling((ZERO, ZERO), (UNIT, UNIT), ((UNIT, -UNIT), (ZERO, UNIT)))
    assert not cube.contains([(-1, 1), (-1, 1)], turned)
    problem = stated(x**2 + y**2)
    slanted = Neighborhood(Scaled(problem, turned), point_at(problem, 0, 0), ZERO, UNIT)
    assert not slanted.isolated({}).contains([(-HALF, HALF)] * 2, Scaling.identity(2))


WELLS = scaled(stated((x**2 - 1) ** 2))
LEFT, RIGHT = (point_at(WELLS.original, c) for c in (-1, 1))


def test_the_tilt_vanishes_only_at_the_points():
    worse = point_at(WELLS.original, Fraction(11, 10))
    tilted = Tilted(WELLS, [LEFT, worse], [(-X + 1) * HALF], HALF, 1, False)
    assert tilted.ceiling == 0
    F, P = (
        WELLS.problem.objective + HALF,
        ((X - 1) ** 2 + (X - Fraction(11, 10)) ** 2) * (X + 1) ** 2,
    )
    tilt = F * (X**2 + 1) - tilted.scaled.original.objective
    assert tilt[(0,) * 4] > 0 and tilt == P * (tilt[(0,) * 4] / 2)


@pytest.mark.parametrize("t", [Fraction(1000), Fraction(1, 1000)])
@pytest.mark.parametrize("loss", [Fraction(1, 10**9), Fraction(1, 3), Fraction(900)])
def test_a_minimizer_lies_in_the_cube_of_some_point(t, loss):
    """P is (z² - 1)²/2, so t is twice the tilt at 0, and the radius² must pass 4·loss/t."""
    tilted, cubes = Tilted(WELLS, [LEFT, RIGHT], [(-X + 1) * HALF], t, 0, False), []
    tilt = WELLS.problem.objective + HALF - tilted.scaled.original.objective
    tilted.all_minimizers(granted(tilted.scaled.original, -loss), lambda a: cubes.append(a.cube))
    ((low, high),) = cubes[0]
    assert low + high == -2 and (high + 1) ** 2 > 4 * loss / (2 * tilt([0]))


def test_a_ratio_is_tilted_by_way_of_its_divisor():
    ratio = scaled(stated((2 * x**2 + 1) / (x**2 + 1), floor=1))
    tilted = Tilted(ratio, [point_at(ratio.original, 0)], [], Fraction(1, 8), 0, False)
    assert tilted.scaled.original.objective == X**2 * Fraction(3, 8)


def test_every_point_must_be_isolated_in_its_own_cube():
    tilted = Tilted(WELLS, [LEFT, RIGHT], [(-X + 1) * HALF], Fraction(1, 100), 0, False)
    bound = granted(tilted.scaled.original, ZERO)
    assert tilted.all_minimizers(bound, lambda a: a.isolated({})).points == [LEFT, RIGHT]
    assert not tilted.all_minimizers(bound, lambda a: a.cube[0][0] < 0 and a.isolated({}))
    small = Neighborhood(WELLS, LEFT, ZERO, Fraction(1, 10**9)).isolated({})
    assert not tilted.all_minimizers(bound, lambda a: small)
    with pytest.raises(ValueError, match="another problem"):
        tilted.all_minimizers(granted(WELLS.original, ZERO), lambda a: a.isolated({}))


def test_a_tilt_is_positive_and_exact_with_a_weight_for_each_point():
    foreign = point_at(stated(x), 0)
    for points, weights, t in [
        ([LEFT], [], ZERO),
        ([LEFT], [], -UNIT),
        ([LEFT], [], 0.1),
        ([LEFT, RIGHT], [X * 0.1], UNIT),
        ([LEFT], [X], UNIT),
        ([LEFT, foreign], [X], UNIT),
    ]:
        with pytest.raises(ValueError):
            Tilted(WELLS, points, weights, t, 0, False)
