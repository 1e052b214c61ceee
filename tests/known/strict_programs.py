"""Programs with strict statements: feasible, or infeasible only because they are strict.

Each comes with `conditions` on its unknowns that hold exactly where its statements do.
"""

import math
import random

import sympy
from sympy import Matrix, S

from polyr1 import ForAll
from tests.known.pieces import decades, norm2, on_unit_sphere, small, squares_zero_at
from tests.known.programs import Program, coordinates
from tests.known.stated import relation

a, b, c = sympy.symbols("a b c")


def room(rng):
    """Return how much room the statements are given, which is often none."""
    return rng.choice([S.Zero, decades(rng, -4, 0), decades(rng, -1, 1)])


def feasible_if(is_feasible, statements, conditions):
    return Program(statements, None, 0 if is_feasible else math.inf, conditions=conditions)


def positive_polynomial(rng):
    """f + a > 0 needs a > 0, as f has a zero. So no value of a is least."""
    symbols, u, _ = coordinates(rng, rng.choice([1, 2]))
    zero, gap = [small(rng) / 5 for _ in u], room(rng)
    f = rng.choice([norm2(u, zero) * (1 + u[0] ** 2), squares_zero_at(rng, u, zero)])
    where = rng.choice([[], [norm2(u) <= 4], [u[0] >= zero[0]]])
    statement = ForAll(symbols, relation(f + a, ">"), where)
    if rng.random() < 0.3:
        return Program([statement], a, 0, conditions=[a > 0])
    return feasible_if(gap, [statement, a <= gap], [a > 0, a <= gap])


def discriminant(rng):
    """A nonnegative quadratic has a >= b², and a strict tangent to that parabola leaves nothing."""
    (x,), (u,), _ = coordinates(rng, 1)
    k, gap = small(rng), room(rng)
    inner, outer = rng.choice([(">", "<="), (">=", "<"), (">", "<")])
    cut = relation(a, outer, 2 * k * b - k**2 + gap)
    statements = [ForAll([x], relation(u**2 + 2 * b * u + a, inner)), cut]
    return feasible_if(gap, statements, [relation(a, inner, b**2), cut])


def separation(rng):
    """A line passes strictly between two disks, unless they touch."""
    symbols, u, _ = coordinates(rng, 2)
    p, gap, radius = on_unit_sphere(rng, 2), room(rng), abs(small(rng))
    line, statements, conditions = a * u[0] + b * u[1] + c, [], []
    for side, r, reach in (-1, 1, 0), (1, radius, 1 + radius + gap):
        where = [norm2(u, [reach * v for v in p]) <= r**2]
        statements.append(ForAll(symbols, relation(side * line, ">"), where))
        height = side * (reach * (a * p[0] + b * p[1]) + c)
        conditions += [height > 0, height**2 > r**2 * (a**2 + b**2)]
    return feasible_if(gap, statements, conditions)


def damping(rng):
    """An oscillator's energy never rises, but some V strictly falls only if there is damping."""
    u, gap = sympy.symbols("x y"), room(rng)
    A, P = Matrix([[0, 1], [-abs(small(rng)), -gap]]), Matrix([[a, b], [b, c]])
    statements, conditions = [], []
    for Q in P, -(A.T * P + P * A):
        form = Q[0, 0] * u[0] ** 2 + 2 * Q[0, 1] * u[0] * u[1] + Q[1, 1] * u[1] ** 2
        statements.append(ForAll(u, relation(form, ">"), [norm2(u) > 0]))
        conditions += [Q[0, 0] > 0, Q[0, 0] * Q[1, 1] > Q[0, 1] ** 2]
    return feasible_if(gap, statements, conditions)


def open_or_closed_end(rng):
    """a > uᵏ up to u = 1 allows a = 1 only if that end is left out."""
    (x,), (u,), _ = coordinates(rng, 1)
    gap, is_open = rng.choice([S.Zero, room(rng)]), rng.random() < 0.5
    where = [u >= 0, u < 1 if is_open else u <= 1]
    statements = [ForAll([x], relation(a, ">", u ** rng.randint(1, 3)), where), a <= 1 + gap]
    return feasible_if(gap or is_open, statements, [a >= 1 if is_open else a > 1, a <= 1 + gap])


FAMILIES = {
    family.__name__: family
    for family in (positive_polynomial, discriminant, separation, damping, open_or_closed_end)
}


def family_of(number):
    return list(FAMILIES)[number % len(FAMILIES)]


def program(number):
    """Return the program of this number, always the same."""
    return FAMILIES[family_of(number)](random.Random(f"strict {number}"))
