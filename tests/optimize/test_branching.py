from itertools import combinations, pairwise, product

import numpy as np
import pytest
import sympy
from sympy import Eq

from polyr1 import minimize
from polyr1.optimize.routes import hierarchy


@pytest.fixture(autouse=True)
def lowest_order_only(monkeypatch):
    monkeypatch.setattr(hierarchy, "MAX_RAISES", 0)


def assert_branched_to(result, value):
    assert result.status == "optimal" and result.history[-1].variant.startswith("branching")
    assert result.value == pytest.approx(value) and result.bound <= value + 1e-9 * abs(value)
    bounds = [step.bound for step in result.history]
    assert bounds[-1] == result.bound == max(bounds)


@pytest.mark.parametrize("seed", range(3))
def test_a_concave_knapsack_against_its_vertices(seed):
    rng, x = np.random.default_rng(seed), sympy.symbols("x:9")
    c, weights = rng.integers(30, 50, 9).tolist(), rng.integers(4, 20, 9).tolist()
    room = sum(weights) // 2
    f = sum(a * t - 50 * t**2 for a, t in zip(c, x))
    constraints = [np.dot(weights, x) <= room, *(t >= 0 for t in x), *(t <= 1 for t in x)]
    corners = np.array(list(product([0.0, 1.0], repeat=9)))
    edges = [
        corners + np.outer((room - corners @ weights) / w, e) for w, e in zip(weights, np.eye(9))
    ]
    V = np.vstack([corners, *edges])
    V = V[(V @ weights <= room + 1e-9) & (V.min(axis=1) >= 0) & (V.max(axis=1) <= 1)]
    assert_branched_to(minimize(f, constraints), (V @ c - 50 * (V**2).sum(axis=1)).min())


def test_complementarity_with_unbounded_multipliers():
    """Each y is the projection of x - k onto y >= 0, written by its optimality conditions."""
    x, y, w = sympy.Symbol("x"), sympy.symbols("y:4"), sympy.symbols("w:4")
    conditions = [x >= 0, x <= 5]
    for k in range(4):
        conditions += [Eq(y[k] - w[k], x - k - 1), Eq(y[k] * w[k], 0), y[k] >= 0, w[k] >= 0]
    slopes = [-3, 5, -6, 7]
    least = min(t + sum(s * max(t - k - 1, 0) for k, s in enumerate(slopes)) for t in range(6))
    assert_branched_to(minimize(x + np.dot(slopes, y), conditions), least)


def test_five_points_in_a_square():
    x, y, d = sympy.symbols("x:5"), sympy.symbols("y:5"), sympy.Symbol("d")
    apart = [(x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 >= d for i, j in combinations(range(5), 2)]
    square = [side for t in x + y for side in (t >= 0, t <= 1)]
    ordered = [a <= b for a, b in pairwise(x)]
    assert_branched_to(minimize(-d, apart + square + ordered, tol=1e-4), -0.5)


def test_a_given_order_does_not_branch():
    x = sympy.symbols("x:9")
    result = minimize(sum(a * b for a, b in combinations(x, 2)), [t**2 <= 1 for t in x], order=1)
    assert (result.status, len(result.history)) == ("bound", 1)


def whole(names, low, high):
    symbols = sympy.symbols(names, integer=True)
    return symbols, [side for t in symbols for side in (t >= low, t <= high)]


@pytest.mark.parametrize("total", [50, 59, 75])
def test_an_integer_ratio_whose_denominator_becomes_constant(total):
    (a, b, c), box = whole("a b c", 0, 9)
    f = (5 * a * b + 4 * a * c - 9 * b * c + 400) / (a + 3)
    points = [p for p in product(range(10), repeat=3) if np.dot([7, 9, 9], p) == total]
    least = min(f.subs(dict(zip((a, b, c), p))) for p in points)
    result = minimize(f, [*box, Eq(7 * a + 9 * b + 9 * c, total)])
    assert result.bound <= least and result.value == pytest.approx(float(least))


def test_rounding_never_excludes_a_whole_point():
    (n, m), box = whole("n m", 0, 9)
    root = sympy.sqrt(2)
    assert minimize(-n, [*box, Eq(root * m, 3 * root * n)], time_limit=2).bound <= -3


@pytest.mark.parametrize("shift", [0, 10**9])
def test_integers_far_from_the_origin(shift):
    v, box = whole("v:6", shift, shift + 3)
    Q = np.random.default_rng(0).integers(-5, 6, (6, 6))
    u, grid = np.array(v) - shift, np.array(list(product(range(4), repeat=6)))
    least = np.einsum("ki,ij,kj->k", grid, Q, grid)[grid @ np.arange(2, 8) <= 31].min()
    assert_branched_to(minimize(u @ Q @ u, [*box, u @ np.arange(2, 8) <= 31]), least)
