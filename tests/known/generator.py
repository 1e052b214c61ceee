"""From a number to a problem: plant an answer, then hide it by exact changes that keep it known."""

import math
import random
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import sympy

from tests.known.families import FAMILIES
from tests.known.known import TOL, Known, distance, polynomial, size
from tests.known.pieces import decades, small

CLEARANCE = 50  # how far the answer stands clear of round-off, and optimizers of each other


def family_of(number: int) -> str:
    """The families take turns."""
    return list(FAMILIES)[number % len(FAMILIES)]


def problem(number: int) -> Known:
    """Return the problem of this number, always the same."""
    rng, name = random.Random(number), family_of(number)
    plant, dimensions = FAMILIES[name]
    symbols = sympy.symbols("x y z v w")[: rng.choice(dimensions)]
    while True:
        known = replace(plant(rng, symbols), plain=symbols, number=number, family=name)
        if not known.constraints:
            known = written(rng, rescaled(rng, moved(rng, known)))
        if isinstance(known.optimum, int | sympy.Rational):
            known = replace(known, optimum=Fraction(str(known.optimum)))
        if fits_in_doubles(known):
            return known


def moved(rng, known):
    """Change variables to x = scales · (shear · u + shifts)."""
    symbols, n = known.symbols, len(known.symbols)
    common = decades(rng, -3, 3) if rng.random() < 0.7 else 1
    spread = rng.random() < 0.4
    scales = [
        rng.choice([-1, 1]) * common * (decades(rng, -2, 2) if spread else 1) for _ in symbols
    ]
    shifts = [rng.choice([0, small(rng), small(rng) * decades(rng, 0, 3)]) for _ in symbols]
    shear = sympy.eye(n)
    if n > 1 and rng.random() < 0.25:
        shear[tuple(rng.sample(range(n), 2))] = small(rng)
    unscaled = sympy.Matrix([x / s - c for x, s, c in zip(symbols, scales, shifts)])
    plain = tuple((2 * sympy.eye(n) - shear) * unscaled)

    def expressions(items):
        return tuple(known.at(e, plain) for e in items)

    def point(u):
        return tuple(s * (v + c) for v, s, c in zip(shear * sympy.Matrix(u), scales, shifts))

    return replace(
        known,
        f=known.at(known.f, plain),
        inequalities=expressions(known.inequalities),
        equalities=expressions(known.equalities),
        implied=expressions(known.implied),
        optimizers=tuple(map(point, known.optimizers)),
        decoys=tuple(map(point, known.decoys)),
        feasible=tuple(map(point, known.feasible)),
        curve=known.curve and point(known.curve),
        plain=plain,
    )


def rescaled(rng, known):
    """Scale the objective and the constraints, add an offset, and sometimes maximize."""

    def scale():
        return decades(rng, -4, 4) if rng.random() < 0.6 else sympy.S.One

    factor, offset, call = scale(), 0, known.call
    if call != "sum_of_squares" and rng.random() < 0.6:
        offset = rng.choice([-1, 1]) * factor * decades(rng, -2, 3)
    if call == "minimize" and rng.random() < 0.25:
        factor, call = -factor, "maximize"
    optimum = known.optimum
    if optimum in (math.inf, -math.inf):
        optimum = optimum if factor > 0 else -optimum
    elif optimum is not None:
        optimum = factor * optimum + offset
    return replace(
        known,
        f=factor * known.f + offset,
        optimum=optimum,
        call=call,
        inequalities=tuple(scale() * g for g in known.inequalities),
        equalities=tuple(scale() * h for h in known.equalities),
    )


def written(rng, known):
    """Write the relations, and sometimes multiply everything out."""
    is_expanded = known.family == "planted_squares" or rng.random() < 0.5

    def form(e):
        if is_expanded and e.is_polynomial():
            return polynomial(e, known.symbols).as_expr()
        return e

    def inequality(g):
        constant, rest = g.as_coeff_Add()
        return sympy.Ge(g, 0) if rng.random() < 0.5 else sympy.Le(-rest, constant)

    constraints = [inequality(form(g)) for g in known.inequalities]
    constraints += [sympy.Eq(form(h), 0, evaluate=False) for h in known.equalities]
    options = dict(known.options)
    if known.call == "relaxation":
        options["order"] = max(map(sum, polynomial(known.f, known.symbols))) // 2
    return replace(known, f=form(known.f), constraints=tuple(constraints), options=options)


def fits_in_doubles(known):
    """Whether rounding an optimizer keeps its value, and the tolerance keeps it from the others."""
    if not known.optimizers:
        return True
    allowed = abs(known.optimum) if known.call == "sum_of_squares" else None
    allowed = allowed or TOL * max(1, abs(known.optimum))
    pairs = combinations([*known.optimizers, *known.decoys], 2)
    return all(CLEARANCE * known.blur(p) <= allowed for p in known.optimizers) and all(
        distance(p, q) >= CLEARANCE * TOL * max(size(p), size(q)) for p, q in pairs
    )
