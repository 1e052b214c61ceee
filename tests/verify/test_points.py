from fractions import Fraction

from sympy import Eq
from sympy.abc import x, y

from polyr1.algebra.from_sympy import read_problem
from polyr1.verify.evidence import Guess
from polyr1.verify.points import verified_point


def test_the_value_is_just_above_that_at_the_true_point():
    problem = read_problem(x + y, [Eq(x**2 + y**2, 1), Eq(x, y)])
    found = verified_point(problem, Guess([Fraction(0.70710678)] * 2, problem.equalities))
    assert 0 <= found.value**2 - 2 < 1e-25
