"""Problems that tempt a solver into false claims. Each answer is known by construction."""

import math
import warnings
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
import sympy
from sympy import Eq, Rational, sqrt
from sympy.abc import x, y, z

from polyr1 import MomentRelaxation, certify, maximize, minimize, sum_of_squares
from polyr1.sdp.solvers import Solver
from polyr1.support import resources
from tests import chained
from tests.published import PROBLEMS


def well(at):
    return x**2 * (x - 1) ** 2 * (x - at) ** 2 - x


def wide(t):
    return (t**2 * (t - 1) ** 2 + 100) * (t - 5000) ** 2 / 5000**2


@pytest.mark.parametrize(
    ("f", "constraints", "value"),
    [
        (well(80), [], -80),
        (well(10**6), [], -(10**6)),
        (well(80) + (y - x) ** 2, [], -80),
        (well(80) + y**4 + z**4, [], -80),
        (wide(x), [x**2 <= 10**15], 0),
        (wide(x) + wide(y), [x**2 + y**2 <= 10**15], 0),
        (-x, [Eq(y, x**2), Eq((y - 1) * (x - 500), 0)], -500),
        (y, [y >= x + 1, y <= (1 + Rational(1, 10**10)) * x], 10**10 + 1),
        (y, [x**4 + y**4 <= 1, x >= 1], 0),
        (x + y, [(x - 3) ** 2 + (y - 4) ** 2 <= 16, x**2 + y**2 <= 1], Rational(7, 5)),
        (x, [x + 1000000.1 <= 1000000.2, x >= 0.1], Rational(1, 10)),
        (x + 1 / x**2, [x >= Rational(1, 10**4), x <= 10], 3 / 2 ** Rational(2, 3)),
        (sympy.chebyshevt(60, x) + x**2, [x >= 0, x <= 1], -0.9972625),
        (x, [x >= sqrt(2), x**2 <= 2 + Rational(1, 10**12)], sqrt(2)),
        (sympy.expand(chained.rosenbrock(5)), [], 0),
    ],
)
def test_far_wells_and_thin_sets(f, constraints, value):
    result = minimize(f, constraints, time_limit=30)
    assert result.status == "optimal"
    assert result.value == pytest.approx(float(value), rel=2e-6, abs=1e-6)
    assert all(step.bound <= result.value for step in result.history)


def test_no_order_claims_the_near_well():
    for order in 3, 4:
        assert minimize(well(80), order=order).bound <= -80
        assert MomentRelaxation(well(100) + 2, order=order).solve().bound <= -98
    assert sum_of_squares(well(100) + 2).status == "not_sos"
    assert sum_of_squares(sympy.expand(well(100) + 2 + (y - x) ** 2)).status == "not_sos"


def test_a_slow_descent_is_unbounded():
    f = (x**2 - y**2) ** 2 + x**2 + y**2 - x**4 / 10**13
    result = minimize(f)
    assert result.status == "unbounded"
    assert sympy.limit(f.subs(result.ray), sympy.Symbol("t", positive=True), sympy.oo) == -sympy.oo
    assert MomentRelaxation(f).solve().bound == -math.inf


@pytest.mark.parametrize(("f", "g"), [(x, x**2 * y), (y**2, x**2 * y), (y**2, x**4 * y)])
def test_an_empty_set_has_no_point(f, g):
    result = minimize(f, [g >= 1, y <= 0])
    assert (result.status, result.point, result.value) == ("infeasible", None, None)


def test_rounded_data_is_never_called_infeasible():
    assert minimize(x, [x >= sqrt(2), x**2 <= 2], time_limit=2).status != "infeasible"
    assert minimize(x, [x >= sqrt(3), x**2 <= 3], time_limit=2).status != "infeasible"
    assert minimize(x, [x >= sqrt(3), x**2 <= 2]).status == "infeasible"


@pytest.mark.parametrize(
    ("f", "constraints", "count"),
    [
        (0, [Eq(x * (x - 1) * (x - 30), 0)], 3),
        (0, [Eq(x * (x - 1) * (x - 300), 0), Eq(y**2, 1 + x**2)], 6),
        ((x**2 - Rational(1, 10**12)) ** 2, [], 2),
        ((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2, [], 4),
        (x * y * z, [x**2 + y**2 + z**2 <= 3], 4),
    ],
)
def test_exhaustive_lists_are_whole(f, constraints, count):
    result = minimize(f, constraints, all_solutions=True)
    assert (len(result.solutions), result.exhaustive) == (count, True)
    quick = minimize(f, constraints)
    assert len(quick.solutions) == count or not quick.exhaustive


@pytest.mark.parametrize("seed", range(6))
def test_motzkins_four_minimizers_come_at_every_seed(seed):
    assert len(minimize(PROBLEMS["motzkin"].f, seed=seed).solutions) == 4


def test_each_side_is_rational_before_it_is_subtracted():
    assert certify(x, [x + 0.2 >= 0.8]).bound == Rational(3, 5)
    assert Fraction(maximize(x, [Eq(x + 0.2, 0.8)]).bound) >= Fraction(3, 5)


def test_a_constraint_that_python_evaluated_is_named():
    with pytest.warns(UserWarning, match="constraint 1 is the Python value True"):
        minimize(x**2, [x <= 1, x != 0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        minimize(x**2, [sympy.Integer(1) >= 0])


def test_a_denominator_that_is_small_is_told_from_one_that_vanishes():
    tiny = Rational(1, 10**9)
    assert maximize(
        1 / sympy.expand((x - 1) ** 2 * (y**2 + 1) + tiny), [y**2 <= 1, x**2 <= 4]
    ).value == pytest.approx(1e9)
    assert maximize(1 / (x - 1) ** 2).status == "unbounded"


def test_more_equalities_than_variables():
    v = sympy.symbols("v:7")
    constraints = [Eq(a * b, 0) for a, b in combinations(v, 2)] + [Eq(a * a, a) for a in v]
    result = minimize(-sum(v), constraints)
    assert (result.status, result.value) == ("optimal", -1)


def test_an_interrupt_carries_the_best_so_far(monkeypatch):
    p, run, calls = PROBLEMS["gloptipoly_qcqp"], Solver.run, []

    def second_is_interrupted(self, *arguments):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return run(self, *arguments)

    monkeypatch.setattr(Solver, "run", second_is_interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        maximize(-p.f, p.constraints)
    result = caught.value.result
    assert (result.status, result.sense) == ("bound", "max") and result.bound == pytest.approx(6)


@pytest.mark.parametrize("ticks", np.geomspace(1, 3000, 12).astype(int).tolist())
def test_time_may_run_out_anywhere(monkeypatch, ticks):
    """The clock jumps past every limit after so many readings."""
    clock = iter([0.0] * ticks)
    fake = type("Clock", (), {"monotonic": staticmethod(lambda: next(clock, 1e6))})
    f = sympy.expand((x**2 - 1) ** 2 + (x * y - 2) ** 4 + y**4)
    calls = [
        lambda: minimize(f, time_limit=9).bound <= 2,
        lambda: minimize(f / (2 + x * y), [x**2 + y**2 <= 1], time_limit=9).bound <= 10,
        lambda: MomentRelaxation(f).solve(time_limit=9).bound <= 2,
        lambda: sum_of_squares(f, time_limit=9).status != "not_sos",
    ]
    monkeypatch.setattr(resources, "time", fake)
    for call in calls:
        clock = iter([0.0] * ticks)
        assert call()
