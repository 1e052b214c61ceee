"""Tiny problems, and honest evidence about them to misuse. No test here needs a solver."""

from fractions import Fraction

import sympy

from polyr1.algebra.from_sympy import read_problem
from polyr1.algebra.polynomial import Polynomial
from polyr1.algebra.scaling import Scaled, Scaling
from polyr1.verify.evidence import Bound, Guess
from polyr1.verify.points import verified_point
from polyr1.verify.seal import SEAL

x, y, z = sympy.symbols("x y z")
n, m = sympy.symbols("n m", integer=True)
X, Y, Z = map(Polynomial.variable, range(3))
TINY = sympy.Rational(1, 10**60)


def stated(f, *constraints, floor=None):
    """Read a problem. A ratio needs a `floor` for its divisor, which the test must know."""
    problem = read_problem(f, constraints)
    if floor is not None:
        vars(problem)["floor"] = Fraction(floor)
    return problem


def scaled(problem, shift=0, scale=1, **options):
    count = problem.count
    scaling = Scaling((Fraction(shift),) * count, (Fraction(scale),) * count)
    return Scaled(problem, scaling, **options)


def point_at(problem, *center):
    return verified_point(problem, Guess([*map(Fraction, center)]))


def granted(subject, value, assumptions=()):
    """Return a bound that the test knows to be true, in place of a route's."""
    return Bound(SEAL, subject, value, assumptions)
