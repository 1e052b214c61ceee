"""A region's bound must hold at every feasible point in it, whatever the multipliers are."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from sympy import Eq, Rational
from sympy.abc import x, y, z

from polyr1.algebra.box import proven_box
from polyr1.algebra.from_sympy import read_problem
from polyr1.algebra.polynomial import Polynomial
from polyr1.exact.identity import Split
from polyr1.moment.plan import BoundProducts, Plan
from polyr1.optimize.branching.moments import by_moments
from polyr1.optimize.branching.quadratic import by_linear_program, semidefinite_cuts, solved
from polyr1.optimize.branching.splits import factors_of
from polyr1.sdp.solvers import Solver
from polyr1.support.resources import Deadline
from polyr1.verify.linear_bound import linear_bound, linear_refutation
from polyr1.verify.regions import Subproblem
from polyr1.verify.rlt import Products

NO_CUTS = np.zeros((0, 4))


def region_of(f, constraints):
    problem = read_problem(f, constraints, [x, y, z])
    return Subproblem(problem, proven_box(problem), [Fraction(1)] * 3)


def planted(seed):
    """Return a shifted and scaled quadratic problem, and its feasible points on a grid."""
    rng = np.random.default_rng(seed)
    shift, scale = (
        rng.integers(-9, 10, 3) * 10 ** rng.integers(0, 7),
        Rational(10, 3) ** rng.integers(-8, 6),
    )
    u = [(s - int(c)) / scale for s, c in zip((x, y, z), shift)]

    def linear():
        return sum(int(c) * t for c, t in zip(rng.integers(-3, 4, 3), u))

    options = [linear() <= 1, linear() <= 2, linear() * linear() >= -1, Eq(u[0] + u[1], u[2])]
    constraints = [g for g in options if rng.random() < 0.6] + [
        t**2 <= 4 for t in u[: 2 + seed % 2]
    ]
    region = region_of(
        sum(linear() * linear() for _ in range(2)) + linear(), [*constraints, u[2] >= -2]
    )
    grid = [
        [int(c) + k * Fraction(scale) for c, k in zip(shift, ks)]
        for ks in product(range(-2, 3), repeat=3)
    ]
    return region, [point for point in grid if region.problem.is_feasible(point)]


@given(st.integers(0, 10**6), st.booleans())
def test_no_feasible_point_lies_below_a_bound(seed, is_full):
    region, points = planted(seed)
    least, system = (
        min(map(region.problem.value, points)),
        Products(region).system(is_full, NO_CUTS),
    )
    assert by_linear_program(system, {}).bound <= least
    cost, rng = system.products.objective.A.toarray()[0], np.random.default_rng(seed)
    if (multipliers := solved(system, cost, {})[1]) is not None:
        spoiled = multipliers * (1 + 1e-3 * rng.normal(size=len(multipliers)))
        assert linear_bound(system, spoiled).value <= least
    assert linear_refutation(system, rng.random(len(system.is_equality))) is None


BOX = [s**2 <= 1 for s in (x, y, z)]


def test_each_strength_closes_what_the_last_one_left():
    simplex = Products(region_of(x * y + y * z + z * x, [Eq(x + y + z, 1), x >= 0, y >= 0, z >= 0]))
    assert by_linear_program(simplex.system(True, NO_CUTS), {}).bound == pytest.approx(0, abs=1e-12)
    convex = Products(region_of((x + y + z - Rational(1, 3)) ** 2, BOX))
    assert by_linear_program(convex.system(True, NO_CUTS), {}).bound < -0.1
    cuts, _ = semidefinite_cuts(convex.system(True, NO_CUTS), Solver(), Deadline())
    assert -1e-6 < by_linear_program(convex.system(True, cuts), {}).bound <= 0


def test_an_empty_region_and_an_unbounded_one():
    empty = region_of(x, [x + y + z >= 1, x + y <= 0, y + z <= 0, x + z <= 0])
    empty = Subproblem(empty.problem, [(Fraction(-9), Fraction(9))] * 3, empty.units)
    assert by_linear_program(Products(empty).system(False, NO_CUTS), {}).bound == math.inf
    wedge = region_of(3 * y - x + z, [3 * y >= x + 1, z >= 0])
    assert by_linear_program(Products(wedge).system(False, NO_CUTS), {}).bound == 1


def test_moments_bound_a_quartic_region():
    region = region_of(x**2 * y**2 - x * y + z**3, BOX)
    bound = by_moments(
        region, Plan(2, (BoundProducts(),)), None, Fraction(0), Solver(), Deadline()
    ).bound
    assert -1.2501 < bound <= Fraction(-5, 4)


@pytest.mark.parametrize("h", [x * y, 3 * x * (y - z + 1), x**2 - 1, (x - 2) * (y + z)])
def test_the_parts_of_a_split_cover_the_region(h):
    region = region_of(x, [Eq(sympy.expand(h), 0), *BOX[1:], x**2 <= 4])
    (equality,) = region.problem.equalities
    cut = Split("sign", (-Polynomial.variable(1) + Fraction(1, 3),))
    for split in Split("product", factors_of(equality), 0), cut:
        parts = region.parts(split)
        for point in product(range(-2, 3), range(-1, 2), range(-1, 2)):
            inside = [p for p in parts if p.box[1][0] <= point[1] <= p.box[1][1]]
            is_covered = any(p.problem.is_feasible(point) for p in inside)
            assert is_covered == region.problem.is_feasible(point)
    assert factors_of(read_problem(x**2 - 2).objective) is None
